"""Rules that turn posterior probabilities into decisions, shared by all methods."""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.errors import InputError
from bvs_core.settings import Settings, option

__all__ = ["DecisionRule"]

INCLUSION_THRESHOLD = 0.8722
"""Lee et al., section 2.1: where twice the log odds reach the 5% point of chi-squared(1)."""


@dataclass(frozen=True, kw_only=True)
class DecisionRule(Settings):
    """A probability threshold or a Bayesian false discovery rate. With neither, a method's own."""

    threshold: float | None = option(
        None,
        f"call a voxel active above this probability (bvs: {INCLUSION_THRESHOLD})",
        above=0,
        below=1,
        metavar="P",
    )
    fdr: float | None = option(
        None,
        "call active the most voxels whose expected share of false discoveries is at most Q",
        above=0,
        below=1,
        metavar="Q",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.threshold is not None and self.fdr is not None:
            raise InputError("Give either threshold or fdr, not both.")

    def otherwise(self, default: "DecisionRule") -> "DecisionRule":
        """This rule, or a method's default if it is empty."""
        return default if self.threshold is None and self.fdr is None else self

    def describe(self) -> str:
        """The rule in words, to follow "active at"."""
        if self.fdr is not None:
            return f"a Bayesian false discovery rate of {self.fdr:g}"
        return f"a posterior probability above {self.threshold or INCLUSION_THRESHOLD:g}"

    def cutoff(self, probability: Floats) -> float:
        """The probability that an active site must exceed."""
        if self.fdr is None:
            return self.threshold or INCLUSION_THRESHOLD
        return _fdr_cutoff(probability, self.fdr)

    def decide(self, probability: Floats, effect: Floats) -> Ints:
        """-1, 0 or +1 for each site: the decision, with the effect's sign."""
        active = np.asarray(probability, dtype=float) > self.cutoff(probability)
        return np.where(active, np.sign(effect), 0).astype(np.int8)


def _fdr_cutoff(probability: Floats, rate: float) -> float:
    """Zhang et al., equation 3.3. Tied sites are taken or left together."""
    levels, counts = np.unique(np.asarray(probability, dtype=float), return_counts=True)
    levels, counts = levels[::-1], counts[::-1]
    expected = np.cumsum((1 - levels) * counts) / np.cumsum(counts)
    taken = np.count_nonzero(expected <= rate)
    return float(levels[taken]) if taken < len(levels) else 0.0
