"""The report's sections on connectivity, for a subject and for a group."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.dlm import DLMFit, DLMSettings, Edges, GroupChange, GroupEdges, Pairs
from bvs_core.errors import listing
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.methods.dlm.figures import MOST_PATHS, Network, network_figures, paths_figure
from bvs_fmri.outputs import Rows, Section

_ARROWS = "Arrows run from source to target, and a ring is a region's influence on itself."
_UNCORRECTED = "Dashed ones pass only without the correction, as some do by chance."
_UNTESTED = "The surrogate test was switched off, so nothing can be called supported."
_EDGE_CAUTION = (
    "An edge says that one region's signal predicts another's one volume later. Regions whose "
    "blood flow responds at different speeds, or that share an input, can show one without any "
    "neural connection."
)
_PAIR_CAUTION = (
    "Coupling within a volume has no direction. It also changes when the task changes an input "
    "that two regions share, the noise of one of them, or the motion of the head."
)


def subject_sections(
    fit: DLMFit,
    settings: DLMSettings,
    times: Sequence[Floats],
    edges_table: Rows,
    pairs_table: Rows | None,
    drawing: Drawing,
) -> list[Section]:
    """What was found in one subject, and whether the chains can be trusted."""
    facts = {"Driven by": listing(fit.conditions)}
    if fit.pairs is None or pairs_table is None:
        found = [_paper_section(fit, settings, drawing.folder / edges_table.name(), facts)]
    else:
        rule = (
            f"A change with the task is supported when it beats the largest, over all pairs and "
            f"edges, in {settings.surrogates} phase-randomised surrogates (family-wise p at most "
            f"{settings.alpha:g})."
        )
        found = change_sections(
            fit.regions,
            {pairs_table: fit.pairs},
            {edges_table: fit.edges},
            drawing,
            rule=rule if settings.surrogates else _UNTESTED,
            facts=facts,
            alpha=settings.alpha,
        )
    paths = _activation_section(fit, settings, times, drawing.folder)
    return [*found, paths, _convergence_section(fit, settings)]


def change_sections(
    names: Sequence[str],
    pairs: Mapping[Rows, Pairs | GroupChange],
    edges: Mapping[Rows, Edges | GroupChange],
    drawing: Drawing,
    *,
    rule: str,
    facts: Mapping[str, str],
    alpha: float,
    where: str = "",
) -> list[Section]:
    """A section for each table of pairs or of edges. ``where`` ends their titles."""
    sections = []
    for rows, found in {**pairs, **edges}.items():
        table, directed = drawing.folder / rows.name(), rows in edges
        if len(names) == 1 and not directed:
            continue
        p_value = found.p_value if isinstance(found, GroupChange) else found.p_surrogate
        assert found.change is not None
        network = Network(
            names, directed, found.change, found.supported, p_value <= alpha, found.rest
        )
        graph, matrices = network_figures(network, table)
        if directed:
            title, noun, key, caution = "Connectivity", "edges", _ARROWS, _EDGE_CAUTION
        else:
            title, noun = "Coupling within a volume", "pairs"
            key, caution = "Lines join pairs whose correlation changes.", _PAIR_CAUTION
        section = Section(
            f"{title}{where} (dlm)",
            text=[_verdict(network), rule, caution],
            summary=_verdict(network),
            rule=f"a family-wise error rate of {alpha:g}" if rule != _UNTESTED else "",
            facts=facts,
            figures=[
                (graph, f"{key} Colour gives the sign of the change. {_UNCORRECTED}"),
                (matrices, f"All {noun}, at rest and their change. Dots mark supported changes."),
            ],
            tables=[(table, f"The {noun}, best supported first.")],
        )
        sections.append(section)
    return sections


def _paper_section(
    fit: DLMFit, settings: DLMSettings, table: Path, facts: Mapping[str, str]
) -> Section:
    edges = fit.edges
    probable = edges.ppi > settings.edge_probability
    rule = (
        f"An edge is supported only when its posterior probability exceeds "
        f"{settings.edge_probability:g} and it beats {settings.surrogates} phase-randomised "
        "surrogates, because the model alone also takes correlation that is there at rest for "
        f"task coupling. All {edges.ppi.size} edges are tested together: each must beat the "
        f"surrogates' strongest edge (family-wise p at most {settings.alpha:g})."
    )
    passing = probable & (edges.p_surrogate <= settings.alpha)
    shares = {"Probability": edges.ppi}
    network = Network(fit.regions, True, edges.effect, edges.supported, probable, shares=shares)
    graph, matrices = network_figures(network, table)
    prior = settings.edge_prior[0] / sum(settings.edge_prior)
    return Section(
        "Connectivity (dlm)",
        text=[_verdict(network), rule if settings.surrogates else _UNTESTED, _EDGE_CAUTION],
        summary=_verdict(network),
        rule=f"a family-wise error rate of {settings.alpha:g}" if settings.surrogates else "",
        facts={
            **facts,
            "Model": "the paper's, which has no coupling at rest or within a volume",
            "Probable edges": str(probable.sum()),
            "Of those, passing their own test": str(passing.sum()),
            "Of those, supported": str(edges.supported.sum()),
        },
        figures=[
            (graph, f"{_ARROWS} Dashed edges are probable, but fail the surrogate test."),
            (
                matrices,
                "Posterior mean and probability of every edge. Dots mark supported ones. Where "
                f"the data say little, probabilities stay near the prior's {prior:.2f}.",
            ),
        ],
        tables=[(table, "The edges, best supported first.")],
    )


def counts_section(
    names: Sequence[str],
    edges: GroupEdges,
    n_subjects: int,
    settings: DLMSettings,
    rows: Rows,
    drawing: Drawing,
) -> list[Section]:
    """The edges of the paper's model that a group's subjects have in common."""
    table = drawing.folder / rows.name()
    rule = (
        f"An edge is detected in a subject when its probability exceeds "
        f"{settings.edge_probability:g} and its own surrogate p-value is at most "
        f"{settings.alpha:g}. It is supported in the group when it is detected in more of the "
        f"{n_subjects} subjects than chance allows, by Holm's method over {edges.effect.size} "
        "edges. The population mean is no such test, because correlation that people share at "
        "rest moves it too."
    )
    seen, shares = edges.p_prevalence <= settings.alpha, {"Prevalence": edges.prevalence}
    network = Network(names, True, edges.effect, edges.supported, seen, shares=shares)
    graph, matrices = network_figures(network, table)
    section = Section(
        "Connectivity in the group (dlm)",
        text=[_verdict(network), rule, _EDGE_CAUTION],
        summary=_verdict(network),
        rule=f"a family-wise error rate of {settings.alpha:g}",
        figures=[
            (graph, f"{_ARROWS} {_UNCORRECTED}"),
            (
                matrices,
                "Population mean and prevalence of every edge. Dots mark supported ones. With few "
                "subjects, an edge that nobody shows still has a prevalence well above 0.",
            ),
        ],
        tables=[(table, "The edges, most often detected first.")],
    )
    return [section]


def _verdict(network: Network) -> str:
    names, n = network.names, len(network.names)
    if network.directed:
        total, arrow = f"{n * n} edges", "\N{RIGHTWARDS ARROW}"
        found = [f"{names[j]} {arrow} {names[i]}" for i, j in np.argwhere(network.supported)]
    else:
        total = f"{n * (n - 1) // 2} pairs"
        found = [f"{names[i]} with {names[j]}" for i, j in np.argwhere(np.triu(network.supported))]
    if not found:
        return f"None of the {total} is supported. That rules none out."
    verb = "is" if len(found) == 1 else "are"
    return f"{len(found)} of the {total} {verb} supported: {listing(found)}."


def _activation_section(
    fit: DLMFit, settings: DLMSettings, times: Sequence[Floats], folder: Path
) -> Section:
    names = fit.regions
    run = int(np.argmax([paths.drive.any() for paths in fit.paths]))
    figure = paths_figure(names, times[run], fit.paths[run], folder / "paths.png")
    some = f", first {MOST_PATHS} regions" if len(names) > MOST_PATHS else ""
    caption = (
        f"Run {run + 1}{some}. Left: each series without drift and confounds (grey) and its fit. "
        "Right: activation while the task is on, with a 95% credible band."
    )
    facts = {}
    if settings.delay_limit and fit.delays is not None:
        delays = zip(names, fit.delays, strict=True)
        facts["Delays of the regressors"] = ", ".join(f"{name} {d:+g} s" for name, d in delays)
    return Section("Activation over time (dlm)", facts=facts, figures=[(figure, caption)])


def _convergence_section(fit: DLMFit, settings: DLMSettings) -> Section:
    convergence, edges = fit.convergence, fit.edges
    facts = {
        "Chains": str(convergence.n_chains),
        "Iterations per chain": f"{convergence.iterations:,} after {convergence.burn_in:,}",
        "Largest Monte Carlo error of a probability": f"{convergence.max_mcse:.3f}",
    }
    if not settings.follows_paper:
        text = "The chains give the activation over time. Pairs and edges do not depend on them."
        return Section("Convergence (dlm)", "checks", text=[text], facts=facts)
    facts |= {
        "Largest R-hat of a coupling": f"{edges.rhat.max():.2f}",
        "Least effective sample size": f"{edges.ess.min():.0f}",
        "Median effective sample size": f"{np.median(edges.ess):.0f}",
    }
    return Section("Convergence (dlm)", "checks", facts=facts)
