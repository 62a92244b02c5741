"""The design of one run: task regressors, nuisance regressors and the volumes to fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Bools, Floats
from bvs_core.design.columns import Nuisance
from bvs_core.design.conditions import Condition, split_into_epochs
from bvs_core.design.hrf import LEARNED, Response, dispersed_response, named_response
from bvs_core.design.settings import DesignSettings
from bvs_core.design.shape import ResponseShape
from bvs_core.errors import InputError, listing

_LOW_PASS = "low_pass_cosine_"
_DERIVATIVES = (Nuisance.DERIVATIVE, Nuisance.DISPERSION)


@checked(frame_times="volumes", task="volumes _", nuisance="volumes _", kept="volumes")
@dataclass(frozen=True, eq=False)
class RunDesign:
    """A run's regressors, and the events and the response that they were made from.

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
    nuisance_kinds
        What each nuisance column is. Unless there is one for each, they are told from the names.
    shape
        How the response differs from the named one. Change it with :meth:`with_shape`.
    learns
        Whether that shape is to come from the data.
    screens
        Whether spikes and filters that the series show are to change the design.
    """

    frame_times: Floats
    conditions: tuple[Condition, ...]
    hrf: str
    task: Floats
    nuisance_names: tuple[str, ...]
    nuisance: Floats
    kept: Bools
    nuisance_kinds: tuple[Nuisance, ...] = ()
    shape: ResponseShape = field(default_factory=ResponseShape)
    learns: bool = False
    screens: bool = True

    def __post_init__(self) -> None:
        if len(self.nuisance_kinds) != len(self.nuisance_names):
            kinds = tuple(_kind_by_name(name, self.conditions) for name in self.nuisance_names)
            object.__setattr__(self, "nuisance_kinds", kinds)

    @property
    def response(self) -> Response:
        """The response that made ``task``."""
        return self.shape.apply(named_response(self.hrf))

    @property
    def has_derivatives(self) -> bool:
        """Whether derivatives of the response are among the nuisance columns."""
        return Nuisance.DERIVATIVE in self.nuisance_kinds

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
        response = response or self.response
        return _convolve_all(self.conditions, self.frame_times - shift, response)

    def with_shape(self, shape: ResponseShape) -> "RunDesign":
        """The design under a response of another delay and width, with its derivatives to match.

        Parameters
        ----------
        shape
            How that response differs from the named one.

        Returns
        -------
        RunDesign
        """
        if shape == self.shape:
            return self
        task = self.task_with(shape.apply(named_response(self.hrf)))
        design, nuisance = replace(self, task=task, shape=shape), self.nuisance.copy()
        for kind in set(_DERIVATIVES).intersection(self.nuisance_kinds):
            columns = [index for index, own in enumerate(self.nuisance_kinds) if own == kind]
            nuisance[:, columns] = np.column_stack([c for _, c in _derivatives(design, kind)])
        return replace(design, nuisance=nuisance)

    def without_derivatives(self) -> "RunDesign":
        """The design without the response's derivatives, which absorb a change in its shape.

        Returns
        -------
        RunDesign
        """
        columns = [i for i, kind in enumerate(self.nuisance_kinds) if kind not in _DERIVATIVES]
        return replace(
            self,
            nuisance_names=tuple(self.nuisance_names[index] for index in columns),
            nuisance=self.nuisance[:, columns],
            nuisance_kinds=tuple(self.nuisance_kinds[index] for index in columns),
        )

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
    learns = settings.hrf == LEARNED
    hrf = "canonical" if learns else settings.hrf
    task = _convolve_all(conditions, times, named_response(hrf))
    design = RunDesign(
        times,
        conditions,
        hrf,
        task,
        (),
        task[:, :0],
        kept,
        learns=learns,
        screens=not settings.no_screening,
    )
    by_kind: dict[Nuisance, list[tuple[str, Floats]]] = {
        **{kind: _derivatives(design, kind) for kind in _DERIVATIVES[: settings.hrf_derivatives]},
        Nuisance.CONFOUND: list(confounds.items()),
        Nuisance.DRIFT: cosine_drift(times, settings.high_pass),
        Nuisance.LOW_PASS: _fast_cosines(times, settings.low_pass),
        Nuisance.CONSTANT: [("constant", np.ones(len(times)))],
    }
    rows = [(kind, str(name), column) for kind, own in by_kind.items() for name, column in own]
    kinds, names, columns = zip(*rows, strict=True)
    nuisance = np.column_stack(columns)
    return replace(design, nuisance_names=names, nuisance=nuisance, nuisance_kinds=kinds)


def _kind_by_name(name: str, conditions: Sequence[Condition]) -> Nuisance:
    """For a design that was put together by hand, or stored without its columns' kinds."""
    for kind in _DERIVATIVES:
        if any(name == f"{condition.name}_{kind}" for condition in conditions):
            return kind
    starts = {_LOW_PASS: Nuisance.LOW_PASS, "drift_": Nuisance.DRIFT}
    other = Nuisance.CONSTANT if name == "constant" else Nuisance.CONFOUND
    return starts.get(name.rstrip("0123456789"), other)


def orthonormal_basis(columns: Floats) -> Floats:
    """An orthonormal basis of the columns' span, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    scaled = columns[:, lengths > 0] / lengths[lengths > 0]
    left, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    return left[:, singular > 1e-8 * singular.max(initial=0)]


def _convolve_all(conditions: Sequence[Condition], times: Floats, response: Response) -> Floats:
    columns = [condition.convolve(times, response) for condition in conditions]
    return np.column_stack(columns) if columns else np.empty((len(times), 0))


def _derivatives(design: RunDesign, kind: Nuisance) -> list[tuple[str, Floats]]:
    """Finite differences, made orthogonal to their condition so that it keeps its meaning."""
    if kind == Nuisance.DERIVATIVE:
        changed = design.task_with(shift=-0.1)
    else:
        changed = design.task_with(design.shape.apply(dispersed_response(design.hrf, 1.01)))
    columns, kept = [], design.kept
    for condition, regressor, other in zip(
        design.conditions, design.task.T, changed.T, strict=True
    ):
        change, own = other - regressor, np.column_stack([regressor, np.ones(len(kept))])
        change -= own @ np.linalg.lstsq(own[kept], change[kept], rcond=None)[0]
        column = replace(condition.column, derivative=kind.value)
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
    return cosines("drift_", range(1, order + 1), length)


def require_all_frequencies(designs: Sequence[RunDesign], method: str) -> None:
    """Refuse a low-pass filter for a method that would take its smoothing for part of the data."""
    if any(Nuisance.LOW_PASS in design.nuisance_kinds for design in designs):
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
    return cosines(_LOW_PASS, range(first, length), length)


def cosines(prefix: str, orders: range, length: int) -> list[tuple[str, Floats]]:
    """Columns of the discrete cosine basis, each named for its order."""
    phase = np.pi * (np.arange(length) + 0.5) / length
    return [(f"{prefix}{k}", np.cos(k * phase)) for k in orders]
