"""Other tools' maps: formats, masks, and what is refused."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.ndimage import shift

from bids_app.discovery.maps import find_map_groups
from bids_app.options.general import DataSelection
from bvs_core import InputError
from bvs_core.errors import collecting
from bvs_fmri.space import open_map
from bvs_fmri.subjects.foreign import open_foreign_maps, sources_of
from bvs_fmri.subjects.maps import load_maps
from bvs_interfaces.bvs_group import GroupBVS

AFFINE = np.array([[-2.0, 0, 0, 4], [0, 2, 0, -3], [0, 0, 2, -2], [0, 0, 0, 1]])
VALUES = np.arange(1, 61, dtype=np.float32).reshape(5, 4, 3)
BUCKET = Path(nib.__file__).parent / "tests/data/example4d+orig.HEAD"


def write(path, values=VALUES, kind=nib.Nifti1Image, **header):
    image = kind(values, AFFINE)
    for key, value in header.items():
        image.header[key] = value
    image.to_filename(path)
    return str(path)


def row(estimate, subject="01", contrast="go", **more):
    return {"participant_id": subject, "contrast": contrast, "estimate": str(estimate), **more}


@pytest.mark.parametrize(
    ("name", "kind"),
    [("con.img", nib.Nifti1Pair), ("con.mgz", nib.MGHImage), ("con.img", nib.Spm2AnalyzeImage)],
)
def test_other_formats_give_the_same_values_and_places(tmp_path, name, kind):
    holed = np.where(VALUES == 7, np.nan, VALUES * (VALUES != 9))
    rows = [row(write(tmp_path / name, holed, kind)), row(write(tmp_path / "b.nii"), "sub-02")]
    with collecting([]) as warnings:
        (saved,) = open_foreign_maps(rows).by_contrast()
    space, estimates, variances = load_maps(saved)
    np.testing.assert_array_equal(estimates, [np.nan_to_num(holed).ravel(), VALUES.ravel()])
    assert np.flatnonzero(variances[0] == 0).tolist() == [6, 8] and not warnings
    np.testing.assert_allclose(space.positions()[-1], [-4, 3, 2])


def test_analyze_without_an_orientation_gets_a_warning(tmp_path):
    with collecting([]) as warnings:
        open_foreign_maps([row(write(tmp_path / "a.img", kind=nib.AnalyzeImage))])
    assert "which side is left" in warnings[0]


@pytest.mark.parametrize("choice", ["1", "#1"])
def test_a_volume_of_an_afni_bucket_is_chosen_by_number_or_label(choice):
    estimates = load_maps(open_foreign_maps([row(f"{BUCKET}[{choice}]")]))[1]
    expected = nib.load(BUCKET).get_fdata()[..., 1]
    np.testing.assert_allclose(estimates[0], expected[expected != 0])


def test_afnis_labels_in_nifti_choose_volumes_and_show_statistics(tmp_path):
    image = nib.Nifti1Image(np.stack([VALUES, -VALUES], axis=-1)[..., None, :], AFFINE)
    labels = b'<AFNI_atr atr_name="BRICK_LABS" >\n "go#0_Coef~go#0"\n "_Tstat"\n</AFNI_atr>'
    image.header.extensions.append(nib.nifti1.Nifti1Extension(4, labels))
    image.to_filename(path := tmp_path / "stats.nii.gz")
    assert open_map(f"{path}[1]").statistic == "t"
    estimates = load_maps(open_foreign_maps([row(f"{path}[go#0_Coef]")]))[1]
    np.testing.assert_array_equal(estimates[0], VALUES.ravel())
    for choice, message in (("", "one volume.*go#0_Coef"), ("[2]", "from 0 to 1")):
        with pytest.raises(InputError, match=message):
            open_map(f"{path}{choice}")


@pytest.mark.parametrize(
    ("name", "header", "message"),
    [
        ("spmT_0001.nii", {}, "t map, as its name"),
        ("zstat1.nii.gz", {}, "z map, as its name"),
        ("sub-01_contrast-go_stat-t_statmap.nii", {}, "t map"),
        ("varcope1.nii", {}, "variance map"),
        ("sub-01_stat-effect_desc-bvs_statmap.nii", {}, "shrunk"),
        ("a.nii", {"intent_code": 5}, "z map, as its header"),
        ("a.nii", {"descrip": b"SPM{T_[73.0]} - contrast 1"}, "t map, as its header"),
        ("a.nii", {"descrip": b"SPM ESS - contrast 1: any"}, "sum of squares map, as its header"),
        ("swess_0001.nii", {}, "sum of squares map"),
        ("wspmT_0001.nii", {}, "t map"),
        ("ResMS.nii", {}, "residual variance map"),
        ("sig.nii.gz", {}, "p map"),
        ("cesvar.nii.gz", {}, "variance map"),
    ],
)
def test_statistics_are_refused_as_estimates(tmp_path, name, header, message):
    with pytest.raises(InputError, match=message):
        open_foreign_maps([row(write(tmp_path / name, **header))])


def test_all_faults_are_listed_at_once(tmp_path):
    a, b, c, d = (write(tmp_path / f"{name}.nii") for name in "abcd")
    small = write(tmp_path / "small.nii", VALUES[1:])
    rows = [row(a), row(a, "02"), row(b, "03", variance=c), row(d, "04", variance=small)]
    with pytest.raises(InputError) as error:
        open_foreign_maps([*rows, row(d, "05", "Go"), row(tmp_path / "absent.nii", "06")])
    for text in ("more than once", "have no variance", "different shapes", "file label", "absent"):
        assert text in str(error.value)


def test_an_empty_map_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.nii: every value is 0 or NaN"):
        load_maps(open_foreign_maps([row(write(tmp_path / "a.nii", 0 * VALUES))]))


def test_the_cache_key_follows_the_file_with_the_values(tmp_path):
    keys = set()
    for values in (VALUES, -VALUES):
        write(tmp_path / "a.img", values, nib.Nifti1Pair)
        keys.add(GroupBVS(maps=[row(tmp_path / "a.hdr")]).inputs.get_hashval("content")[1])
    assert len(keys) == 2


@pytest.mark.parametrize("name", ["wcon_0001", "con_sess_0001", "ces", "cope1", "go_t_x", "signal"])
def test_the_names_of_estimates_are_accepted(tmp_path, name):
    assert open_foreign_maps([row(write(tmp_path / f"{name}.nii"))]).subjects == ["01"]


@pytest.mark.parametrize(
    ("variance", "message"),
    [("cope1", "contrast map"), ("varcope2", "contrast numbers"), ("ResMS", "residual variance")],
)
def test_a_variance_must_be_that_of_the_estimate(tmp_path, variance, message):
    estimate, variance = (write(tmp_path / n) for n in ("cope1.nii", f"{variance}.nii.gz"))
    with pytest.raises(InputError, match=message):
        open_foreign_maps([row(estimate, variance=variance)])


def afni(path, n_volumes, intent=0, **attributes):
    image = nib.Nifti1Image(np.stack([VALUES] * n_volumes, axis=-1), AFFINE)
    image.header["intent_code"] = intent
    text = "".join(
        f'<AFNI_atr atr_name="{k}" >\n "{v}"\n</AFNI_atr>' for k, v in attributes.items()
    )
    image.header.extensions.append(nib.nifti1.Nifti1Extension(4, text.encode()))
    image.to_filename(path)
    return path


def test_afnis_lists_count_only_if_they_number_the_volumes(tmp_path):
    path, lists = tmp_path / "a.nii", {"BRICK_LABS": "Full_Fstat~go:b~go:t"}
    lists["BRICK_STATSYM"] = "Ftest(2,9);none;Ttest(9)"
    assert [open_map(afni(path, 1, code, **lists)).statistic for code in (0, 3)] == [None, "t"]
    afni(path, 3, **lists)
    assert [open_map(f"{path}[{index}]").statistic for index in range(3)] == ["F", None, "t"]


def in_feat(folder, name):
    (folder / "a.feat/stats").mkdir(parents=True)
    (folder / "a.feat/design.con").write_text(f"/ContrastName1\tall\n/ContrastName2\t{name} \n")
    return write(folder / "a.feat/stats/cope2.nii")


def cifti(folder, name):
    vertices = nib.cifti2.BrainModelAxis.from_surface(np.arange(60), 32492, "CortexLeft")
    axes = nib.cifti2.ScalarAxis(["zstat1", name]), vertices
    values = np.stack([-VALUES.ravel(), VALUES.ravel()])
    nib.Cifti2Image(values, axes).to_filename(folder / "a.dscalar.nii")
    return f"{folder}/a.dscalar.nii[1]"


@pytest.mark.parametrize(
    "make",
    [
        lambda d, name: write(d / "a.nii", descrip=f"Contrast {d.name}: {name} - All Sessions"),
        lambda d, name: write(d / "a.nii", descrip=f"SPM contrast - 2: {name}"),
        lambda d, name: write(d / "a.nii", descrip=f"spm_spm:beta (0002) - Sn({d.name}) {name}"),
        lambda d, name: f"{afni(d / 'a.nii', 2, BRICK_LABS=f'Full_Fstat~{name}#0_Coef')}[1]",
        lambda d, name: write(d / f"contrast-{name}_stat-effect_statmap.nii"),
        in_feat,
        cifti,
    ],
)
def test_different_contrasts_under_one_name_are_warned_of(tmp_path, make):
    rows = []
    for subject, name in zip("123", ["words", "Words", "tools"], strict=True):
        (tmp_path / subject).mkdir()
        rows.append(row(make(tmp_path / subject, name), subject))
    with collecting([]) as warnings:
        open_foreign_maps(rows[:2])
        assert not warnings
        open_foreign_maps(rows)
    assert "in subjects 1, 2; 'tools" in warnings[0]


def test_one_map_of_a_cifti_file_is_chosen(tmp_path):
    path = cifti(tmp_path, "a<b").removesuffix("[1]")
    for choice in ("[1]", "[a<b]"):
        saved = open_foreign_maps([row(path + choice)])
        np.testing.assert_array_equal(load_maps(saved)[1][0], VALUES.ravel())
        assert sources_of(saved.rows) == [Path(path).as_uri()]
    for choice, message in (("", "holds 2 maps.*a<b"), ("[2]", "0 to 1"), ("[0]", "z map")):
        with pytest.raises(InputError, match=message):
            open_foreign_maps([row(path + choice)])


def test_one_map_of_a_gifti_pair_is_chosen(tmp_path):
    for side, sign in (("L", 1), ("R", -1)):
        arrays = [
            nib.gifti.GiftiDataArray(sign * factor * VALUES.ravel(), intent)
            for factor, intent in ((3, "NIFTI_INTENT_TTEST"), (1, "NIFTI_INTENT_NONE"))
        ]
        nib.GiftiImage(darrays=arrays).to_filename(tmp_path / f"hemi-{side}_a.func.gii")
    path = tmp_path / "hemi-L_a.func.gii"
    estimates = load_maps(open_foreign_maps([row(f"{path}[1]")]))[1]
    np.testing.assert_array_equal(estimates[0], np.ravel([VALUES, -VALUES]))
    assert open_map(f"{path}[0]").statistic == "t"


def test_a_copy_of_a_map_is_refused_in_any_format(tmp_path):
    copy = write(tmp_path / "b.mgz", kind=nib.MGHImage)
    with pytest.raises(InputError, match=r"a\.nii and .*b\.mgz hold the same values"):
        load_maps(open_foreign_maps([row(write(tmp_path / "a.nii")), row(copy, "02")]))


BRAIN = np.pad(np.ones((8, 8, 8), bool), 4)


@pytest.mark.parametrize("seed", range(4))
def test_scaled_integers_keep_their_mask(tmp_path, seed):
    rng, paths = np.random.default_rng(seed), [tmp_path / "a.nii", tmp_path / "b.nii"]
    maps = rng.normal(5, 4, BRAIN.shape) * BRAIN, rng.uniform(1, 2, BRAIN.shape) * BRAIN
    for path, values in zip(paths, maps, strict=True):
        nib.Nifti1Image(values, AFFINE, dtype=np.int16).to_filename(path)
    assert nib.load(paths[0]).get_fdata().all()
    space, estimates, _ = load_maps(open_foreign_maps([row(paths[0], variance=paths[1])]))
    np.testing.assert_array_equal(space.mask, BRAIN)
    np.testing.assert_allclose(estimates[0], maps[0][BRAIN], atol=1e-3)


def test_variances_that_ring_are_outside_and_estimates_are_no_variances(tmp_path):
    rng = np.random.default_rng(0)
    maps = rng.normal(1, 1, BRAIN.shape), rng.uniform(100, 200, BRAIN.shape)
    a, b = (
        write(tmp_path / f"{name}.nii", shift(values * BRAIN, 0.2))
        for name, values in zip("ab", maps, strict=True)
    )
    space, _, variances = load_maps(open_foreign_maps([row(a, variance=b)]))
    assert space.mask[BRAIN].all() and variances.min() > 5
    with pytest.raises(InputError, match="many negative values"):
        load_maps(open_foreign_maps([row(b, variance=a)]))


def groups_of(folder, extra, *rows):
    lines = [f"participant_id,contrast,estimate,{extra}", *rows]
    (folder / "maps.csv").write_text("\n".join(lines))
    for name in ("a", "b", "sub-01_a"):
        (folder / name).touch()
    return find_map_groups(folder / "maps.csv", folder, [], DataSelection())


def test_a_table_may_use_the_headers_of_fsl_and_bids(tmp_path):
    (group,) = groups_of(tmp_path, "Varcope,session_id,notes", "01,go,sub-01_a,b,ses-pre,fine")
    assert group.maps[0]["variance"] == str(tmp_path / "b") and group.entities == {"ses": "pre"}
    assert not group.warnings


@pytest.mark.parametrize(
    ("extra", "rows", "said"),
    [
        ("var_map,Visit,sex", ["01,go,a,b,1,f"], "columns var_map, Visit are not used"),
        ("session", ["01,go,a,pre", "02,go,b,"], "have no session"),
        ("notes", ["01,go,a,x", "02,go,sub-01_a,x"], "line 3: sub-02 is given a map of sub-01"),
    ],
)
def test_slips_in_a_table_are_named(tmp_path, extra, rows, said):
    (warning,) = groups_of(tmp_path, extra, *rows)[0].warnings
    assert said in warning


@pytest.mark.parametrize("second", ["02,go,b,V1", "02,go,b,v01", "1,stop,b,v1"])
def test_a_label_that_is_spelt_in_two_ways_is_refused(tmp_path, second):
    assert len(groups_of(tmp_path, "session", "01,go,a,v1", "10,go,b,v10")) == 2
    with pytest.raises(InputError, match="spells one"):
        groups_of(tmp_path, "session", "01,go,a,v1", second)
