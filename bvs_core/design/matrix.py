"""The design of one run: task regressors, nuisance regressors and the volumes to fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Bools, Floats
from bvs_core.design.conditions import Condition, split_into_epochs
from bvs_core.design.hrf import Response, dispersed_response, named_response
from bvs_core.design.settings import DesignSettings
from bvs_core.errors import InputError, listing

_LOW_PASS = "low_pass_cosine_"


@checked(frame_times="volumes", task="volumes _", nuisance="volumes _", kept="volumes")
@dataclass(frozen=True, eq=False)
class RunDesign:
    """Everything that is known of a run before its images are read.

    Parameters
    ----------
    frame_times : (n_volumes,)
        Seconds on the events' clock.
    conditions
        The conditions that occur in this run. Runs are bound together by their names.
    hrf
        The name of the response that made ``task``.
    task : (n_volumes, n_conditions)
        The convolved conditions.
    nuisance_names
        The names of the nuisance columns.
    nuisance : (n_volumes, n_nuisance)
        Derivatives, confounds, drift and a constant. They may be linearly dependent.
    kept : (n_volumes,) bool
        False for volumes that are left out of the fit. The others keep their place in time.
    """

    frame_times: Floats
    conditions: tuple[Condition, ...]
    hrf: str
    task: Floats
    nuisance_names: tuple[str, ...]
    nuisance: Floats
    kept: Bools

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the task columns."""
        return tuple(condition.name for condition in self.conditions)

    def task_with(self, response: Response | None = None, shift: float = 0.0) -> Floats:
        """The task columns under another response, or later.

        Parameters
        ----------
        response
            By default, the design's own.
        shift
            Seconds by which the responses are delayed.

        Returns
        -------
        (n_volumes, n_conditions) array
        """
        response = response or named_response(self.hrf)
        return _convolve_all(self.conditions, self.frame_times - shift, response)

    def nuisance_basis(self) -> Floats:
        """An orthonormal basis of the nuisance columns on the kept volumes.

        Returns
        -------
        (n_kept, rank) array
        """
        return orthonormal_basis(self.nuisance[self.kept])


@checked(frame_times="volumes", confounds="volumes ...", kept="volumes")
def build_design(
    conditions: Sequence[Condition],
    frame_times: Floats,
    settings: DesignSettings | None = None,
    *,
    confounds: Mapping[str, Floats] | None = None,
    kept: Bools | None = None,
) -> RunDesign:
    """Convolve a run's events and add its confounds, drift and constant.

    Parameters
    ----------
    conditions
        The run's events.
    frame_times : (n_volumes,)
        Seconds on the events' clock.
    settings
        The response, the drift model and the epochs.
    confounds
        (n_volumes,) nuisance regressors, by name: a dict or a DataFrame.
    kept : (n_volumes,) bool
        The volumes to fit; by default all.

    Returns
    -------
    RunDesign

    Examples
    --------
    >>> block = Condition.of("task", onsets=[10.0], durations=60.0)
    >>> design = build_design([block], np.arange(50) * 2.0)
    >>> float(design.task[30, 0].round(3)), design.nuisance_names
    (1.0, ('drift_1', 'constant'))
    """
    return build_designs([conditions], [frame_times], settings, [confounds or {}], [kept])[0]


@checked(conditions="runs", frame_times="runs", confounds="runs", kept="runs")
def build_designs(
    conditions: Sequence[Sequence[Condition]],
    frame_times: Sequence[Floats],
    settings: DesignSettings | None = None,
    confounds: Sequence[Mapping[str, Floats]] | None = None,
    kept: Sequence[Bools | None] | None = None,
) -> list[RunDesign]:
    """Build the designs of pooled runs. Epochs are counted through the runs in their order.

    Parameters
    ----------
    conditions, frame_times, confounds, kept
        As for :func:`build_design`, with one item for each run.
    settings
        The response, the drift model and the epochs.

    Returns
    -------
    list of RunDesign
        One for each run.
    """
    settings = settings or DesignSettings()
    if settings.epochs:
        n_epochs = None if settings.epochs == "repetition" else int(settings.epochs)
        conditions = split_into_epochs(conditions, n_epochs)
    confounds = confounds or [{}] * len(conditions)
    kept = kept or [None] * len(conditions)
    runs = zip(conditions, frame_times, confounds, kept, strict=True)
    return [_run_design(tuple(run[0]), *run[1:], settings) for run in runs]


