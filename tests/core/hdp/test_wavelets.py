import warnings

import numpy as np
import pywt
from hypothesis import given
from hypothesis import strategies as st

from bvs_core.hdp.wavelets import octaves, relative_variance, wavelet_transform


@given(st.integers(1, 300))
def test_the_transform_is_square_and_orthogonal_at_any_length(length):
    matrix = wavelet_transform(np.eye(length))
    assert matrix.shape == (length, length) == (len(octaves(length)),) * 2
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(length), atol=1e-10)


def test_at_a_power_of_two_it_is_the_usual_transform():
    series = np.random.default_rng(0).normal(size=64)
    with warnings.catch_warnings(action="ignore"):
        levels = pywt.wavedec(series, "db4", mode="periodization", level=6)
    np.testing.assert_allclose(wavelet_transform(series[:, None])[:, 0], np.hstack(levels[::-1]))


def test_cubics_vanish_away_from_the_ends_and_quartics_do_not():
    powers = np.linspace(-8, 8, 101)[:, None] ** np.arange(5)
    finest = np.abs(wavelet_transform(powers)[3:47]).max(axis=0)
    assert (finest[:4] < 1e-9).all()
    assert finest[4] > 1e-3


def test_variance_doubles_with_each_octave_of_one_over_f_noise():
    assert relative_variance(8, 1.0).tolist() == [1, 1, 1, 1, 2, 2, 4, 4]
    assert relative_variance(7, 1.0).tolist() == [1, 1, 1, 2, 2, 4, 4]
