"""Pictures of adaptive smoothing: boundaries between voxels, and the traces of tau."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.gmrf import SmoothedEffect
from bvs_interfaces.space.volume import BrainSpace
from bvs_interfaces.stage.canvas import literal, new_figure, save_figure

_SIDES = ("LR", "PA", "IS")
_PER_ROW, MOST_TRACES = 4, 12


def boundary_figure(
    space: BrainSpace, fit: SmoothedEffect, limits: tuple[float, float], label: str, path: Path
) -> Path:
    """The planes through the most certain activation, with a line across each weak edge.

    Lines are thick for weights below the first of ``limits``, and thin below the second.
    """
    from matplotlib.collections import LineCollection

    effect, through = fit.effect, _most_certain(fit)
    position, size, origin = _upright_positions(space, through)
    shape = position.max(axis=0) + 1
    flat = np.flatnonzero(shape == 1)
    normals = [int(flat[0])] if len(flat) else [2, 1, 0]
    top = float(np.percentile(np.abs(effect), 99)) or 1.0

    figure = new_figure(4.0, layout=None)
    widths = [(shape * size)[1 if normal == 0 else 0] for normal in normals]
    grid = {"left": 0.01, "right": 0.9, "bottom": 0.02, "top": 0.92, "wspace": 0.03}
    panels = figure.subplots(1, len(normals), squeeze=False, width_ratios=widths, gridspec_kw=grid)
    for axes, normal in zip(panels[0], normals, strict=True):
        plane = [axis for axis in range(3) if axis != normal]
        inside = position[:, normal] == position[through, normal]
        picture = np.full(shape[plane], np.nan)
        picture[tuple(position[inside][:, plane].T)] = effect[inside]
        style = {"cmap": "coolwarm", "vmin": -top, "vmax": top, "interpolation": "nearest"}
        image = axes.imshow(
            picture.T, origin="lower", aspect=size[plane[1]] / size[plane[0]], **style
        )
        drawn = inside[fit.edges].all(axis=1) & (fit.weights < limits[1])
        lines = list(faces(position[fit.edges[drawn]][:, :, plane]))
        thickness = np.where(fit.weights[drawn] < limits[0], 1.6, 0.7)
        axes.add_collection(LineCollection(lines, colors="black", linewidths=thickness.tolist()))
        axes.set(xticks=[], yticks=[], facecolor="white")
        axes.set_title(f"{'xyz'[normal]} = {origin[normal]:.0f}", fontsize=9)
        for x, side in zip((0.03, 0.97), _SIDES[plane[0]], strict=True):
            axes.text(x, 0.02, side, transform=axes.transAxes, ha="center", fontsize=8)
    bar = figure.colorbar(image, cax=figure.add_axes((0.918, 0.15, 0.012, 0.65)), extend="both")
    bar.ax.tick_params(labelsize=8)
    bar.set_label(label, fontsize=8)
    return save_figure(figure, path)


def _most_certain(fit: SmoothedEffect) -> int:
    """The voxel with most evidence in and around it. The best single voxel is often a vein."""
    evidence = np.clip(fit.effect / fit.sd, -8, 8)
    around = np.bincount(fit.edges.ravel(), evidence[fit.edges[:, ::-1].ravel()], len(evidence))
    return int(np.argmax(np.abs(evidence + around)))


def faces(pairs: Ints) -> Floats:
    """(n, 2, 2) the ends of the side that each of (n, 2, 2) pairs of adjacent pixels shares.

    >>> faces(np.array([[[0, 0], [1, 0]]])).tolist()
    [[[0.5, -0.5], [0.5, 0.5]]]
    """
    middle = pairs.mean(axis=1)
    along = np.abs(pairs[:, 1] - pairs[:, 0])[:, ::-1] / 2
    return np.stack([middle - along, middle + along], axis=1)


def _upright_positions(space: BrainSpace, voxel: int) -> tuple[Ints, Floats, Floats]:
    """(n_voxels, 3) indices that rise to the right, front and top; voxel sizes; one voxel's mm."""
    stored = np.argwhere(space.mask)
    target, direction = nib.orientations.io_orientation(space.affine).astype(int).T
    order = np.argsort(target)
    position = (stored * direction)[:, order]
    place = nib.affines.apply_affine(space.affine, stored[voxel])
    return position - position.min(axis=0), np.array(space.voxel_size)[order], place


def trace_figure(roughness: Mapping[str, Floats], path: Path) -> Path:
    """One panel per contrast, from its (chain, draw) trace of tau^2."""
    shown = list(roughness.items())[:MOST_TRACES]
    n_rows, n_columns = -(-len(shown) // _PER_ROW), min(len(shown), _PER_ROW)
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
