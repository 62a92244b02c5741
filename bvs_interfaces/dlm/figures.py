"""Pictures of connectivity: the directed graph, its matrices, and activation over time."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.dlm import Edges, GroupEdges, RunPaths
from bvs_interfaces.stage.canvas import BLUE, GREY, ORANGE, literal, new_figure, save_figure

MOST_PATHS = 12
_FAINTEST_DRIVE = 0.2


def edge_figures(
    names: Sequence[str],
    edges: Edges | GroupEdges,
    doubtful: Bools,
    shares: Mapping[str, Floats],
    folder: Path,
) -> tuple[Path, Path]:
    """Draw the graph, and the coupling beside named matrices of values from 0 to 1.

    Matrices are (target, source). ``doubtful`` edges are dashed in the graph.
    """
    graph = _graph(names, edges.effect, edges.supported, doubtful)
    matrices = _matrices(names, edges.effect, edges.supported, shares)
    return save_figure(graph, folder / "graph.png"), save_figure(matrices, folder / "matrices.png")


def _graph(names: Sequence[str], effect: Floats, supported: Bools, doubtful: Bools) -> Any:
    """Regions on a circle, with an arrow from source to target."""
    from matplotlib.lines import Line2D

    figure = new_figure(5.0 if len(names) <= 12 else 7.5, layout=None)
    axes = figure.add_axes((0, 0, 1, 1), aspect="equal", xlim=(-2.6, 2.6), ylim=(-1.55, 1.55))
    axes.set_axis_off()
    angles = np.pi / 2 + np.pi / len(names) + 2 * np.pi * np.arange(len(names)) / len(names)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    axes.scatter(*places.T, s=170, color="#1c2f4a", zorder=3)
    for name, (x, y) in zip(names, places, strict=True):
        slant = {"rotation": np.degrees(np.arctan(y / (x or 1e-9))), "rotation_mode": "anchor"}
        style = {"fontsize": 7, **slant} if len(names) > 12 else {"fontsize": 10}
        side = "right" if x < 0 else "left"
        axes.text(1.24 * x, 1.24 * y, literal(name), ha=side, va="center", **style)

    largest = np.abs(effect[supported]).max(initial=1e-12)
    for i, j in np.argwhere(supported | doubtful):
        style = {"color": GREY, "linewidth": 1.0, "linestyle": "--", "zorder": 1}
        if supported[i, j]:
            colour, width = ORANGE if effect[i, j] > 0 else BLUE, abs(effect[i, j]) / largest
            style = {"color": colour, "linewidth": 1.5 + 3 * width, "zorder": 2}
        _draw_edge(axes, places[j], places[i], style)
    keys = [
        Line2D([], [], color=ORANGE, linewidth=3, label="supported, positive"),
        Line2D([], [], color=BLUE, linewidth=3, label="supported, negative"),
        Line2D([], [], color=GREY, linestyle="--", label="not supported"),
    ]
    figure.legend(handles=keys, loc="lower right", frameon=False, fontsize=9)
    return figure


def _draw_edge(axes: Any, source: Floats, target: Floats, style: dict[str, Any]) -> None:
    from matplotlib.patches import Circle, FancyArrowPatch

    if np.array_equal(source, target):
        axes.add_patch(Circle(tuple(1.1 * source), 0.09, fill=False, **style))
        return
    shape: dict[str, Any] = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.15"}
    shape |= {"mutation_scale": 18, "shrinkA": 9, "shrinkB": 9}
    axes.add_patch(FancyArrowPatch(tuple(source), tuple(target), **shape, **style))


def _matrices(
    names: Sequence[str], effect: Floats, supported: Bools, shares: Mapping[str, Floats]
) -> Any:
    figure = new_figure(4.6)
    largest = np.abs(effect).max() or 1.0
    panels = [("Coupling", effect, "RdBu_r", -largest, largest)]
    panels += [(title, values, "viridis", 0, 1) for title, values in shares.items()]
    labels, size = [literal(name) for name in names], 8 if len(names) <= 20 else 5
    for axes, (title, values, colours, low, high) in zip(
        figure.subplots(1, len(panels)), panels, strict=True
    ):
        figure.colorbar(axes.imshow(values, cmap=colours, vmin=low, vmax=high), shrink=0.7)
        axes.scatter(*np.nonzero(supported)[::-1], s=18, color="black", edgecolors="white")
        axes.set(title=title, xlabel="source", ylabel="target")
        axes.set_xticks(range(len(names)), labels, rotation=90, fontsize=size)
        axes.set_yticks(range(len(names)), labels, fontsize=size)
    return figure


def paths_figure(names: Sequence[str], times: Floats, run: RunPaths, path: Path) -> Path:
    """One run: each region's series with its fit, and its activation while the task is on."""
    shown = names[:MOST_PATHS]
    figure = new_figure(0.8 + 0.85 * len(shown))
    rows = figure.subplots(len(shown), 2, sharex=True, squeeze=False)
    on = np.where(np.abs(run.drive) >= _FAINTEST_DRIVE, 1.0, np.nan)
    for k, (name, (left, right)) in enumerate(zip(shown, rows, strict=False)):
        left.plot(times, run.adjusted[:, k], color=GREY, linewidth=0.7)
        left.plot(times, run.fitted[:, k], color=ORANGE, linewidth=1.1)
        left.set_ylabel(literal(name), rotation=0, ha="right", va="center", fontsize=9)
        right.axhline(0, color=GREY, linewidth=0.5)
        band = on * run.lower[:, k], on * run.upper[:, k]
        right.fill_between(times, *band, color=BLUE, alpha=0.25, linewidth=0)
        right.plot(times, on * run.activation[:, k], color=BLUE, linewidth=1.1)
    for axes in rows.ravel():
        axes.tick_params(labelsize=7)
        axes.spines[["top", "right"]].set_visible(False)
    for column, title in enumerate(("Series and fit", "Activation")):
        rows[0, column].set_title(title, fontsize=10)
        rows[-1, column].set_xlabel("seconds", fontsize=9)
    return save_figure(figure, path)
