"""How a posterior is scored against the truth."""

import numpy as np

SAMPLERS = ("exact", "approximate")
_Z = 1.959964


def covered(fit, truth):
    """(n_voxels,) whether the mean, give or take 1.96 sd, holds the truth."""
    return np.abs(fit.effect - truth) <= _Z * fit.sd


def interval_score(fit, truth):
    """The 95% intervals' mean width, plus 40 times their mean miss. Lower is better."""
    miss = np.maximum(np.abs(fit.effect - truth) - _Z * fit.sd, 0)
    return float(np.mean(2 * _Z * fit.sd + 40 * miss))


def squared_error(effect, truth):
    return float(np.mean((effect - truth) ** 2))