@checked(frame_times="volumes", confounds="volumes ...", kept="volumes")
def _run_design(
    conditions: tuple[Condition, ...],
    frame_times: Floats,
    confounds: Mapping[str, Floats],
    kept: Bools | None,
    settings: DesignSettings,
) -> RunDesign:
    times = np.asarray(frame_times, dtype=float)
    kept = np.ones(len(times), dtype=bool) if kept is None else np.asarray(kept, dtype=bool)
    if not (len(times) and np.isfinite(times).all()):
        raise InputError("frame_times is empty or not finite. Give each volume's time in seconds.")
    if broken := [name for name in confounds if not np.isfinite(confounds[name][kept]).all()]:
        raise InputError(
            f"confounds has missing values in {listing(broken)}. Fill them in, as with "
            "fillna(0), or leave those volumes out with kept."
        )
    task = _convolve_all(conditions, times, named_response(settings.hrf))
    columns = [
        *_derivatives(conditions, times, task, kept, settings),
        *confounds.items(),
        *cosine_drift(times, settings.high_pass),
        *_fast_cosines(times, settings.low_pass),
        ("constant", np.ones(len(times))),
    ]
    names = tuple(str(name) for name, _ in columns)
    nuisance = np.column_stack([column for _, column in columns])
    return RunDesign(times, conditions, settings.hrf, task, names, nuisance, kept)


def orthonormal_basis(columns: Floats) -> Floats:
    """An orthonormal basis of the columns' span, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    scaled = columns[:, lengths > 0] / lengths[lengths > 0]
    left, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    return left[:, singular > 1e-8 * singular.max(initial=0)]


def _convolve_all(conditions: Sequence[Condition], times: Floats, response: Response) -> Floats:
    columns = [condition.convolve(times, response) for condition in conditions]
    return np.column_stack(columns) if columns else np.empty((len(times), 0))


def _derivatives(
    conditions: Sequence[Condition],
    times: Floats,
    task: Floats,
    kept: Bools,
    settings: DesignSettings,
) -> list[tuple[str, Floats]]:
    """Finite differences, made orthogonal to their condition so that it keeps its meaning."""
    variants = [
        ("derivative", times + 0.1, named_response(settings.hrf)),
        ("dispersion", times, dispersed_response(settings.hrf, 1.01)),
    ]
    columns = []
    for label, at, response in variants[: settings.hrf_derivatives]:
        for condition, regressor in zip(conditions, task.T, strict=True):
            change = condition.convolve(at, response) - regressor
            own = np.column_stack([regressor, np.ones(len(times))])
            change -= own @ np.linalg.lstsq(own[kept], change[kept], rcond=None)[0]
            column = replace(condition.column, derivative=label)
            columns.append((column.name, change / (np.abs(change).max() or 1)))
    return columns


def cosine_drift(times: Floats, high_pass: float) -> list[tuple[str, Floats]]:
    """The discrete cosine basis up to ``high_pass`` Hz, as in SPM and nilearn."""
    length = len(times)
    repetition_time = (times[-1] - times[0]) / max(length - 1, 1)
    order = int(2 * length * high_pass * repetition_time)
    if order >= length - 1 > 0:
        raise InputError(
            f"A high-pass cut-off of {high_pass:g} Hz removes all signal at a repetition time of "
            f"{repetition_time:g} s. Give it in Hz: a period of 128 s is 0.0078."
        )
    return _cosines("drift_", range(1, order + 1), length)


def require_all_frequencies(designs: Sequence[RunDesign], method: str) -> None:
    """Refuse a low-pass filter for a method that would take its smoothing for part of the data."""
    if any(name.startswith(_LOW_PASS) for design in designs for name in design.nuisance_names):
        raise InputError(
            f"The method {method} models all frequencies, so it cannot follow a low-pass filter. "
            "Leave out DesignSettings.low_pass, or a model's LowPassFilterCutoffHz."
        )


def _fast_cosines(times: Floats, low_pass: float | None) -> list[tuple[str, Floats]]:
    """The cosines above ``low_pass`` Hz. As regressors, they keep the degrees of freedom right."""
    if low_pass is None:
        return []
    length = len(times)
    repetition_time = (times[-1] - times[0]) / max(length - 1, 1)
    first = int(2 * length * low_pass * repetition_time) + 1
    if first >= length:
        raise InputError(
            f"A low-pass cut-off of {low_pass:g} Hz removes nothing at a repetition time of "
            f"{repetition_time:g} s. Give a lower one, in Hz, or leave it out."
        )
    return _cosines(_LOW_PASS, range(first, length), length)


def _cosines(prefix: str, orders: range, length: int) -> list[tuple[str, Floats]]:
    phase = np.pi * (np.arange(length) + 0.5) / length
    return [(f"{prefix}{k}", np.cos(k * phase)) for k in orders]
