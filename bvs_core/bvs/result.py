"""What variable selection gives for one contrast."""

from dataclasses import dataclass

from bvs_core.arguments import checked
from bvs_core.arrays import Floats, Ints
from bvs_core.calibration import Calibration
from bvs_core.chains import Convergence
from bvs_core.decisions import DecisionRule
from bvs_core.estimates import Estimate, FEstimate


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class Selection:
    """The posterior of one contrast.

    Attributes
    ----------
    name
        The contrast's.
    ppi, mcse : (n_voxels,) float32
        The posterior probability of inclusion, and its Monte Carlo standard error.
    effect, sd : (n_voxels,) float32
        Posterior mean and standard deviation, averaged over inclusion and exclusion.
    coupling : (n_chains, n_draws)
        The trace of theta. With an anatomical prior, that of the first fit.
    slab_scale
        The g-prior's g. In the signed model, the slab's mean square in standard errors.
    selected_with
        The conditions that were selected together, or none for a contrast on its own.
    convergence
        How long the chains ran, and whether they agree.
    temper
        The factor on every log Bayes factor. An active effect's distribution is not tempered.
    calibration
        The error rates, or None for a fit without null maps.
    f_estimate
        The unshrunk fit of an F contrast, or None for any other. ``effect`` and ``sd`` are then
        root mean squares over the rows, and no decision is negative.
    estimate
        The unshrunk estimate, of any rank.
    """

    name: str
    ppi: Floats
    mcse: Floats
    effect: Floats
    sd: Floats
    coupling: Floats
    slab_scale: float
    selected_with: tuple[str, ...]
    convergence: Convergence
    temper: float = 1.0
    calibration: Calibration | None = None
    f_estimate: FEstimate | None = None
    estimate: Estimate | None = None

    @checked()
    def decide(self, rule: DecisionRule | None = None) -> Ints:
        """The active voxels.

        Parameters
        ----------
        rule
            By default, a calibrated false discovery rate of 0.05, or without null maps a
            probability above 0.8722.

        Returns
        -------
        active : (n_voxels,) int8
            -1, 0 or +1: the decision, with the effect's sign.
        """
        return (rule or DecisionRule()).decide(self.ppi, self.effect, self.calibration)
