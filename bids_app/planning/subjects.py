"""The check before any sampling: every problem of every selected subject, at once."""

import gc
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from bids_app.discovery.analysis import Analysis
from bids_app.discovery.choice import ImageChoice
from bids_app.discovery.extra_confounds import with_extra_files
from bids_app.discovery.labels import check_labels
from bids_app.discovery.runs import find_analyses
from bids_app.discovery.study import (
    Study,
    locate_study,
    misnamed_subjects,
    select_subjects,
    subjects_in,
)
from bids_app.methods import method_named
from bids_app.options.general import Targets
from bids_app.options.request import Request
from bids_app.planning.memory import subject_megabytes
from bvs_core.design import DesignSettings
from bvs_core.design.contrasts import only_t_contrasts
from bvs_core.design.estimability import variance_inflation
from bvs_core.design.matrix import require_all_frequencies
from bvs_core.errors import InputError, collecting, listing
from bvs_fmri.derivatives.dataset import existing_description
from bvs_fmri.derivatives.ownership import require_outside, require_own_report
from bvs_fmri.design.design_file import Design
from bvs_fmri.design.reading import read_design, specify
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.specification import Specification
from bvs_fmri.design.spelling import DatasetNames
from bvs_fmri.files.names import parse_name
from bvs_fmri.problems import Problems
from bvs_fmri.progress import LOGGER
from bvs_fmri.space import Space

_SUBJECTS_PER_COLLECTION = 10
# Common file systems allow names of this many bytes. Publication checks the actual limit.
_LONGEST_NAME = 255
_ENDING = "_contrast-_stat-variance_desc-gmrf_statmap"


@dataclass
class SubjectPlan:
    """A subject's analyses that can be fitted, each with its options, and the others' problems."""

    subject: str
    work: list[tuple[Request, Analysis]] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    summary: list[str] = field(default_factory=list)

    @property
    def analyses(self) -> list[Analysis]:
        """Those that can be fitted."""
        return [analysis for _, analysis in self.work]

    @property
    def megabytes(self) -> float:
        """The memory that fitting is expected to need."""
        return max((analysis.megabytes for analysis in self.analyses), default=0.0)


class Checker:
    """Finds and checks subjects' analyses. Of images, only masks and headers are read."""

    def __init__(self, request: Request, study: Study, choice: ImageChoice) -> None:
        self._request, self._study, self._choice = request, study, choice
        self._names = DatasetNames(study.events_files())
        self._specification = specify(
            request.settings(DesignSettings),
            request.settings(RegressorSettings),
            request.contrasts,
            request.run_model,
        )

    def add_to(self, plan: SubjectPlan) -> None:
        """Add the subject's sound analyses to its plan, and the problems of the others."""
        request, problems = self._request, plan.problems
        with problems.noting():
            found = find_analyses(request, self._study, plan.subject, self._choice, problems)
            for analysis in found:
                with problems.noting():
                    design = _check(request, analysis, self._specification)
                    self._names.require(design, self._specification, analysis.runs[0])
                    _require_short_names(analysis, design)
                    plan.work.append((request, analysis))
                    if request.execution.dry_run:
                        plan.summary += _summary(analysis, design)
                problems.warnings += chain(analysis.warnings, *analysis.method_warnings.values())


def check_folders(request: Request, study: Study | None = None) -> None:
    """Refuse to write into an input, or among another tool's results."""
    inputs = [request.bids_dir, request.selection.derivatives_folder, study and study.preprocessed]
    if (maps := request.given.get("maps")) and Path(maps).is_dir():
        inputs.append(Path(maps))
    folders = [folder for folder in inputs if folder]
    require_outside(request.output_dir, "OUTPUT_DIR", folders)
    if not request.work_dir.is_relative_to(request.output_dir):
        require_outside(request.work_dir, "--work-dir", folders)
    if not existing_description(request.output_dir):
        for pattern in ("sub-*.html", "group.html"):
            for report in request.output_dir.glob(pattern):
                require_own_report(report)


