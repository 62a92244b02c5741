"""The picture of a design across subjects, and of how far each subject is from the fit."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_interfaces.stage.canvas import BLUE, GREY, literal, new_figure, save_figure

_MOST_LABELS = 50


def subjects_figure(
    subjects: Sequence[str], columns: Mapping[str, Floats], deviations: Floats, path: Path
) -> Path:
    """Draw each column over the subjects, and their (n_subjects,) residuals' size below."""
    figure = new_figure(2.2 + 0.22 * min(len(columns), 20))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[0.22 * len(columns), 1.5])
    rows = np.array(list(columns.values()))
    scaled = rows / np.abs(rows).max(axis=1, keepdims=True)
    top.imshow(scaled, aspect="auto", cmap="RdBu_r", vmin=-1.3, vmax=1.3, interpolation="nearest")
    top.set_yticks(range(len(columns)), map(literal, columns), fontsize=8)
    bottom.bar(range(len(subjects)), deviations, color=BLUE)
    bottom.axhline(1, color=GREY, linewidth=1)
    bottom.set_ylabel("residuals (rms)", fontsize=8)
    places = range(0, len(subjects), math.ceil(len(subjects) / _MOST_LABELS))
    bottom.set_xticks(places, [literal(subjects[i]) for i in places], rotation=90, fontsize=8)
    return save_figure(figure, path)
