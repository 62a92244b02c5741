"""The report's sections on variable selection: what was found, and whether sampling settled."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.bvs import BVSSettings, Selection
from bvs_core.chains import split_rhat
from bvs_core.decisions import DecisionRule
from bvs_core.design import Contrast
from bvs_core.design.contrasts import file_label
from bvs_core.errors import listing
from bvs_core.estimates import ContrastEstimate
from bvs_interfaces.bvs.figures import coupling_figure, epochs_figure
from bvs_interfaces.space import ColourScale, Painter
from bvs_interfaces.stage.bundle import Bundle, Section

_REMEDY = "Raise --bvs-max-iterations and --bvs-burn-in; the mcse map shows the voxels concerned."
_MOST_EPOCH_PICTURES = 24


@dataclass(frozen=True, eq=False)
class MappedContrast:
    """A contrast's posterior, its unshrunk estimate, and the (n_voxels,) signed decisions."""

    contrast: Contrast
    selection: Selection
    estimate: ContrastEstimate
    active: Ints


@dataclass(frozen=True, eq=False)
class SelectionReport:
    """Adds sections and warnings to a bundle."""

    bundle: Bundle
    painter: Painter
    units: str
    rule: DecisionRule
    settings: BVSSettings

    def add_findings(self, results: Sequence[MappedContrast], tables: Sequence[Path]) -> None:
        """One section for each contrast. The epochs of a contrast share one."""
        series: dict[str, dict[int, MappedContrast]] = {}
        for result in results:
            whole, epoch = result.contrast.series, result.contrast.epoch
            if whole is not None and epoch is not None:
                series.setdefault(whole, {})[epoch] = result
        series = {name: epochs for name, epochs in series.items() if len(epochs) > 1}
        in_series = {result for epochs in series.values() for result in epochs.values()}
        for result, table in zip(results, tables, strict=True):
            if result not in in_series:
                self.bundle.sections.append(self._contrast_section(result, table))
        for name, epochs in series.items():
            draw_each = len(in_series) <= _MOST_EPOCH_PICTURES
            self.bundle.sections.append(self._epochs_section(name, epochs, draw_each))

    def add_checks(
        self, results: Sequence[MappedContrast], seed: int, prior: Floats | None
    ) -> None:
        """The section on sampling, and a warning for each fit that did not settle."""
        fits = [result.selection for result in results]
        for found in fits:
            self.bundle.warn(
                *found.convergence.warnings(listing(found.selected_with or [found.name]), _REMEDY)
            )
        error = max(found.convergence.max_mcse for found in fits)
        iterations = sorted({found.convergence.iterations for found in fits})
        facts = {
            "Chains": f"{self.settings.chains}, started with all voxels off and with all on",
            "Iterations of each": f"{listing(iterations)}, after {self.settings.burn_in} discarded",
            "Largest Monte Carlo error": f"{error:.3f}, against a tolerance of "
            f"{self.settings.tolerance:g} ({self.settings.stopping})",
            "Seed": str(seed),
        }
        if prior is not None:
            facts["Voxels that the anatomical prior excludes"] = f"{np.count_nonzero(prior == 0):,}"
        figures = []
        if self.settings.theta is None:
            facts["Largest R-hat of theta"] = f"{max(split_rhat(f.coupling) for f in fits):.2f}"
            traces = {found.name: found.coupling for found in fits}
            caption = (
                "Traces of theta, the coupling between neighbours. The chains of a contrast share "
                "a colour and should overlap. With little activation, theta rises towards its "
                f"upper bound of {self.settings.theta_max:g}."
            )
            figures.append((coupling_figure(traces, self.bundle.folder / "theta.png"), caption))
        section = Section("Sampling: variable selection", "checks", facts=facts, figures=figures)
        self.bundle.sections.append(section)

    def _contrast_section(self, result: MappedContrast, table: Path) -> Section:
        found, active = result.selection, result.active
        facts = {
            "Contrast": result.contrast.expression(),
            "Active at": self.rule.describe(),
            "Active voxels": f"{np.count_nonzero(active):,} of {len(active):,} "
            f"({np.count_nonzero(active > 0):,} positive, "
            f"{np.count_nonzero(active < 0):,} negative)",
            "Coupling (theta)": f"{found.coupling.mean():.2f}",
            "Slab scale (g)": f"{found.slab_scale:.0f}",
        }
        if found.selected_with:
            facts["Selected together"] = listing(found.selected_with)
        stem = self.bundle.folder / result.contrast.label
        if active.any():
            figure = self.painter.draw_active(
                found.effect, active, self.units, Path(f"{stem}_effect.png")
            )
            caption = "Posterior mean effect in the active voxels."
        else:
            shown, scale = np.where(found.ppi > 0.05, found.ppi, np.nan), ColourScale("ppi", (0, 1))
            figure = self.painter.draw(shown, scale, Path(f"{stem}_ppi.png"), focus=shown)
            caption = "No voxel is active. Posterior probabilities above 0.05 are shown."
        return Section(
            f"{result.contrast.name}: variable selection",
            facts=facts,
            figures=[(figure, caption)],
            tables=[(table, "Clusters of active voxels, largest first.")] if active.any() else [],
        )

    def _epochs_section(
        self, name: str, epochs: dict[int, MappedContrast], draw_each: bool
    ) -> Section:
        numbers = sorted(epochs)
        active = np.array([epochs[number].active for number in numbers])
        ever, times = active.any(axis=0), np.count_nonzero(active, axis=0)
        estimates = np.array([epochs[number].estimate.effect[ever] for number in numbers])
        stem = self.bundle.folder / file_label(name)
        scale = ColourScale("epochs active", (0, len(numbers)), "plasma")
        figures = [
            (
                epochs_figure(
                    numbers, active[:, ever], estimates, self.units, Path(f"{stem}_change.png")
                ),
                "Left: active voxels in each epoch. Right: the mean least squares estimate over "
                "the voxels that are active in any epoch. These were chosen by the same data, so "
                "the curve describes the change and does not test it.",
            ),
            (
                self.painter.draw(
                    np.where(ever, times, np.nan), scale, Path(f"{stem}_epochs.png"), focus=times
                ),
                "The number of epochs in which each voxel is active.",
            ),
        ]
        if draw_each and ever.any():
            limit = float(np.percentile(np.abs(estimates), 99))
            scale = ColourScale(self.units, (-limit, limit), "coolwarm")
            for number, row in zip(numbers, active, strict=True):
                shown = np.where(row, epochs[number].selection.effect, np.nan)
                figure = self.painter.draw(shown, scale, Path(f"{stem}_{number}.png"), focus=times)
                figures.append((figure, f"Epoch {number}: the effect in the active voxels."))
        facts = {
            "First epoch's contrast": epochs[numbers[0]].contrast.expression(),
            "Epochs": str(len(numbers)),
            "Active at": self.rule.describe(),
            "Active in any epoch": f"{np.count_nonzero(ever):,} of {len(times):,} voxels",
            "Active in all": f"{np.count_nonzero(times == len(numbers)):,} voxels",
        }
        return Section(f"{name} over time: variable selection", facts=facts, figures=figures)
