"""The tables of connectivity, for a subject and for a group."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.dlm import Edges, GroupChange, GroupEdges, Pairs, RunPaths
from bvs_fmri.outputs import Outputs, Rows

COUPLING_UNITS = "change in the target's activation per unit of the source's, one volume earlier"
_ENDS = {"source": "The region that leads", "target": "The region that follows"}
_MEMBERS = {
    "first_region": "One region of the pair. The order means nothing",
    "second_region": "The other region",
}
_SURROGATE_COLUMNS = {
    "p_surrogate": "P-value of the change, from phase-randomised surrogates",
    "p_familywise": "The same, against the surrogates' largest statistic over all pairs and edges",
    "supported": "Whether p_familywise passes",
}
_PAIR_COLUMNS = {
    "rest": "Correlation at rest between what is new in the two regions at each volume",
    "change": "What the task adds to that correlation",
    "sd": "Standard error of the change",
    **_SURROGATE_COLUMNS,
}
_REGRESSION_COLUMNS = {
    "ppi": "Posterior probability that the task changes the edge",
    "effect": "The same as change",
    "sd": "Standard error of the change",
    "lower": "Lower end of the change's 95% interval",
    "upper": "Upper end of the change's 95% interval",
    **_SURROGATE_COLUMNS,
    "mcse": "Monte Carlo standard error of ppi: 0, as nothing is sampled",
    "rhat": "1, as nothing is sampled",
    "ess": "n/a, as nothing is sampled",
    "rest": "The coupling at rest",
    "change": "What the task adds to the coupling, given the source's present",
    "change_granger": "The change given the target's own past instead. Both forms must pass",
}
_PAPER_COLUMNS = {
    "ppi": "Posterior probability that the edge is present",
    "effect": "Posterior mean of the coupling",
    "sd": "Posterior standard deviation of the coupling",
    "lower": "2.5% point of the coupling's posterior",
    "upper": "97.5% point of the coupling's posterior",
    "p_surrogate": "P-value of the edge's lock to the task, from phase-randomised surrogates",
    "p_familywise": "The same, against the surrogates' largest statistic over all edges",
    "supported": "Whether both ppi and p_familywise pass",
    "mcse": "Monte Carlo standard error of ppi",
    "rhat": "Split R-hat of the coupling",
    "ess": "Effective sample size of the coupling",
}
_COUNT_COLUMNS = {
    "effect": "Mean over subjects of the coupling",
    "sd": "Standard deviation over subjects of the coupling",
    "lower": "Lower end of the mean's 95% t interval",
    "upper": "Upper end of the mean's 95% t interval",
    "supported": "Whether p_familywise passes",
    "n_positive": "Subjects in whom the edge is detected and positive",
    "n_negative": "Subjects in whom the edge is detected and negative",
    "prevalence": "Posterior median of the share of people in whom it would be detected",
    "prevalence_lower": "2.5% point of the prevalence's posterior",
    "prevalence_upper": "97.5% point of the prevalence's posterior",
    "p_prevalence": "Chance of so many detections if nobody has the edge",
    "p_familywise": "The same, by Holm's method over all edges",
}
_FLIP_COLUMNS = {
    "rest": "The group contrast (by default the mean) of the subjects' coupling at rest",
    "change": "The group contrast of what the task adds to the coupling",
    "sd": "Standard deviation of the subjects' changes about the group design",
    "lower": "Lower end of the change's 95% t interval",
    "upper": "Upper end of the change's 95% t interval",
    "p_value": "P-value of the change, from sign flips",
    "p_familywise": "The same, against each flip's largest statistic over all pairs and edges",
    "supported": "Whether p_familywise passes",
}
_PATH_COLUMNS = {
    "time": "Seconds on the events' clock",
    "region": "The region's name",
    "drive": "The region's regressor, with a peak of 1. Where it is 0 the data say nothing",
    "activation": "Posterior mean of the response to a drive of 1",
    "lower": "2.5% point of the activation's posterior",
    "upper": "97.5% point of the activation's posterior",
    "weight": "Posterior mean of the local weight; well below 1 at a sudden change",
}
_MATRICES = {
    "effect": ("The coupling that the task brings", COUPLING_UNITS),
    "ppi": ("Posterior probability of each edge", "probability"),
    "prevalence": ("Prevalence of each edge", "proportion"),
}


def add_edges(
    outputs: Outputs, names: Sequence[str], edges: Edges, metadata: Mapping[str, Any]
) -> Rows:
    """Add a subject's ``edges.tsv``, with the best-supported edges first."""
    columns, weakness = _PAPER_COLUMNS, [-edges.ppi, edges.p_familywise]
    if edges.change is not None:
        columns, weakness = _REGRESSION_COLUMNS, [-edges.ppi, edges.p_surrogate, edges.p_familywise]
    return _add_edge_table(outputs, names, columns, vars(edges), weakness, metadata, {})


