"""The low-pass filter, which is a set of nuisance columns."""

import numpy as np
import pytest
from scipy import fft, signal

from bvs_core import InputError
from bvs_core.design import Condition, Contrast, DesignSettings, build_design
from bvs_core.hdp import summarise_subject
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten


def design_with(low_pass):
    task = Condition.of("task", np.arange(10, 300, 27.0), 6)
    return build_design([task], 2.0 * np.arange(160), DesignSettings(low_pass=low_pass))


def test_it_removes_the_band_above_the_cut_off_and_no_more():
    series = np.random.default_rng(0).normal(size=160)
    basis, frequencies = design_with(0.151).nuisance_basis(), np.arange(160) / (2 * 160 * 2.0)
    band = (frequencies > 1 / 128) & (frequencies <= 0.151)
    expected = fft.idct(fft.dct(series) * band)
    np.testing.assert_allclose(series - basis @ (basis.T @ series), expected, atol=1e-10)


def test_t_keeps_its_variance():
    noise = signal.lfilter([1], [1, -0.4], np.random.default_rng(1).normal(size=(180, 4000)), 0)
    run = prewhiten(noise[20:], design_with(0.151), NoiseSettings(noise_model="ar1"))
    estimate = pool_runs([run]).contrast(np.ones(1))
    assert estimate.dof == 90
    assert np.mean(estimate.effect**2 / estimate.variance) == pytest.approx(1, abs=0.1)


def test_what_it_cannot_serve_is_refused():
    with pytest.raises(InputError, match="removes nothing"):
        design_with(0.3)
    with pytest.raises(InputError, match="leaves nothing"):
        design_with(0.005)
    with pytest.raises(InputError, match="hdp models all frequencies"):
        summarise_subject([np.ones((160, 2))], [design_with(0.15)], [Contrast("t", {"task": 1})])
