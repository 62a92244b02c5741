"""The tables of connectivity, for a subject and for a group."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.dlm import Edges, GroupEdges, RunPaths
from bvs_interfaces.stage.bundle import Bundle

COUPLING_UNITS = "change in the target's activation per unit of the source's, one volume earlier"
_ENDS = {"source": "The region that leads", "target": "The region that follows"}
_EDGE_COLUMNS = {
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
_GROUP_COLUMNS = {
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
_PATH_COLUMNS = {
    "time": "Seconds on the events' clock",
    "region": "The region's name",
    "drive": "The driving regressor, with a peak of 1. Where it is 0 the data say nothing",
    "activation": "Posterior mean of the response to a drive of 1",
    "lower": "2.5% point of the activation's posterior",
    "upper": "97.5% point of the activation's posterior",
    "weight": "Posterior mean of the local weight; well below 1 at a sudden change",
}
_MATRICES = {
    "effect": ("Mean coupling", COUPLING_UNITS),
    "ppi": ("Posterior probability of each edge", "probability"),
    "prevalence": ("Prevalence of each edge", "proportion"),
}


def add_edges(
    bundle: Bundle, names: Sequence[str], edges: Edges | GroupEdges, metadata: Mapping[str, Any]
) -> Path:
    """Write ``edges.tsv``, with the best-supported edges first."""
    if isinstance(edges, Edges):
        columns, weakness = _EDGE_COLUMNS, (-edges.ppi, edges.p_familywise)
    else:
        columns, weakness = _GROUP_COLUMNS, (edges.p_prevalence, edges.p_familywise)
    order = np.lexsort([key.ravel() for key in (*weakness, ~edges.supported)])
    rows = [
        [names[j], names[i], *(getattr(edges, column)[i, j] for column in columns)]
        for i, j in zip(*np.unravel_index(order, edges.effect.shape), strict=True)
    ]
    sidecar = {
        "Description": "One row per ordered pair of regions: the influence of the source on the "
        "target one volume later, while the driving conditions are on.",
        "Units": COUPLING_UNITS,
        **metadata,
    }
    return bundle.add_table("edges", {"desc": "dlm"}, sidecar, {**_ENDS, **columns}, rows)


def add_matrix(
    bundle: Bundle, stat: str, names: Sequence[str], values: Floats, metadata: Mapping[str, Any]
) -> Path:
    """Write a (target, source) matrix."""
    meaning, units = _MATRICES[stat]
    description = f"{meaning}. Rows are targets and columns are sources."
    sidecar = {"Description": description, "Units": units, **metadata}
    rows = [[name, *row] for name, row in zip(names, values, strict=True)]
    entities = {"stat": stat, "desc": "dlm"}
    return bundle.add_table("relmat", entities, sidecar, ["target", *names], rows)


def add_paths(
    bundle: Bundle,
    names: Sequence[str],
    times: Floats,
    run: RunPaths,
    entities: Mapping[str, str],
    metadata: Mapping[str, Any],
) -> Path:
    """Write one run's activation paths. ``metadata`` holds their ``Units``."""
    values = np.stack([run.activation, run.lower, run.upper, run.weights], axis=-1)
    rows = [
        [time, name, drive, *values[t, k]]
        for k, name in enumerate(names)
        for t, (time, drive) in enumerate(zip(times, run.drive, strict=True))
    ]
    description = "Each region's activation at each volume, with a 95% credible band."
    sidecar = {"Description": description, **metadata}
    entities = {**entities, "desc": "dlm"}
    return bundle.add_table("activation", entities, sidecar, _PATH_COLUMNS, rows)
