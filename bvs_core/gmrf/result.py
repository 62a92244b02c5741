"""What adaptive smoothing finds, and how it is read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Floats, Ints
from bvs_core.calibration import Calibration
from bvs_core.chains import Convergence, effective_size, split_rhat
from bvs_core.decisions import DecisionRule

DEFAULT_RULE = DecisionRule(threshold=0.9999)
"""The rule without null maps. Under null designs, the paper's 0.95 marks several percent."""


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class SmoothedEffect:
    """The posterior of one contrast.

    Parameters
    ----------
    effect, sd : (n_sites,)
        Posterior mean and standard deviation.
    mcse : (n_sites,)
        Monte Carlo standard error of ``effect``.
    above, below : (n_sites,)
        The probabilities of an effect above ``effect_size``, and below minus that.
    edges : (n_edges, 2)
        The graph's pairs of neighbours.
    weights : (n_edges,)
        Posterior mean of each edge's weight. Their prior mean is 1.
    roughness : (chain, draw)
        The trace of tau^2. It has no draws where the graph has no edges.
    stalled_share
        The share of iterations in which the exact sampler kept its old spanning forest.
    convergence
        The chains' diagnostics.
    calibration
        Each site's q and each cluster's family-wise p, or None if the fit had no null maps.
    """

    effect: Floats
    sd: Floats
    mcse: Floats
    above: Floats
    below: Floats
    edges: Ints
    weights: Floats
    roughness: Floats
    stalled_share: float
    convergence: Convergence
    calibration: Calibration | None = None

    @property
    def probability(self) -> Floats:
        """(n_sites,) the larger of ``above`` and ``below``, which a threshold cuts."""
        return np.maximum(self.above, self.below)

    @property
    def boundary(self) -> Floats:
        """(n_sites,) minus log10 of the weakest weight at each site, or 0 if none is below 1."""
        weakest = np.ones(len(self.effect))
        for ends in self.edges.T:
            np.minimum.at(weakest, ends, self.weights)
        return np.log10(1 / weakest)

    @property
    def effective_size(self) -> Floats:
        """(n_sites,) the number of independent draws that would give ``effect`` as precisely."""
        return (self.sd / np.maximum(self.mcse, 1e-100)) ** 2

    @checked()
    def decide(self, rule: DecisionRule | None = None) -> Ints:
        """Call each site negative, inactive or positive.

        Parameters
        ----------
        rule
            The default, also of an empty rule, is a calibrated false discovery rate of 0.05. For a
            fit without null maps it is a probability above 0.9999.

        Returns
        -------
        active : (n_sites,) int8
            -1, 0 or +1.
        """
        n_null_maps = self.calibration.n_null_maps if self.calibration else 0
        rule = (rule or DecisionRule()).resolved(n_null_maps, uncalibrated=DEFAULT_RULE)
        return rule.decide(self.probability, self.above - self.below, self.calibration)

    def warnings(self, subject: str, remedy: str) -> list[str]:
        """What the user must be told about the fit.

        Parameters
        ----------
        subject
            The fit's name, which starts each warning.
        remedy
            The sentence that says how to run the chains for longer.

        Returns
        -------
        list of str
        """
        found = self.convergence.warnings(subject, remedy)
        if self.stalled_share > 0.5:
            found.append(
                f"{subject}: some effects are so far from their neighbours' that the exact sampler "
                f"could not renew its spanning tree in {self.stalled_share:.0%} of iterations. "
                "Mask out artefacts, or use the approximate sampler."
            )
        return found

    def as_metadata(self) -> dict[str, Any]:
        """Diagnostics under their sidecar names.

        Returns
        -------
        dict
        """
        fields = self.convergence.as_metadata()
        fields["MedianEffectiveSize"] = float(np.median(self.effective_size))
        fields["MinEffectiveSize"] = float(self.effective_size.min())
        if self.roughness.size:
            tau = np.sqrt(self.roughness)
            fields["Tau"] = float(np.median(tau))
            fields["TauRhat"] = split_rhat(tau)
            fields["TauEffectiveSize"] = effective_size(tau)
        return fields
