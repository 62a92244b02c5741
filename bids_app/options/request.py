"""What the user asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from bids_app.options.general import (
    ClusterNames,
    DataSelection,
    Execution,
    Smoothing,
    Targets,
    VolumeTime,
)
from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.design import DesignSettings
from bvs_core.settings import Settings, given, options_of
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.subjects.design import GroupDesignSettings
from bvs_fmri.subjects.spread import SpreadSettings

if TYPE_CHECKING:
    from bvs_fmri.design.stats_model.model import StatsModel

_Settings = TypeVar("_Settings", bound=Settings)

SHARED_SETTINGS = (DesignSettings, RegressorSettings, Smoothing, VolumeTime)
"""What every method's results depend on."""


@dataclass(frozen=True)
class Request:
    """A command line, and the options that follow from it.

    Attributes
    ----------
    given
        The options as they were typed, under names such as ``bvs_chains``. They never change.
    implied
        The values that a model or saved results decide for other options.
    flags
        The flag of each setting that a message may name, as in ``{"BVSSettings.chains": ...}``.
    n_threads
        Set once the cores have been shared out.
    stats_model, saved_model
        ``--model``, once it has been read; or else the Run node that saved results were made with.
    """

    bids_dir: Path
    output_dir: Path
    level: str
    methods: tuple[str, ...]
    given: Mapping[str, Any]
    implied: Mapping[str, Any] = field(default_factory=dict)
    flags: Mapping[str, str] = field(default_factory=dict, repr=False)
    verbosity: int = 0
    n_threads: int = 1
    stats_model: "StatsModel | None" = None
    saved_model: "StatsModel | None" = None

    def settings(self, settings_class: type[_Settings], prefix: str = "") -> _Settings:
        """Settings from the options, such as ``settings(BVSSettings, "bvs")``."""
        known = {**self.implied, **self.given}
        names = {o.name: option_name(o.name, prefix) for o in options_of(settings_class)}
        return settings_class(**{key: known[name] for key, name in names.items() if name in known})

    def values(self, *classes: type[Settings], prefix: str = "") -> dict[str, Any]:
        """Every option of these settings, given or not, by the option's name."""
        return {
            option_name(key, prefix): given(value)
            for settings_class in classes
            for key, value in self.settings(settings_class, prefix).as_dict().items()
        }

    def seeding(self, stream: str) -> dict[str, Any]:
        """The arguments that every sampling workflow takes. ``stream`` is the analysis's label."""
        return {"random_seed": self.random_seed, "stream": stream, "num_threads": self.n_threads}

    @property
    def selection(self) -> DataSelection:
        """Which data to analyse."""
        return self.settings(DataSelection)

    @property
    def execution(self) -> Execution:
        """How to run."""
        return self.settings(Execution)

    @property
    def decision(self) -> DecisionRule:
        """``--threshold``, ``--fdr`` or ``--fwe``; empty if a method's default applies."""
        return self.settings(DecisionRule)

    @property
    def calibration(self) -> CalibrationSettings:
        """``--null-maps``."""
        return self.settings(CalibrationSettings)

    @property
    def labels_file(self) -> Path | None:
        """``--labels``."""
        labels = self.settings(ClusterNames).labels
        return None if labels is None else Path(labels).absolute()

    @property
    def contrasts(self) -> tuple[str, ...]:
        """Each ``--contrast``."""
        return self.settings(Targets).contrast

    @property
    def run_model(self) -> "StatsModel | None":
        """The model whose Run node the subjects are fitted with."""
        return self.stats_model or self.saved_model

    @property
    def first_level_model(self) -> dict[str, Any] | None:
        """That Run node, as records keep it."""
        return self.run_model.first_level if self.run_model else None

    @property
    def participants_file(self) -> Path | None:
        """``participants.tsv``, if there is one and a group design may need it."""
        path = self.bids_dir / "participants.tsv"
        needed = self.stats_model or self.settings(GroupDesignSettings).group_formula
        needed = needed or self.settings(SpreadSettings).column
        return path if needed and (path.exists() or path.is_symlink()) else None

    @property
    def work_dir(self) -> Path:
        """Where intermediate files go."""
        return Path(self.execution.work_dir or self.output_dir / ".work").resolve()

    @property
    def smoothing(self) -> float | None:
        """``--smoothing``, in millimetres."""
        return self.settings(Smoothing).smoothing or None

    @property
    def random_seed(self) -> int:
        """``--random-seed``."""
        return self.execution.random_seed


def option_name(setting: str, prefix: str) -> str:
    """The name of a setting among the command line's options."""
    return f"{prefix}_{setting}" if prefix else setting


def flag(name: str) -> str:
    """How an option is typed."""
    return "--" + name.replace("_", "-")
