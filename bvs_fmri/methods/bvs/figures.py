"""The picture of how activation changes over epochs."""

import math
from collections.abc import Sequence
from pathlib import Path

from bvs_core.arrays import Floats, Ints
from bvs_fmri.figures.chart import Box, Chart, Stroke, span
from bvs_fmri.figures.colours import BLUE, ORANGE

_MOST_TICKS = 12
_SIGNS = {"positive": Stroke(ORANGE, 2), "negative": Stroke(BLUE, 2)}


def epochs_figure(
    epochs: Sequence[int], active: Ints, estimate: Floats, units: str, path: Path
) -> Path:
    """Draw the change in extent and size, from (n_epochs, n_voxels) decisions and estimates."""
    extents, sizes = {}, {}
    for sign, stroke in zip((1, -1), _SIGNS.values(), strict=True):
        extents[stroke] = (active == sign).sum(axis=1)
        if (ever := (active == sign).any(axis=0)).any():
            sizes[stroke] = estimate[:, ever].mean(axis=1)
    chart = Chart(265)
    ticks = epochs[:: math.ceil(len(epochs) / _MOST_TICKS)]
    for left, label, curves in ((80, "number active", extents), (520, units, sizes)):
        axes = chart.axes(Box(left, 10, 360, 210), span(epochs), span(0, *curves.values()))
        axes.level(0)
        for stroke, curve in curves.items():
            axes.line(epochs, curve, stroke)
            axes.dots(epochs, curve, stroke.colour)
        axes.label_x("epoch", {epoch: str(epoch) for epoch in ticks})
        axes.label_y(label)
    chart.legend(895, 20, _SIGNS)
    return chart.save(path)
