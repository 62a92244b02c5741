"""The designs and contrasts of pooled runs, and the file that carries them between stages."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bvs_core.design import Condition, Contrast, RunDesign
from bvs_interfaces.files.storage import load_arrays, save_arrays

_VERSION = 1


@dataclass(frozen=True, eq=False)
class Design:
    """One design per run, and what to map.

    ``per_condition`` is true when no contrast was asked for, so that ``contrasts`` holds each
    condition under its own name, in the order of ``names``.
    """

    runs: list[RunDesign]
    contrasts: list[Contrast]
    per_condition: bool

    @property
    def names(self) -> list[str]:
        """The conditions of all runs, sorted."""
        return sorted({name for run in self.runs for name in run.names})

    def save(self, path: Path) -> Path:
        """Write the design as ``.npz``."""
        arrays = {}
        for number, run in enumerate(self.runs):
            for name in ("frame_times", "task", "nuisance", "kept"):
                arrays[f"{number}_{name}"] = getattr(run, name)
            for column, c in enumerate(run.conditions):
                arrays[f"{number}_events_{column}"] = np.array(
                    [c.onsets, c.durations, c.amplitudes]
                )
        metadata = {
            "Runs": [
                {"HRF": run.hrf, "Conditions": run.names, "Nuisance": run.nuisance_names}
                for run in self.runs
            ],
            "Contrasts": {contrast.name: contrast.weights for contrast in self.contrasts},
            "PerCondition": self.per_condition,
        }
        return save_arrays(path, "design", _VERSION, metadata, arrays)

    @classmethod
    def load(cls, path: Path | str) -> "Design":
        """Read what :meth:`save` wrote."""
        metadata, arrays = load_arrays(path, "design", _VERSION)
        runs = [
            RunDesign(
                frame_times=arrays[f"{number}_frame_times"],
                conditions=tuple(
                    Condition(name, *arrays[f"{number}_events_{column}"])
                    for column, name in enumerate(run["Conditions"])
                ),
                hrf=run["HRF"],
                task=arrays[f"{number}_task"],
                nuisance_names=tuple(run["Nuisance"]),
                nuisance=arrays[f"{number}_nuisance"],
                kept=arrays[f"{number}_kept"],
            )
            for number, run in enumerate(metadata["Runs"])
        ]
        contrasts = [Contrast(name, weights) for name, weights in metadata["Contrasts"].items()]
        return cls(runs, contrasts, metadata["PerCondition"])
