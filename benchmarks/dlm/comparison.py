"""The comparison tools: gPPI and a plain lagged regression, with the design's own regressor."""

import itertools
from collections.abc import Callable

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import RunDesign

Tool = Callable[[Floats, Floats, RunDesign], tuple[float, float]]
"""From a source, a target and their design to the interaction's slope and its t."""


def gppi(source: Floats, target: Floats, design: RunDesign) -> tuple[float, float]:
    """The target on the design, the seed and their product, by least squares on BOLD series."""
    return _first_slope(_gppi_columns(source, design), target)


def whitened_gppi(source: Floats, target: Floats, design: RunDesign) -> tuple[float, float]:
    """The same with AR(1) errors."""
    columns = _gppi_columns(source, design)
    errors = target - columns @ np.linalg.lstsq(columns, target)[0]
    rho = errors[1:] @ errors[:-1] / (errors @ errors)
    return _first_slope(columns[1:] - rho * columns[:-1], target[1:] - rho * target[:-1])


def lagged(source: Floats, target: Floats, design: RunDesign) -> tuple[float, float]:
    """The target on the design, both regions' last volume, and the source's times the task."""
    before = np.column_stack([_interaction(source, design), source, target])[:-1]
    return _first_slope(np.column_stack([before, design.task[1:], design.nuisance[1:]]), target[1:])


TOOLS: dict[str, Tool] = {"gPPI": gppi, "Lagged regression": lagged, "gPPI, AR(1)": whitened_gppi}


def over_pairs(tool: Tool, series: Floats, design: RunDesign) -> Floats:
    """(2, target, source) slopes and t values, with NaN on the diagonal."""
    n = series.shape[1]
    found = np.full((2, n, n), np.nan)
    for i, j in itertools.permutations(range(n), 2):
        found[:, i, j] = tool(series[:, j], series[:, i], design)
    return found


def _interaction(source: Floats, design: RunDesign) -> Floats:
    return design.task[:, 0] / design.task[:, 0].max() * (source - source.mean())


def _gppi_columns(source: Floats, design: RunDesign) -> Floats:
    return np.column_stack([_interaction(source, design), source, design.task, design.nuisance])


def _first_slope(columns: Floats, target: Floats) -> tuple[float, float]:
    inverse = np.linalg.inv(columns.T @ columns)
    slopes = inverse @ (columns.T @ target)
    errors = target - columns @ slopes
    variance = errors @ errors / (len(target) - len(slopes))
    return slopes[0], slopes[0] / np.sqrt(variance * inverse[0, 0])
