import nibabel as nib
import numpy as np
import pytest
from matplotlib.image import imread
from nilearn.image import resample_to_img
from nilearn.reporting import get_clusters_table

from bvs_core import InputError
from bvs_fmri.figures.brain import painter_of
from bvs_fmri.figures.painter import ColourScale
from bvs_fmri.figures.pictures import MAP_WIDTH
from bvs_fmri.maps.clusters import Clusters
from bvs_fmri.space.volume.space import VolumeSpace

AFFINE = np.array([[-2.0, 0, 0, 20], [0, 3, 0, -10], [0, 0, 4, -8], [0, 0, 0, 1]])


@pytest.fixture
def space():
    mask = np.ones((12, 10, 8), bool)
    return VolumeSpace.of_image(nib.Nifti1Image(mask.astype(np.uint8), AFFINE))


def test_clusters_match_nilearns(space):
    effect = np.random.default_rng(0).normal(size=space.n_sites)
    active = (np.sign(effect) * (np.abs(effect) > 1.3)).astype(int)
    _, rows = Clusters(space, active, effect, np.abs(effect)).table(np.ones_like(effect))
    table = get_clusters_table(nib.Nifti1Image(space.volume(effect), AFFINE), 1.3, two_sided=True)
    peaks = table[table["Cluster Size (mm3)"] != ""]
    expected = peaks[["Cluster Size (mm3)", "X", "Y", "Z"]].to_numpy(float)
    np.testing.assert_allclose(sorted(row[3:7] for row in rows), sorted(expected.tolist()), atol=1)
    assert [row[2] for row in rows] == sorted((row[2] for row in rows), reverse=True)


def test_outputs_keep_the_inputs_geometry_and_none_of_its_scaling(tmp_path):
    source = nib.Nifti1Image(np.ones((4, 4, 4, 3), np.int16), None)
    source.set_qform(AFFINE, 1)
    source.set_sform(AFFINE + np.eye(4, k=1) * [0, 0.1, 0, 0], 4)
    source.header.set_slope_inter(5, 100)
    VolumeSpace.of_image(source).write(np.full(64, 0.5), lambda _, end: tmp_path / f"a{end}")
    written = nib.load(tmp_path / "a.nii.gz")
    for form in ("get_qform", "get_sform"):
        (ours, code), (theirs, wanted) = (getattr(i, form)(coded=True) for i in (written, source))
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
        assert code == wanted
    assert (written.get_fdata() == 0.5).all()


def test_another_grid_is_resampled_only_on_request(space, tmp_path):
    affine = nib.affines.from_matvec(np.eye(3) * 1.7, [-10, -20, -20])
    other = nib.Nifti1Image(np.random.default_rng(0).random((30, 30, 30)), affine)
    nib.save(other, tmp_path / "prior.nii")
    expected = resample_to_img(other, space.reference, "linear").get_fdata().ravel()
    np.testing.assert_allclose(
        space.read(tmp_path / "prior.nii", resample="linear"), expected, atol=1e-5
    )
    with pytest.raises(InputError, match="not on the grid"):
        space.read(tmp_path / "prior.nii")


@pytest.mark.parametrize("direction", [-2.0, 2.0])
def test_the_left_of_the_brain_is_drawn_on_the_left_however_it_is_stored(direction, tmp_path):
    mask = np.ones((20, 20, 1), bool)
    affine = nib.affines.from_matvec(np.diag([direction, 2, 2]), [-9.5 * direction, 0, 0])
    space = VolumeSpace.of_image(nib.Nifti1Image(mask.astype(np.uint8), affine))
    on_left = nib.affines.apply_affine(affine, np.argwhere(mask))[:, 0] < -10
    shown = np.where(on_left, 1, np.nan)
    picture = imread(painter_of(space).draw(shown, ColourScale(""), tmp_path / "a.png"))
    coloured = np.flatnonzero(np.ptp(picture[len(picture) // 2, :MAP_WIDTH, :3], axis=1) > 0.2)
    assert 0 < coloured.max() < MAP_WIDTH / 2
