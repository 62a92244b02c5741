"""The participant results that a group level makes for itself, where they are missing or stale.

Each subject keeps the runs and the options that it was fitted with. One that has no results yet
follows the others. No result of another method is ever taken out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Any

from bids_app.discovery.analysis import Analysis
from bids_app.discovery.choice import ImageChoice
from bids_app.discovery.groups import canonical, group_label
from bids_app.discovery.images import space_of
from bids_app.discovery.saved import saved_images, saved_study, selected_records
from bids_app.discovery.study import Study, locate_study
from bids_app.methods.method import Method
from bids_app.options.request import SHARED_SETTINGS, Request
from bids_app.options.stats_model import with_saved_model
from bids_app.planning.group import group_subjects
from bids_app.planning.participant import fingerprints_of, options_of_steps
from bids_app.planning.subjects import Checker, SubjectPlan, find_subjects, plan_subjects
from bvs_core.errors import listing
from bvs_fmri.derivatives.records import Record
from bvs_fmri.files.names import stem_of
from bvs_fmri.outputs import SHARED_STEPS
from bvs_fmri.progress import LOGGER


@dataclass
class _Saved:
    """The records of one subject's analysis, by step."""

    entities: dict[str, str]
    records: dict[str, Record] = field(default_factory=dict)

    def leading(self, method: Method) -> Record:
        """The method's own record, or else the one that says most about the options."""
        return self.records.get(method.name) or max(
            self.records.values(), key=lambda record: ("contrast" in record.options, record.step)
        )


def plan_prerequisites(request: Request, method: Method) -> tuple[list[SubjectPlan], list[str]]:
    """Plans for what has to be made, and warnings about saved results that stand although stale."""
    subjects = group_subjects(request)
    saved: dict[str, _Saved] = {}
    for record in selected_records(request.output_dir, subjects, request.selection):
        found = saved.setdefault(stem_of(record.entities), _Saved(record.entities))
        found.records[record.step] = record
    if not saved:
        return plan_subjects(request, *find_subjects(request)), []

    examples: dict[str, _Saved] = {}
    with_method = [analysis for analysis in saved.values() if method.name in analysis.records]
    for analysis in with_method or saved.values():
        examples.setdefault(group_label(analysis.entities), analysis)
    owned: dict[tuple[str, str], list[_Saved]] = {}
    for analysis in saved.values():
        key = analysis.entities["sub"], group_label(analysis.entities)
        owned.setdefault(key, []).append(analysis)

    LOGGER.info("Checking the saved results of %d subject(s)", len(subjects))
    plans, warnings = [SubjectPlan(subject) for subject in subjects], list[str]()
    for plan in plans:
        for label, example in examples.items():
            with plan.problems.noting():
                if (plan.subject, label) not in owned:
                    _plan_new(plan, request, method, example)
                for own in owned.get((plan.subject, label), []):
                    warnings += _plan_saved(plan, request, method, example, own)
    return plans, warnings


def _plan_new(plan: SubjectPlan, request: Request, method: Method, example: _Saved) -> None:
    record = example.leading(method)
    request = _following(request, method, record, record.options)
    choice = _choice(request, record)
    study = _study(request, record, choice)
    if request.selection.participant_label or (study.bold_root / f"sub-{plan.subject}").is_dir():
        Checker(request, study, choice).add_to(plan)


