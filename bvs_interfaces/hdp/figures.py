"""Figures of the multi-subject model: atoms, dendrogram, convergence, and subjects' maps."""

import math
from collections.abc import Sequence
from pathlib import Path

import nibabel as nib
import numpy as np

from bvs_core.arrays import Floats
from bvs_core.hdp import HDPFit, Population
from bvs_interfaces.space.slices import ColourScale
from bvs_interfaces.space.volume import BrainSpace
from bvs_interfaces.stage.canvas import BLUE, GREY, WIDTH, literal, new_figure, save_figure

_MOST_NAMED = 60
_PER_ROW = 10


def atoms_figure(fit: HDPFit, subjects: Sequence[str], units: str, path: Path) -> Path:
    """The group's weight on each atom, beside each subject's."""
    atoms, gap = fit.atoms, fit.prior.min_effect
    figure = new_figure(float(np.clip(1 + 0.12 * len(subjects), 2.8, 6)))
    group, each = figure.subplots(1, 2)
    group.axvspan(-gap, gap, color=GREY, alpha=0.25, linewidth=0)
    group.vlines(atoms.value, 0, atoms.weight, color=BLUE)
    group.errorbar(atoms.value, atoms.weight, xerr=2 * atoms.sd, fmt="o", color=BLUE, markersize=4)
    group.set(xlabel=f"atom ({units})", ylabel="group's weight", ylim=(0, None))
    if len(atoms.value):
        image = each.imshow(atoms.subject_weights, aspect="auto", cmap="Blues", vmin=0)
        figure.colorbar(image, label="subject's weight")
    step = math.ceil(len(atoms.value) / 20) or 1
    labels = [f"{value:.3g}" for value in atoms.value[::step]]
    each.set_xticks(range(0, len(atoms.value), step), labels, rotation=90, fontsize=8)
    step = math.ceil(len(subjects) / 40)
    each.set_yticks(range(0, len(subjects), step), map(literal, subjects[::step]), fontsize=7)
    each.set_xlabel("atom")
    return save_figure(figure, path)


def dendrogram_figure(group: Population, subjects: Sequence[str], path: Path) -> Path:
    """Ward's tree, with each cluster in a colour and numbered."""
    from scipy.cluster.hierarchy import dendrogram

    clusters = list(group.membership)
    for left, right in group.linkage[:, :2].astype(int):
        clusters.append(clusters[left] if clusters[left] == clusters[right] else 0)

    def colour(node: int) -> str:
        return f"C{(clusters[node] - 1) % 10}" if clusters[node] else GREY

    tree = dendrogram(group.linkage, no_plot=True, link_color_func=colour)
    figure = new_figure(3.2)
    axes = figure.subplots()
    for x, y, link_colour in zip(tree["icoord"], tree["dcoord"], tree["color_list"], strict=True):
        axes.plot(x, y, color=link_colour, linewidth=1.2)
    places, leaves = 5 + 10 * np.arange(len(subjects)), np.array(tree["leaves"])
    step = math.ceil(len(subjects) / _MOST_NAMED)
    names = [literal(subjects[leaf]) for leaf in leaves[::step]]
    axes.set_xticks(places[::step], names, rotation=90, fontsize=8)
    numbers = np.unique(group.membership)
    centres = [places[group.membership[leaves] == number].mean() for number in numbers]
    axes.secondary_xaxis("top").set_xticks(centres, [f"cluster {number}" for number in numbers])
    axes.set(ylabel="Ward distance", ylim=(0, None))
    return save_figure(figure, path)


def trace_figure(trace: Floats, label: str, path: Path) -> Path:
    """A (chain, iteration) trace, from its first value."""
    figure = new_figure(2.2)
    axes = figure.subplots()
    axes.plot(1 + np.arange(trace.shape[1]), trace.T - trace[0, 0], linewidth=1)
    axes.set(xlabel="iteration", ylabel=label)
    return save_figure(figure, path)


