"""Simple charts, written as SVG for the browser to draw.

Importing matplotlib and drawing a report's charts with it takes longer than fitting a run. Lengths
are pixels of a chart that is ``WIDTH`` wide, from its top left corner.
"""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bvs_fmri.figures.colours import INK, colour_table, coloured

WIDTH = 1000

Ticks = Mapping[float, str]
"""The label at each value."""

_FONT = 'font-family="system-ui, Helvetica, Arial, sans-serif"'
_FONT_SIZE, _LETTER_WIDTH = 13, 7
_MISSING = (200, 200, 200)


class Box(NamedTuple):
    """A rectangle of a chart."""

    left: float
    top: float
    width: float
    height: float


class Stroke(NamedTuple):
    """How a line is drawn. ``dashes`` are the lengths of its dashes and gaps, such as "6 3"."""

    colour: str = INK
    width: float = 1.5
    dashes: str = "none"

    def attributes(self) -> str:
        """As SVG has it."""
        return (
            f'fill="none" stroke="{self.colour}" stroke-width="{self.width}" '
            f'stroke-dasharray="{self.dashes}" stroke-linejoin="round"'
        )


THIN = Stroke(width=0.7)


def shortened(name: str) -> str:
    """A user's name, cut to the length of a label."""
    return name if len(name) <= 28 else name[:27] + "\N{HORIZONTAL ELLIPSIS}"


def round_ticks(low: float, high: float, most: int = 6) -> dict[float, str]:
    """Round values between two limits, with at most about ``most`` steps.

    >>> list(round_ticks(-0.25, 0.31, 3).values())
    ['-0.2', '0', '0.2']
    >>> list(round_ticks(-0.9, 0.9, 3).values())
    ['-0.5', '0', '0.5']
    """
    if not high > low:
        return {low: f"{low:g}"}
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(power * n for n in (1, 2, 5, 10, 20) if (high - low) / (power * n) <= most)
    counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    if len(counts) < 2 and most < 6:  # One tick gives no scale.
        return round_ticks(low, high, most + 1)
    return {count * step: f"{count * step:,.10g}" for count in counts}


def named_ticks(names: Sequence[str], most: int) -> dict[float, str]:
    """Names at 0, 1, 2 and so on, of which evenly spaced ones are kept if there are too many."""
    step = math.ceil(len(names) / most)
    return {place: shortened(names[place]) for place in range(0, len(names), step)}


def room_for(ticks: Ticks) -> int:
    """About the width of the longest label."""
    return _LETTER_WIDTH * max(map(len, ticks.values()), default=0) + 12


