"""What every method is told besides its own settings, and the words for its decision rule."""

from dataclasses import dataclass, field, replace

from bvs_core.calibration import CalibrationSettings
from bvs_core.compute import Progress, no_progress
from bvs_core.decisions import DecisionRule
from bvs_core.seeds import DEFAULT_SEED, derive_seed
from bvs_fmri.files.names import name_of
from bvs_fmri.space import ImageSource, Labels, Noun, Space, read_labels

LEE = (
    "Lee KJ, Jones GL, Caffo BS, Bassett SS (2014). Spatial Bayesian variable selection models on "
    "functional magnetic resonance imaging time-series data. Bayesian Analysis 9, 699-732."
)
RESIDUAL_NULL_MAPS = (
    "made by testing the whitened residuals against random regressors with the spectrum of the "
    "contrast's regressor"
)


@dataclass(frozen=True)
class Inference:
    """How to decide, and how to compute.

    Attributes
    ----------
    atlas
        Names the clusters.
    stream
        A label, such as the subject's, that sets the random streams apart.
    """

    rule: DecisionRule = field(default_factory=DecisionRule)
    calibration: CalibrationSettings = field(default_factory=CalibrationSettings)
    atlas: ImageSource | None = None
    random_seed: int = DEFAULT_SEED
    stream: str = ""
    n_threads: int = 1
    progress: Progress = no_progress

    def resolved(self, uncalibrated: DecisionRule | None = None) -> "Inference":
        """With the rule's default filled in. ``uncalibrated`` is that without null maps."""
        return replace(self, rule=self.rule.resolved(self.calibration.null_maps, uncalibrated))

    def seed(self, *labels: object) -> int:
        """The seed for what the labels name within this fit, such as a contrast."""
        return derive_seed(self.random_seed, self.stream, *labels)

    def labels(self, space: Space) -> Labels | None:
        """The atlas on the grid of a space."""
        return read_labels(self.atlas, space) if self.atlas else None


def describe_decision(rule: DecisionRule, n_null_maps: int, made: str, noun: Noun) -> str:
    """The methods text on a rule with its default filled in, and on how null maps were made."""
    if not n_null_maps:
        return f"{noun.title} were called active at {rule.describe()}, with no calibration."
    return (
        f"Error rates were calibrated on {n_null_maps} null maps for each contrast, {made}. "
        "Each was scored like the real map. The false discovery rate at a score was estimated "
        f"as the mean number of {noun.plural} that reach it in a map, capped at the real map's "
        "number and divided by it. A cluster's family-wise p compares its summed score with "
        f"the largest in each null map. {noun.title} were called active at "
        f"{rule.describe(calibrated=True)}."
    )


def describe_atlas(atlas: ImageSource | None) -> str:
    """The methods text's sentence on the names of clusters, if they have any."""
    return f"Clusters were named from the atlas {name_of(atlas)}." if atlas else ""


def describe_mask(mask: ImageSource | None) -> str:
    """The methods text's sentence on a user's mask, if there is one."""
    restricted = "The analysis and its error rates were restricted to the mask"
    return f"{restricted} {name_of(mask)}." if mask else ""


def paragraph(*sentences: str) -> str:
    """Join the sentences that are not empty."""
    return " ".join(filter(None, sentences))
