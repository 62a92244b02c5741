"""Coupling at rest and its change with the task, from regressions on each pair of regions.

The series are residuals about the design, so a shared response is no coupling. Both regions of a
pair pass through one AR(2) filter, which whitens them and leaves their coupling as it was. For a
source s, a target y and their regressors x, with ``b(x) = rest + change * x``::

    y[t] = b(x_s[t-1]) s[t-1] + b'(x_s[t]) s[t]     + error         the edge
    y[t] = b(x_s[t-1]) s[t-1] + b'(x_y[t-1]) y[t-1] + error         its check, in Granger's form

Coupling within a volume leaks into the first regression if it flows from y to s, and into the
second if it flows from s to y. A lagged edge shows in both, so it must pass in both.

Coupling within a volume is the correlation of the two regions' errors in the second form. Its
Fisher transform is linear in the mean of their regressors. A region's edge to itself is the
regression of its unfiltered series on its own past.

Standard errors are robust, since variance changes with the task too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.compute import blocks
from bvs_core.dlm.runs import FEWEST_SPARE_VOLUMES, Run, bridged, residuals
from bvs_core.errors import InputError

_FILTER_ORDER = 2
_N_COEFFICIENTS = 4
_NEWTON_STEPS, _NEWTON_TOLERANCE, _LARGEST_NEWTON_STEP = 50, 1e-3, 2.0
_VALUES_PER_BLOCK = 20_000
_RIDGE = 1e-12
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Change:
    """Coupling at rest, its change when the regressor is 1, and that change's error and z."""

    rest: Floats
    change: Floats
    sd: Floats
    z: Floats


@dataclass(frozen=True, eq=False)
class Changes:
    """All regressions of one set of series. Arrays are (target, source).

    ``pairs`` is symmetric, with NaN on the diagonal. There, ``granger`` repeats ``edges``.
    """

    pairs: Change
    edges: Change
    granger: Change


@dataclass(frozen=True, eq=False)
class _Lagged:
    """Series and their regressors at the usable volumes and those before, all (n_series, n)."""

    now: Floats
    before: Floats
    drive_now: Floats
    drive_before: Floats


def check_estimable(runs: Sequence[Run]) -> None:
    """Refuse data too short for the regressions."""
    n_spare = sum(int(_usable(run).sum()) - run.locked.shape[2] for run in runs)
    n_needed = _N_COEFFICIENTS + FEWEST_SPARE_VOLUMES
    if n_spare < n_needed:
        raise InputError(
            f"The data have {max(n_spare, 0)} pairs of successive volumes to spare, and the "
            f"coupling needs {n_needed}. Use fewer confounds, or censor fewer volumes."
        )


