import nibabel as nib
import numpy as np
import pytest
from nilearn.masking import compute_epi_mask

from bvs_fmri.space.volume.brain_mask import epi_mask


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
