"""The report's sections on variable selection: what was found, and whether sampling settled."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.bvs import BVSSettings, Selection
from bvs_core.chains import split_rhat
from bvs_core.design.contrasts import file_label
from bvs_core.errors import listing
from bvs_fmri.bundle import Bundle, Section
from bvs_fmri.figures.painter import ColourScale, Painter
from bvs_fmri.maps import trace_figure
from bvs_fmri.methods.bvs.figures import epochs_figure
from bvs_fmri.methods.bvs.results import MappedContrast

_REMEDY = (
    "Raise BVSSettings.max_iterations and BVSSettings.burn_in; the mcse map shows the voxels "
    "concerned."
)
_MOST_EPOCH_PICTURES = 24


def add_findings(
    results: Sequence[MappedContrast], painter: Painter, settings: BVSSettings
) -> None:
    """Add a section for each contrast. The epochs of a contrast share one."""
    series: dict[str, dict[int, MappedContrast]] = {}
    for result in results:
        contrast = result.published.files.contrast
        if contrast.series is not None and contrast.epoch is not None:
            series.setdefault(contrast.series, {})[contrast.epoch] = result
    series = {name: epochs for name, epochs in series.items() if len(epochs) > 1}
    in_series = {result for epochs in series.values() for result in epochs.values()}
    for result in results:
        if result not in in_series:
            _add_contrast(result, painter, settings)
    for name, epochs in series.items():
        _add_epochs(name, epochs, painter, draw_each=len(in_series) <= _MOST_EPOCH_PICTURES)


def add_checks(
    bundle: Bundle,
    fits: Sequence[Selection],
    settings: BVSSettings,
    seed: int,
    prior: Floats | None,
) -> None:
    """Add the section on sampling, and a warning for each fit that did not settle."""
    for fit in fits:
        bundle.warn(*fit.convergence.warnings(listing(fit.selected_with or [fit.name]), _REMEDY))
    error = max(fit.convergence.max_mcse for fit in fits)
    iterations = sorted({fit.convergence.iterations for fit in fits})
    facts = {
        "Model": settings.model,
        "Chains": f"{settings.chains}, started with all voxels off and with all on",
        "Iterations of each": f"{listing(iterations)}, after {settings.burn_in} discarded",
        "Largest Monte Carlo error": f"{error:.3f}, against a tolerance of "
        f"{settings.tolerance:g} ({settings.stopping})",
        "Seed": str(seed),
    }
    if prior is not None:
        facts["Voxels that the anatomical prior excludes"] = f"{np.count_nonzero(prior == 0):,}"
    figures = []
    if settings.learns_theta:
        facts["Largest R-hat of theta"] = f"{max(split_rhat(fit.coupling) for fit in fits):.2f}"
        traces = {fit.name: fit.coupling for fit in fits}
        caption = (
            "Traces of theta, the coupling between neighbours. The chains of a contrast "
            "should overlap. With little activation, theta rises towards its "
            f"upper bound of {settings.theta_limit:g}."
        )
        figures.append(trace_figure(traces, "theta", caption, bundle.folder / "theta.svg"))
    section = Section("Sampling: variable selection", "checks", facts=facts, figures=figures)
    bundle.sections.append(section)


def _add_contrast(result: MappedContrast, painter: Painter, settings: BVSSettings) -> None:
    fit = result.selection
    facts = {"Temper": f"{fit.temper:.2f}"} if fit.temper < 1 else {}
    facts["Coupling (theta)"] = f"{fit.coupling.mean():.2f}"
    if not settings.signed:
        facts["Slab scale (g)"] = f"{fit.slab_scale:.0f}"
    if fit.selected_with:
        facts["Selected together"] = listing(fit.selected_with)
    result.published.add_section(f"{fit.name}: variable selection", painter, facts)


def _add_epochs(
    name: str, epochs: Mapping[int, MappedContrast], painter: Painter, *, draw_each: bool
) -> None:
    numbers = sorted(epochs)
    first = epochs[numbers[0]].published
    bundle, units = first.files.bundle, first.files.units
    active = np.array([epochs[number].published.findings.active for number in numbers])
    ever, times = active.any(axis=0), np.count_nonzero(active, axis=0)
    estimates = np.array([epochs[number].unshrunk[ever] for number in numbers])

    def path(ending: object) -> Path:
        return bundle.folder / f"{file_label(name)}_{ending}.png"

    scale = ColourScale("epochs active", (0, len(numbers)))
    figures = [
        (
            epochs_figure(numbers, active[:, ever], estimates, units, path("change")),
            "Left: active voxels in each epoch. Right: the mean least squares estimate over "
            "the voxels that are active in any epoch. These were chosen by the same data, so "
            "the curve describes the change and does not test it.",
        ),
        (
            painter.draw(np.where(ever, times, np.nan), scale, path("epochs"), focus=times),
            "The number of epochs in which each voxel is active.",
        ),
    ]
    if draw_each and ever.any():
        limit = float(np.percentile(np.abs(estimates), 99))
        scale = ColourScale(units, (-limit, limit), "diverging")
        for number, row in zip(numbers, active, strict=True):
            shown = np.where(row, epochs[number].selection.effect, np.nan)
            figure = painter.draw(shown, scale, path(number), focus=times)
            figures.append((figure, f"Epoch {number}: the effect in the active voxels."))
    facts = {
        "First epoch's contrast": first.files.contrast.expression(),
        "Epochs": str(len(numbers)),
        "Active at": first.findings.describe_rule(),
        "Active in any epoch": f"{np.count_nonzero(ever):,} of {len(times):,} voxels",
        "Active in all": f"{np.count_nonzero(times == len(numbers)):,} voxels",
    }
    title = f"{name} over time: variable selection"
    noun = first.files.space.noun
    summary = (
        f"{np.count_nonzero(ever):,} {noun.plural} are active in any of {len(numbers)} epochs, and "
        f"{np.count_nonzero(times == len(numbers)):,} in every one."
    )
    rule = f"{first.findings.describe_error_rate()}, in each epoch"
    bundle.sections.append(Section(title, facts=facts, figures=figures, summary=summary, rule=rule))
