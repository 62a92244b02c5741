"""An orthogonal wavelet transform of any length, and long-memory noise in its domain."""

import numpy as np

from bvs_core.arrays import Floats, Ints

WAVELET = "db4"
"""Daubechies' minimum-phase wavelet with 4 vanishing moments."""


def wavelet_transform(series: Floats) -> Floats:
    """Transform (n_volumes, n_series) along time into as many coefficients, finest first.

    The periodic transform is orthogonal at even lengths. At an odd length the last value sits
    that step out and joins the next, so nothing is padded or dropped.
    """
    import pywt

    smooth = np.ascontiguousarray(series.T)
    details = []
    while (length := smooth.shape[1]) > 1:
        even = length // 2 * 2
        coarser, detail = pywt.dwt(smooth[:, :even], WAVELET, mode="periodization", axis=1)
        details.append(detail)
        smooth = np.hstack([coarser, smooth[:, even:]])
    return np.hstack([*details, smooth]).T


def octaves(n_volumes: int) -> Ints:
    """(n_volumes,) how many octaves each coefficient lies below the finest scale.

    The one scaling coefficient, which comes last, counts with the coarsest details.
    """
    counts = []
    while n_volumes > 1:
        counts.append(n_volumes // 2)
        n_volumes -= counts[-1]
    return np.r_[np.repeat(np.arange(len(counts)), counts), max(len(counts) - 1, 0)].astype(int)


def relative_variance(n_volumes: int, memory: float) -> Floats:
    """(n_volumes,) each coefficient's variance over the finest's (Zhang et al., equation 2.4)."""
    return 2.0 ** (memory * octaves(n_volumes))
