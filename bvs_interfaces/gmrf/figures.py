"""Pictures of adaptive smoothing: boundaries between voxels, and the traces of tau."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.gmrf import SmoothedEffect
from bvs_interfaces.space import Painter
from bvs_interfaces.stage.canvas import literal, new_figure, save_figure

_PER_ROW, MOST_TRACES = 4, 12


def boundary_figure(
    painter: Painter, fit: SmoothedEffect, limits: tuple[float, float], label: str, path: Path
) -> Path:
    """The most certain activation, with a line across each weak edge.

    Lines are thick for weights below the first of ``limits``, and thin below the second.
    """
    thick, drawn = fit.weights < limits[0], fit.weights < limits[1]
    lines = {1.6: fit.edges[thick], 0.7: fit.edges[drawn & ~thick]}
    return painter.draw_boundaries(fit.effect, lines, _most_certain(fit), label, path)


def _most_certain(fit: SmoothedEffect) -> int:
    """The voxel with most evidence in and around it. The best single voxel is often a vein."""
    evidence = np.clip(fit.effect / fit.sd, -8, 8)
    around = np.bincount(fit.edges.ravel(), evidence[fit.edges[:, ::-1].ravel()], len(evidence))
    return int(np.argmax(np.abs(evidence + around)))


def trace_figure(roughness: Mapping[str, Floats], path: Path) -> Path:
    """One panel per contrast, from its (chain, draw) trace of tau^2."""
    shown = list(roughness.items())[:MOST_TRACES]
    n_rows, n_columns = math.ceil(len(shown) / _PER_ROW), min(len(shown), _PER_ROW)
    height = 1.7 * n_rows + 0.3
    figure = new_figure(height, layout=None)
    margins = {"left": 0.08, "right": 0.99, "bottom": 0.45 / height, "top": 1 - 0.25 / height}
    grid = figure.add_gridspec(n_rows, n_columns, wspace=0.3, hspace=0.5, **margins)
    for number, (name, trace) in enumerate(shown):
        axes: Any = figure.add_subplot(grid[number])
        axes.plot(np.sqrt(trace).T, linewidth=0.7)
        axes.set_title(literal(name), fontsize=9)
        axes.tick_params(labelsize=7)
        if number % _PER_ROW == 0:
            axes.set_ylabel("tau", fontsize=9)
        if number + n_columns >= len(shown):
            axes.set_xlabel("iteration", fontsize=9)
    return save_figure(figure, path)