def span(*values: Any) -> tuple[float, float]:
    """Limits that hold all finite values, with a margin."""
    finite = np.concatenate([np.ravel(each) for each in values]).astype(float)
    finite = finite[np.isfinite(finite)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    margin = 0.06 * (high - low) or 0.06 * abs(high) or 1.0
    return float(low - margin), float(high + margin)


class Chart:
    """A white sheet. What is drawn later lies on top."""

    def __init__(self, height: float) -> None:
        self._height = height
        self._elements: list[str] = []

    def axes(self, box: Box, x: tuple[float, float], y: tuple[float, float]) -> "Axes":
        """A framed panel, with the values at its left and right, and at its bottom and top."""
        self.add(f"<rect {_placed(box)} {THIN.attributes()}/>")
        return Axes(self, box, x, y)

    def matrix(
        self, box: Box, values: Any, limits: tuple[float, float], colormap: str, label: str = ""
    ) -> "Axes":
        """A panel of cells at whole x and y, with a colour bar to its right. NaN is grey."""
        rows, columns = values.shape
        axes = self.axes(box, (-0.5, columns - 0.5), (rows - 0.5, -0.5))
        cells = coloured(values, limits, colormap)
        cells[np.isnan(values)] = _MISSING
        axes.image(cells)
        bar = self.axes(box._replace(left=box.left + box.width + 10, width=12), (0, 1), limits)
        bar.image(colour_table(colormap)[::-1, None])
        for value, text in round_ticks(*limits).items():
            self.text(bar.box.left + 16, box.top + bar._down(value), text, "start")
        self.text(bar.box.left + 62, box.top + box.height / 2, label, turn=-90)
        return axes

    def add(self, element: str) -> None:
        """Add an SVG element."""
        self._elements.append(element)

    def text(
        self,
        x: float,
        y: float,
        text: str,
        anchor: str = "middle",
        *,
        turn: float = 0,
        size: float = _FONT_SIZE,
    ) -> None:
        """Write a line whose "start", "middle" or "end" is at a point, turned by some degrees."""
        printable = "".join(letter if letter.isprintable() else " " for letter in text)
        self.add(
            f'<text transform="translate({x:.1f} {y:.1f}) rotate({turn:.0f})" dy=".35em" '
            f'font-size="{min(size, _FONT_SIZE):.3g}" text-anchor="{anchor}">'
            f"{escape(printable)}</text>"
        )

    def legend(self, left: float, top: float, entries: Mapping[str, Stroke]) -> None:
        """List lines with their meanings, downwards."""
        for number, (label, stroke) in enumerate(entries.items()):
            y = top + 20 * number
            self.add(f'<path d="M{left} {y}h26" {stroke.attributes()}/>')
            self.text(left + 33, y, label, "start")

    def save(self, path: Path) -> Path:
        """Write the chart under a path's name, with the extension ``.svg``."""
        size = f'width="{WIDTH}" height="{self._height:.0f}"'
        path = path.with_suffix(".svg")
        path.write_text(
            f'<svg xmlns="http://www.w3.org/2000/svg" {size} '
            f'viewBox="0 0 {WIDTH} {self._height:.0f}" {_FONT} fill="{INK}">\n'
            f'<rect {size} fill="white"/>\n' + "\n".join(self._elements) + "\n</svg>\n",
            encoding="utf-8",
        )
        return path


@dataclass(frozen=True)
class Axes:
    """A panel of a chart, which is drawn on in the units of the data."""

    chart: Chart
    box: Box
    x: tuple[float, float]
    y: tuple[float, float]

    def label_x(self, label: str, ticks: Ticks | None = None, *, upright: bool = False) -> None:
        """Mark the bottom edge, by default at round values."""
        bottom = self.box.top + self.box.height
        if ticks is None:
            ticks = round_ticks(min(self.x), max(self.x), min(8, int(self.box.width / 55) + 1))
        for value, text in ticks.items():
            x = self.box.left + self._across(value)
            self.chart.add(f'<path d="M{x:.1f} {bottom:.1f}v4" {THIN.attributes()}/>')
            if upright:
                self.chart.text(
                    x, bottom + 7, text, "end", turn=-90, size=self.box.width / len(ticks)
                )
            else:
                self.chart.text(x, bottom + 14, text)
        below = room_for(ticks) + 8 if upright else 33
        self.chart.text(self.box.left + self.box.width / 2, bottom + below, label)

    def label_y(self, label: str, ticks: Ticks | None = None) -> None:
        """Mark the left edge, by default at round values."""
        if ticks is None:
            ticks = round_ticks(min(self.y), max(self.y), min(6, int(self.box.height / 25) + 1))
        for value, text in ticks.items():
            y = self.box.top + self._down(value)
            self.chart.add(f'<path d="M{self.box.left:.1f} {y:.1f}h-4" {THIN.attributes()}/>')
            self.chart.text(self.box.left - 7, y, text, "end", size=self.box.height / len(ticks))
        x = max(self.box.left - room_for(ticks) - 8, 8)
        self.chart.text(x, self.box.top + self.box.height / 2, label, turn=-90)

    def title(self, text: str, over: float | None = None) -> None:
        """Write above the top left corner, or above a value of x."""
        across, anchor = (0, "start") if over is None else (self._across(over), "middle")
        self.chart.text(self.box.left + across, self.box.top - 11, text, anchor)

    def line(self, x: Any, y: Any, stroke: Stroke) -> None:
        """Join points. The line is broken where one is missing."""
        steps, pen = [], "M"
        for across, down in self._points(x, y):
            if math.isfinite(across + down):
                steps.append(f"{pen}{across:.1f} {down:.1f}")
                pen = "L"
            else:
                pen = "M"
        self._clipped(f'<path d="{"".join(steps)}" {stroke.attributes()}/>')

    def band(self, x: Any, lower: Any, upper: Any, colour: str) -> None:
        """Fill between two curves, where both are known."""
        for part in np.ma.clump_unmasked(np.ma.masked_invalid(lower + upper)):
            corners = self._points(x[part], lower[part]) + self._points(x[part], upper[part])[::-1]
            points = " ".join(f"{across:.1f},{down:.1f}" for across, down in corners)
            self._clipped(f'<polygon points="{points}" fill="{colour}"/>')

    def dots(self, x: Any, y: Any, colour: str, size: float = 6) -> None:
        """Mark points."""
        steps = (f"M{a:.1f} {d:.1f}h0" for a, d in self._points(x, y) if math.isfinite(a + d))
        style = Stroke(colour, size).attributes()
        self._clipped(f'<path d="{"".join(steps)}" {style} stroke-linecap="round"/>')

    def level(self, y: float) -> None:
        """Draw a thin line across the panel."""
        self.line(self.x, (y, y), THIN)

    def block(self, x: Sequence[float], y: Sequence[float], colour: str) -> None:
        """Fill the rectangle between two values of each axis."""
        (left, right), (top, bottom) = np.sort(self._across(x)), np.sort(self._down(y))
        box = Box(left, top, right - left, bottom - top)
        self._clipped(f'<rect {_placed(box)} fill="{colour}"/>')

    def image(self, colours: Any) -> None:
        """Fill the panel with (rows, columns, 3) uint8 cells, the first row at the top."""
        from PIL import Image

        # Not every viewer can be told not to blur the cells, so they are enlarged here.
        rows, columns = colours.shape[:2]
        size = max(columns, 2 * int(self.box.width)), max(rows, 2 * int(self.box.height))
        file = io.BytesIO()
        Image.fromarray(colours).resize(size, Image.Resampling.NEAREST).save(file, "png")
        source = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
        self.chart.add(f'<image {_placed(self.box)} preserveAspectRatio="none" href="{source}"/>')

    def _across(self, x: Any) -> Any:
        return (np.asarray(x) - self.x[0]) / ((self.x[1] - self.x[0]) or 1) * self.box.width

    def _down(self, y: Any) -> Any:
        return (self.y[1] - np.asarray(y)) / ((self.y[1] - self.y[0]) or 1) * self.box.height

    def _points(self, x: Any, y: Any) -> list[list[float]]:
        return np.column_stack([self._across(x), self._down(y)]).tolist()

    def _clipped(self, element: str) -> None:
        self.chart.add(f"<svg {_placed(self.box)}>{element}</svg>")


def _placed(box: Box) -> str:
    return 'x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}"'.format(*box)
