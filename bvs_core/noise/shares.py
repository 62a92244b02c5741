"""What each pooled run contributes to a contrast, and the error that their weights bring.

A run whose noise is underestimated both gets too much weight and claims too small an error. The
variance of a pooled effect is raised to make up for that (Meier, Biometrics 9, 1953).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.noise.spectra import whitening_error
from bvs_core.noise.statistics import RunStatistics


@dataclass(frozen=True, eq=False)
class RunShares:
    """One contrast's division among runs.

    The inflations are means over voxels: a voxel's own is lowest where its errors are largest.

    Attributes
    ----------
    mixes
        For each run, the weights of its conditions in the regressor that the contrast is read from.
    shares : (n_runs, n_voxels)
        Each run's share of the contrast's precision.
    inflation
        The factor by which the contrast's variance exceeds what the estimated noise implies.
    null_inflation
        The same for a null regressor, whose effect all runs estimate together. A contrast's is
        lower where a run alone has some of its conditions, since weights then matter less.
    """

    mixes: list[Floats]
    shares: Floats
    inflation: float
    null_inflation: float

    @classmethod
    def of(
        cls, runs: Sequence[RunStatistics], columns: Sequence[Ints], weights: Floats, vector: Floats
    ) -> "RunShares":
        """For runs with residuals, and the ``columns`` and ``weights`` that pool them."""
        grams = typical_grams(runs, columns, weights)
        inverse = np.linalg.inv(grams.sum(axis=0))
        mix = inverse @ vector
        mixes = [mix[at] for at in columns]
        precisions = weights * [
            np.maximum(run.gram @ own @ own, 0)[run.classes[0]]
            for run, own in zip(runs, mixes, strict=True)
        ]
        shares = precisions / precisions.sum(axis=0)
        if len(runs) == 1:
            return cls(mixes, shares, 1.0, 1.0)

        inflations = np.ones(2)
        for run, own, share, gram in zip(runs, mixes, shares, grams, strict=True):
            error, classes = whitening_error(run, own), run.classes[0]
            reciprocal_dof = 1 / run.regression().residual_dof + error.leverage[classes]
            # How much of what this run says of the contrast rests on it alone.
            pull = gram @ mix
            alone = pull @ inverse @ pull / np.maximum(pull @ mix, np.finfo(float).tiny)
            contested = 1 - np.array([alone, share.mean()])
            inflations += 4 * contested * np.mean(share * reciprocal_dof)
            inflations += np.mean(share * error.excess[classes])
        return cls(mixes, shares, *inflations.tolist())


def typical_grams(
    runs: Sequence[RunStatistics], columns: Sequence[Ints], weights: Floats
) -> Floats:
    """(n_runs, n_conditions, n_conditions) the weighted Gram matrices of a typical voxel."""
    n_conditions = 1 + max(at.max(initial=0) for at in columns)
    grams = np.zeros((len(runs), n_conditions, n_conditions))
    for gram, run, at, weight in zip(grams, runs, columns, weights, strict=True):
        counts = np.bincount(run.classes[0], minlength=len(run.gram))
        gram[at[:, None], at] = np.median(weight) * np.average(run.gram, 0, counts)
    return grams
