"""The check before any sampling: every problem of every selected subject, at once."""

import gc
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

from bids_app.discovery.analysis import Analysis
from bids_app.discovery.extra_confounds import with_extra_files
from bids_app.discovery.runs import find_analyses
from bids_app.discovery.study import Study, locate_study, select_subjects, subjects_in
from bids_app.methods import method_named
from bids_app.options.request import Request
from bvs_core.design import DesignSettings
from bvs_core.design.estimability import variance_inflation
from bvs_core.errors import listing
from bvs_interfaces.design.design_file import Design
from bvs_interfaces.design.reading import read_design, specify
from bvs_interfaces.design.settings import RegressorSettings
from bvs_interfaces.design.specification import Specification
from bvs_interfaces.design.spelling import DatasetNames
from bvs_interfaces.space import common_space
from bvs_interfaces.stage.problems import Problems
from bvs_interfaces.stage.progress import LOGGER

# Peak memory: the interpreter and libraries, one run's masked series, and the samplers' state.
_BASE_MEGABYTES = 500
_BYTES_PER_SAMPLE = 5
_BYTES_PER_MAP_VOXEL = 400
# Calibration keeps all runs' residuals, briefly twice, and one contrast's null maps.
_BYTES_PER_RESIDUAL = 2
_BYTES_PER_NULL_MAP_VOXEL = 1

_SUBJECTS_PER_COLLECTION = 10


@dataclass
class SubjectPlan:
    """A subject's analyses that can be fitted, and what is wrong with the others."""

    subject: str
    analyses: list[Analysis] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    summary: list[str] = field(default_factory=list)

    @property
    def megabytes(self) -> float:
        """The memory that fitting is expected to need."""
        return max((analysis.megabytes for analysis in self.analyses), default=0.0)


def find_subjects(request: Request) -> tuple[Study, list[str]]:
    """The input datasets, and the subjects in them that were asked for."""
    study = locate_study(request.bids_dir, request.selection)
    return study, select_subjects(study.bold_root, request.selection.participant_label)


def plan_subjects(request: Request, study: Study, subjects: Sequence[str]) -> list[SubjectPlan]:
    """Find and check each subject's analyses. Of images, only masks and headers are read."""
    lost = set(request.selection.participant_label or subjects_in(study.raw)) - set(subjects)
    if lost:
        LOGGER.warning("Subjects %s are not in %s.", listing(sorted(lost)), study.bold_root)
    LOGGER.info("Checking %d subject(s) in %s", len(subjects), study.bold_root)
    plans = [SubjectPlan(subject) for subject in subjects]
    model = request.run_model
    wanted = model.selects if model else None
    specification = specify(
        request.settings(DesignSettings),
        request.settings(RegressorSettings),
        request.contrasts,
        model,
    )
    names = DatasetNames(study.events_files())
    for number, plan in enumerate(plans, start=1):
        with plan.problems.noting():
            found = find_analyses(study, plan.subject, request.selection, plan.problems, wanted)
            for analysis in found:
                with plan.problems.noting():
                    design = _check(request, analysis, specification)
                    names.require(design, specification, analysis.runs[0])
                    plan.analyses.append(analysis)
                    if request.execution.dry_run:
                        plan.summary += _summary(analysis, design)
                plan.problems.warnings += chain(
                    analysis.warnings, *analysis.method_warnings.values()
                )
        if number % _SUBJECTS_PER_COLLECTION == 0:
            gc.collect()  # pybids layouts, with their databases, are held in cycles.
    return plans


def log_problems(plan: SubjectPlan) -> None:
    """Tell the user what the check has found."""
    for warning in dict.fromkeys(plan.problems.warnings):
        LOGGER.warning("%s", warning)
    for error in plan.problems.errors:
        LOGGER.error("sub-%s: %s", plan.subject, error)


def _check(request: Request, analysis: Analysis, specification: Specification) -> Design:
    problems = Problems()
    if request.stats_model:
        analysis.warnings += request.stats_model.warnings
    with problems.noting():
        space = common_space([run.bold for run in analysis.runs], analysis.masks)
    with problems.noting():
        folders = request.selection.extra_confounds
        analysis.runs = [with_extra_files(run, folders) for run in analysis.runs]
        design = read_design(analysis.runs, specification, analysis.warnings)
        for method in map(method_named, request.methods):
            with problems.noting():
                found = method.check(request, analysis, design)
                analysis.method_warnings[method.name] = list(found)
    problems.raise_errors()
    volumes = max(len(run.kept) for run in design.runs)
    n_maps = max(len(design.contrasts), len(design.names))
    per_voxel = _BYTES_PER_SAMPLE * volumes + _BYTES_PER_MAP_VOXEL * n_maps
    analysis.n_voxels, analysis.n_contrasts = space.n_sites, len(design.contrasts)
    analysis.n_volumes = sum(len(run.kept) for run in design.runs)
    if any(method_named(name).calibrated for name in request.methods):
        per_voxel += _BYTES_PER_RESIDUAL * analysis.n_volumes
        per_voxel += _BYTES_PER_NULL_MAP_VOXEL * request.calibration.null_maps
    analysis.megabytes = _BASE_MEGABYTES + analysis.n_voxels * per_voxel / 1e6
    return design


def _summary(analysis: Analysis, design: Design) -> list[str]:
    lines = [analysis.label]
    for files, run in zip(analysis.runs, design.runs, strict=True):
        counts = (f"{c.name} ({len(c.onsets)})" for c in run.conditions)
        lines += [
            f"  run {files.bold}",
            f"    volumes: {run.kept.sum()} of {len(run.kept)}, TR {files.repetition_time:g} s, "
            f"first at {files.start_time:g} s",
            f"    conditions (events): {listing(counts)}",
            f"    nuisance: {listing(run.nuisance_names)}",
            f"    largest variance inflation: {variance_inflation(run).max():.1f}",
        ]
    return lines + [f"  contrast {c.name} = {c.expression()}" for c in design.contrasts]
