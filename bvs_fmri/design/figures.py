"""The picture of a design matrix."""

from pathlib import Path

import numpy as np

from bvs_core.design import RunDesign
from bvs_fmri.figures.chart import Box, Chart, named_ticks, room_for
from bvs_fmri.figures.colours import coloured

_LEFT_OUT = (244, 165, 130)


def design_figure(design: RunDesign, path: Path) -> Path:
    """Draw a run's columns, and the correlations between its conditions."""
    matrix = np.column_stack([design.task, design.nuisance])
    low, high = matrix[design.kept].min(axis=0), matrix[design.kept].max(axis=0)
    scaled = np.where(high > low, (matrix - low) / np.where(high > low, high - low, 1), 1.0)
    cells = coloured(scaled, (0, 1), "grey")
    cells[~design.kept] = _LEFT_OUT
    columns = named_ticks(design.names + design.nuisance_names, 30)
    conditions = named_ticks(design.names, 15)
    chart = Chart(310 + max(room_for(columns), room_for(conditions)))
    box = Box(60, 10, 600 - max(room_for(conditions), 80), 300)
    axes = chart.axes(box, (-0.5, matrix.shape[1] - 0.5), (len(matrix) - 0.5, -0.5))
    axes.image(cells)
    axes.label_x("", columns, upright=True)
    axes.label_y("volume")

    basis, task = design.nuisance_basis(), design.task[design.kept]
    residual = task - basis @ (basis.T @ task)
    residual /= np.linalg.norm(residual, axis=0)
    axes = chart.matrix(Box(680, 10, 250, 250), residual.T @ residual, (-1, 1), "diverging")
    axes.label_x("", conditions, upright=True)
    axes.label_y("", conditions)
    return chart.save(path)
