"""Maps drawn on slices of the brain that they came from.

Slices are tiled into one image. That needs no template, so it serves native space and single
slices as well, and it takes a tenth of a second.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_interfaces.space.images import read_volume
from bvs_interfaces.space.volume import BrainSpace
from bvs_interfaces.stage.canvas import WIDTH, new_figure, save_figure

_PER_ROW = 6
_MARGIN = 2
_MAP_SHARE = 0.91
_SIGNED = ["#b3f0ff", "#1f9bff", "#1546c8", "#555555", "#c81e14", "#ff8c00", "#fff27a"]


@dataclass(frozen=True)
class ColourScale:
    """How values are coloured. Without ``limits``, they are signed and symmetric about 0."""

    label: str
    limits: tuple[float, float] | None = None
    colormap: str = "viridis"


class BrainPainter:
    """Draws (n_voxels,) maps of one space. NaN values are transparent."""

    def __init__(self, space: BrainSpace, background_file: Path | str | None = None) -> None:
        self._space = space
        self._orientation = nib.orientations.io_orientation(space.affine)
        mask = nib.orientations.apply_orientation(space.mask, self._orientation)
        affine = space.affine @ nib.orientations.inv_ornt_aff(self._orientation, space.mask.shape)
        extent = np.argwhere(mask)
        start = np.maximum(extent.min(axis=0) - _MARGIN, 0)
        self._box = tuple(map(slice, start, extent.max(axis=0) + _MARGIN + 1))
        self._affine = affine @ nib.affines.from_matvec(np.eye(3), start)
        self._size = nib.affines.voxel_sizes(affine)
        self._mask = mask[self._box]
        # Slices are axial, unless the mask is a slab in another plane.
        thickness = np.ptp(extent, axis=0)
        self._axis = int(thickness.argmin()) if 3 * thickness.min() < thickness[2] else 2

        grey = self._mask * 0.5
        if background_file is not None:
            image = self._upright(read_volume(background_file)[0])
            if np.median(image[self._mask]) > 0:
                grey = np.clip(image / np.percentile(image[self._mask], 99), 0, 1) * 0.85
        self._grey = grey

    def slices(
        self,
        values: Floats,
        scale: ColourScale,
        path: Path,
        *,
        rows: int = 1,
        focus: Floats | None = None,
        marks: Floats | None = None,
    ) -> Path:
        """Draw slices through the brain.

        ``focus`` weighs the voxels that the slices should pass through. ``marks``, from 0 to 1,
        tints voxels green on top of the map.
        """
        chosen = self._choose(rows * _PER_ROW, focus)
        volume = self._volume(values)

        def tiled(source: Any) -> Floats:
            return _tile([np.take(source, index, self._axis) for index in chosen])

        plane = [axis for axis in range(3) if axis != self._axis]
        layers = [tiled(self._grey), tiled(volume)]
        layers += [] if marks is None else [tiled(self._volume(marks))]
        figure, axes = _draw(layers, scale, _limits(values, scale), self._size[plane])
        width, height = np.array(self._mask.shape)[plane]
        for number, index in enumerate(chosen):
            centre = np.array(self._mask.shape) / 2
            centre[self._axis] = index
            place = nib.affines.apply_affine(self._affine, centre)[self._axis]
            row, column = divmod(number, _PER_ROW)
            _label(
                axes,
                column * width,
                row * height + height / 50,
                f"{'xyz'[self._axis]} = {place:.0f}",
            )
        left, right = ("L", "R") if plane[0] == 0 else ("P", "A")
        _label(axes, 0, height - 1, left, va="bottom")
        _label(axes, width - 1, height - 1, right, va="bottom", ha="right")
        return save_figure(figure, path)

    def activation(self, effect: Floats, active: Ints, label: str, path: Path) -> Path:
        """Draw the effect where voxels are active, in the slices that hold most of it."""
        shown = np.where(active != 0, effect, np.nan)
        return self.slices(shown, ColourScale(label), path, rows=2, focus=np.nan_to_num(abs(shown)))

    def _upright(self, volume: Any) -> Any:
        return nib.orientations.apply_orientation(volume, self._orientation)[self._box]

    def _volume(self, values: Floats) -> Floats:
        volume = self._upright(self._space.volume(np.asarray(values, dtype=np.float32)))
        return np.where(self._mask, volume, np.nan)

    def _choose(self, count: int, focus: Floats | None) -> list[int]:
        """One slice from each of ``count`` slabs: the middle one, or the one with most focus."""
        across = tuple(axis for axis in range(3) if axis != self._axis)
        area = self._mask.sum(axis=across)
        weight = np.zeros(len(area))
        if focus is not None:
            weight = np.nansum(self._volume(focus), axis=across)
        present = np.flatnonzero((area > 0.15 * area.max()) | (weight > 0.2 * weight.max()))
        return [
            int(slab[weight[slab].argmax()] if weight[slab].any() else slab[len(slab) // 2])
            for slab in np.array_split(present, min(count, len(present)))
        ]


def _tile(slices: list[Floats]) -> Floats:
    tiles = [np.rot90(tile) for tile in slices]
    if len(tiles) > _PER_ROW:
        tiles += [np.full(tiles[0].shape, np.nan)] * (-len(tiles) % _PER_ROW)
    return np.block([tiles[start : start + _PER_ROW] for start in range(0, len(tiles), _PER_ROW)])


def _limits(values: Floats, scale: ColourScale) -> tuple[float, float]:
    if scale.limits is not None:
        return scale.limits
    sizes = np.abs(values[np.isfinite(values)])
    top = float(np.percentile(sizes, 95 if len(sizes) > 100 else 100)) if sizes.any() else 1.0
    top = top or float(sizes.max())
    return -top, top


def _draw(
    layers: list[Floats], scale: ColourScale, limits: tuple[float, float], voxel: Floats
) -> tuple[Any, Any]:
    import matplotlib as mpl
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    grey, values, *marks = layers
    colormap = LinearSegmentedColormap.from_list("signed", _SIGNED)
    colours = ScalarMappable(
        Normalize(*limits), mpl.colormaps[scale.colormap] if scale.limits else colormap
    )
    picture = np.where(
        np.isfinite(values)[..., None],
        colours.to_rgba(np.nan_to_num(values))[..., :3],
        np.nan_to_num(grey)[..., None],
    )
    for mark in marks:
        tint = np.clip(np.nan_to_num(mark), 0, 1)[..., None]
        picture = (1 - tint) * picture + tint * np.array([0.1, 1.0, 0.3])

    aspect = voxel[1] / voxel[0]
    height = np.clip(WIDTH * _MAP_SHARE * aspect * grey.shape[0] / grey.shape[1], 1.6, 4.2)
    figure = new_figure(float(height), layout=None)
    figure.set_facecolor("black")
    axes = figure.add_axes((0, 0, _MAP_SHARE, 1))
    axes.set_axis_off()
    axes.imshow((picture * 255).astype(np.uint8), aspect=aspect, interpolation="nearest")
    clipped = (values < limits[0]).any() or (values > limits[1]).any()
    bar = figure.colorbar(
        colours,
        cax=figure.add_axes((_MAP_SHARE + 0.008, 0.1, 0.012, 0.8)),
        extend="both" if clipped else "neither",
    )
    bar.ax.tick_params(colors="white", labelsize=8)
    bar.set_label(scale.label, color="white", fontsize=8)
    return figure, axes


def _label(axes: Any, x: float, y: float, text: str, **alignment: str) -> None:
    axes.text(x, y, text, color="white", fontsize=8, **{"va": "top", **alignment})
