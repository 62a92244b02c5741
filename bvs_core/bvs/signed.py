"""The one-sided slabs of the signed model, and the evidence that they give for each sign.

A positive effect, in units of its true standard error, has the density ``2 d**2 / g * N(d; 0, g)``
on d > 0, mixed over a few scales g. This is the g-prior times the square of the effect, a moment
prior: it vanishes at zero, so data near zero speak against activation, while its widest components
leave large effects all but unshrunk. A negative effect has the mirror image. The noise variance
is integrated out under Jeffreys' prior, so the evidence depends on a voxel's t statistic alone.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from bvs_core.arrays import Floats
from bvs_core.estimates import ContrastEstimate

SCALES = (1.5, 8.0, 64.0, 1024.0)
SHARES = (0.6, 0.3, 0.08, 0.02)

# The tables' nodes are evenly spaced in asinh(t), and reach t = 81,000 either way.
_REACH, _N_NODES = 12.0, 4801
# The quadrature's nodes are the sinh of these, in widths from the posterior's mode.
_STEPS = np.linspace(-4, 4, 41)


class SignedSlab:
    """The slabs of both signs. Results have the positive sign first, then the negative."""

    @property
    def scale(self) -> float:
        """The mean square of an active effect in standard errors, as g is for a g-prior."""
        return 3 * float(np.dot(SCALES, SHARES))

    def weigh(self, estimate: ContrastEstimate) -> tuple[Floats, Floats, Floats]:
        """Each sign's log Bayes factor, and the effect's mean and variance. All (2, n_voxels)."""
        t = estimate.effect / np.sqrt(estimate.variance)
        log_factor, mean, variance = _interpolate(_tables(float(estimate.dof)), t)
        square_unit = estimate.variance + estimate.effect**2
        mean[1] *= -1
        return log_factor, mean * np.sqrt(square_unit), variance * square_unit


def _interpolate(tables: Floats, t: Floats) -> Floats:
    """(n_tables, 2, *t.shape) the tables' values at t and at -t."""
    position = (np.clip(np.arcsinh(t), -_REACH, _REACH) + _REACH) * (_N_NODES - 1) / (2 * _REACH)
    cell = np.minimum(position.astype(np.intp), _N_NODES - 2)
    both = np.stack([tables, tables[:, ::-1]], axis=1)
    return both.take(cell, axis=2) + (position - cell) * np.diff(both).take(cell, axis=2)


@lru_cache(maxsize=32)
def _tables(dof: float) -> Floats:
    """(3, n_nodes) the positive sign's log Bayes factor, and the effect's mean and variance.

    The effect is in units of ``sqrt(1 + t**2)`` standard errors, in which both level off.
    """
    t = np.sinh(np.linspace(-_REACH, _REACH, _N_NODES))
    log_factors, means, variances = np.stack([_component(t, dof, g) for g in SCALES], axis=1)
    log_factors += np.log(SHARES)[:, None]
    log_factor = np.logaddexp.reduce(log_factors)
    weights = np.exp(log_factors - log_factor)
    mean = (weights * means).sum(axis=0)
    variance = (weights * (variances + (means - mean) ** 2)).sum(axis=0)
    return np.array([log_factor, mean / np.sqrt(1 + t**2), variance / (1 + t**2)])


def _component(t: Floats, dof: float, scale: float) -> Floats:
    """(3, n) one scale's log Bayes factor, and the effect's moments in estimated standard errors.

    With the variance integrated out, the effect b > 0 has a posterior proportional to
    ``b**2 * (floor + (b - centre)**2)**(-(n + 3) / 2)``, which is integrated over log b.
    """
    n, shrinkage, t = dof + 1, scale / (1 + scale), t[:, None]
    centre, floor = shrinkage * t, shrinkage * (dof + (1 - shrinkage) * t**2)
    slope = (n - 3) * centre
    mode = (slope + np.sqrt(slope**2 + 12 * n * (floor + centre**2))) / (2 * n)
    curvature = (n + 3) * mode * (2 * mode - centre) / (floor + (mode - centre) ** 2) - 18 / (n + 3)
    width = 1 / np.sqrt(curvature)
    log_effect = np.log(mode) + width * np.sinh(_STEPS)
    effect = np.exp(log_effect)
    log_density = 3 * log_effect - (n + 3) / 2 * np.log(floor + (effect - centre) ** 2)
    top = log_density.max(axis=1, keepdims=True)
    weights = np.exp(log_density - top) * width * np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0])
    total = weights.sum(axis=1, keepdims=True)
    mean = (weights * effect).sum(axis=1, keepdims=True) / total
    variance = (weights * (effect - mean) ** 2).sum(axis=1, keepdims=True) / total
    constant = np.log(4 / np.sqrt(np.pi)) + gammaln((n + 3) / 2) - gammaln(n / 2)
    constant += (n + 3) / 2 * np.log(shrinkage) - 1.5 * np.log(scale)
    log_factor = constant + n / 2 * np.log(dof + t**2) + top + np.log(total)
    return np.array([log_factor, mean, variance])[..., 0]
