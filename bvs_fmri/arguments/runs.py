"""The runs, the design and the mask that a model of one subject's runs is given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bvs_core.arrays import Floats
from bvs_core.design import DesignSettings, RunDesign
from bvs_core.design.hrf import HRF_NAMES, LEARNED
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_fmri.arguments.model import Model, choice, positive, smoothing_of
from bvs_fmri.arguments.tables import as_table, listed, per_run
from bvs_fmri.derivatives.analysis import Analysis
from bvs_fmri.design.confounds import read_confounds_table
from bvs_fmri.design.design_file import Design
from bvs_fmri.design.outputs import design_outputs, mask_outputs
from bvs_fmri.design.reading import read_design, specify
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.specification import RunFiles
from bvs_fmri.files.companions import first_files
from bvs_fmri.files.digests import array_digest
from bvs_fmri.files.names import checked_label, is_bids_name, parse_name, shared_entities
from bvs_fmri.outputs import Outputs
from bvs_fmri.space import ImageSource, Space, open_run, open_space
from bvs_fmri.space.mask import analysis_space
from bvs_fmri.space.memory import as_image, held_map
from bvs_fmri.space.user_mask import read_user_mask

_DERIVATIVES = ("", " + derivative", " + derivative + dispersion")
_RESPONSES = {
    name + ending: {"hrf": hrf, "hrf_derivatives": count}
    for count, ending in enumerate(_DERIVATIVES)
    for name, hrf in ({n: n for n in (LEARNED, *HRF_NAMES)} | {"spm": "canonical"}).items()
}
_LONGEST_REPETITION_TIME = 100
# fMRIPrep writes all of these, and nobody means to regress them all out.
_WHOLE_FILE = ("global_signal", "dvars", "std_dvars", "framewise_displacement")


@dataclass(frozen=True, eq=False)
class Prepared:
    """A subject's design and sites, before the runs are read.

    Attributes
    ----------
    space
        The sites. Series of regions have none.
    """

    design: Design
    space: Space | None
    so_far: Analysis

    def analysis(
        self,
        warnings: Sequence[str],
        steps: Sequence[Outputs] = (),
        digests: dict[str, str] | None = None,
    ) -> Analysis:
        """The analysis once it is fitted, with further steps and their digests."""
        fingerprint = {**self.so_far.fingerprint, **(digests or {})}
        return replace(
            self.so_far,
            steps=[*self.so_far.steps, *steps],
            warnings=warnings,
            fingerprint=fingerprint,
        )


class RunsModel(Model):
    """A model of one subject's runs."""

    t_r: Any
    slice_time_ref: Any
    hrf_model: Any
    drift_model: Any
    high_pass: Any
    mask_img: Any
    smoothing_fwhm: Any
    subject_label: Any
    confound_names: Any
    fd_threshold: Any
    dummy_scans: Any
    modulators: Any
    condition_column: Any
    no_screening: Any
    mesh: Any

    def _prepare(
        self,
        runs: Sequence[Any],
        events: Any,
        confounds: Any,
        sample_masks: Any,
        series: Sequence[Floats] = (),
        low_pass: float | None = None,
    ) -> Prepared:
        """Check and build the design of some images, or of the tables that hold ``series``."""
        files = self._run_files(runs, events, confounds, sample_masks, series)
        response = choice(self.hrf_model, "hrf_model", _RESPONSES)
        has_drift = choice(self.drift_model, "drift_model", {"cosine": True, None: False})
        settings = DesignSettings(
            **response,
            high_pass=self.high_pass if has_drift else 0,
            low_pass=low_pass,
            no_screening=self.no_screening,
        )
        regressors = RegressorSettings(
            confounds=self._confound_names(files),
            fd_threshold=self.fd_threshold,
            dummy_scans=self.dummy_scans,
            modulators=self.modulators or (),
            condition_column=self.condition_column,
        )
        specification = specify(settings, regressors)
        design = read_design(files, specification)
        if both := set(design.names).intersection(
            n for run in design.runs for n in run.nuisance_names
        ):
            raise InputError(
                f"{listing(both)} is a condition and a confound or a drift. Rename one."
            )
        outputs, space, background = [design_outputs(design, files, specification)], None, None
        inputs: list[Any] = list(series)
        if not series:
            space, mean = self._space(runs)
            outputs.append(mask_outputs(space, mean))
            background, inputs = held_map(space.whole(), mean, "<mean image>"), [mean, space.places]
        arrays = [array for run in design.runs for array in (run.task, run.nuisance, run.kept)]
        fingerprint = {
            "inputs": array_digest(*inputs),
            "first-level": array_digest(*arrays, smoothing_of(self.smoothing_fwhm) or 0),
        }
        given = (source for run in files for source in (run.bold, run.events, run.confounds))
        sources = [source.absolute().as_uri() for source in given if isinstance(source, Path)]
        analysis = Analysis(
            self._entities(runs),
            background=background,
            steps=outputs,
            fingerprint=fingerprint,
            sources=sources,
            options=self._plain_params(),
        )
        return Prepared(design, space, analysis)

    def _run_files(
        self,
        runs: Sequence[Any],
        events: Any,
        confounds: Any,
        sample_masks: Any,
        series: Sequence[Floats],
    ) -> list[RunFiles]:
        t_r, reference = positive(self.t_r, "t_r", "seconds"), self.slice_time_ref
        if t_r > _LONGEST_REPETITION_TIME:
            raise InputError(f"t_r is {t_r:g}. Give it in seconds, not milliseconds.")
        if not (isinstance(reference, Real) and 0 <= float(reference) <= 1):
            raise InputError(f"slice_time_ref is {reference!r}. Give a share of t_r, from 0 to 1.")
        if events is None:
            raise InputError(
                "events is missing. Give a table of onsets and durations for each run."
            )
        if isinstance(sample_masks, list | tuple) and all(map(np.isscalar, sample_masks)):
            sample_masks = np.asarray(sample_masks)
        given = {"events": events, "confounds": confounds, "sample_masks": sample_masks}
        columns = [per_run(value, name, len(runs)) for name, value in given.items()]
        files = []
        for index, (event, confound, sample) in enumerate(zip(*columns, strict=True)):
            n_volumes = len(series[index]) if series else None
            files.append(
                RunFiles(
                    runs[index],
                    as_table(*event),
                    None
                    if confound[0] is None
                    else as_table(confound[0], confound[1], "confound_"),
                    t_r,
                    t_r * float(reference),
                    n_volumes,
                    amplitudes="modulation",
                    used=_used(sample[0], sample[1], n_volumes or open_run(runs[index]).n_volumes),
                    timed_by="model",
                )
            )
        return files

    def _confound_names(self, files: Sequence[RunFiles]) -> Any:
        if self.confound_names is not None:
            return self.confound_names
        tables = [read_confounds_table(run.confounds) for run in files if run.confounds]
        for table in tables:
            if all(map(table.has, _WHOLE_FILE)):
                DesignWarning.issue(
                    f"All {len(table.columns)} columns of {table.name} are regressed out. Choose "
                    "some with confound_names, such as ['motion6']."
                )
        return ("*",) if tables else ("none",)

    def _space(self, runs: Sequence[ImageSource]) -> tuple[Space, Floats]:
        grid, masks = open_space(runs[0]), list[ImageSource | None]([None] * len(runs))
        if self.mask_img is False:
            masks = [held_map(grid, 1, "<no mask>")] * len(runs)
        elif self.mask_img is not None:
            given = [as_image(*each) for each in listed(self.mask_img, "mask_img")]
            # This resamples a mask that is on another grid.
            inside = np.all([read_user_mask(mask, grid) for mask in given], axis=0)
            masks = [held_map(grid, inside, str(given[0]))] * len(runs)
        space, mean = analysis_space(runs, masks, meshes=mesh_files(self.mesh))
        space.check_options(smoothing=smoothing_of(self.smoothing_fwhm))
        return space, mean

    def _entities(self, runs: Sequence[Any]) -> dict[str, str]:
        named = shared_entities([parse_name(run)[0] if is_bids_name(run) else {} for run in runs])
        if self.subject_label is not None:
            named["sub"] = checked_label(self.subject_label)
        return named


