"""The workflows that a subject's analyses still need."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_app.discovery.analysis import Analysis
from bids_app.discovery.labels import label_files
from bids_app.methods import method_named
from bids_app.methods.method import Method
from bids_app.options.request import SHARED_SETTINGS, Request
from bids_app.planning.fingerprints import (
    file_digests,
    files_digest,
    is_up_to_date,
    note_refit,
)
from bids_app.planning.tasks import Task
from bvs_core.design import DesignSettings
from bvs_core.noise import NoiseSettings
from bvs_fmri.derivatives.records import SHARED_DIGESTS, read_records
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.files.digests import dated_digest, digest
from bvs_fmri.files.names import top_folder_of
from bvs_fmri.version import code_version
from bvs_workflows.design import init_design_wf
from bvs_workflows.levels import init_participant_wf

_ADDED = {"condition_column": None, "low_pass": None, "slice_time_ref": 0, "no_screening": False}
"""Options that a release lacked. At these values, its results keep their digests."""


def outdated_methods(request: Request, analysis: Analysis) -> list[Method]:
    """The requested methods whose saved results are missing, damaged or stale."""
    return [
        method
        for method in map(method_named, request.methods)
        if not is_up_to_date(
            request.output_dir, analysis.entities, fingerprints_of(request, analysis, [method])
        )
    ]


def participant_task(request: Request, analysis: Analysis, n_threads: int) -> Task | None:
    """The task of one analysis, or None if its results are up to date."""
    request = replace(request, n_threads=n_threads)
    methods = outdated_methods(request, analysis)
    for record in read_records(request.output_dir, top_folder_of(analysis.entities)):
        if record.entities == analysis.entities and record.step in request.methods:
            if method_named(record.step) in methods:
                note_refit(request.output_dir, record)
            else:
                (request.output_dir / record.refit_note).unlink(missing_ok=True)
    if not methods:
        return None
    stages = [
        init_design_wf(
            settings=request.settings(DesignSettings),
            regressors=request.settings(RegressorSettings),
            contrasts=request.contrasts,
            model=request.first_level_model,
            has_extra_confounds=bool(analysis.runs[0].extra_confounds),
            user_mask_file=analysis.user_mask,
        )
    ]
    if any(method.prewhitened for method in methods):
        from bvs_workflows.prewhiten import init_prewhiten_wf

        stages.append(
            init_prewhiten_wf(
                settings=request.settings(NoiseSettings),
                smoothing=request.smoothing,
                num_threads=request.n_threads,
            )
        )
    stages += [method.workflow(request, analysis) for method in methods]

    fingerprints = fingerprints_of(request, analysis, methods)
    # A group level adds to a subject's results, and leaves the design that they share as it is.
    keeps_design = request.level == "group" and is_up_to_date(
        request.output_dir, analysis.entities, {"design": fingerprints["design"]}
    )
    options = options_of_steps(request, methods)
    sources = [*analysis.files, *(f for method in methods for f in method.files(request, analysis))]
    sources += label_files(request, {n: v for m in methods for n, v in options[m.name].items()})
    workflow = init_participant_wf(
        stages,
        output_dir=request.output_dir,
        entities=analysis.entities,
        provenance={
            "sources": [analysis.study.uri(path) for path in sources],
            "dataset_links": analysis.study.links,
            "options": options,
            "warnings": {"design": analysis.warnings, **analysis.method_warnings},
            "fingerprints": fingerprints,
            "input_digests": _input_digests(request, analysis, methods),
            "selection": _selection(request, analysis),
            "kept_steps": ["design"] if keeps_design else [],
            "setting_names": dict(request.flags),
        },
        name=f"{analysis.label.replace('+', '_')}_{fingerprints['design']['inputs'][:8]}",
    )
    runs = analysis.runs
    workflow.get_node("inputnode").inputs.trait_set(
        bold_files=[str(run.bold) for run in runs],
        events_files=[str(run.events) for run in runs],
        confounds_files=[run.confounds and str(run.confounds) for run in runs],
        extra_confounds_files=[list(map(str, run.extra_confounds)) for run in runs],
        mask_files=[mask and str(mask) for mask in analysis.masks],
        mesh_files=list(map(str, analysis.meshes)),
        hemisphere=analysis.hemisphere,
        repetition_times=[run.repetition_time for run in runs],
        start_times=[run.start_time for run in runs],
    )
    return Task(analysis.label, workflow)


def options_of_steps(request: Request, methods: Sequence[Method]) -> dict[str, dict[str, Any]]:
    """By step, the options that its results depend on."""
    shared = request.values(*SHARED_SETTINGS) | {"model": request.first_level_model}
    options = {"design": shared}
    if any(method.prewhitened for method in methods):
        options["noise"] = shared | request.values(NoiseSettings)
    return options | {m.name: shared | m.participant_options(request) for m in methods}


def fingerprints_of(
    request: Request, analysis: Analysis, methods: Sequence[Method]
) -> dict[str, dict[str, str]]:
    """By step. Steps have a key in common where they must agree to share a report."""
    clocks = [(run.repetition_time, run.start_time) for run in analysis.runs]
    options = options_of_steps(request, methods)
    read = [*analysis.files, *analysis.sidecars]
    inputs = digest(files_digest(read, request.output_dir), clocks)
    design = {n: v for n, v in options["design"].items() if (n, v) not in _ADDED.items()}
    shared = dict(zip(SHARED_DIGESTS, [inputs, digest(design)], strict=True))
    # Results from before 0.3.0 stand beside new ones while the digest of that time holds.
    dated = digest(digest(*((path.name, dated_digest(path)) for path in read)), clocks)
    saved = read_records(request.output_dir, top_folder_of(analysis.entities))
    if dated != inputs and any(record.fingerprint.get("inputs") == dated for record in saved):
        shared |= {"inputs": dated, "content": inputs}
    whitened = shared | {"noise-model": digest(request.values(NoiseSettings))}

    fingerprints = {"design": shared}
    for method in methods:
        files = [*method.files(request, analysis), *label_files(request, options[method.name])]
        own = digest(options[method.name], files_digest(files, request.output_dir), code_version())
        fingerprints[method.name] = (whitened if method.prewhitened else shared) | {
            method.name: own
        }
        if method.prewhitened:
            fingerprints["noise"] = whitened
    return fingerprints


def _input_digests(
    request: Request, analysis: Analysis, methods: Sequence[Method]
) -> dict[str, dict[str, str]]:
    """By step, what lets the group level notice that an input has changed since."""

    def digests(paths: Sequence[Path]) -> dict[str, str]:
        found = file_digests(paths, request.output_dir)
        return {analysis.study.uri(path): own for path, own in found.items()}

    # The raw dataset's sidecars need not have been fetched.
    timing = [path for path in analysis.timing_sidecars if path.exists()]
    shared = digests([*analysis.files, *analysis.sidecars, *timing])
    own = {method.name: shared | digests(method.files(request, analysis)) for method in methods}
    return {"design": shared, **own}


def _selection(request: Request, analysis: Analysis) -> dict[str, Any]:
    """What a group level needs in order to choose the same inputs."""
    selection, study = request.selection, analysis.study
    chosen: dict[str, Any] = {
        "bids_filter": analysis.bids_filter,
        "session_label": selection.session_label if selection.pool_sessions else (),
        "extra_confounds": [str(Path(folder).resolve()) for folder in selection.extra_confounds],
    }
    if selection.mask_file:
        chosen["mask"] = str(selection.mask_file)
    if selection.mesh:
        chosen["mesh"] = [str(Path(file).resolve()) for file in selection.mesh]
    if folder := study.preprocessed:
        is_inside = folder.is_relative_to(study.raw)
        chosen["derivatives"] = str(folder.relative_to(study.raw) if is_inside else folder)
    return chosen
