"""The picture of a sampler's traces."""

import math
from collections.abc import Mapping
from pathlib import Path

from bvs_core.arrays import Floats
from bvs_interfaces.stage.bundle import Figure
from bvs_interfaces.stage.canvas import literal, new_figure, save_figure

_PER_ROW = 4
_MOST_TRACES = 12


def trace_figure(traces: Mapping[str, Floats], label: str, caption: str, path: Path) -> Figure:
    """Draw a panel for each contrast, from its (chain, draw) trace of the quantity ``label``."""
    shown = list(traces.items())[:_MOST_TRACES]
    n_rows, n_columns = math.ceil(len(shown) / _PER_ROW), min(len(shown), _PER_ROW)
    height = 1.7 * n_rows + 0.3
    figure = new_figure(height, layout=None)
    margins = {"left": 0.08, "right": 0.99, "bottom": 0.45 / height, "top": 1 - 0.25 / height}
    grid = figure.add_gridspec(n_rows, n_columns, wspace=0.3, hspace=0.5, **margins)
    for number, (name, trace) in enumerate(shown):
        axes = figure.add_subplot(grid[number])
        axes.plot(trace.T, linewidth=0.7)
        axes.set_title(literal(name), fontsize=9)
        axes.tick_params(labelsize=7)
        if number % _PER_ROW == 0:
            axes.set_ylabel(label, fontsize=9)
        if number + n_columns >= len(shown):
            axes.set_xlabel("iteration", fontsize=9)
    if len(traces) > _MOST_TRACES:
        caption += f" The first {_MOST_TRACES} contrasts are shown."
    return save_figure(figure, path), caption
