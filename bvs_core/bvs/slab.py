"""The g-prior on active effects, and the evidence that it gives for one indicator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.bvs.settings import BVSSettings
from bvs_core.estimates import ContrastEstimate

SMALLEST_SCALE = 16.0
"""Without a floor, data with no activation would drive g to 0 and every Bayes factor to 1."""

_SCALES = SMALLEST_SCALE * 2.0 ** np.arange(0, 16.1, 0.125)
_BINS_PER_UNIT = 100


@dataclass(frozen=True)
class Slab:
    """Active effects are normal with covariance ``scale * sigma**2 * inv(X'X)``.

    The mean is zero, or with ``on_estimate`` the least-squares estimate (Lee et al., equation 2).
    Either way a model of k columns has a marginal likelihood proportional to
    ``(1 + scale)**(-k / 2) * (y'y - shrinkage * explained)**(-dof / 2)``.
    """

    scale: float
    on_estimate: bool = False

    @property
    def shrinkage(self) -> float:
        """The posterior mean of an active effect over its least-squares estimate."""
        return 1.0 if self.on_estimate else self.narrowing

    @property
    def narrowing(self) -> float:
        """The posterior variance of an active effect over its sampling variance, given sigma."""
        return self.scale / (1 + self.scale)

    def weigh(self, estimate: ContrastEstimate) -> tuple[Floats, Floats, Floats]:
        """The log Bayes factor, and the effect's mean and variance if active. All (n_voxels,)."""
        explained = estimate.precision * estimate.effect**2
        left = estimate.rss + (1 - self.shrinkage) * explained
        gain = (estimate.dof + 1) * np.log1p(self.shrinkage * explained / left)
        # With one degree of freedom the variance is infinite. That of two stands in for it.
        variance = self.narrowing * left / (max(estimate.dof - 1, 1) * estimate.precision)
        return (gain - np.log1p(self.scale)) / 2, self.shrinkage * estimate.effect, variance


def choose_slab(
    estimates: Sequence[ContrastEstimate], n_observations: int, settings: BVSSettings
) -> Slab:
    """The g-prior that the settings ask for, for effects that are selected together."""
    if settings.slab == "paper":
        return Slab(settings.slab_scale or float(n_observations), on_estimate=True)
    return Slab(settings.slab_scale or learn_scale(estimates))


def learn_scale(estimates: Sequence[ContrastEstimate]) -> float:
    """The g that maximises the likelihood of a mixture of inactive and active voxels.

    Voxels are taken as independent, and the share of active ones is maximised over too. The
    likelihood depends on a voxel through its t statistic alone, so voxels are binned by that.
    """
    squares = np.concatenate([each.effect**2 / each.variance for each in estimates])
    t_squared, counts = bin_squares(squares)
    dof = estimates[0].dof
    binned = ContrastEstimate(np.sqrt(t_squared), np.ones(1), np.full(1, dof), dof)
    return likeliest_scale(lambda slab: slab.weigh(binned)[0], counts)


def bin_squares(squares: Floats) -> tuple[Floats, Ints]:
    """The typical value and the count of each occupied bin of squared statistics."""
    level = np.log1p(squares)
    bins = (level * _BINS_PER_UNIT).astype(np.intp)
    counts, sums = np.bincount(bins), np.bincount(bins, level)
    return np.expm1(sums[counts > 0] / counts[counts > 0]), counts[counts > 0]


def likeliest_scale(log_bayes_factor: Callable[[Slab], Floats], counts: Ints) -> float:
    """:func:`learn_scale` for bins with these counts, given their evidence under any slab."""
    log_factor = np.array([log_bayes_factor(Slab(scale)) for scale in _SCALES])

    # The likelihood is concave in the share, so bisect on its log odds at every scale at once.
    low, high = np.full((len(_SCALES), 1), -30.0), np.full((len(_SCALES), 1), 30.0)
    for _ in range(22):
        odds = (low + high) / 2
        active = _logistic(odds + log_factor) @ counts / counts.sum()
        rising = active[:, None] > _logistic(odds)
        low, high = np.where(rising, odds, low), np.where(rising, high, odds)
    log_likelihood = (np.logaddexp(0, low + log_factor) - np.logaddexp(0, low)) @ counts
    # Where nothing is active all scales tie, and the first is taken.
    return float(_SCALES[np.argmax(log_likelihood > log_likelihood.max() - 1e-3)])


def _logistic(log_odds: Floats) -> Floats:
    return 1 / (1 + np.exp(-log_odds))