def add_group_edges(
    outputs: Outputs,
    names: Sequence[str],
    counts: GroupEdges | None,
    metadata: Mapping[str, Any],
    *,
    test: GroupChange | None = None,
    entities: Mapping[str, str] | None = None,
) -> Rows:
    """Add a group's ``edges.tsv``. A sign-flip ``test`` takes the place of that of the counts."""
    columns, values, weakness = {}, {}, []
    if counts is not None:
        columns, values = _COUNT_COLUMNS, vars(counts)
        weakness = [counts.p_prevalence, counts.p_familywise]
    if test is not None:
        columns = {**columns, "effect": "The same as change", **_FLIP_COLUMNS}
        values = {**values, "effect": test.change, **vars(test)}
        weakness = [test.p_value, test.p_familywise]
    return _add_edge_table(outputs, names, columns, values, weakness, metadata, entities or {})


def _add_edge_table(
    outputs: Outputs,
    names: Sequence[str],
    columns: Mapping[str, str],
    values: Mapping[str, Any],
    weakness: Sequence[Floats],
    metadata: Mapping[str, Any],
    entities: Mapping[str, str],
) -> Rows:
    order = np.lexsort([key.ravel() for key in (*weakness, ~values["supported"])])
    rows = [
        [names[j], names[i], *(values[column][i, j] for column in columns)]
        for i, j in zip(*np.unravel_index(order, (len(names), len(names))), strict=True)
    ]
    sidecar = {
        "Description": "One row per ordered pair of regions: the influence of the source on the "
        "target one volume later, and what the driving conditions add to it.",
        "Units": COUPLING_UNITS,
        **metadata,
    }
    entities = {**entities, "desc": "dlm"}
    return outputs.add_table("edges", entities, sidecar, {**_ENDS, **columns}, rows)


def add_pairs(
    outputs: Outputs,
    names: Sequence[str],
    pairs: Pairs | GroupChange,
    metadata: Mapping[str, Any],
    entities: Mapping[str, str] | None = None,
) -> Rows:
    """Add ``pairs.tsv``, with the best-supported pairs first."""
    if isinstance(pairs, Pairs):
        columns, p_value = _PAIR_COLUMNS, pairs.p_surrogate
    else:
        columns, p_value = _FLIP_COLUMNS, pairs.p_value
    upper = np.triu_indices(len(names), 1)
    order = np.lexsort([key[upper] for key in (-np.abs(pairs.change), p_value, pairs.p_familywise)])
    rows = [
        [names[i], names[j], *(getattr(pairs, column)[i, j] for column in columns)]
        for i, j in np.transpose(upper)[order]
    ]
    sidecar = {
        "Description": "One row per unordered pair of regions: their coupling within a volume, "
        "which has no direction, and what the driving conditions add to it.",
        "Units": "correlation",
        **metadata,
    }
    entities = {**(entities or {}), "desc": "dlm"}
    return outputs.add_table("pairs", entities, sidecar, {**_MEMBERS, **columns}, rows)


def add_matrix(
    outputs: Outputs,
    stat: str,
    names: Sequence[str],
    values: Floats,
    metadata: Mapping[str, Any],
    entities: Mapping[str, str] | None = None,
) -> Rows:
    """Add a (target, source) matrix."""
    meaning, units = _MATRICES[stat]
    description = f"{meaning}. Rows are targets and columns are sources."
    sidecar = {"Description": description, "Units": units, **metadata}
    rows = [[name, *row] for name, row in zip(names, values, strict=True)]
    entities = {**(entities or {}), "stat": stat, "desc": "dlm"}
    return outputs.add_table("relmat", entities, sidecar, ["target", *names], rows)


def add_paths(
    outputs: Outputs,
    names: Sequence[str],
    times: Floats,
    run: RunPaths,
    entities: Mapping[str, str],
    metadata: Mapping[str, Any],
) -> Rows:
    """Add one run's activation paths. ``metadata`` holds their ``Units``."""
    assert run.drives is not None
    values = np.stack([run.drives, run.activation, run.lower, run.upper, run.weights], axis=-1)
    rows = [
        [time, name, *values[t, k]] for k, name in enumerate(names) for t, time in enumerate(times)
    ]
    description = "Each region's activation at each volume, with a 95% credible band."
    sidecar = {"Description": description, **metadata}
    entities = {**entities, "desc": "dlm"}
    return outputs.add_table("activation", entities, sidecar, _PATH_COLUMNS, rows)
