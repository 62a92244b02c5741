"""Rules that turn probabilities and error rates into decisions, shared by all methods."""

import math
from dataclasses import dataclass

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Floats, Ints
from bvs_core.calibration.result import Calibration
from bvs_core.errors import InputError
from bvs_core.settings import Settings, option

__all__ = ["DecisionRule"]

INCLUSION_THRESHOLD = 0.8722
"""Lee et al., section 2.1: where twice the log odds reach the 5% point of chi-squared(1)."""

DEFAULT_FDR = 0.05


@dataclass(frozen=True, kw_only=True)
class DecisionRule(Settings):
    """Which sites are called active. Give at most one of the three.

    With none, a calibrated map is cut at a false discovery rate of 0.05, and any other at the
    method's own probability.

    Parameters
    ----------
    threshold
        A cut on the posterior probability, whether or not the map is calibrated.
    fdr
        A false discovery rate: that which the null maps show, or without them that which the
        probabilities imply.
    fwe
        A family-wise error rate for clusters. It needs null maps.
    """

    threshold: float | None = option(
        None,
        "call a voxel active above this posterior probability, with no calibrated error rate "
        f"(bvs without null maps: {INCLUSION_THRESHOLD})",
        above=0,
        below=1,
        metavar="P",
    )
    fdr: float | None = option(
        None,
        "call voxels active at this false discovery rate, which null maps calibrate; without them "
        f"it is the posterior's own (default rule of calibrated maps: {DEFAULT_FDR})",
        above=0,
        below=1,
        metavar="Q",
    )
    fwe: float | None = option(
        None,
        "threshold clusters by their mass, at this family-wise error rate; needs null maps",
        above=0,
        below=1,
        metavar="ALPHA",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(given := self._given()) > 1:
            raise InputError(f"Give either {given[0]} or {given[1]}, not both.")

    def otherwise(self, default: "DecisionRule") -> "DecisionRule":
        """This rule, or a method's default if it is empty.

        Parameters
        ----------
        default : DecisionRule

        Returns
        -------
        DecisionRule
        """
        return self if self._given() else default

    def resolved(
        self, n_null_maps: int, uncalibrated: "DecisionRule | None" = None
    ) -> "DecisionRule":
        """The rule with its default filled in, once it is known to be within reach.

        Parameters
        ----------
        n_null_maps
            The null maps that calibrate the map, or 0.
        uncalibrated
            The method's default without null maps, if that is not the cut at 0.8722.

        Returns
        -------
        DecisionRule

        Raises
        ------
        InputError
            If there are too few null maps for the rate.
        """
        if not n_null_maps:
            if self.fwe is not None:
                raise InputError(
                    "A family-wise error rate needs null maps, and this map has none. Calibrate "
                    "it, or decide by a false discovery rate or a probability threshold."
                )
            return self.otherwise(uncalibrated or DecisionRule(threshold=INCLUSION_THRESHOLD))
        rule = self.otherwise(DecisionRule(fdr=DEFAULT_FDR))
        rate = rule.fdr or rule.fwe
        if rate is not None and 1 / (n_null_maps + 1) > rate:
            raise InputError(
                f"{n_null_maps} null maps cannot show an error rate of {rate:g}, so nothing could "
                f"be active. Use at least {math.ceil(1 / rate) - 1} null maps, and better "
                f"{math.ceil(10 / rate)}, or ask for a higher rate."
            )
        return rule

    def describe(self, *, calibrated: bool = False) -> str:
        """The rule in words, to follow "active at".

        Parameters
        ----------
        calibrated
            Whether null maps calibrate the map that it is applied to.

        Returns
        -------
        str
        """
        if self.fwe is not None:
            return f"a cluster-wise family-wise error rate of {self.fwe:g}"
        if calibrated and self.threshold is None:
            return f"a calibrated false discovery rate of {self.fdr or DEFAULT_FDR:g}"
        if self.fdr is not None:
            return f"a Bayesian false discovery rate of {self.fdr:g}"
        return f"a posterior probability above {self.threshold or INCLUSION_THRESHOLD:g}"

    def cutoff(self, probability: Floats) -> float:
        """The probability that an active site must exceed, in a map that is not calibrated.

        Parameters
        ----------
        probability : (n_sites,)

        Returns
        -------
        float
        """
        rule = self.resolved(0)
        if rule.fdr is None:
            return rule.threshold or INCLUSION_THRESHOLD
        return _fdr_cutoff(probability, rule.fdr)

    @checked(gaps=True)
    def decide(
        self, probability: Floats, effect: Floats, calibration: Calibration | None = None
    ) -> Ints:
        """Apply the rule to one map.

        Parameters
        ----------
        probability, effect : (n_sites,)
            The posterior probability of activation, and the effect.
        calibration
            The map's error rates. Without them, the probabilities are taken at their word.

        Returns
        -------
        active : (n_sites,) int8
            -1, 0 or +1: the decision, with the effect's sign.
        """
        if calibration is None or self.threshold is not None:
            return self._by_probability(probability, effect)
        rule = self.resolved(calibration.n_null_maps)
        if rule.fwe is not None:
            active = calibration.p_fwe <= rule.fwe
        else:
            active = calibration.q <= (rule.fdr or DEFAULT_FDR)
        return np.where(active, np.sign(calibration.score), 0).astype(np.int8)

    @checked()
    def _by_probability(self, probability: Floats, effect: Floats) -> Ints:
        if effect.size > 1 and effect.shape != probability.shape[-effect.ndim :]:
            raise InputError(f"effect has the shape {effect.shape}. Give {probability.shape}.")
        active = np.asarray(probability, dtype=float) > self.cutoff(probability)
        return np.where(active, np.sign(effect), 0).astype(np.int8)

    def _given(self) -> list[str]:
        return [name for name, value in self.as_dict().items() if value is not None]


def _fdr_cutoff(probability: Floats, rate: float) -> float:
    """Zhang et al., equation 3.3. Tied sites are taken or left together."""
    levels, counts = np.unique(np.asarray(probability, dtype=float), return_counts=True)
    levels, counts = levels[::-1], counts[::-1]
    expected = np.cumsum((1 - levels) * counts) / np.cumsum(counts)
    taken = np.count_nonzero(expected <= rate)
    return float(levels[taken]) if taken < len(levels) else 0.0
