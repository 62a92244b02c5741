"""The pictures of the brain that every space can draw."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints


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
        matplotlib's name of the colours between ``limits``.
    """

    label: str
    limits: tuple[float, float] | None = None
    colormap: str = "viridis"


class Painter(ABC):
    """Draws (n_sites,) maps of one space as PNG files. NaN values are transparent."""

    @abstractmethod
    def draw(
        self,
        values: Floats,
        scale: ColourScale,
        path: Path,
        *,
        rows: int = 1,
        focus: Floats | None = None,
    ) -> Path:
        """Draw a map in some rows of views. ``focus`` weighs the sites that these should show."""

    @abstractmethod
    def draw_boundaries(
        self, effect: Floats, lines: Mapping[float, Ints], focus: int, label: str, path: Path
    ) -> Path:
        """Draw a map around the site ``focus``, with a line between some pairs of neighbours.

        ``lines`` holds the (n, 2) pairs for each width of line, in points.
        """

    @abstractmethod
    def draw_subjects(
        self,
        maps: Mapping[str, tuple[Bools, Floats]],
        scale: ColourScale,
        focus: Floats,
        path: Path,
    ) -> tuple[Path, str]:
        """Draw one view of every subject. Returns the file, and words that name the view.

        ``maps`` holds, by subject, the sites that it has (n_sites,) and its values at those.
        """

    def draw_active(self, effect: Floats, active: Ints, label: str, path: Path) -> Path:
        """Draw the effect where sites are active, in the views that hold most of it."""
        shown = np.where(active != 0, effect, np.nan)
        return self.draw(shown, ColourScale(label), path, rows=2, focus=np.nan_to_num(abs(shown)))
