"""The cores, memory and time that jobs ask for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bids_app.discovery.analysis import Analysis
from bids_app.methods import method_named
from bids_app.methods.method import Method
from bids_app.options.request import Request
from bids_app.planning.subjects import SubjectPlan
from bvs_core.calibration import CalibrationSettings

# A request that is too small loses the job; one that is too large only waits a little longer.
_MEMORY_MARGIN = 2
_TIME_MARGIN = 5
_START_MINUTES = 10  # This allows for imports from a busy file system, and for compiling.
_MEGABYTE_STEP = 500
_SECONDS_PER_SAMPLE = 3e-7  # Each method reads every voxel of every volume.


@dataclass(frozen=True)
class Allocation:
    """What a job asks for."""

    cores: int
    megabytes: int
    minutes: int


def subject_allocation(request: Request, tasks: Sequence[Sequence[SubjectPlan]]) -> Allocation:
    """Enough for the largest of the array's tasks, each of which fits some subjects."""
    seconds = max(
        sum(_seconds(request, analysis) for plan in task for analysis in plan.analyses)
        for task in tasks
    )
    at_once = min(request.execution.nprocs or 1, max(map(len, tasks)))
    largest = max(plan.megabytes for task in tasks for plan in task)
    return _with_margins(request, at_once * largest, seconds)


def group_allocation(
    request: Request, plans: Sequence[SubjectPlan], methods: Sequence[Method]
) -> Allocation:
    """Enough to hold every subject's maps of one group analysis, and to fit all of them in turn."""
    sizes = [[a.n_voxels * a.n_contrasts for a in plan.analyses] for plan in plans]
    held = max(method.group_level.bytes_per_map_voxel for method in methods)
    spent = sum(method.group_level.seconds_per_map_voxel for method in methods)
    megabytes = max(plan.megabytes for plan in plans) + held * sum(map(max, sizes)) / 1e6
    return _with_margins(request, megabytes, spent * sum(map(sum, sizes)) * _null_factor(request))


def _seconds(request: Request, analysis: Analysis) -> float:
    seconds = 0.0
    for method in map(method_named, request.methods):
        per_volume = method.seconds_per_volume(request, analysis)
        per_volume += _SECONDS_PER_SAMPLE * analysis.n_voxels
        per_map = method.seconds_per_map_voxel * analysis.n_voxels * _null_factor(request)
        seconds += per_volume * analysis.n_volumes + per_map * analysis.n_contrasts
    return seconds


def _null_factor(request: Request) -> float:
    """The methods' times are those of the default number of null maps."""
    return max(1, request.calibration.null_maps / CalibrationSettings.null_maps)


def _with_margins(request: Request, megabytes: float, seconds: float) -> Allocation:
    execution = request.execution
    estimate = _MEGABYTE_STEP * math.ceil(_MEMORY_MARGIN * megabytes / _MEGABYTE_STEP)
    return Allocation(
        cores=execution.nprocs or execution.omp_nthreads or 1,
        megabytes=math.ceil(execution.megabytes() or estimate),
        minutes=_START_MINUTES + math.ceil(_TIME_MARGIN * seconds / 60),
    )
