"""Regions from atlases and spheres, and their time series."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bvs_core import InputError
from bvs_core.errors import InputWarning, collecting
from bvs_fmri.derivatives.bundle import load_bundles
from bvs_fmri.files.table import read_table
from bvs_fmri.space import load_space
from bvs_fmri.space.regions import RegionSource
from bvs_fmri.space.volume.space import VolumeSpace
from bvs_interfaces.regions import ROITimeSeries

AFFINE = nib.affines.from_matvec(np.diag([-2.0, 2, 2]), [10, -10, -6])
SHAPE = (10, 10, 6)


def save(path, values, affine=AFFINE):
    nib.Nifti1Image(np.asarray(values, dtype=np.float32), affine).to_filename(path)
    return path


@pytest.fixture
def labels():
    values = np.zeros(SHAPE)
    values[1:3, 1:4, 1:3], values[6:9, 5:8, 2:6] = 3, 12
    return values


@pytest.fixture
def atlas(tmp_path, labels):
    (tmp_path / "atlas.tsv").write_text("index\tname\n0\tnothing\n3\tleft A\n12\t=B\n40\tabsent\n")
    return save(tmp_path / "atlas.nii.gz", labels)


@pytest.fixture
def space(tmp_path):
    mask = np.ones(SHAPE)
    mask[:, :, 5] = 0
    return load_space(save(tmp_path / "mask.nii.gz", mask))


def test_an_atlas_gives_its_named_regions_with_their_coverage(atlas, space):
    regions = RegionSource(atlas).read(space)
    found = [(r.name, len(r.sites), r.coverage(space)) for r in regions]
    assert found == [("left A", 12, 1.0), ("=B", 27, 0.75)]


def test_regions_are_chosen_by_name_or_label_in_the_order_given(atlas, space):
    assert [r.name for r in RegionSource(atlas, names=["12", "left A"]).read(space)] == [
        "=B",
        "left A",
    ]
    atlas.with_name("atlas.tsv").unlink()
    with pytest.warns(InputWarning, match="atlas.nii.gz has no names"):
        assert [r.name for r in RegionSource(atlas).read(space)] == ["3", "12"]


def test_a_finer_flipped_atlas_gives_the_same_regions(atlas, labels, space):
    expected = RegionSource(atlas).read(space)
    fine = np.kron(labels, np.ones((2, 2, 2)))[::-1]
    save(atlas, fine, nib.affines.from_matvec(np.eye(3), [-8.5, -10.5, -6.5]))
    for region, same in zip(RegionSource(atlas).read(space), expected, strict=True):
        np.testing.assert_array_equal(region.sites, same.sites)
        assert region.coverage(space) == same.coverage(space)


@given(seed=st.integers(0, 2**32), radius=st.floats(3, 9))
def test_spheres_hold_the_voxels_within_their_radius_on_an_oblique_grid(tmp_path, seed, radius):
    rng = np.random.default_rng(seed)
    affine = nib.affines.from_matvec(
        np.linalg.qr(rng.normal(size=(3, 3)))[0] * [2, 3, 4], [5, 0, 9]
    )
    space = VolumeSpace.of_image(nib.Nifti1Image(np.zeros(SHAPE), affine))
    centre = nib.affines.apply_affine(space.affine, rng.uniform(0, 5, 3))
    path = tmp_path / "spheres.csv"
    path.write_text("Name,X,Y,Z,Radius\nball," + ",".join(map(str, [*centre, radius])))
    (region,) = RegionSource(spheres=path).read(space)
    places = nib.affines.apply_affine(space.affine, np.argwhere(space.mask))
    expected = np.flatnonzero(np.linalg.norm(places - centre, axis=1) <= radius)
    np.testing.assert_array_equal(np.sort(region.sites), expected)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a\t0\t0\t0\t0", "line 2: the radius is 0"),
        ("a\t0\tn/a\t0\t4", "line 2: y is"),
        ("n/a\t0\t0\t0\t4", "line 2: the sphere has no name"),
        ("a\t0\t0\t0\t4\na\t4\t4\t0\t4", "several regions named a"),
        ("far\t90\t0\t0\t4", "no voxel of far lies in the brain mask"),
        ("", "gives 0 regions"),
    ],
)
def test_bad_spheres_are_refused(tmp_path, space, rows, message):
    path = tmp_path / "spheres.tsv"
    path.write_text(f"name\tx\ty\tz\tradius\n{rows}\n")
    with pytest.raises(InputError, match=message):
        RegionSource(spheres=path).read(space)


def test_bad_atlases_are_refused(tmp_path, atlas, labels, space):
    with pytest.raises(InputError, match=r"no region 'C'.*left A, =B"):
        RegionSource(atlas, names=["C"]).read(space)
    with pytest.raises(InputError, match="not a label image"):
        RegionSource(save(tmp_path / "soft.nii", labels / 7)).read(space)
    with pytest.raises(InputError, match="gives 599 regions"), collecting([]):
        RegionSource(save(tmp_path / "many.nii", np.arange(600).reshape(SHAPE))).read(space)
    with pytest.raises(InputError, match="Give one"):
        RegionSource()
    atlas.with_name("atlas.tsv").write_text("index\tname\n3\tA\n3\tB\n")
    with pytest.raises(InputError, match="line 3: the index 3 is repeated"):
        RegionSource(atlas).read(space)


def test_series_are_means_of_usable_voxels_in_percent(tmp_path, atlas, labels, space):
    bold = np.random.default_rng(0).normal(size=(*SHAPE, 30)) * 5 + np.arange(500, 506)[:, None]
    bold[6:8, 5:8] = 0
    inputs = {"mask_file": tmp_path / "mask.nii.gz", "atlas_file": atlas}
    interface = ROITimeSeries(bold_files=[save(tmp_path / "bold.nii.gz", bold)], **inputs)
    outputs = interface.run(cwd=tmp_path).outputs

    table = read_table(outputs.timeseries_files[0])
    for name, label in (("left A", 3), ("=B", 12)):
        voxels = bold[(labels == label) & space.mask & bold.any(axis=-1)]
        expected = (100 * voxels / voxels.mean(axis=1, keepdims=True) - 100).mean(axis=0)
        np.testing.assert_allclose(table.numbers(name), expected, atol=1e-4)
    assert read_table(outputs.regions_file).numbers("coverage").tolist() == [1, 0.25]
    assert "Only 25% of the region =B" in load_bundles(outputs.bundle)["dlm"].warnings[-1]


def test_overlapping_spheres_are_warned_of(tmp_path, space):
    spheres = tmp_path / "spheres.tsv"
    spheres.write_text("name\tx\ty\tz\tradius\na\t0\t0\t0\t3\nb\t2\t0\t0\t3\n")
    bold = save(tmp_path / "bold.nii", np.random.default_rng(0).normal(100, 1, (*SHAPE, 20)))
    interface = ROITimeSeries(
        bold_files=bold, mask_file=tmp_path / "mask.nii.gz", spheres_file=spheres
    )
    (warning,) = load_bundles(interface.run(cwd=tmp_path).outputs.bundle)["dlm"].warnings
    assert "a and b share 10 voxels" in warning
