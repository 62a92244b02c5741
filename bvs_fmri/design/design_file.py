"""The designs and contrasts of pooled runs, and the file that carries them between stages."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.design import Column, Condition, Contrast, ResponseShape, RunDesign
from bvs_core.design.columns import Nuisance
from bvs_core.errors import InputError
from bvs_fmri.files.storage import load_arrays, save_arrays

# Version 3 added the rows of F contrasts, and 4 the response's shape and the columns' kinds.
_VERSION = 4
_ARRAYS = ("frame_times", "task", "nuisance", "kept")


@dataclass(frozen=True, eq=False)
class Design:
    """One design per run, and what to map.

    ``lacking`` names what was asked for and no run has. It serves the checks, and is not saved.
    """

    runs: list[RunDesign]
    contrasts: list[Contrast]
    lacking: frozenset[str] = frozenset()

    @property
    def names(self) -> list[str]:
        """The conditions of all runs, sorted."""
        return [column.name for column in task_columns(self.runs)]

    def save(self, path: Path) -> Path:
        """Write the design as ``.npz``."""
        arrays: dict[str, Any] = {}
        runs = []
        for number, run in enumerate(self.runs):
            arrays |= {f"{number}_{name}": getattr(run, name) for name in _ARRAYS}
            for index, c in enumerate(run.conditions):
                arrays[f"{number}_events_{index}"] = np.array([c.onsets, c.durations, c.amplitudes])
            columns = [asdict(condition.column) for condition in run.conditions]
            runs.append(
                {
                    "HRF": run.hrf,
                    "Shape": asdict(run.shape),
                    "Learns": run.learns,
                    "Screens": run.screens,
                    "Columns": columns,
                    "Nuisance": run.nuisance_names,
                    "NuisanceKinds": run.nuisance_kinds,
                }
            )
        metadata = {"Runs": runs, "Contrasts": [asdict(contrast) for contrast in self.contrasts]}
        return save_arrays(path, "design", _VERSION, metadata, arrays)

    @classmethod
    def load(cls, path: Path | str, n_runs: int | None = None) -> "Design":
        """Read what :meth:`save` wrote, in this release or an earlier one, for ``n_runs`` runs."""
        metadata, arrays = load_arrays(path, "design", _VERSION)
        if n_runs not in (None, len(metadata["Runs"])):
            raise InputError(
                f"{path} is of {len(metadata['Runs'])} runs, not {n_runs}. "
                "Give the same runs to every step."
            )
        if metadata["FormatVersion"] == 1:
            _upgrade(metadata)
        runs = [
            RunDesign(
                conditions=tuple(
                    Condition.of(Column(**column), *arrays[f"{number}_events_{index}"])
                    for index, column in enumerate(run["Columns"])
                ),
                hrf=run["HRF"],
                nuisance_names=tuple(run["Nuisance"]),
                nuisance_kinds=tuple(map(Nuisance, run.get("NuisanceKinds", ()))),
                shape=ResponseShape(**run.get("Shape", {})),
                learns=run.get("Learns", False),
                screens=run.get("Screens", True),
                **{name: arrays[f"{number}_{name}"] for name in _ARRAYS},
            )
            for number, run in enumerate(metadata["Runs"])
        ]
        return cls(runs, [Contrast(**contrast) for contrast in metadata["Contrasts"]])


def task_columns(runs: Sequence[RunDesign]) -> list[Column]:
    """The task columns of all runs, sorted by name."""
    columns = {condition.name: condition.column for run in runs for condition in run.conditions}
    return [columns[name] for name in sorted(columns)]


def _upgrade(metadata: dict[str, Any]) -> None:
    """Version 1 held only names, which end in their epoch."""

    def parts(name: str, key: str) -> dict[str, Any]:
        match = re.fullmatch(r"(.+)Epoch(0\d|[1-9]\d+)", name)
        return {key: match[1], "epoch": int(match[2])} if match else {}

    for run in metadata["Runs"]:
        run["Columns"] = [{"condition": n} | parts(n, "condition") for n in run["Conditions"]]
    metadata["Contrasts"] = [
        {"name": name, "weights": weights} | parts(name, "series")
        for name, weights in metadata["Contrasts"].items()
    ]
