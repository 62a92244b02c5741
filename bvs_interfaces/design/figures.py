"""The picture of a design matrix."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bvs_core.design import RunDesign
from bvs_interfaces.stage.canvas import literal, new_figure, save_figure

_MOST_LABELS = 32


def design_figure(design: RunDesign, path: Path) -> Path:
    """Draw a run's columns, and the correlations between its conditions."""
    figure = new_figure(4.4, layout=None)
    matrix = np.column_stack([design.task, design.nuisance])
    low, high = matrix[design.kept].min(axis=0), matrix[design.kept].max(axis=0)
    scaled = np.where(high > low, (matrix - low) / np.where(high > low, high - low, 1), 1.0)
    scaled[~design.kept] = np.nan
    axes = figure.add_axes((0.06, 0.27, 0.5, 0.7), ylabel="volume", facecolor="#f4a582")
    axes.imshow(scaled, aspect="auto", cmap="gray", interpolation="nearest", vmin=0, vmax=1)
    axes.set_xticks(*_ticks(design.names + design.nuisance_names), rotation=90, fontsize=8)

    basis, task = design.nuisance_basis(), design.task[design.kept]
    residual = task - basis @ (basis.T @ task)
    residual /= np.linalg.norm(residual, axis=0)
    axes = figure.add_axes((0.67, 0.27, 0.26, 0.7))
    image = axes.imshow(residual.T @ residual, cmap="RdBu_r", vmin=-1, vmax=1)
    axes.set_xticks(*_ticks(design.names), rotation=90, fontsize=8)
    axes.set_yticks(*_ticks(design.names), fontsize=8)
    figure.colorbar(image, cax=figure.add_axes((0.945, 0.33, 0.012, 0.58)), ticks=[-1, 0, 1])
    return save_figure(figure, path)


def _ticks(names: Sequence[str]) -> tuple[range, list[str]]:
    places = range(0, len(names), math.ceil(len(names) / _MOST_LABELS))
    return places, [literal(names[place]) for place in places]
