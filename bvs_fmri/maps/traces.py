"""The picture of a sampler's traces."""

import math
from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_fmri.figures.chart import WIDTH, Box, Chart, Stroke, shortened, span
from bvs_fmri.figures.colours import SERIES
from bvs_fmri.outputs import Figure

_PER_ROW = 4
_MOST_TRACES = 12
_MOST_POINTS = 500
_ROW_HEIGHT = 170


def trace_figure(traces: Mapping[str, Floats], label: str, caption: str, path: Path) -> Figure:
    """Draw a panel for each contrast, from its (chain, draw) trace of the quantity ``label``."""
    shown = list(traces.items())[:_MOST_TRACES]
    n_rows, n_columns = math.ceil(len(shown) / _PER_ROW), min(len(shown), _PER_ROW)
    chart, width = Chart(_ROW_HEIGHT * n_rows + 20), (WIDTH - 35) / n_columns
    for number, (name, trace) in enumerate(shown):
        row, column = divmod(number, _PER_ROW)
        chains = np.atleast_2d(trace)
        n_draws = chains.shape[1]
        box = Box(80 + column * width, 25 + row * _ROW_HEIGHT, width - 60, _ROW_HEIGHT - 50)
        axes = chart.axes(box, (0, max(n_draws - 1, 1)), span(chains))
        draws = np.linspace(0, n_draws - 1, min(n_draws, _MOST_POINTS)).round().astype(int)
        for chain, colour in zip(chains, cycle(SERIES)):
            axes.line(draws, chain[draws], Stroke(colour, 1))
        axes.title(shortened(name))
        axes.label_y(label if column == 0 else "")
        axes.label_x("iteration" if number + n_columns >= len(shown) else "")
    if len(traces) > _MOST_TRACES:
        caption += f" The first {_MOST_TRACES} contrasts are shown."
    return chart.save(path), caption
