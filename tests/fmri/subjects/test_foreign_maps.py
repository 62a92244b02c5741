"""Other tools' maps: formats, masks, and what is refused."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bvs_core import InputError
from bvs_core.errors import collecting
from bvs_fmri.space import open_map
from bvs_fmri.subjects.foreign import open_foreign_maps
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
