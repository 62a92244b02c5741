"""Subjects' saved edges and pairs, as rows of the table of saved results and as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Contrast
from bvs_core.dlm import CouplingEstimates
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_fmri.files.names import parse_name, sidecar_of
from bvs_fmri.files.storage import damaged, read_own_table
from bvs_fmri.files.table import Table
from bvs_fmri.files.text import read_json
from bvs_fmri.subjects.saved import Observation, SavedResults

_REGRESSION, _PAPER = "the regression", "the paper's model"
_EDGE_ENDS, _PAIR_ENDS = ("target", "source"), ("first_region", "second_region")
_MEANINGS = {
    "DrivingConditions": "Connectivity: the driving conditions differ ({}), so the changes are "
    "not those of one task. Name the same ones for all with DLMSettings.conditions.",
    "RepetitionTimes": "Connectivity: the repetition times differ ({} seconds). Coupling is per "
    "volume, so that alone can make subjects or sessions differ. Analyse them apart.",
}


def open_coupling(
    edges_files: Sequence[Path | Table], pairs_files: Sequence[Path | Table] = ()
) -> SavedResults:
    """One row for each ``edges.tsv``, with the ``pairs.tsv`` at the same place in its list."""
    rows = [_observation(path) for path in edges_files]
    if len({row.settings for row in rows}) > 1:
        older = listing(row.files[0].name for row in rows if row.settings == _PAPER)
        raise InputError(
            f"{older} came from the paper's model and the other subjects' edges from the "
            "regression, so they cannot be compared. Fit all subjects with one DLMSettings.model."
        )
    if pairs_files:
        if list(map(_subject_and_session, edges_files)) != list(
            map(_subject_and_session, pairs_files)
        ):
            raise InputError(
                "Give one file of pairs for each file of edges, in the same order. The files of "
                f"pairs are: {listing(path.name for path in pairs_files)}."
            )
        rows = [
            replace(row, files=(*row.files, path))
            for row, path in zip(rows, pairs_files, strict=True)
        ]
    return SavedResults(rows)


def from_paper(saved: SavedResults) -> bool:
    """Whether the edges are those of the paper's model, as all of release 0.1.0 are."""
    return saved.rows[0].settings == _PAPER


def load_detections(saved: SavedResults) -> Floats:
    """(3, n_subjects, target, source) ``effect``, ``ppi`` and ``p_surrogate``."""
    columns = ("effect", "ppi", "p_surrogate")
    return np.stack([_edge_matrices(row, columns) for row in saved.rows], axis=1)


def load_estimates(saved: SavedResults) -> list[CouplingEstimates]:
    """Each subject's coupling at rest and its change, in the order of the rows' regions.

    For a contrast within subjects, each is that contrast of the sessions' estimates.
    """
    estimates = []
    for row in saved.rows:
        terms = [weight * _estimates(term) for weight, term in row.summands]
        estimates.append(CouplingEstimates(*np.sum(terms, axis=0)))
    return estimates


def read_sidecars(saved: SavedResults) -> dict[str, Mapping[str, Any]]:
    """The sidecar of each fit that has one, under the fit's name."""
    sidecars: dict[str, Mapping[str, Any]] = {}
    for _, term in (summand for row in saved.rows for summand in row.summands):
        file = term.files[0]
        if isinstance(file, Path) and (path := Path(sidecar_of(str(file)))).is_file():
            session = f"_ses-{term.session}" if term.session else ""
            sidecars[f"sub-{term.subject}{session}"] = read_json(path)
    return sidecars


def warn_of_different_meanings(sidecars: Mapping[str, Mapping[str, Any]]) -> None:
    """Warn of fits whose sidecars show that their coupling is not the same quantity."""
    for field, message in _MEANINGS.items():
        fits: dict[str, list[str]] = {}
        for name, sidecar in sidecars.items():
            if values := sidecar.get(field):
                fits.setdefault(listing(sorted(map(str, values))), []).append(name)
        if len(fits) > 1:
            told = "; ".join(f"{listing(names)}: {value}" for value, names in fits.items())
            DesignWarning.issue(message.format(told))


def _subject_and_session(path: Path | Table) -> tuple[str | None, str | None]:
    entities = parse_name(path)[0]
    return entities.get("sub"), entities.get("ses")


def _estimates(row: Observation) -> Floats:
    """(n_fields, n_regions, n_regions) the fields of :class:`CouplingEstimates`."""
    edges = _edge_matrices(row, ("rest", "change", "change_granger"))
    return np.array([*edges, *_pair_matrices(row)])


def _observation(path: Path | Table) -> Observation:
    """A file whose name holds no subject stands for a subject of its own."""
    table, entities = read_own_table(path), parse_name(path)[0]
    if np.isnan(table.numbers("p_surrogate")).all():
        raise InputError(
            f"{path} has no surrogate test, which prevalence needs. Fit that subject again with "
            "surrogates."
        )
    return Observation(
        entities.get("sub", f"<{path}>"),
        entities.get("ses"),
        Contrast("coupling", {}),
        (path,),
        regions=tuple(sorted({str(name) for end in _EDGE_ENDS for name in table.text(end)})),
        settings=_REGRESSION if table.has("change") else _PAPER,
    )


def _edge_matrices(row: Observation, columns: Sequence[str]) -> Floats:
    table = read_own_table(row.files[0])
    matrices = _matrices(table, _EDGE_ENDS, columns, row.regions)
    if np.isnan(matrices).any() or len(table) != len(row.regions) ** 2:
        raise damaged(table.path, "it does not list each edge once")
    return matrices


def _pair_matrices(row: Observation) -> list[Floats]:
    if len(row.files) == 1:
        return []
    table, upper = read_own_table(row.files[1]), np.triu_indices(len(row.regions), 1)
    listed = _matrices(table, _PAIR_ENDS, ("rest", "change"), row.regions)
    matrices = np.fmax(listed, listed.mT)
    if np.isnan(matrices[0][upper]).any() or len(table) != len(upper[0]):
        raise damaged(table.path, "it does not list each pair once")
    return list(matrices)


def _matrices(
    table: Table, ends: tuple[str, str], columns: Sequence[str], regions: Sequence[str]
) -> Floats:
    """(n_columns, n_regions, n_regions) bound by the regions' names, and NaN where not listed."""
    index = {name: number for number, name in enumerate(regions)}
    first, second = ([str(name) for name in table.text(end)] for end in ends)
    if unknown := sorted({*first, *second} - set(regions)):
        raise damaged(table.path, f"the subject's edges have no region {listing(unknown)}")
    matrices = np.full((len(columns), len(regions), len(regions)), np.nan)
    places = [index[name] for name in first], [index[name] for name in second]
    for matrix, column in zip(matrices, columns, strict=True):
        matrix[places] = table.numbers(column, complete=True)
    return matrices