def estimate_changes(series: Sequence[Floats], runs: Sequence[Run]) -> Changes:
    """Fit every pair of regions, from each run's (n_volumes, n_regions) standardised series."""
    left = [
        np.ascontiguousarray(bridged(residuals(values, run.locked), run.kept).T)
        for values, run in zip(series, runs, strict=True)
    ]
    n = len(left[0])
    regions = np.arange(n)
    pairs, edges, granger = np.full((3, 4, n, n), np.nan)
    own = _lagged([y / y.std(axis=1, keepdims=True) for y in left], runs, regions)
    persistence = _regress(own.now, (own.before, own.drive_before))[0]
    edges[:, regions, regions] = granger[:, regions, regions] = persistence

    all_first, all_second = np.triu_indices(n, 1)
    for block in blocks(len(all_first), max(1, _VALUES_PER_BLOCK // own.now.shape[1])):
        i, j = all_first[block], all_second[block]
        whitened = [_whiten_together(y[i], y[j]) for y in left]
        first = _lagged([both[0] for both in whitened], runs, i)
        second = _lagged([both[1] for both in whitened], runs, j)
        edges[:, i, j], granger[:, i, j], first_errors = _edge(target=first, source=second)
        edges[:, j, i], granger[:, j, i], second_errors = _edge(target=second, source=first)
        drive = (first.drive_now + second.drive_now) / 2
        pairs[:, i, j] = pairs[:, j, i] = correlation_change(first_errors, second_errors, drive)
    return Changes(Change(*pairs), Change(*edges), Change(*granger))


def _usable(run: Run) -> Bools:
    """For each volume but the first, whether it and the one before are kept and filtered."""
    usable = run.kept[1:] & run.kept[:-1]
    usable[: np.argmax(run.kept) + _FILTER_ORDER] = False
    return usable


def _lagged(series: Sequence[Floats], runs: Sequence[Run], regions: Ints) -> _Lagged:
    volumes = [1 + np.flatnonzero(_usable(run)) for run in runs]

    def joined(arrays: Sequence[Floats], lag: int) -> Floats:
        return np.hstack([a.take(t - lag, axis=1) for a, t in zip(arrays, volumes, strict=True)])

    drives = [run.drive[regions] for run in runs]
    return _Lagged(joined(series, 0), joined(series, 1), joined(drives, 0), joined(drives, 1))


def _whiten_together(first: Floats, second: Floats) -> Floats:
    """(2, n_pairs, n_volumes) under the Yule-Walker filter of each pair's mean autocorrelation."""
    both = np.array([first, second])
    power = np.vecdot(both, both)
    one, two = (np.mean(np.vecdot(both[..., k:], both[..., :-k]) / power, axis=0) for k in (1, 2))
    second_weight = (two - one**2) / (1 - one**2)
    whitened = both.copy()
    whitened[..., 1:] -= (one * (1 - second_weight))[:, None] * both[..., :-1]
    whitened[..., 2:] -= second_weight[:, None] * both[..., :-2]
    # One factor for both regions gives runs equal weight, and leaves the slopes alone.
    return whitened / np.sqrt(whitened.std(axis=2).prod(axis=0))[:, None]


def _edge(target: _Lagged, source: _Lagged) -> tuple[Floats, Floats, Floats]:
    """The fields of a :class:`Change` in both forms, and the errors of the second."""
    lagged = source.before, source.drive_before
    edge, _ = _regress(target.now, lagged, (source.now, source.drive_now))
    return edge, *_regress(target.now, lagged, (target.before, target.drive_before))


def _regress(target: Floats, *terms: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """Regress each row on series, alone and times their regressors, with HC2 standard errors.

    Return the (4, n_rows) fields of the first term's :class:`Change`, and the errors.
    """
    columns = np.stack([c for values, drive in terms for c in (values, values * drive)], axis=1)
    gram = columns @ columns.mT
    # The ridge keeps a regressor that is 0 at every usable volume from making the system singular.
    inverse = np.linalg.inv(gram + _RIDGE * np.eye(gram.shape[1])) @ columns
    slopes = np.vecdot(inverse, target[:, None])
    errors = target - (slopes[:, None] @ columns)[:, 0]
    leverage = np.einsum("rkt,rkt->rt", inverse, columns)
    sd = np.sqrt(np.vecdot(inverse[:, 1] ** 2, errors**2 / np.maximum(1 - leverage, 1e-8)))
    rest, change = slopes[:, 0], slopes[:, 1]
    return np.array([rest, change, sd, change / np.maximum(sd, _TINY)]), errors


def correlation_change(first: Floats, second: Floats, drive: Floats) -> Floats:
    """(4, n_rows) the fields of a :class:`Change` of the correlation between rows of mean 0.

    Fisher's z of two standardised series is half the log ratio of the variances of their sum and
    their difference. With both log variances linear in the regressor, z is linear in it too.
    """
    centre = drive.mean(axis=1)
    centred = drive - centre[:, None]
    both = np.array([first, second])
    first, second = np.copysign(np.sqrt(_log_variance(both**2, centred)[2]), both)
    squares = np.array([first + second, first - second]) ** 2
    level, slope, ratios = _log_variance(squares, centred)
    rise = (slope[0] - slope[1]) / 2
    at_rest = (level[0] - level[1]) / 2 - rise * centre
    influence = centred * (ratios[0] - ratios[1]) / 2
    error = np.linalg.norm(influence, axis=1) / np.maximum(np.vecdot(centred, centred), _TINY)
    z = rise / np.maximum(error, _TINY)
    rest, during = np.tanh(at_rest), np.tanh(at_rest + rise)
    # The error is carried to the correlation's scale along the line from rest to task.
    gain = np.divide(during - rest, rise, out=1 - rest**2, where=np.abs(rise) > 1e-8)
    return np.array([rest, during - rest, gain * error, z])


def _log_variance(squares: Floats, centred: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit ``log variance = level + slope * centred`` to rows of squares, by maximum likelihood.

    Return the levels, the slopes, and the squares as multiples of their fitted variances.
    """
    slope, weighted = np.zeros(squares.shape[:-1]), squares
    for _ in range(_NEWTON_STEPS):
        total = weighted.sum(axis=-1)
        mean = np.vecdot(weighted, centred) / total
        spread = np.vecdot(weighted, centred**2) / total - mean**2
        step = mean / np.maximum(spread, _RIDGE)
        slope += np.clip(step, -_LARGEST_NEWTON_STEP, _LARGEST_NEWTON_STEP)
        weighted = squares * np.exp(-slope[..., None] * centred)
        if np.abs(step).max() < _NEWTON_TOLERANCE:
            break
    variance = weighted.mean(axis=-1)
    return np.log(variance), slope, weighted / variance[..., None]
