"""The report's sections on adaptive smoothing."""

from dataclasses import dataclass, field

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.gmrf import GMRFSettings, SmoothedEffect
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.maps import Mapped, trace_figure
from bvs_fmri.methods.gmrf.figures import boundary_figure
from bvs_fmri.outputs import Section
from bvs_fmri.space import VOXELS

# Mean weights below these are drawn as thick and as thin lines. The approximate sampler's weights
# are much lower everywhere.
_BOUNDARY_WEIGHTS = {"exact": (0.05, 0.25), "approximate": (0.01, 0.05)}


def findings(
    mapped: Mapped, fit: SmoothedEffect, settings: GMRFSettings, drawing: Drawing
) -> list[Section]:
    """One contrast's section."""
    maps, size, limits = mapped.maps, settings.effect_size, _BOUNDARY_WEIGHTS[settings.sampler]
    path = drawing.folder / f"{maps.contrast.label}_boundaries.png"
    picture = boundary_figure(drawing.painter(maps.space), fit, limits, maps.units, path)
    view = ", cut where it is most certain" if maps.space.noun == VOXELS else ""
    caption = (
        f"The effect in all {maps.space.noun.plural}{view}. Lines are boundaries, across which "
        f"there is little smoothing: the mean weight is below {limits[0]:g} (thick) or "
        f"{limits[1]:g} (thin). Vessels and motion make boundaries too."
    )
    facts = {"Effects sought": f"above {size:g}, or below {0 - size:g}"}
    title = f"{maps.contrast.name}: adaptive smoothing"
    return [mapped.section(drawing, title, facts, [(picture, caption)])]


@dataclass(frozen=True, eq=False)
class Checks:
    """The little of each contrast's fit that the section on sampling needs."""

    settings: GMRFSettings
    _diagnostics: dict[str, str] = field(default_factory=dict)
    _traces: dict[str, Floats] = field(default_factory=dict)

    def note(self, name: str, fit: SmoothedEffect) -> None:
        """Keep a contrast's diagnostics and its trace."""
        self._diagnostics[name] = (
            f"{fit.convergence.iterations} iterations; largest Monte Carlo error "
            f"{fit.convergence.max_mcse:.2g} sd; largest R-hat {fit.convergence.max_rhat:.2f}; "
            f"median effective sample size {np.median(fit.effective_size):,.0f}"
        )
        if fit.roughness.size:
            self._traces[name] = np.sqrt(fit.roughness)

    def section(self, drawing: Drawing) -> list[Section]:
        """The section on sampling."""
        figures = []
        if self._traces:
            caption = "Traces of tau, the scale of differences between neighbours, by chain."
            figures.append(trace_figure(self._traces, "tau", caption, drawing.folder / "tau.svg"))
        text = [
            f"The {self.settings.sampler} sampler ran {self.settings.chains} chains. The tolerance "
            f"for Monte Carlo errors was {self.settings.tolerance:g} posterior sd."
        ]
        return [Section("Sampling: adaptive smoothing", "checks", text, self._diagnostics, figures)]