def as_runs(run_imgs: Any) -> list[ImageSource]:
    """The images of ``run_imgs``. Both files of a GIFTI pair are one run."""
    given = listed(run_imgs, "run_imgs")
    runs = [as_image(*each) for each in given]
    if len(
        {run if isinstance(run, Path) else id(g) for run, (g, _) in zip(runs, given, strict=True)}
    ) < len(runs):
        raise InputError(
            "run_imgs has one run twice, which would count its data twice. Give it once."
        )
    paths = [run for run in runs if isinstance(run, Path)]
    return [run for run in runs if not isinstance(run, Path) or run in first_files(paths)]


def mesh_files(mesh: Any) -> list[Path]:
    """The files that ``mesh`` names."""
    files = [] if mesh is None else [as_image(*each) for each in listed(mesh, "mesh")]
    if not all(isinstance(file, Path) for file in files):
        raise InputError("mesh must be the paths of GIFTI surfaces. A SurfaceImage brings its own.")
    return [Path(str(file)) for file in files]


def design_matrix(run: RunDesign) -> pd.DataFrame:
    """A run's columns in nilearn's order, in which derivatives follow their conditions."""
    names = [*run.names, *run.nuisance_names]
    frame = pd.DataFrame(np.column_stack([run.task, run.nuisance]), run.frame_times, names)
    first = [name + ending for name in run.names for ending in ("", "_derivative", "_dispersion")]
    order = [names.index(name) for name in dict.fromkeys(first) if name in names]
    return frame.iloc[:, [*order, *(i for i in range(len(names)) if i not in order)]]


def _used(sample_mask: Any, argument: str, n_volumes: int) -> tuple[int, ...] | None:
    if sample_mask is None:
        return None
    mask = np.asarray(sample_mask)
    if mask.dtype == bool and mask.shape == (n_volumes,):
        return tuple(np.flatnonzero(mask))
    if (
        mask.dtype.kind in "iu"
        and mask.ndim == 1
        and mask.size
        and 0 <= mask.min() <= mask.max() < n_volumes
    ):
        return tuple(mask)
    raise InputError(
        f"{argument} must list the volumes to keep, from 0 to {n_volumes - 1}, or be true or false "
        f"for each of the {n_volumes}."
    )