class SubjectTiles:
    """Draws one slice of every subject: the slice with the most ``focus`` (n_voxels,)."""

    def __init__(self, space: BrainSpace, focus: Floats, subjects: Sequence[str]) -> None:
        self._subjects = subjects
        orientation = nib.orientations.io_orientation(space.affine)
        places = np.arange(space.mask.size).reshape(space.mask.shape)
        places = nib.orientations.apply_orientation(places, orientation)
        extent = np.argwhere(space.mask.ravel()[places])
        start = extent.min(axis=0)
        places = places[tuple(map(slice, start, extent.max(axis=0) + 1))]
        axis = int(np.argmin(places.shape)) if 3 * min(places.shape) < places.shape[2] else 2
        # With no focus anywhere, the mask decides.
        weight = (space.volume(focus) + 1e-9 * space.mask).ravel()[places]
        index = int(weight.sum(axis=tuple({0, 1, 2} - {axis})).argmax())
        self._places = np.rot90(np.take(places, index, axis))

        affine = space.affine @ nib.orientations.inv_ornt_aff(orientation, space.mask.shape)
        centre = extent.mean(axis=0)
        centre[axis] = start[axis] + index
        place = nib.affines.apply_affine(affine, centre)[axis]
        side = "front is right" if axis == 0 else "left is left"
        self.position = f"{'xyz'[axis]} = {place:.0f} mm, {side}"
        across, up = np.delete(nib.affines.voxel_sizes(affine), axis)
        self._aspect = up / across

    def draw(
        self, spaces: Sequence[BrainSpace], maps: Sequence[Floats], scale: ColourScale, path: Path
    ) -> Path:
        """Tile each subject's (n_voxels,) map on its own mask. NaN values show the mask."""
        per_row = min(len(maps), max(_PER_ROW, math.ceil(math.sqrt(len(maps)))))
        rows = math.ceil(len(maps) / per_row)
        height, width = self._places.shape
        band = max(1, height // 5)
        values, inside = np.full((2, rows, band + height, per_row, width + 1), np.nan)
        for number, (space, own) in enumerate(zip(spaces, maps, strict=True)):
            tile = number // per_row, slice(band, None), number % per_row, slice(width)
            mask = space.mask.ravel()[self._places]
            values[tile] = np.where(mask, space.volume(own).ravel()[self._places], np.nan)
            inside[tile] = np.where(mask, 1, np.nan)
        values, inside = (a.reshape(rows * (band + height), -1) for a in (values, inside))

        sizes = np.abs(values[np.isfinite(values)])
        top = float(np.percentile(sizes, 99)) if sizes.any() else 1.0
        low, high = scale.limits or (-top, top)
        tall = 0.9 * WIDTH * self._aspect * values.shape[0] / values.shape[1]
        figure = new_figure(float(np.clip(tall, 1.6, 2.2 * min(rows, 5))), layout=None)
        axes = figure.add_axes((0, 0, 0.9, 1))
        axes.set_axis_off()
        style = {"aspect": self._aspect, "interpolation": "nearest"}
        axes.imshow(inside, cmap="Greys", vmin=0, vmax=3, **style)
        colormap = scale.colormap if scale.limits else "RdBu_r"
        image = axes.imshow(values, cmap=colormap, vmin=low, vmax=high, **style)
        for number, subject in enumerate(self._subjects):
            row, column = divmod(number, per_row)
            x, y = column * (width + 1) + (width - 1) / 2, row * (band + height) + band - 0.5
            axes.text(x, y, literal(subject), fontsize=7, ha="center", va="bottom")
        bar = figure.colorbar(image, cax=figure.add_axes((0.91, 0.1, 0.012, 0.8)))
        bar.ax.tick_params(labelsize=8)
        bar.set_label(scale.label, fontsize=8)
        return save_figure(figure, path)
