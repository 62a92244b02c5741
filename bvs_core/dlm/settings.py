"""Settings of connectivity between regions."""

from dataclasses import dataclass

from bvs_core.errors import InputError
from bvs_core.settings import MOST_CHAINS, MOST_DRAWS, Settings, option

MAX_REGIONS = 40
"""With n regions there are n**2 edges, and the time of a sweep grows as n**3."""

_USUAL_MAX_DELAY = 3.0
_PAPER_ONLY = ("constant_response", "edge_probability", "surrogate_iterations")


@dataclass(frozen=True, kw_only=True)
class DLMSettings(Settings):
    """The model of the coupling, its surrogate test, and the sampler of Fuquene et al.'s model."""

    conditions: tuple[str, ...] = option(
        (), "conditions that drive the coupling; with none, all of them together", metavar="NAME"
    )
    constant_response: bool = option(
        True,
        "give each region a constant response, so shared activation is not read as coupling; "
        "only the paper's model can do without",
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
        0.95,
        "posterior probability that a supported edge of the paper's model exceeds, and any edge "
        "that counts towards a group's prevalence",
        above=0,
        below=1,
        metavar="P",
    )
    alpha: float = option(
        0.05, "family-wise level of the subjects' and group's tests", above=0, below=1, metavar="P"
    )
    surrogates: int = option(
        199,
        "phase-randomised surrogates to refit; with 0, nothing is called supported",
        at_least=0,
        at_most=MOST_DRAWS,
        metavar="N",
    )
    surrogate_iterations: int = option(
        600,
        "iterations of each refit of the paper's model, a third of them burn-in",
        at_least=30,
        metavar="N",
    )
    chains: int = option(4, "Markov chains", at_least=2, at_most=MOST_CHAINS, metavar="N")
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
    model: str = option(
        "auto",
        "regression: coupling within a volume and one volume later, at rest and its change with "
        "the task; paper: the lagged coupling of Fuquene et al.; auto: regression, unless an "
        "option of the paper's model alone is changed",
        choices=("auto", "regression", "paper"),
    )
    max_delay: float | None = option(
        None,
        "each region's regressor gets its own delay, estimated within this many seconds either "
        f"way; with 0, all share one (default: {_USUAL_MAX_DELAY:g}, and 0 in the paper's model)",
        at_least=0,
        at_most=10,
        metavar="SECONDS",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.surrogates and 1 / (self.surrogates + 1) > self.alpha:
            raise InputError(
                f"With {self.surrogates} surrogates the smallest p-value is "
                f"{1 / (self.surrogates + 1):.3g}, so no edge could pass at alpha = "
                f"{self.alpha:g}. Ask for more surrogates, or for 0."
            )
        if self.model == "regression" and self._paper_options:
            raise InputError(
                f"DLMSettings.{self._paper_options[0]} belongs to the paper's model. Leave it "
                "out, or set DLMSettings.model to paper."
            )

    @property
    def follows_paper(self) -> bool:
        """Whether the edges come from the paper's model, and not from the regression."""
        return self.model == "paper" or bool(self._paper_options)

    @property
    def delay_limit(self) -> float:
        """``max_delay``, or the model's default, in seconds."""
        if self.max_delay is not None:
            return self.max_delay
        return 0.0 if self.follows_paper else _USUAL_MAX_DELAY

    @property
    def _paper_options(self) -> list[str]:
        return [name for name in _PAPER_ONLY if getattr(self, name) != getattr(DLMSettings, name)]
