"""The picture of a design across subjects, and of how far each subject is from the fit."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_fmri.figures.chart import WIDTH, Box, Chart, named_ticks, room_for, span
from bvs_fmri.figures.colours import BLUE, coloured

_MOST_SUBJECTS_NAMED, _MOST_COLUMNS_NAMED = 60, 20


def subjects_figure(
    subjects: Sequence[str], columns: Mapping[str, Floats], deviations: Floats, path: Path
) -> Path:
    """Draw each column over the subjects, and their (n_subjects,) residuals' size below."""
    names = named_ticks(list(columns), _MOST_COLUMNS_NAMED)
    labels = named_ticks(subjects, _MOST_SUBJECTS_NAMED)
    left, height = max(room_for(names), 70), 22 * len(names)
    width, across = WIDTH - 10 - left, (-0.5, len(subjects) - 0.5)
    chart = Chart(height + 175 + room_for(labels))

    top = chart.axes(Box(left, 10, width, height), across, (len(columns) - 0.5, -0.5))
    rows = np.array(list(columns.values()))
    top.image(coloured(rows / np.abs(rows).max(axis=1, keepdims=True), (-1.3, 1.3), "diverging"))
    top.label_y("", names)

    bottom = chart.axes(Box(left, height + 22, width, 150), across, (0, span(0, 1, deviations)[1]))
    for place, size in enumerate(np.nan_to_num(deviations)):
        bottom.block((place - 0.4, place + 0.4), (0, size), BLUE)
    bottom.level(1)
    bottom.label_y("residuals (rms)")
    bottom.label_x("", labels, upright=True)
    return chart.save(path)
