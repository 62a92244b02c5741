"""The unit of work at the participant level."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_app.discovery.study import Study
from bvs_interfaces.design.specification import RunFiles
from bvs_interfaces.files.names import stem_of


@dataclass
class Analysis:
    """Runs of one subject that are pooled, with the entities that name their results."""

    study: Study
    entities: dict[str, str]
    runs: list[RunFiles]
    masks: list[Path | None]
    timing_sidecars: list[Path] = field(default_factory=list)
    bids_filter: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    method_warnings: dict[str, list[str]] = field(default_factory=dict)
    megabytes: float = 0.0
    n_voxels: int = 0
    n_contrasts: int = 0
    n_volumes: int = 0

    @property
    def label(self) -> str:
        """Such as ``sub-01_task-faces_space-T1w``. It also sets the random streams apart."""
        return stem_of(self.entities)

    @property
    def files(self) -> list[Path]:
        """Every file that is read."""
        per_run = [(r.bold, r.events, r.confounds, *r.extra_confounds) for r in self.runs]
        return list(dict.fromkeys(f for files in (*per_run, self.masks) for f in files if f))

    @property
    def sidecars(self) -> list[Path]:
        """The confounds' sidecars, which say what their columns are."""
        found = [run.confounds.with_suffix(".json") for run in self.runs if run.confounds]
        return [path for path in found if path.exists()]
