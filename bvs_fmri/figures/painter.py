"""The pictures of the brain that every space can draw."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_fmri.figures.colours import coloured

# The opacity of the strongest evidence that is not active.
_FAINT = 0.55


@dataclass(frozen=True)
class ColourScale:
    """How values are coloured.

    Parameters
    ----------
    label : str
        Of the colour bar.
    limits : (float, float), optional
        Without them, values are signed and the scale is symmetric about 0.
    colormap : str
        The colours between ``limits``: the name of a scale in ``figures.colours``.
    """

    label: str
    limits: tuple[float, float] | None = None
    colormap: str = "rising"


@dataclass(frozen=True, eq=False)
class Paint:
    """What is laid over the anatomy.

    Attributes
    ----------
    values, opacity : (n_sites,)
        Opacity is from 0 to 1.
    label, limits, colormap
        Of the colour bar.
    outlined : (n_sites,) int, optional
        A line is drawn around the sites of each number but 0.
    lines
        For each width in pixels, 1 or 2, the (n, 2) neighbours that a line is drawn between.
    """

    values: Floats
    opacity: Floats
    label: str
    limits: tuple[float, float]
    colormap: str
    outlined: Ints | None = None
    lines: Mapping[int, Ints] = field(default_factory=dict)

    @classmethod
    def of_map(cls, values: Floats, scale: ColourScale) -> "Paint":
        """Opaque, but for NaN values."""
        shown = np.isfinite(values)
        if scale.limits:
            return cls(values, 1.0 * shown, scale.label, scale.limits, scale.colormap)
        top = _top_of(values[shown])
        return cls(values, 1.0 * shown, scale.label, (-top, top), "signed")

    @classmethod
    def of_decisions(
        cls, effect: Floats, evidence: Floats, active: Ints, label: str, *, signed: bool = True
    ) -> "Paint":
        """Active sites opaque and outlined, and the others faint as their evidence falls.

        The evidence is the effect over its sd. It is measured against that of the weakest tenth of
        the active sites, so that the map fades out from the threshold, whatever the rule.
        """
        is_active, effect = active != 0, np.nan_to_num(effect)
        full = np.clip(np.percentile(evidence[is_active], 10), 1, 4) if is_active.any() else 3
        opacity = np.where(is_active, 1, _FAINT * np.minimum(evidence / full, 1))
        top = _top_of(effect[is_active]) if is_active.any() else _top_of(effect, 99.9)
        limits, colormap = ((-top, top), "signed") if signed else ((0.0, top), "positive")
        return cls(effect, opacity, label, limits, colormap, active)

    @property
    def focus(self) -> Floats:
        """(n_sites,) how much each site is worth showing: the opaque ones, then the faint ones."""
        size = np.minimum(np.abs(np.nan_to_num(self.values)) / self.limits[1], 1)
        return np.where(self.opacity == 1, 0.5 + size, 0.01 * self.opacity**2)

    def colours(self, sites: Ints) -> Any:
        """(n, 3) uint8, at some sites."""
        return coloured(self.values[sites], self.limits, self.colormap)


def _top_of(values: Floats, percentile: float = 95) -> float:
    """The end of a scale, which the largest few values may pass."""
    sizes = np.abs(values)
    if not sizes.any():
        return 1.0
    return float(np.percentile(sizes, percentile if len(sizes) > 100 else 100) or sizes.max())


@dataclass(frozen=True, eq=False)
class Panel:
    """One slice or view.

    Attributes
    ----------
    sites, grey : (rows, columns)
        The site in each cell or -1, and the grey beneath it, from 0 to 1.
    name : str
    size : (width, height)
        The pixels that the cells are stretched to.
    sides : (str, str), optional
        What lies to the left and to the right.
    """

    sites: Ints
    grey: Floats
    name: str
    size: tuple[int, int]
    sides: tuple[str, str] | None = None


class Painter(ABC):
    """Draws (n_sites,) maps of one space as PNG files. NaN values are transparent."""

    def draw(
        self,
        values: Floats,
        scale: ColourScale,
        path: Path,
        *,
        rows: int = 1,
        focus: Floats | None = None,
    ) -> Path:
        """Draw a map in one row of views, or in more. ``focus`` weighs the sites to show."""
        return self.draw_paint(Paint.of_map(values, scale), path, large=rows > 1, focus=focus)

    @abstractmethod
    def draw_paint(self, paint: Paint, path: Path, *, large: bool, focus: Floats | None) -> Path:
        """Draw in one row of views, or with ``large`` in as many as show the whole brain."""

    def save_for_viewer(
        self, paint: Paint, start: int, regions: Ints | None, names: Sequence[str], path: Path
    ) -> list[Path]:
        """Write the anatomy and the map for a report's viewer. None if that cannot show the space.

        The viewer opens at the site ``start``. ``regions`` (n_sites,) index ``names``, or are -1.
        A painter writes the anatomy and the regions once, for all of its maps.
        """
        return []

    def draw_boundaries(
        self, effect: Floats, lines: Mapping[int, Ints], focus: int, label: str, path: Path
    ) -> Path:
        """Draw a map through the site ``focus``, with the ``lines`` of :class:`Paint`."""
        top = float(np.percentile(np.abs(effect), 99)) or 1.0
        paint = Paint.of_map(effect, ColourScale(label, (-top, top), "diverging"))
        return self.draw_through(replace(paint, lines=lines), focus, path)

    def draw_through(self, paint: Paint, site: int, path: Path) -> Path:
        """Draw views that show a site."""
        focus = 1.0 * (np.arange(len(paint.values)) == site)
        return self.draw_paint(paint, path, large=False, focus=focus)

    @abstractmethod
    def best_view(self, focus: Floats) -> tuple[Panel, str]:
        """The one view that holds most of the (n_sites,) ``focus``, and words that name it."""
