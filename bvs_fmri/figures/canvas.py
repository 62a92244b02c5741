"""Blank figures. They bypass pyplot, whose backend and style belong to the host program."""

from pathlib import Path
from typing import Any

WIDTH = 10.0
"""Inches: the width of the report's column."""

BLUE, ORANGE, GREY = "#2166ac", "#d6604d", "#777777"


def new_figure(height: float, *, width: float = WIDTH, layout: Any = "constrained") -> Any:
    """A matplotlib figure. ``layout=None`` draws about twice as fast."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=100, layout=layout)


def save_figure(figure: Any, path: Path) -> Path:
    """Write a PNG file that holds no date or version."""
    figure.savefig(path, format="png", metadata={"Software": None})
    return path


def shortened(name: str) -> str:
    """A user's name, cut to the length of a label."""
    return name if len(name) <= 28 else name[:27] + "\N{HORIZONTAL ELLIPSIS}"


def literal(name: str) -> str:
    """A user's name as a label for matplotlib: cut short, and not read as mathematics."""
    return shortened(name).replace("$", r"\$")


def add_colour_bar(
    figure: Any, colours: Any, place: Any, label: str, extend: str = "neither", ink: str = "black"
) -> None:
    """Add a small colour bar at (left, bottom, width, height), in shares of the figure."""
    bar = figure.colorbar(colours, cax=figure.add_axes(place), extend=extend)
    bar.ax.tick_params(colors=ink, labelsize=8)
    bar.set_label(label, color=ink, fontsize=8)
