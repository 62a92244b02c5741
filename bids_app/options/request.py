"""What the user asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from bids_app.options.general import DataSelection, Execution, Smoothing, Targets
from bvs_core.decisions import DecisionRule
from bvs_core.design import DesignSettings
from bvs_core.settings import Settings, options_of
from bvs_interfaces.design.settings import RegressorSettings

if TYPE_CHECKING:
    from bvs_interfaces.design.stats_model.model import StatsModel

_Settings = TypeVar("_Settings", bound=Settings)

SHARED_SETTINGS = (DesignSettings, RegressorSettings, Smoothing)
"""What every method's results depend on."""


@dataclass(frozen=True)
class Request:
    """A parsed command line.

    ``given`` holds only the options that were typed, under names such as ``bvs_chains``.
    ``n_threads`` is filled in once the cores have been shared out. ``with_model`` fills in
    ``stats_model``, adds to ``given`` what the model decides, and there replaces the model's path
    with the content of its first level.
    """

    bids_dir: Path
    output_dir: Path
    level: str
    methods: tuple[str, ...]
    given: Mapping[str, Any]
    verbosity: int = 0
    n_threads: int = 1
    stats_model: "StatsModel | None" = None

    def settings(self, settings_class: type[_Settings], prefix: str = "") -> _Settings:
        """Settings from the options, such as ``settings(BVSSettings, "bvs")``."""
        names = {o.name: option_name(o.name, prefix) for o in options_of(settings_class)}
        return settings_class(
            **{field: self.given[name] for field, name in names.items() if name in self.given}
        )

    def values(self, *classes: type[Settings], prefix: str = "") -> dict[str, Any]:
        """Every option of these settings, given or not, by the option's name."""
        return {
            option_name(field, prefix): value
            for settings_class in classes
            for field, value in self.settings(settings_class, prefix).as_dict().items()
        }

    def with_defaults(self, values: Mapping[str, Any]) -> "Request":
        """The request with these values for the options that were not typed."""
        return replace(self, given={**values, **self.given})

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
        """``--threshold`` or ``--fdr``; empty if a method's default applies."""
        return self.settings(DecisionRule)

    @property
    def contrasts(self) -> tuple[str, ...]:
        """Each ``--contrast``."""
        return self.settings(Targets).contrast

    @property
    def first_level_model(self) -> dict[str, Any] | None:
        """The Run node of ``--model``, as a model of its own."""
        return self.given.get("model")

    @property
    def smoothing(self) -> float | None:
        """``--smoothing``, in millimetres."""
        return self.settings(Smoothing).smoothing or None

    @property
    def random_seed(self) -> int:
        """``--random-seed``."""
        return self.execution.random_seed


def option_name(field: str, prefix: str) -> str:
    """The name of a setting among the command line's options."""
    return f"{prefix}_{field}" if prefix else field


def flag(name: str) -> str:
    """How an option is typed."""
    return "--" + name.replace("_", "-")
