"""Pictures of connectivity: graphs and matrices of pairs and edges, and activation over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.dlm import RunPaths
from bvs_fmri.figures.chart import WIDTH, Box, Chart, Stroke, named_ticks, room_for, shortened, span
from bvs_fmri.figures.colours import BLUE, GREY, INK, ORANGE

MOST_PATHS = 12
_FAINTEST_DRIVE = 0.2
_PATH_HEIGHT = 95
_POSITIVE, _NEGATIVE, _DOUBTFUL = Stroke(ORANGE, 4), Stroke(BLUE, 4), Stroke(GREY, 1.3, "5 3")
_KEY = {
    "supported, positive": _POSITIVE,
    "supported, negative": _NEGATIVE,
    "not supported": _DOUBTFUL,
}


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
        _graph(network).save(table.with_name(f"{stem}_graph.svg")),
        _matrices(network).save(table.with_name(f"{stem}_matrices.svg")),
    )


def _graph(network: Network) -> Chart:
    """Regions on a circle, with arrows from source to target, or lines between pairs."""
    effect, supported, n = network.effect, network.supported, len(network.names)
    names, crowded = named_ticks(network.names, n), n > 12
    radius, margin = (240, 45 + room_for(names)) if crowded else (160, 60)
    chart, centre = Chart(2 * (radius + margin)), complex(WIDTH / 2, radius + margin)
    # Points are complex numbers, x + iy.
    outwards = -1j * np.exp(-1j * np.pi * (2 * np.arange(n) + 1) / n)
    places = centre + radius * outwards

    largest = np.abs(effect[supported]).max(initial=1e-12)
    shown = supported | network.doubtful
    links = np.argwhere(shown if network.directed else np.triu(shown, 1))
    for i, j in sorted(links.tolist(), key=lambda link: bool(supported[link[0], link[1]])):
        stroke = _DOUBTFUL
        if supported[i, j]:
            stroke = _POSITIVE if effect[i, j] > 0 else _NEGATIVE
            stroke = stroke._replace(width=round(2 + 4 * abs(effect[i, j]) / largest, 1))
        if i == j:
            chart.add(_circle(places[i] + 16 * outwards[i], 14, stroke.attributes()))
        elif network.directed:
            chart.add(_arrow(places[j], places[i], stroke))
        else:
            chart.add(f'<path d="M{_xy(places[j], places[i])}" {stroke.attributes()}/>')
    for name, place, out in zip(names.values(), places, outwards, strict=True):
        chart.add(_circle(place, 8, f'fill="{INK}"'))
        at, (anchor, ahead) = place + 38 * out, ("end", -out) if out.real < 0 else ("start", out)
        turn = crowded * float(np.angle(ahead, deg=True))
        chart.text(at.real, at.imag, name, anchor, turn=turn, size=2 * np.pi * radius / n)
    chart.legend(WIDTH - 170, 2 * centre.imag - 55, _KEY)
    return chart


def _arrow(source: complex, target: complex, stroke: Stroke) -> str:
    """It bends, so that the arrow back does not hide it."""
    bend = (source + target) / 2 + 0.15j * (target - source)
    heading, length = (target - bend) / abs(target - bend), 8 + 1.5 * stroke.width
    tip = target - 10 * heading
    neck, wing = tip - length * heading, 0.45j * length * heading
    return (
        f'<path d="M{_xy(source)}Q{_xy(bend, neck)}" {stroke.attributes()}/>'
        f'<polygon points="{_xy(tip, neck + wing, neck - wing)}" fill="{stroke.colour}"/>'
    )


def _circle(centre: complex, radius: float, style: str) -> str:
    return f'<circle cx="{centre.real:.1f}" cy="{centre.imag:.1f}" r="{radius}" {style}/>'


def _xy(*points: complex) -> str:
    return " ".join(f"{point.real:.1f},{point.imag:.1f}" for point in points)


def _matrices(network: Network) -> Chart:
    signed = {"Coupling": network.effect}
    if network.rest is not None:
        signed = {"At rest": network.rest, "Change with the task": network.effect}
    panels, names = {**signed, **network.shares}, named_ticks(network.names, len(network.names))
    left = room_for(names) + 25
    step = (WIDTH - left) / len(panels)
    side = min(step - 90, 400)
    chart, dot = Chart(side + left + 25), min(6, 0.5 * side / len(names))
    for number, (title, values) in enumerate(panels.items()):
        top = np.abs(np.nan_to_num(values)).max() or 1.0
        scale = ((-top, top), "diverging") if title in signed else ((0, 1), "rising")
        axes = chart.matrix(Box(left + number * step, 25, side, side), values, *scale)
        # The coupling at rest is not what was tested.
        if values is not network.rest:
            targets, sources = np.nonzero(network.supported)
            axes.dots(sources, targets, "white", 1.5 * dot)
            axes.dots(sources, targets, "black", dot)
        axes.title(title)
        axes.label_x("source" * network.directed, names, upright=True)
        if number == 0:
            axes.label_y("target" * network.directed, names)
    return chart


def paths_figure(names: Sequence[str], times: Floats, run: RunPaths, path: Path) -> Path:
    """One run: each region's series with its fit, and its activation while the task is on."""
    chart = Chart(45 + _PATH_HEIGHT * len(names[:MOST_PATHS]))
    drives = run.drive[:, None] if run.drives is None else run.drives
    on = np.where(np.abs(drives) >= _FAINTEST_DRIVE, 1.0, np.nan)
    lower, activation, upper = on * run.lower, on * run.activation, on * run.upper
    for k, name in enumerate(map(shortened, names[:MOST_PATHS])):
        box, x = Box(60, 25 + _PATH_HEIGHT * k, 430, _PATH_HEIGHT - 28), (times[0], times[-1])
        left = chart.axes(box, x, span(run.adjusted[:, k], run.fitted[:, k]))
        left.line(times, run.adjusted[:, k], Stroke(GREY, 1))
        left.line(times, run.fitted[:, k], Stroke(ORANGE))
        right = chart.axes(box._replace(left=555), x, span(0, lower[:, k], upper[:, k]))
        right.level(0)
        right.band(times, lower[:, k], upper[:, k], BLUE + "40")
        right.line(times, activation[:, k], Stroke(BLUE))
        for axes, title in ((left, "series and fit"), (right, "activation")):
            axes.title(f"{name}: {title}")
            axes.label_y("")
    left.label_x("seconds")
    right.label_x("seconds")
    return chart.save(path)
