"""The report's sections on variable selection: what was found, and whether sampling settled."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.bvs import BVSSettings, Selection
from bvs_core.chains import split_rhat
from bvs_core.design.contrasts import file_label
from bvs_core.errors import listing
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.figures.painter import ColourScale
from bvs_fmri.maps import Mapped, trace_figure
from bvs_fmri.methods.bvs.figures import epochs_figure
from bvs_fmri.outputs import Section
from bvs_fmri.space import Noun

_MOST_EPOCH_PICTURES = 24


def findings(
    fits: Mapping[Mapped, Selection], settings: BVSSettings, drawing: Drawing
) -> list[Section]:
    """A section for each contrast. The epochs of a contrast share one."""
    series: dict[str, dict[int, Mapped]] = {}
    for mapped in fits:
        contrast = mapped.maps.contrast
        if contrast.series is not None and contrast.epoch is not None:
            series.setdefault(contrast.series, {})[contrast.epoch] = mapped
    series = {name: epochs for name, epochs in series.items() if len(epochs) > 1}
    in_series = {mapped for epochs in series.values() for mapped in epochs.values()}
    draw_each = len(in_series) <= _MOST_EPOCH_PICTURES
    return [
        *(_contrast(each, fits[each], settings, drawing) for each in fits if each not in in_series),
        *(_epochs(name, epochs, drawing, draw_each=draw_each) for name, epochs in series.items()),
    ]


def checks(
    fits: Sequence[Selection],
    settings: BVSSettings,
    seed: int,
    prior: Floats | None,
    noun: Noun,
    drawing: Drawing,
) -> list[Section]:
    """The section on sampling."""
    error = max(fit.convergence.max_mcse for fit in fits)
    iterations = sorted({fit.convergence.iterations for fit in fits})
    facts = {
        "Model": settings.model,
        "Chains": f"{settings.chains}, started with all {noun.plural} off and with all on",
        "Iterations of each": f"{listing(iterations)}, after {settings.burn_in} discarded",
        "Largest Monte Carlo error": f"{error:.3f}, against a tolerance of "
        f"{settings.tolerance:g} ({settings.stopping})",
        "Seed": str(seed),
    }
    if prior is not None:
        facts[f"{noun.title} that the anatomical prior excludes"] = (
            f"{np.count_nonzero(prior == 0):,}"
        )
    figures = []
    if settings.learns_theta:
        facts["Largest R-hat of theta"] = f"{max(split_rhat(fit.coupling) for fit in fits):.2f}"
        traces = {fit.name: fit.coupling for fit in fits}
        caption = (
            "Traces of theta, the coupling between neighbours. The chains of a contrast "
            "should overlap. With little activation, theta rises towards its "
            f"upper bound of {settings.theta_limit:g}."
        )
        figures.append(trace_figure(traces, "theta", caption, drawing.folder / "theta.svg"))
    return [Section("Sampling: variable selection", "checks", facts=facts, figures=figures)]


def _contrast(mapped: Mapped, fit: Selection, settings: BVSSettings, drawing: Drawing) -> Section:
    facts = {"Temper": f"{fit.temper:.2f}"} if fit.temper < 1 else {}
    facts["Coupling (theta)"] = f"{fit.coupling.mean():.2f}"
    if not settings.signed:
        facts["Slab scale (g)"] = f"{fit.slab_scale:.0f}"
    if fit.selected_with:
        facts["Selected together"] = listing(fit.selected_with)
    return mapped.section(drawing, f"{fit.name}: variable selection", facts)


def _epochs(
    name: str, epochs: Mapping[int, Mapped], drawing: Drawing, *, draw_each: bool
) -> Section:
    numbers = sorted(epochs)
    first, found = epochs[numbers[0]], [epochs[number].findings for number in numbers]
    units, noun, painter = (
        first.maps.units,
        first.maps.space.noun,
        drawing.painter(first.maps.space),
    )
    active = np.array([each.active for each in found])
    ever, times = active.any(axis=0), np.count_nonzero(active, axis=0)
    estimates = np.array([each.estimate.effect[ever] for each in found if each.estimate])

    def path(ending: object) -> Path:
        return drawing.folder / f"{file_label(name)}_{ending}.png"

    scale = ColourScale("epochs active", (0, len(numbers)))
    figures = [
        (
            epochs_figure(numbers, active[:, ever], estimates, units, path("change")),
            f"Left: active {noun.plural} in each epoch. Right: the mean least squares estimate "
            f"over the {noun.plural} that are active in any epoch. These were chosen by the same "
            "data, so the curve describes the change and does not test it.",
        ),
        (
            painter.draw(np.where(ever, times, np.nan), scale, path("epochs"), focus=times),
            f"The number of epochs in which each {noun} is active.",
        ),
    ]
    if draw_each and ever.any():
        limit = float(np.percentile(np.abs(estimates), 99))
        scale = ColourScale(units, (-limit, limit), "diverging")
        for number, row in zip(numbers, active, strict=True):
            shown = np.where(row, epochs[number].findings.effect, np.nan)
            figure = painter.draw(shown, scale, path(number), focus=times)
            figures.append((figure, f"Epoch {number}: the effect in the active {noun.plural}."))
    facts = {
        "First epoch's contrast": first.maps.contrast.expression(),
        "Epochs": str(len(numbers)),
        "Active at": first.findings.describe_rule(),
        "Active in any epoch": f"{np.count_nonzero(ever):,} of {len(times):,} {noun.plural}",
        "Active in all": f"{np.count_nonzero(times == len(numbers)):,} {noun.plural}",
    }
    title = f"{name} over time: variable selection"
    summary = (
        f"{np.count_nonzero(ever):,} {noun.plural} are active in any of {len(numbers)} epochs, and "
        f"{np.count_nonzero(times == len(numbers)):,} in every one."
    )
    rule = f"{first.findings.describe_error_rate()}, in each epoch"
    return Section(title, facts=facts, figures=figures, summary=summary, rule=rule)
