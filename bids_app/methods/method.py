"""What the command line needs to know of a method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_app.options.general import ClusterNames, Targets
from bids_app.options.request import Request, option_name
from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.noise import NoiseSettings
from bvs_core.settings import Settings
from bvs_fmri.subjects.within import WithinSettings

if TYPE_CHECKING:
    from bids_app.discovery.analysis import Analysis
    from bids_app.discovery.groups import GroupAnalysis
    from bvs_fmri.design.design_file import Design
    from bvs_workflows.base import DescribedWorkflow

_DECIDING = (DecisionRule, CalibrationSettings, ClusterNames)


@dataclass(frozen=True)
class GroupLevel:
    """A method's group level.

    Attributes
    ----------
    workflow
        Builds the stage for one group analysis, with all its inputs set.
    flags
        Further options of this level, unprefixed.
    makes_participants
        Whether missing or stale participant results are made first. If not, saved ones are used.
    files
        Inputs other than the saved results, so that a change in them recomputes.
    check
        Raises ``InputError`` before anything is fitted, or warns.
    runs_dataset_nodes
        Whether it fits the Dataset nodes of a BIDS Stats Model.
    seconds_per_map_voxel, bytes_per_map_voxel
        What it costs on one core, for each voxel of each subject's maps. Jobs are sized by this.
    applies_mask
        Whether it restricts saved results to ``--mask``. If not, the subjects must have had it.
    """

    workflow: Callable[[Request, GroupAnalysis], DescribedWorkflow]
    flags: type[Settings] | None = None
    makes_participants: bool = False
    files: Callable[[Request, GroupAnalysis], Sequence[Path]] = lambda request, group: ()
    check: Callable[[Request, GroupAnalysis], None] = lambda request, group: None
    runs_dataset_nodes: bool = False
    seconds_per_map_voxel: float = 0.0
    bytes_per_map_voxel: float = 0.0
    applies_mask: bool = False


@dataclass(frozen=True)
class Method:
    """One entry of the table of methods.

    Attributes
    ----------
    settings
        Becomes the options ``--<name>-*``.
    workflow
        Builds the participant stage. ``init_participant_wf`` feeds its ``inputnode``.
    flags
        Further options of the participant level, unprefixed, such as ``--atlas``.
    shares
        The general settings that it uses. ``NoiseSettings`` among them adds prewhitening.
    borrows
        Single fields of other general settings that it uses, as (class, field).
    participant_fields
        The fields of ``settings`` that the participant level uses, if the other fields and the
        decision rule matter to the group level alone. So does the seed, unless it makes null maps.
    files, check
        As for :class:`GroupLevel`.
    maps_f_contrasts
        If it maps contrasts and not these, it skips them by name.
    seconds_per_map_voxel, seconds_per_volume
        One core's time, the first at default settings. Jobs are sized by this.
    """

    name: str
    summary: str
    settings: type[Settings]
    workflow: Callable[[Request, Analysis], DescribedWorkflow]
    flags: type[Settings] | None = None
    shares: tuple[type[Settings], ...] = (Targets, NoiseSettings, *_DECIDING)
    participant_fields: tuple[str, ...] | None = None
    files: Callable[[Request, Analysis], Sequence[Path]] = lambda request, analysis: ()
    check: Callable[[Request, Analysis, Design], None] = lambda request, analysis, design: None
    group: GroupLevel | None = None
    seconds_per_map_voxel: float = 2e-3
    seconds_per_volume: Callable[[Request, Analysis], float] = lambda request, analysis: 0.0
    maps_f_contrasts: bool = False
    borrows: tuple[tuple[type[Settings], str], ...] = ()

    @property
    def group_level(self) -> GroupLevel:
        """``group``, for a method that is known to have one."""
        assert self.group is not None
        return self.group

    @property
    def prewhitened(self) -> bool:
        """Whether it starts from prewhitened statistics."""
        return NoiseSettings in self.shares

    @property
    def calibrated(self) -> bool:
        """Whether null maps calibrate its error rates."""
        return CalibrationSettings in self.shares

    def participant_options(self, request: Request) -> dict[str, Any]:
        """The options that its participant results depend on, beyond those of every method."""
        own = request.values(self.settings, prefix=self.name)
        shared = request.values(*self.shares, *filter(None, [self.flags]))
        shared |= {name: request.values(each)[name] for each, name in self.borrows}
        if self.participant_fields is None:
            return {**shared, **own, "random_seed": request.random_seed}
        if self.calibrated:
            shared["random_seed"] = request.random_seed
        decision = request.values(DecisionRule, ClusterNames)
        names = [option_name(field, self.name) for field in self.participant_fields]
        return {n: v for n, v in shared.items() if n not in decision} | {n: own[n] for n in names}

    def group_options(self, request: Request) -> dict[str, Any]:
        """The options that its group results depend on."""
        classes = [each for each in _DECIDING if each in self.shares]
        flags = [self.group.flags] if self.group and self.group.flags else []
        own = request.values(self.settings, prefix=self.name)
        return {**request.values(*classes, *flags), **own, "random_seed": request.random_seed}


def covariate_files(request: Request, group: GroupAnalysis) -> list[Path]:
    """The ``files`` of a group level that takes a design across subjects."""
    path = request.participants_file
    return [path] if path and path.exists() else []


def within_of(request: Request, group: GroupAnalysis) -> WithinSettings:
    """The one contrast within subjects of a group analysis, or none. Each is analysed alone."""
    typed = request.settings(WithinSettings)
    pairs = zip(typed.within, typed.parsed(), strict=True)
    return WithinSettings(within=tuple(text for text, each in pairs if each == group.within))
