"""Orientations, masks in any units, and atlases with their tables. Clean ones get no warning."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bvs_core import InputError
from bvs_core.errors import collecting
from bvs_fmri.space import common_space, load_space, open_space, read_labels
from bvs_fmri.space.memory import as_image, volumes_of
from bvs_fmri.space.prior import read_prior
from bvs_fmri.space.regions import RegionSource
from bvs_fmri.space.user_mask import read_user_mask
from bvs_fmri.space.values import whole_numbers
from bvs_fmri.space.volume.space import VolumeSpace
from bvs_fmri.subjects.foreign import open_foreign_maps
from bvs_interfaces.regions import ROITimeSeries

X = np.indices((6, 4, 4))[0]
AFFINE = nib.affines.from_matvec(np.diag([-1.0, 1, 1]), [2.5, -1.5, -1.5])
GRID = VolumeSpace.of_image(nib.Nifti1Image(np.zeros(X.shape), AFFINE))
HALF = (X < 3).astype(np.float32)
READERS = {
    "run": lambda image: common_space([image], [None]),
    "mask": lambda image: read_user_mask(image, GRID),
    "prior": lambda image: read_prior(image, GRID),
    "atlas": lambda image: read_labels(image, GRID),
    "map": lambda image: open_foreign_maps(
        [{"participant_id": "01", "contrast": "a", "estimate": image}]
    ),
}


def save(path, values, dtype=np.float32):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(np.asarray(values, float), AFFINE, dtype=dtype).to_filename(path)
    return path


def name(path, names):
    path.write_text("index\tname\n" + "".join(f"{i}\t{n}\n" for i, n in names.items()))


def with_qform(matrix, values=HALF):
    image = nib.Nifti1Image(values, AFFINE)
    image.set_qform(nib.affines.from_matvec(matrix) @ AFFINE, 1)
    return image


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
@pytest.mark.parametrize(
    ("file", "image", "said"),
    [
        ("a.nii", nib.Nifti1Image(HALF, None), "no orientation"),
        ("a.img", nib.AnalyzeImage(HALF, AFFINE), "no orientation"),
        ("a.nii", with_qform(np.diag([-1, 1, 1])), "qform and the sform disagree"),
        ("a.nii", with_qform(np.diag([-1, -1, 1])), "qform and the sform disagree"),
        ("a.nii", with_qform(nib.eulerangles.euler2mat(0.2, 0.1, 0.5)), None),
        ("a.nii", nib.Nifti1Image(HALF, AFFINE), None),
        ("a.mgz", nib.MGHImage(HALF, AFFINE), None),
    ],
)
def test_each_use_of_an_image_doubts_its_orientation_alike(tmp_path, read, file, image, said):
    image.to_filename(path := tmp_path / file)
    name(tmp_path / "a.tsv", {1: "A"})
    for source in (path, as_image(nib.load(path), "image")):
        with collecting([]) as warnings:
            read(source)
        assert [f"left in {file}" in w and said in w for w in warnings] == [True] * bool(said)


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_an_ordinary_image_in_memory_gets_no_warning(read):
    with collecting([]) as warnings:
        read(as_image(nib.Nifti1Image(HALF, np.eye(4)), "image"))
    assert not warnings


def test_a_runs_mask_and_a_series_of_maps_are_doubted_too(tmp_path):
    with_qform(np.diag([-1, 1, 1])).to_filename(mask := tmp_path / "mask.nii")
    series = with_qform(np.diag([-1, 1, 1]), np.stack([HALF, HALF], axis=-1))
    with collecting([]) as warnings:
        common_space([save(tmp_path / "bold.nii", HALF)], [mask])
        volumes_of(as_image(series, "maps"))
    assert "left in mask.nii:" in warnings[0] and "left in <maps>:" in warnings[1]


def test_results_hold_the_sform_in_both_forms():
    result = VolumeSpace.of_image(with_qform(np.diag([-1, 1, 1]))).image(HALF.ravel())
    np.testing.assert_allclose([result.get_qform(), result.get_sform()], [AFFINE] * 2, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.int16, np.uint8])
@pytest.mark.parametrize("inside", [1, 255, 0.5, 0.004, 7.3, 5000, X + 1])
def test_a_mask_may_come_in_any_units(tmp_path, inside, dtype):
    path = save(tmp_path / "mask.nii", HALF * inside, dtype)
    with collecting([]) as warnings:
        np.testing.assert_array_equal(read_user_mask(path, GRID), HALF.ravel())
        np.testing.assert_array_equal(load_space(path).inside, HALF.ravel())
    assert not warnings


def test_the_background_of_a_scaled_mask_is_never_its_inside(tmp_path):
    path = save(tmp_path / "mask.nii", np.where(HALF, 1, 1e-5))
    np.testing.assert_array_equal(load_space(path).inside, HALF.ravel())
    with pytest.raises(InputError, match="covers no voxel"):
        read_user_mask(path, GRID.restrict(HALF.ravel() == 0))


def test_probabilities_are_no_mask_in_any_units(tmp_path):
    fractions, percent = save(tmp_path / "a.nii", X / 5), save(tmp_path / "b.nii", X * 20)
    with pytest.raises(InputError, match="is not a mask"):
        read_user_mask(fractions, GRID)
    with collecting([]) as warnings:
        assert load_space(fractions).n_sites == read_user_mask(percent, GRID).sum() == 80
    assert "a.nii holds fractions" in warnings[0] and "5 values from 20 to 100" in warnings[1]
    name(tmp_path / "b.tsv", {20: "A"})
    with collecting([]) as warnings:
        read_user_mask(percent, GRID)
    assert not warnings


@given(labels=st.lists(st.integers(1, 15000), min_size=1, max_size=20))
def test_labels_survive_scaling_to_short_integers(labels):
    values = np.array([0, *labels], float)
    stored = nib.Nifti1Image(values, AFFINE, dtype=np.int16).to_bytes()
    assert whole_numbers(nib.Nifti1Image.from_bytes(stored).get_fdata()).tolist() == [0, *labels]
    assert whole_numbers(np.append(values, labels[0] + 0.1)) is None


def test_large_labels_stay_apart(tmp_path):
    values = (614454272 + X // 2).astype(np.int32)
    image = nib.Nifti1Image(values, AFFINE)
    image.to_filename(path := tmp_path / "atlas.nii")
    name(tmp_path / "atlas.tsv", dict(zip(np.unique(values), "ABC", strict=True)))
    for source in (path, as_image(image, "atlas")):
        labels = read_labels(source, GRID)
        assert labels.names == list("ABC") and labels.regions.tolist() == (X // 2).ravel().tolist()
        assert [len(region.sites) for region in RegionSource(source).read(GRID)] == [32] * 3


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (["anat/tpl-X_atlas-A_dseg.tsv", "anat/tpl-X_atlas-A_desc-b_dseg.tsv"], "0"),
        (["anat/tpl-X_atlas-A_dseg.tsv", "anat/tpl-X_atlas-A_desc-a_dseg.tsv"], "1"),
        (["tpl-X_atlas-A_desc-a_dseg.tsv", "anat/atlas-A_dseg.tsv"], "1"),
        (["dseg.tsv"], "0"),
        (["anat/tpl-X_dseg.tsv", "anat/tpl-X_atlas-B_dseg.tsv", "../dseg.tsv"], None),
    ],
)
def test_an_atlas_inherits_the_nearest_and_fullest_table(tmp_path, tables, expected):
    top = tmp_path / "dataset"
    atlas = save(top / "anat/tpl-X_res-02_atlas-A_desc-a_dseg.nii.gz", HALF)
    (top / "dataset_description.json").write_text("{}")
    for index, table in enumerate(tables):
        name(top / table, {1: f"table {index}"})
    with collecting([]) as warnings:
        assert read_labels(atlas, GRID).names == [f"table {expected}" if expected else "1"]
    assert ["has no names" in text for text in warnings] == [True] * (not expected)


def test_an_inherited_table_is_in_the_cache_key_and_must_be_the_only_one(tmp_path):
    atlas, keys = save(tmp_path / "res-2_desc-a_dseg.nii", HALF), set()
    for region in "AB":
        name(tmp_path / "desc-a_dseg.tsv", {1: region})
        keys.add(ROITimeSeries(atlas_file=atlas).inputs.get_hashval("content")[1])
    assert len(keys) == 2
    name(tmp_path / "res-2_dseg.tsv", {1: "C"})
    with pytest.raises(InputError, match="equally well"):
        read_labels(atlas, open_space(atlas))


@pytest.mark.parametrize(
    ("names", "said"),
    [
        ({0: "Background", 1: "A", 2: "B"}, None),
        ({0: "???", 1: "A", 2: "B", 17: "C"}, None),
        ({0: "Unknown", 1: "A"}, "no row for the labels 2 of"),
        ({0: "Insula", 1: "A", 2: "B"}, "index 0 to 'Insula'"),
        ({1: "A", 2: "B", 3: "C", 4: "D"}, "names 4 regions, and atlas.nii has only the first 2"),
    ],
)
def test_a_table_is_checked_against_its_image(tmp_path, names, said):
    name(tmp_path / "atlas.tsv", names)
    with collecting([]) as warnings:
        assert read_labels(save(tmp_path / "atlas.nii", X // 2), GRID).names[0] == "A"
    assert [said in text for text in warnings] == [True] * bool(said)


def test_a_table_that_counts_from_zero_is_refused(tmp_path):
    name(tmp_path / "atlas.tsv", {0: "Frontal Pole", 1: "Insula"})
    with pytest.raises(InputError, match=r"atlas\.tsv gives the index 0 to 'Frontal Pole'"):
        RegionSource(save(tmp_path / "atlas.nii", X // 2)).read(GRID)
