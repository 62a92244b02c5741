"""Maps drawn on slices of the brain that they came from.

That needs no template, so it serves native space and single slices as well.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_fmri.figures import viewer
from bvs_fmri.figures.painter import Paint, Painter, Panel
from bvs_fmri.figures.pictures import MAP_WIDTH, save_picture
from bvs_fmri.figures.upright import UprightBox

_SLICES_PER_ROW = 5
_TALLEST_SLICE = 300
_MARGIN = 2
_BRIGHTEST = 0.8


class SlicePainter(Painter):
    """Draws the voxels of an (x, y, z) mask, over a background on the same grid."""

    def __init__(self, mask: Bools, affine: Floats, background: Floats | None) -> None:
        self._box = UprightBox(mask, affine, _MARGIN)
        self._grey = self._box.mask * 0.5
        self._anatomy_file: Path | None = None
        if background is not None:
            image = np.nan_to_num(self._box.crop(background))
            middle, high = np.percentile(image[self._box.mask], [50, 99])
            if middle > 0:
                self._grey = np.clip(image / high, 0, 1) * _BRIGHTEST

    def draw_paint(self, paint: Paint, path: Path, *, large: bool, focus: Floats | None) -> Path:
        """A large picture has a row for each plane. A small one has all planes in its one row."""
        box = self._box
        rows = [
            [(axis, index) for axis, n in counts for index in box.choose_slices(axis, n, focus)]
            for counts in self._layout(large)
        ]
        return self._save(rows, paint, _TALLEST_SLICE, path)

    def draw_through(self, paint: Paint, site: int, path: Path) -> Path:
        """One large slice in each plane."""
        cuts = [(axis, int(self._box.voxels[site, axis])) for axis in self._box.cut_axes]
        return self._save([cuts], paint, 1.5 * _TALLEST_SLICE, path)

    def _save(
        self, rows: list[list[tuple[int, int]]], paint: Paint, height: float, path: Path
    ) -> Path:
        """Draw rows of slices, each given as an axis and an index, at most ``height`` high."""
        box = self._box
        widest = max(sum(box.lengths(axis)[0] for axis, _ in row) for row in rows)
        tallest = max(box.lengths(axis)[1] for axis in box.cut_axes)
        zoom = min(MAP_WIDTH / widest, height / tallest)
        panels = [[box.panel(box.sites, self._grey, *cut, zoom) for cut in row] for row in rows]
        return save_picture(panels, paint, path)

    def _layout(self, large: bool) -> list[list[tuple[int, int]]]:
        """For each row, the axes to cut across, with the number of slices."""
        main, *others = axes = self._box.cut_axes
        if not large:
            return [[(main, _SLICES_PER_ROW + 1 - len(others)), *((axis, 1) for axis in others)]]
        row_length = _SLICES_PER_ROW * self._box.lengths(main)[0]
        fitting = [round(row_length / self._box.lengths(axis)[0]) for axis in axes]
        counts = np.clip(fitting, 1, _SLICES_PER_ROW).tolist()
        return [[pair] for pair in zip(axes, counts, strict=True)]

    def save_for_viewer(
        self, paint: Paint, start: int, regions: Ints | None, names: Sequence[str], path: Path
    ) -> list[Path]:
        if self._anatomy_file is None:
            shared = path.with_stem(f"{path.stem}_anatomy")
            self._anatomy_file = viewer.write_anatomy(self._box, self._grey, regions, names, shared)
        return [self._anatomy_file, viewer.write_map(self._box, paint, start, path)]

    def best_view(self, focus: Floats) -> tuple[Panel, str]:
        box = self._box
        # With no focus anywhere, the slice with most voxels is taken.
        index = int(box.sum_by_slice(focus + 1e-9, box.axis).argmax())
        panel = box.panel(box.sites, self._grey, box.axis, index, zoom=10)
        side = "front is right" if box.axis == 0 else "left is left"
        return panel, f"{panel.name} mm, {side}"
