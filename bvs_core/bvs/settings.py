"""Settings of spatial Bayesian variable selection."""

from dataclasses import dataclass

from bvs_core.errors import InputError
from bvs_core.graph import NEIGHBOURHOODS
from bvs_core.settings import Settings, option


@dataclass(frozen=True, kw_only=True)
class BVSSettings(Settings):
    """The priors, and how long to sample. ``neighbours`` is for whoever builds the graph."""

    neighbours: int = option(
        6,
        "neighbours of a voxel: 6, 18 or 26 in the volume, or 4, 8 or 12 within its slice",
        choices=NEIGHBOURHOODS,
    )
    boundary: str = option(
        "inactive",
        "count neighbours outside the mask as inactive, or leave them out as Lee et al. do",
        choices=("inactive", "free"),
    )
    theta: float | None = option(
        None, "fix the coupling between neighbours, which is otherwise learned", at_least=0
    )
    theta_max: float = option(
        2.0, "upper bound of the uniform prior on a learned coupling", above=0, at_most=100
    )
    slab: str = option(
        "learned",
        "prior of an active effect: centred on zero with a learned scale g, or that of Lee et "
        "al., centred on the estimate with g equal to the number of volumes",
        choices=("learned", "paper"),
    )
    slab_scale: float | None = option(None, "fix the slab's scale g", above=0, metavar="G")
    selection: str = option(
        "joint",
        "select conditions together, or each with all others kept in the model as for a contrast",
        choices=("joint", "separate"),
    )
    prior_rate: float = option(
        0.5,
        "with an anatomical prior, the chance of activation where the prior's image is 1, before "
        "neighbours are counted",
        above=0,
        below=1,
        metavar="P",
    )
    chains: int = option(2, "Markov chains, from dispersed starts", at_least=2, metavar="N")
    tolerance: float = option(
        0.02, "stop when every probability's Monte Carlo error is within this", above=0
    )
    stopping: str = option(
        "absolute",
        "measure the tolerance in probability, or in posterior standard deviations as Gong and "
        "Flegal do",
        choices=("absolute", "relative"),
    )
    burn_in: int = option(60, "iterations that each chain discards", at_least=8, metavar="N")
    max_iterations: int = option(
        5000, "cap on the iterations of each chain after that", at_least=8, metavar="N"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.theta is not None and self.theta > self.theta_max:
            raise InputError(
                f"theta is {self.theta:g}, above theta_max of {self.theta_max:g}. Raise theta_max."
            )
