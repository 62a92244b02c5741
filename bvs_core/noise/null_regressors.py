"""Random regressors with the spectrum of a contrast's, from which null maps are made."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from bvs_core.arrays import Floats
from bvs_core.noise.regression import Regression
from bvs_core.noise.spectra import residual_share, task_power
from bvs_core.seeds import random_stream

# Null maps that are drawn from few directions resemble each other more than the real map.
FEWEST_DIRECTIONS = 20
_WIDTHS = 1.5 * 1.25 ** np.arange(20)
_BALANCED_MAPS = 256


def balanced_normals(regressions: Sequence[Regression], n_maps: int, seed: int) -> list[Floats]:
    """For each regression, the (n_maps, 2 * n_volumes) normal deviates that its regressors need.

    Within each 256 maps, the first columns of all regressions are orthogonal and of one length. A
    single map is as random as ever, but together the maps have nearly the exact covariance, so
    what is read from them depends less on the seed. More maps leave the first ones as they were.
    """
    lengths = [2 * len(regression.kept) for regression in regressions]
    places = np.concatenate([np.arange(length) for length in lengths])
    first = np.argsort(places, kind="stable")[:_BALANCED_MAPS]
    groups = []
    for start in range(0, n_maps, _BALANCED_MAPS):
        normals = random_stream(seed, start).standard_normal((_BALANCED_MAPS, len(places)))
        basis, triangle = np.linalg.qr(normals[:, first])
        normals[:, first] = basis * np.sign(np.diag(triangle)) * np.sqrt(_BALANCED_MAPS)
        groups.append(normals)
    return np.split(np.concatenate(groups)[:n_maps], np.cumsum(lengths)[:-1], axis=1)


def draw_regressors(
    regression: Regression, weights: Floats, normals: Floats, n_runs: float = 1.0
) -> Floats:
    """(n_kept, n_maps) orthogonal to the design, with a spectrum like ``task @ weights``.

    The spectrum is smoothed as little as leaves enough directions, to which ``n_runs`` contribute.
    The first of the :func:`balanced_normals` go to its strongest frequencies.
    """
    kept, basis = regression.kept, regression.basis
    power = task_power(regression, weights)
    left = residual_share(basis, kept)
    n_directions = min(FEWEST_DIRECTIONS / n_runs, regression.residual_dof / 2)
    for width in _WIDTHS:
        # Frequencies that the design has thinned out are drawn more strongly to make up for it.
        spectrum = ndimage.gaussian_filter1d(power, width)
        spectrum /= np.maximum(ndimage.gaussian_filter1d(left, width), 0.1)
        if (spectrum @ left) ** 2 / (spectrum**2 @ left) >= n_directions:
            break
    # Rounding errors must not decide between frequencies that have no power.
    spectrum = np.round(spectrum / spectrum.max(), 9)
    strongest = np.argsort(-spectrum, kind="stable")
    waves = np.zeros((len(normals), len(kept) + 1), complex)
    waves[:, strongest] = (normals[:, ::2] + 1j * normals[:, 1::2]) * np.sqrt(spectrum[strongest])
    # Half of a longer series is stationary to its ends, where real runs are often noisiest.
    drawn = np.ascontiguousarray(fft.irfft(waves, norm="ortho").T[np.flatnonzero(kept)])
    return drawn - basis @ (basis.T @ drawn)
