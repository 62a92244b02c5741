"""The report's sections on connectivity, for a subject and for a group."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.dlm import DLMFit, DLMSettings, GroupEdges
from bvs_core.errors import listing
from bvs_interfaces.dlm.figures import MOST_PATHS, edge_figures, paths_figure
from bvs_interfaces.stage.bundle import Section

_GRAPH_CAPTION = "Arrows run from source to target, and a ring is a region's influence on itself."
_CAUTION = (
    "An edge says that one region's signal predicts another's during the task. Regions whose "
    "blood flow responds at different speeds, or that share an input, can show one without any "
    "neural connection."
)


def subject_sections(
    fit: DLMFit, settings: DLMSettings, times: Sequence[Floats], table: Path
) -> list[Section]:
    """What was found in one subject, and whether the chains can be trusted."""
    edges, names, folder = fit.edges, fit.regions, table.parent
    probable = edges.ppi > settings.edge_probability
    rule = "The surrogate test was switched off, so no edge can be called supported."
    if settings.surrogates:
        rule = (
            f"An edge is supported only when its posterior probability exceeds "
            f"{settings.edge_probability:g} and it beats {settings.surrogates} phase-randomised "
            "surrogates, because the model alone also takes correlation that is there at rest for "
            f"task coupling. All {edges.ppi.size} edges are tested together: each must beat the "
            f"surrogates' strongest edge (family-wise p at most {settings.alpha:g})."
        )
    facts = {
        "Driven by": listing(fit.conditions),
        "Probable edges": str(probable.sum()),
        "Of those, passing their own test": str(
            (probable & (edges.p_surrogate <= settings.alpha)).sum()
        ),
        "Of those, supported": str(edges.supported.sum()),
    }
    graph, matrices = edge_figures(names, edges, probable, {"Probability": edges.ppi}, folder)
    run = int(np.argmax([paths.drive.any() for paths in fit.paths]))
    paths = paths_figure(names, times[run], fit.paths[run], folder / "paths.png")
    some = f", first {MOST_PATHS} regions" if len(names) > MOST_PATHS else ""
    prior = settings.edge_prior[0] / sum(settings.edge_prior)
    found = Section(
        "Connectivity (dlm)",
        text=[_verdict(names, edges.supported), rule, _CAUTION],
        facts=facts,
        figures=[
            (graph, f"{_GRAPH_CAPTION} Dashed edges are probable, but fail the surrogate test."),
            (
                matrices,
                "Posterior mean and probability of every edge. Dots mark supported ones. Where "
                f"the data say little, probabilities stay near the prior's {prior:.2f}.",
            ),
            (
                paths,
                f"Run {run + 1}{some}. Left: each series without drift and confounds (grey) and "
                "its fit. Right: activation while the task is on, with a 95% credible band.",
            ),
        ],
        tables=[(table, "The edges, best supported first.")],
    )
    return [found, _convergence_section(fit)]


def group_section(
    names: Sequence[str], edges: GroupEdges, n_subjects: int, settings: DLMSettings, table: Path
) -> Section:
    """What a group's subjects have in common."""
    rule = (
        f"An edge is detected in a subject when its probability exceeds "
        f"{settings.edge_probability:g} and its own surrogate p-value is at most "
        f"{settings.alpha:g}. It is supported in the group when it is detected in more of the "
        f"{n_subjects} subjects than chance allows, by Holm's method over {edges.effect.size} "
        "edges. The population mean is no such test, because correlation that people share at "
        "rest moves it too."
    )
    seen, shares = edges.p_prevalence <= settings.alpha, {"Prevalence": edges.prevalence}
    graph, matrices = edge_figures(names, edges, seen, shares, table.parent)
    return Section(
        "Connectivity in the group (dlm)",
        text=[_verdict(names, edges.supported), rule, _CAUTION],
        figures=[
            (graph, f"{_GRAPH_CAPTION} Dashed edges pass only without the correction."),
            (
                matrices,
                "Population mean and prevalence of every edge. Dots mark supported ones. With few "
                "subjects, an edge that nobody shows still has a prevalence well above 0.",
            ),
        ],
        tables=[(table, "The edges, most often detected first.")],
    )


def _verdict(names: Sequence[str], supported: Bools) -> str:
    found = [f"{names[j]} \N{RIGHTWARDS ARROW} {names[i]}" for i, j in np.argwhere(supported)]
    if not found:
        return f"None of the {supported.size} edges is supported. That rules none out."
    verb = "is" if len(found) == 1 else "are"
    return f"{len(found)} of the {supported.size} edges {verb} supported: {listing(found)}."


def _convergence_section(fit: DLMFit) -> Section:
    convergence, edges = fit.convergence, fit.edges
    facts = {
        "Chains": str(convergence.n_chains),
        "Iterations per chain": f"{convergence.iterations:,} after {convergence.burn_in:,}",
        "Largest Monte Carlo error of a probability": f"{convergence.max_mcse:.3f}",
        "Largest R-hat of a coupling": f"{edges.rhat.max():.2f}",
        "Least effective sample size": f"{edges.ess.min():.0f}",
        "Median effective sample size": f"{np.median(edges.ess):.0f}",
    }
    return Section("Convergence (dlm)", "checks", facts=facts)
