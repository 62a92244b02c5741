"""The unit of work at the participant level."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_app.discovery.study import Study
from bvs_fmri.design.specification import RunFiles
from bvs_fmri.files.companions import image_files
from bvs_fmri.files.names import stem_of
from bvs_fmri.space import Space, common_space
from bvs_fmri.space.user_mask import read_user_mask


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
    meshes: list[Path] = field(default_factory=list)
    hemisphere: str | None = None
    user_mask: Path | None = None

    def space(self) -> Space:
        """The places that lie in every run's mask, and in the user's."""
        bold_files = [run.bold for run in self.runs]
        space = common_space(bold_files, self.masks, hemisphere=self.hemisphere)
        if self.user_mask:
            space = space.restrict(read_user_mask(self.user_mask, space))
        return space.on_meshes(self.meshes)

    @property
    def label(self) -> str:
        """Such as ``sub-01_task-faces_space-T1w``. It also sets the random streams apart."""
        return stem_of(self.entities)

    @property
    def files(self) -> list[Path]:
        """Every file that is read."""
        per_run = [(r.bold, r.events, r.confounds, *r.extra_confounds) for r in self.runs]
        named = [file for files in (*per_run, self.masks) for file in files if file]
        if self.hemisphere is None:
            named = [file for path in named for file in image_files(path)]
        if self.user_mask:
            named += image_files(self.user_mask)
        return list(dict.fromkeys([*named, *self.meshes]))

    @property
    def sidecars(self) -> list[Path]:
        """The confounds' sidecars, which say what their columns are."""
        found = [run.confounds.with_suffix(".json") for run in self.runs if run.confounds]
        return [path for path in found if path.exists()]
