"""The picture of the boundaries that adaptive smoothing keeps."""

from pathlib import Path

import numpy as np

from bvs_core.gmrf import SmoothedEffect
from bvs_fmri.figures.painter import Painter


def boundary_figure(
    painter: Painter, fit: SmoothedEffect, limits: tuple[float, float], label: str, path: Path
) -> Path:
    """The most certain activation, with a line across each weak edge.

    Lines are thick for weights below the first of ``limits``, and thin below the second.
    """
    thick, drawn = fit.weights < limits[0], fit.weights < limits[1]
    lines = {2: fit.edges[thick], 1: fit.edges[drawn & ~thick]}
    return painter.draw_boundaries(fit.effect, lines, _most_certain(fit), label, path)


def _most_certain(fit: SmoothedEffect) -> int:
    """The voxel with most evidence in and around it. The best single voxel is often a vein."""
    evidence = np.clip(fit.effect / fit.sd, -8, 8)
    around = np.bincount(fit.edges.ravel(), evidence[fit.edges[:, ::-1].ravel()], len(evidence))
    return int(np.argmax(np.abs(evidence + around)))