def find_subjects(request: Request) -> tuple[Study, list[str]]:
    """The input datasets, and the subjects in them that were asked for."""
    descriptions = ImageChoice.of(request).descriptions
    study = locate_study(request.bids_dir, request.selection, descriptions)
    check_folders(request, study)
    return study, select_subjects(study.bold_root, request.selection.participant_label)


def plan_subjects(request: Request, study: Study, subjects: Sequence[str]) -> list[SubjectPlan]:
    """The plan of each subject."""
    if not request.selection.participant_label:
        if lost := sorted(set(subjects_in(study.raw)) - set(subjects)):
            LOGGER.warning("Subjects %s are not in %s.", listing(lost), study.bold_root)
        for warning in misnamed_subjects(study.bold_root):
            LOGGER.warning("%s", warning)
    LOGGER.info("Checking %d subject(s) in %s", len(subjects), study.bold_root)
    plans = [SubjectPlan(subject) for subject in subjects]
    checker = Checker(request, study, ImageChoice.of(request))
    for number, plan in enumerate(plans, start=1):
        checker.add_to(plan)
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
    with problems.noting(), collecting(analysis.warnings):
        space = _checked_space(request, analysis)
    with problems.noting(), collecting(analysis.warnings):
        folders = request.selection.extra_confounds
        analysis.runs = [with_extra_files(run, folders) for run in analysis.runs]
        design = read_design(analysis.runs, specification)
        for method in map(method_named, request.methods):
            with problems.noting(), collecting([]) as analysis.method_warnings[method.name]:
                method.check(request, analysis, design)
                if Targets in method.shares and not method.maps_f_contrasts:
                    only_t_contrasts(design.contrasts, method.name)
                if not method.prewhitened:
                    require_all_frequencies(design.runs, method.name)
    problems.raise_errors()
    methods = map(method_named, request.methods)
    naming = [method.name for method in methods if "labels" in method.participant_options(request)]
    if request.labels_file and naming:
        with collecting([]) as doubts:
            check_labels(request.labels_file, space, analysis.entities.get("space", "func"))
        for name in naming:
            analysis.method_warnings[name] += doubts
    analysis.n_voxels, analysis.n_contrasts = space.n_sites, len(design.contrasts)
    analysis.n_volumes = sum(len(run.kept) for run in design.runs)
    analysis.megabytes = subject_megabytes(request, space, design)
    return design


def _checked_space(request: Request, analysis: Analysis) -> Space:
    """The analysis's space, once its meshes are chosen and the options are known to suit it."""
    given = [Path(file).absolute() for file in request.selection.mesh]
    meshes = analysis.space().mesh_files(given)
    if given and meshes and set(given).isdisjoint(meshes):
        own = listing(path.name for path in meshes)
        analysis.warnings.append(f"The subject has its own mesh ({own}), so --mesh is not used.")
    analysis.meshes, analysis.user_mask = meshes, request.selection.mask_file
    space = analysis.space()
    space.check_options(smoothing=request.smoothing)
    for method in request.methods:
        if neighbours := request.given.get(f"{method}_neighbours"):
            space.check_options(neighbours=neighbours)
    return space


def _require_short_names(analysis: Analysis, design: Design) -> None:
    extension = parse_name(analysis.runs[0].bold)[2]
    room = _LONGEST_NAME - len(f"{analysis.label}{_ENDING}{extension}".encode())
    for contrast in design.contrasts:
        if len(contrast.label) > room:
            raise InputError(
                f"{analysis.runs[0].events}: the name {contrast.name!r} takes "
                f"{len(contrast.label)} characters in file names, which have room for {room}. "
                "Map it under a shorter name, as in --contrast \"short='a long name'\"."
            )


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
    lines += [f"  mesh {path}" for path in analysis.meshes]
    return lines + [f"  contrast {c.name} = {c.expression()}" for c in design.contrasts]
