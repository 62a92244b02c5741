"""Tables of regions' time series, and the tables of edges that a group is made from."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Contrast
from bvs_core.errors import InputError, listing
from bvs_interfaces.files import limits
from bvs_interfaces.files.names import parse_name
from bvs_interfaces.files.storage import damaged, read_own_table
from bvs_interfaces.files.table import read_table
from bvs_interfaces.space.regions import choose_regions
from bvs_interfaces.subjects.saved import Observation, SavedResults

_EDGE_VALUES = ("effect", "ppi", "p_surrogate")
_Edges = dict[tuple[str, str], Floats]


@dataclass(frozen=True, eq=False)
class RegionSeries:
    """Per run, an (n_volumes, n_regions) array. Missing values are NaN."""

    names: list[str]
    runs: list[Floats]


@dataclass(frozen=True, eq=False)
class SubjectEdges:
    """Arrays are (n_subjects, target, source)."""

    names: list[str]
    effect: Floats
    ppi: Floats
    p_surrogate: Floats


def read_region_series(paths: Sequence[Path], wanted: Sequence[str] = ()) -> RegionSeries:
    """Read one table per run, with a column for each region. Runs are bound by column name."""
    tables = [read_table(path, most_rows=limits.VOLUMES) for path in paths]
    names = choose_regions(tables[0].columns, wanted, paths[0])
    runs = []
    for table in tables:
        if not wanted and set(table.columns) != set(names):
            raise InputError(
                f"{table.path} and {paths[0]} differ in the columns "
                f"{listing(sorted(set(table.columns) ^ set(names)))}. Name the regions to analyse."
            )
        values = np.column_stack([table.numbers(name) for name in names])
        if empty := [
            n for n, column in zip(names, values.T, strict=True) if np.isnan(column).all()
        ]:
            raise InputError(f"{table.path} has no values for {listing(empty)}. Leave that out.")
        runs.append(values)
    return RegionSeries(names, runs)


def read_subject_edges(paths: Sequence[Path]) -> SubjectEdges:
    """Read one ``edges.tsv`` per subject. Edges are bound by their regions' names."""
    edges = {path: _read_edges(path) for path in paths}
    (saved,) = SavedResults(_observation(path, edges[path]) for path in paths).by_contrast([])
    names = list(saved.rows[0].regions)
    values = np.array(
        [[[edges[row.files[0]][t, s] for s in names] for t in names] for row in saved.rows]
    )
    return SubjectEdges(names, *np.moveaxis(values, -1, 0))


def _observation(path: Path, edges: _Edges) -> Observation:
    """A file whose name holds no subject stands for a subject of its own."""
    entities, regions = parse_name(path)[0], sorted({name for pair in edges for name in pair})
    if len(edges) != len(regions) ** 2:
        raise damaged(path, "it lacks some edges")
    subject, session = entities.get("sub", f"<{path}>"), entities.get("ses")
    return Observation(subject, session, Contrast("edges", {}), (path,), regions=tuple(regions))


def _read_edges(path: Path) -> _Edges:
    table = read_own_table(path)
    if np.isnan(table.numbers("p_surrogate")).all():
        raise InputError(
            f"{path} has no surrogate test, which prevalence needs. Fit that subject again with "
            "surrogates."
        )
    values = np.column_stack([table.numbers(name, complete=True) for name in _EDGE_VALUES])
    pairs = zip(map(str, table.text("target")), map(str, table.text("source")), strict=True)
    edges = dict(zip(pairs, values, strict=True))
    if len(edges) < len(table):
        raise damaged(path, "it lists an edge twice")
    return edges
