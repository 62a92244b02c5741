"""Settings of the dynamic linear model."""

from dataclasses import dataclass

from bvs_core.errors import InputError
from bvs_core.settings import Settings, option

MAX_REGIONS = 40
"""With n regions there are n**2 edges, and the time of a sweep grows as n**3."""


@dataclass(frozen=True, kw_only=True)
class DLMSettings(Settings):
    """The model of Fuquene et al., its sampler, and the surrogate test of its edges."""

    conditions: tuple[str, ...] = option(
        (), "conditions that drive the coupling; with none, all of them together", metavar="NAME"
    )
    constant_response: bool = option(
        True, "give each region a constant response, so shared activation is not read as coupling"
    )
    slab_prior: tuple[float, float] = option(
        (3.78, 1.53),
        "gamma prior on the precision of an edge that is present",
        above=0,
        metavar=("SHAPE", "RATE"),
    )
    edge_prior: tuple[float, float] = option(
        (6.0, 3.0), "beta prior on the share of edges that are present", above=0, metavar=("A", "B")
    )
    state_variance: float | None = option(
        None,
        "fix the variance of the activation's innovations, as a multiple of the noise variance; "
        "by default it is learned",
        above=0,
        metavar="RATIO",
    )
    local_weights: bool = option(
        True, "let single innovations be large (Student's t); otherwise they are normal"
    )
    edge_probability: float = option(
        0.95, "posterior probability that a supported edge exceeds", above=0, below=1, metavar="P"
    )
    alpha: float = option(
        0.05, "family-wise level of the surrogate test", above=0, below=1, metavar="P"
    )
    surrogates: int = option(
        199,
        "phase-randomised surrogates to refit; with 0, no edge is called supported",
        at_least=0,
        metavar="N",
    )
    surrogate_iterations: int = option(
        600, "iterations of each refit, a third of them burn-in", at_least=30, metavar="N"
    )
    chains: int = option(4, "Markov chains", at_least=2, metavar="N")
    burn_in: int = option(1000, "iterations to discard, per chain", at_least=0, metavar="N")
    max_iterations: int = option(
        40000, "most iterations per chain, after the burn-in", at_least=40, metavar="N"
    )
    tolerance: float = option(
        0.02,
        "stop when every edge's probability has a Monte Carlo error below this",
        above=0,
        metavar="MCSE",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.surrogates and 1 / (self.surrogates + 1) > self.alpha:
            raise InputError(
                f"With {self.surrogates} surrogates the smallest p-value is "
                f"{1 / (self.surrogates + 1):.3g}, so no edge could pass at alpha = "
                f"{self.alpha:g}. Ask for more surrogates, or for 0."
            )
