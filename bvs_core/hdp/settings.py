"""Settings of the multi-subject model."""

from dataclasses import dataclass

from bvs_core.errors import InputError
from bvs_core.graph import NEIGHBOURHOODS
from bvs_core.settings import Settings, option


@dataclass(frozen=True, kw_only=True)
class SummarySettings(Settings):
    """The settings that a subject's summary depends on. Changing one makes summaries stale."""

    delay_range: tuple[float, float] = option(
        (3.0, 7.0),
        "range of the response's delay in seconds: its time to peak, or the parameter of the "
        "Poisson response; equal ends fix it",
        at_least=0,
        at_most=20,
        metavar=("LOW", "HIGH"),
    )
    memory_range: tuple[float, float] = option(
        (0.0, 1.0),
        "range of the noise's long-memory exponent: 0 is white noise and 1 is 1/f noise",
        at_least=-1,
        at_most=2,
        metavar=("LOW", "HIGH"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("delay_range", "memory_range"):
            low, high = getattr(self, name)
            if low > high:
                raise InputError(f"{name} is LOW then HIGH, but {low:g} is above {high:g}.")


@dataclass(frozen=True, kw_only=True)
class FitSettings(Settings):
    """The settings of the group fit. Changing one leaves the summaries as they are."""

    model: str = option(
        "auto",
        "pooled: subjects share places as well as sizes, the sparsity is learned and atoms have a "
        "width; paper: Zhang et al.'s, which shares sizes alone; auto: pooled, or paper without "
        "null maps",
        choices=("auto", "pooled", "paper"),
    )
    engine: str = option(
        "vb", "variational Bayes, or the slower MCMC that checks it", choices=("vb", "mcmc")
    )
    atoms: int = option(
        20, "the most effect sizes that the subjects can share", at_least=2, at_most=200
    )
    subject_concentration: float = option(
        1.0, "eta_1: the larger, the closer each subject's weights are to the group's", above=0
    )
    group_concentration: float = option(
        1.0, "eta_2: the larger, the more atoms are expected", above=0
    )
    slab_variance: float | None = option(
        None, "tau: prior variance of an atom (default: from the size of the effects)", above=0
    )
    min_effect: float | None = option(
        None,
        "smallest size of an atom, in percent signal change (default: the median standard error)",
        at_least=0,
    )
    sparsity: float = option(
        -2.5,
        "d: prior log odds of activation with no active neighbour; the pooled model learns each "
        "subject's, up to this",
        at_least=-30,
        at_most=30,
    )
    coupling: float | None = option(
        None,
        "e: log odds added by each active neighbour, which the pooled model multiplies by the "
        "temper (default: 0.3, less beyond 6 neighbours)",
        at_least=0,
        at_most=100,
    )
    neighbours: int = option(
        6,
        "neighbours of a voxel: 6, 18 or 26 in the volume; 4, 8 or 12 within a slice",
        choices=NEIGHBOURHOODS,
    )
    clusters: int | None = option(
        None,
        "clusters of subjects (default: cut the dendrogram at its widest gap)",
        at_least=1,
        at_most=10_000,
    )
    max_iterations: int | None = option(
        None, "cap on iterations (default: 300 for vb; 4000 a chain for mcmc)", at_least=8
    )
    tolerance: float | None = option(
        None,
        "precision of the probabilities: their largest change in 5 iterations of vb (default "
        "0.005), or their largest Monte Carlo error under mcmc (default 0.05)",
        above=0,
        below=1,
    )

    def is_pooled(self, *, calibrated: bool) -> bool:
        """Whether the model is the pooled one and not the paper's.

        Parameters
        ----------
        calibrated
            Whether null maps calibrate the maps.

        Returns
        -------
        bool
        """
        return self.model == "pooled" or (self.model == "auto" and calibrated)


@dataclass(frozen=True, kw_only=True)
class HDPSettings(FitSettings, SummarySettings):
    """All settings of the model. They serve as ``SummarySettings`` and as ``FitSettings``."""