def _plan_saved(
    plan: SubjectPlan, request: Request, method: Method, example: _Saved, own: _Saved
) -> list[str]:
    record, typed = own.leading(method), request
    options = {**example.leading(method).options, **record.options}
    if method.name in example.records and method.name not in own.records:
        # The group needs the same contrasts of everyone, whatever other methods have mapped.
        shared = {"model", *request.values(*SHARED_SETTINGS)}
        theirs = example.records[method.name].options
        options |= {name: value for name, value in theirs.items() if name not in shared}
    request = _following(request, method, record, options)
    choice = _choice(request, record)
    if not _chooses_anew(typed, record):
        names = [PurePosixPath(uri).name for uri in saved_images(record, request.output_dir)]
        choice = replace(choice, names=names)

    trial = SubjectPlan(plan.subject)
    Checker(request, _study(request, record, choice), choice).add_to(trial)
    is_usable = record.step == method.name and record.is_intact(request.output_dir)
    if is_usable and trial.problems.only_missing_data:
        plan.problems.warnings.append(
            f"sub-{plan.subject}: its images are not there, so its saved {method.name} "
            "results are used without a check that they are up to date."
        )
        return []
    plan.problems.errors += trial.problems.errors

    warnings = []
    for _, analysis in trial.work:
        fingerprint = fingerprints_of(request, analysis, [method])[method.name]
        is_as_asked = is_usable and _has_options(record, request, method)
        inputs = {key: value for key, value in fingerprint.items() if key in ("inputs", "content")}
        if is_as_asked and "inputs" in record.fingerprint and not record.contradicts(inputs):
            continue
        if not (others := _contradicted(own, analysis, method, fingerprint)):
            plan.work.append((request, analysis))
            plan.summary += trial.summary
            plan.problems.warnings += trial.problems.warnings
            continue
        remedy = (
            f"Making them would take out its {listing(others)} results, which have other inputs or "
            f"options. Run the participant level with --methods {' '.join(others)} {method.name}."
        )
        if is_as_asked:
            warnings.append(
                f"The saved results of {analysis.label} are used, though stale. {remedy}"
            )
        else:
            plan.problems.errors.append(
                f"{analysis.label} has no {method.name} results with these options. {remedy}"
            )
    return warnings


def _following(
    request: Request, method: Method, record: Record, options: Mapping[str, Any]
) -> Request:
    """The request, with saved values for the options that were not typed."""
    names = {*request.values(*SHARED_SETTINGS), *method.participant_options(request)}
    implied = {name: value for name, value in options.items() if name in names}
    implied |= {
        # Releases that lacked this option placed each volume at its start.
        "slice_time_ref": record.options.get("slice_time_ref", 0.0),
        "space": space_of(record.entities),
        "pool_sessions": "ses" not in record.entities,
        "session_label": record.selection.get("session_label", ()),
        "extra_confounds": record.selection.get("extra_confounds", ()),
        "mask": record.selection.get("mask"),
        "mesh": record.selection.get("mesh", ()),
    }
    request = replace(request, implied={**implied, **request.implied})
    return with_saved_model(request, options.get("model"))


def _choice(request: Request, record: Record) -> ImageChoice:
    """The images that would give an analysis like the record's."""
    keys = ["task", "ce", "rec", *(["ses"] if "ses" in record.entities else [])]
    choice = replace(ImageChoice.of(request), like={key: record.entities.get(key) for key in keys})
    if request.selection.bids_filter_file:
        return choice
    return replace(choice, query=record.selection.get("bids_filter", {}))


def _chooses_anew(request: Request, record: Record) -> bool:
    """Whether the command itself says which runs to take."""
    model = request.first_level_model
    return bool(
        request.selection.bids_filter_file
        or (request.selection.session_label and "ses" not in record.entities)
        or (model and canonical(model) != canonical(record.options.get("model")))
    )


def _study(request: Request, record: Record, choice: ImageChoice) -> Study:
    study = saved_study(record, request.bids_dir, request.output_dir)
    if study is None or request.selection.derivatives:
        return locate_study(request.bids_dir, request.selection, choice.descriptions)
    return study


def _has_options(record: Record, request: Request, method: Method) -> bool:
    """Options that the release which made the record did not have are not compared."""
    options = options_of_steps(request, [method])[method.name]
    return all(canonical(record.options.get(n, v)) == canonical(v) for n, v in options.items())


def _contradicted(
    own: _Saved, analysis: Analysis, method: Method, fingerprint: Mapping[str, str]
) -> Sequence[str]:
    """The other methods whose results could not stand beside new ones with this fingerprint."""
    return [
        step
        for step, record in own.records.items()
        if step not in (method.name, *SHARED_STEPS)
        and record.entities == analysis.entities
        and record.contradicts(fingerprint)
    ]
