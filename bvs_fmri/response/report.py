"""The methods text and the report's section on a learned response."""

from pathlib import Path

import numpy as np

from bvs_core.design import ResponseShape
from bvs_core.design.hrf import named_response
from bvs_core.response import LearnedResponse
from bvs_core.response.event_locked import EventLocked
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.figures.chart import Box, Chart, Stroke, span
from bvs_fmri.figures.colours import BLUE, GREY, INK
from bvs_fmri.outputs import Section

_STROKES = {"canonical": Stroke(GREY, 2, "6 3"), "learned": Stroke(BLUE, 2)}


def describe_learning(learned: LearnedResponse, places: str) -> str:
    """How the response was learned, and what came of it."""
    method = (
        f"One delay and one width of the response were estimated for all {places}, conditions and "
        f"runs, by maximum likelihood in the {places} that responded most."
    )
    if (shape := learned.shape) == ResponseShape():
        return f"{method} {_why_canonical(learned, places)}"
    return (
        f"{method} The response had a delay of {shape.delay:+g} s and {shape.width:g} times the "
        "width of the canonical one, and was scaled to the canonical one's peak for a stimulus of "
        "the median duration."
    )


def response_section(learned: LearnedResponse, places: str, drawing: Drawing) -> list[Section]:
    """The learned response beside the canonical one and the data."""
    shape, is_canonical = learned.shape, learned.shape == ResponseShape()
    summary = "canonical" if is_canonical else f"delay {shape.delay:+g} s, width {shape.width:g}"
    facts = {
        "Response": summary,
        "Clearly responding": f"{learned.n_responding:,} of {learned.n_sampled:,} sampled {places}",
    }
    if learned.gain is not None:
        facts["Gain in log likelihood"] = f"{learned.gain:.1f} in each of the strongest {places}"
    figures = []
    if curves := learned.event_locked:
        caption = (
            "Left: the response to a brief event. Right: the mean signal of the strongest "
            f"{places} around the onsets, less drift and confounds (dots), and what each response "
            "predicts for that mean, neighbouring events included. A stimulus of the median "
            "duration is shaded."
        )
        figures.append((_figure(shape, curves, drawing.folder / "response.svg"), caption))
    text = [_why_canonical(learned, places)] if is_canonical else []
    return [Section("Response", "checks", text, facts, figures, measures={"Response": summary})]


def _why_canonical(learned: LearnedResponse, places: str) -> str:
    if learned.gain is None:
        return f"Too few {places} responded clearly, so the canonical response was kept."
    return "No other response fitted clearly better, so the canonical one was kept."


def _figure(shape: ResponseShape, curves: EventLocked, path: Path) -> Path:
    chart, canonical = Chart(245), named_response("canonical")
    lags = np.arange(min(shape.delay, 0) - 2, max(shape.delay, 0) + 28, 0.1)
    impulses = [each.to_impulse(lags) for each in (canonical, shape.apply(canonical))]
    left = chart.axes(Box(75, 10, 360, 190), (lags[0], lags[-1]), span(*impulses))
    means = [curves.named, curves.learned]
    right = chart.axes(Box(525, 10, 460, 190), span(curves.times), span(curves.data, *means))
    right.block((0, max(curves.duration, 0.2)), right.y, GREY + "22")
    for axes, times, pair in ((left, lags, impulses), (right, curves.times, means)):
        axes.level(0)
        for values, stroke in zip(pair, _STROKES.values(), strict=True):
            axes.line(times, values, stroke)
        axes.label_x("seconds from the onset")
    right.dots(curves.times, curves.data, INK)
    left.label_y("response")
    right.label_y("signal")
    chart.legend(320, 26, _STROKES)
    return chart.save(path)
