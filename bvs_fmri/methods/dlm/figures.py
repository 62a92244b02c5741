"""Pictures of connectivity: graphs and matrices of pairs and edges, and activation over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.dlm import RunPaths
from bvs_fmri.figures.canvas import BLUE, GREY, ORANGE, literal, new_figure, save_figure

MOST_PATHS = 12
_FAINTEST_DRIVE = 0.2


@dataclass(frozen=True, eq=False)
class Network:
    """What is drawn of pairs or of edges. Matrices are (target, source).

    Attributes
    ----------
    directed
        False for pairs, which get plain lines and no axis named source or target.
    effect, supported, doubtful
        The graph's colours and widths, its solid links, and those that are dashed.
    rest
        The coupling at rest, if ``effect`` is a change from it.
    shares
        Further matrices of values from 0 to 1, by their titles.
    """

    names: Sequence[str]
    directed: bool
    effect: Floats
    supported: Bools
    doubtful: Bools
    rest: Floats | None = None
    shares: Mapping[str, Floats] = field(default_factory=dict)


def network_figures(network: Network, table: Path) -> tuple[Path, Path]:
    """Draw the graph and the matrices, beside the table that they show."""
    stem = table.stem.replace("desc-dlm_", "")
    return (
        save_figure(graph_figure(network), table.with_name(f"{stem}_graph.png")),
        save_figure(_matrices(network), table.with_name(f"{stem}_matrices.png")),
    )


def graph_figure(network: Network) -> Any:
    """Regions on a circle, with arrows from source to target, or lines between pairs."""
    from matplotlib.lines import Line2D

    names, effect, supported = network.names, network.effect, network.supported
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
    shown = supported | network.doubtful
    for i, j in np.argwhere(shown if network.directed else np.triu(shown, 1)):
        style = {"color": GREY, "linewidth": 1.0, "linestyle": "--", "zorder": 1}
        if supported[i, j]:
            colour, width = ORANGE if effect[i, j] > 0 else BLUE, abs(effect[i, j]) / largest
            style = {"color": colour, "linewidth": 1.5 + 3 * width, "zorder": 2}
        if network.directed:
            _draw_edge(axes, places[j], places[i], style)
        else:
            axes.plot(*places[[i, j]].T, **style)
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


def _matrices(network: Network) -> Any:
    figure, names = new_figure(4.6), network.names
    signed = {"Coupling": network.effect}
    if network.rest is not None:
        signed = {"At rest": network.rest, "Change with the task": network.effect}
    panels = []
    for title, values in signed.items():
        largest = np.abs(np.nan_to_num(values)).max() or 1.0
        panels.append((title, values, "RdBu_r", -largest, largest))
    panels += [(title, values, "viridis", 0, 1) for title, values in network.shares.items()]
    labels, size = [literal(name) for name in names], 8 if len(names) <= 20 else 5
    for axes, (title, values, colours, low, high) in zip(
        figure.subplots(1, len(panels)), panels, strict=True
    ):
        figure.colorbar(axes.imshow(values, cmap=colours, vmin=low, vmax=high), shrink=0.7)
        # The coupling at rest is not what was tested.
        if values is not network.rest:
            axes.scatter(*np.nonzero(network.supported.T), s=18, color="black", edgecolors="white")
        axes.set_title(title)
        if network.directed:
            axes.set(xlabel="source", ylabel="target")
        axes.set_xticks(range(len(names)), labels, rotation=90, fontsize=size)
        axes.set_yticks(range(len(names)), labels, fontsize=size)
    return figure


def paths_figure(names: Sequence[str], times: Floats, run: RunPaths, path: Path) -> Path:
    """One run: each region's series with its fit, and its activation while the task is on."""
    shown = names[:MOST_PATHS]
    figure = new_figure(0.8 + 0.85 * len(shown))
    rows = figure.subplots(len(shown), 2, sharex=True, squeeze=False)
    drives = run.drive[:, None] if run.drives is None else run.drives
    on = np.where(np.abs(drives) >= _FAINTEST_DRIVE, 1.0, np.nan)
    lower, activation, upper = on * run.lower, on * run.activation, on * run.upper
    for k, (name, (left, right)) in enumerate(zip(shown, rows, strict=False)):
        left.plot(times, run.adjusted[:, k], color=GREY, linewidth=0.7)
        left.plot(times, run.fitted[:, k], color=ORANGE, linewidth=1.1)
        left.set_ylabel(literal(name), rotation=0, ha="right", va="center", fontsize=9)
        right.axhline(0, color=GREY, linewidth=0.5)
        right.fill_between(times, lower[:, k], upper[:, k], color=BLUE, alpha=0.25, linewidth=0)
        right.plot(times, activation[:, k], color=BLUE, linewidth=1.1)
    for axes in rows.ravel():
        axes.tick_params(labelsize=7)
        axes.spines[["top", "right"]].set_visible(False)
    for column, title in enumerate(("Series and fit", "Activation")):
        rows[0, column].set_title(title, fontsize=10)
        rows[-1, column].set_xlabel("seconds", fontsize=9)
    return save_figure(figure, path)
