import nibabel as nib
import numpy as np
import pytest
from nilearn.masking import compute_epi_mask
from scipy.ndimage import gaussian_filter

from bvs_core.errors import collecting
from bvs_fmri.space.mask import analysis_space
from bvs_fmri.space.volume.brain_mask import brain_mask, epi_mask


@pytest.mark.parametrize("opening", [0, 2])
@pytest.mark.parametrize("seed", range(4))
def test_the_mask_is_that_of_nilearn(seed, opening):
    rng = np.random.default_rng(seed)
    x, y, z = np.indices((30, 24, 20))
    brain, eye = (x - 11) ** 2 + (y - 12) ** 2 + (z - 9) ** 2 < 110, (x > 23) & (y < 8) & (z < 8)
    mean = (rng.gamma(4, 10, x.shape) + rng.normal(600, 150, x.shape) * (brain | eye)).astype("f4")
    expected = compute_epi_mask(nib.Nifti1Image(mean, np.eye(4)), opening=opening).get_fdata()
    assert 0.1 < expected.mean() < 0.6
    np.testing.assert_array_equal(epi_mask(mean, opening), expected)


def head(shading):
    x, y, z = np.indices((32, 32, 28)) - 15.5
    brain = x**2 + y**2 + (z + 2) ** 2 < 13**2
    level = gaussian_filter(brain * 400 * shading ** ((x + 13) / 26), 0.7)
    return brain, level + np.random.default_rng(0).normal(12, 1, brain.shape)


def test_the_dim_side_of_a_shaded_brain_is_kept():
    brain, mean = head(shading=12)
    assert epi_mask(mean, 2)[brain].mean() < 0.9
    mask = brain_mask(mean, 2)
    assert mask[brain].mean() > 0.95 and brain[mask].mean() > 0.85


@pytest.mark.parametrize("background", [0, 80])
def test_an_even_brain_keeps_the_usual_mask(background):
    mean = head(shading=1)[1] + background
    np.testing.assert_array_equal(brain_mask(mean, 2), epi_mask(mean, 2))


def test_blank_first_volumes_do_not_enter_the_mask(tmp_path):
    series = head(shading=1)[1][..., None] + np.random.default_rng(0).normal(size=(32, 32, 28, 10))
    blank = np.concatenate([0 * series, series], axis=3)
    spaces = []
    for name, values in (("a.nii", series), ("b.nii", blank)):
        nib.save(nib.Nifti1Image(np.float32(values), np.eye(4)), tmp_path / name)
        spaces.append(analysis_space([tmp_path / name], [None])[0])
    np.testing.assert_array_equal(spaces[0].inside, spaces[1].inside)


@pytest.mark.parametrize(("slices", "is_named"), [(9, False), (5, True)])
def test_a_mask_that_costs_the_other_runs_much_is_named(tmp_path, slices, is_named):
    images = {"run": np.random.default_rng(0).normal(100, 1, (4, 4, 10, 12))}
    images |= {"whole": np.ones((4, 4, 10)), "part": np.ones((4, 4, 1)) * (np.arange(10) < slices)}
    for name, values in images.items():
        nib.save(nib.Nifti1Image(values, np.eye(4)), tmp_path / f"{name}.nii")
    with collecting([]) as warnings:
        analysis_space([tmp_path / "run.nii"] * 2, [tmp_path / "whole.nii", tmp_path / "part.nii"])
    assert any("160 (whole.nii), 80 (part.nii)" in each for each in warnings) == is_named
    assert len(warnings) == is_named
