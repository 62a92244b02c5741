"""Joining a subject's images to their events, confounds, masks and timing."""

import filecmp
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from bids_app.discovery.agreement import compare_with_raw, events_of
from bids_app.discovery.analysis import Analysis
from bids_app.discovery.choice import ImageChoice
from bids_app.discovery.images import (
    NIFTI,
    SPACE_ENTITIES,
    SURFACES,
    misnamed_images,
    one_version_each,
    selected_images,
)
from bids_app.discovery.index import Entry, SubjectIndex, comparable, sole
from bids_app.discovery.order import in_order
from bids_app.discovery.study import Study
from bids_app.discovery.timing import read_clock
from bids_app.options.general import VolumeTime
from bids_app.options.request import Request
from bvs_core.design import DesignSettings
from bvs_core.errors import InputError, InputWarning, collecting, listing
from bvs_fmri.design.events import is_placeholder
from bvs_fmri.design.specification import RunFiles
from bvs_fmri.files.companions import CORTEX_MASK, image_files, own_anatomy
from bvs_fmri.files.names import shared_entities, stem_of
from bvs_fmri.problems import Problems

# Anything shorter is empty or a pointer to unfetched content, which has its own message.
_SMALLEST_IMAGE = 1000


def find_analyses(
    request: Request, study: Study, subject: str, choice: ImageChoice, problems: Problems
) -> list[Analysis]:
    """The subject's analyses that have all their files. What is wrong with others is noted."""
    selection, files = request.selection, _SubjectFiles(request, study, subject, choice)
    keys = ["task", "ce", "rec", *([] if selection.pool_sessions else ["ses"])]
    pools: dict[tuple[str, ...], list[Entry]] = {}
    for image in selected_images(files.data, selection, choice, study.preprocessed is not None):
        pools.setdefault(tuple(image.entities.get(key, "") for key in keys), []).append(image)

    with_events = {task for (task, *_), images in pools.items() if files.have_events(images)}
    analyses, warnings = [], misnamed_images(files.data)
    for (task, *_), images in sorted(pools.items()):
        if with_events and task not in with_events and not selection.task_id:
            problems.warnings.append(f"sub-{subject}: task {task} has no events and is skipped.")
            # A task without events files is ordinary, but the report names files that are empty.
            with collecting(warnings):
                files.without_placeholders(images)
            continue
        with problems.noting(), collecting(warnings):
            selected = {image.path for image in images}
            images = one_version_each(images, selection.space)
            if task in with_events:
                images = files.without_placeholders(images)
            if images:
                analyses.append(files.analysis(images, selected))
    for analysis in analyses:
        analysis.warnings += warnings
    return analyses


class _SubjectFiles:
    """A subject in the raw dataset, and in the dataset whose images are analysed."""

    def __init__(self, request: Request, study: Study, subject: str, choice: ImageChoice) -> None:
        self.request, self.study, self.choice = request, study, choice
        self.raw = SubjectIndex(study.raw, subject)
        self.data = SubjectIndex(study.preprocessed, subject) if study.preprocessed else self.raw

    def have_events(self, images: list[Entry]) -> bool:
        found = (
            index.applicable(image.entities, ["events"], [".tsv"])
            for image in images
            for index in (self.raw, self.data)
        )
        return any(events and not is_placeholder(events[-1].path) for events in found)

    def without_placeholders(self, images: list[Entry]) -> list[Entry]:
        kept = []
        for image in images:
            events = events_of(image, self.data, self.raw)
            if events and is_placeholder(events):
                InputWarning.issue(
                    f"{events.name} lists no event, so {image.path.name} is left out. Fill it in "
                    "to use that run."
                )
            else:
                kept.append(image)
        return kept

    def analysis(self, images: list[Entry], selected: Collection[Path]) -> Analysis:
        pools_sessions = self.request.selection.pool_sessions
        images, unknown_order = in_order(images, self.raw)
        entities = shared_entities([image.entities for image in images])
        if pools_sessions:
            entities.pop("ses", None)
        analysis, problems = Analysis(self.study, entities, [], []), Problems()
        analysis.bids_filter = dict(self.choice.query)
        if any(file not in selected for image in images for file in image_files(image.path)):
            analysis.hemisphere = "L"
        if self.study.preprocessed is None:
            analysis.warnings.append(
                "No preprocessed data was found, so the dataset's own BOLD is used as it is, "
                "with a computed mask. Head motion can look like activation."
                if self.request.selection.derivatives is None
                else "The dataset's own BOLD is used as it is, with a computed mask. Head motion "
                "can look like activation."
            )
        elif not self.choice.query:
            analysis.warnings += self._unprocessed(entities)
        if self.request.settings(DesignSettings).epochs:
            analysis.warnings += unknown_order
        analysis.warnings += _copies(images)
        for image in images:
            with problems.noting(), collecting(analysis.warnings):
                analysis.runs.append(self._run(image))
                analysis.masks.append(self._mask(image))
                analysis.timing_sidecars += self.data.sidecars(image.entities)
                analysis.timing_sidecars += self.raw.sidecars(image.entities, ["echo"])
        problems.raise_errors()
        return analysis

    def _run(self, image: Entry) -> RunFiles:
        events = events_of(image, self.data, self.raw)
        if events is None:
            there = [entry.path.name for entry in self.raw.entries if entry.suffix == "events"]
            raise InputError(
                f"{image.path.name} has no events file in {self.raw.folder}. Add one to the run's "
                f"func folder, or leave the run out. The events files that exist are: "
                f"{listing(there)}."
            )
        confounds = self.data.nearest(
            {**image.entities, "desc": "confounds"},
            ["timeseries", "regressors"],
            [".tsv"],
            having=["desc"],
        )
        share = self.request.settings(VolumeTime).slice_time_ref
        repetition_time, start_time = read_clock(image, self.study, self.data, self.raw, share)
        for right in image_files(image.path)[1:]:
            other = Entry.of(right)
            other = replace(other, entities={**image.entities, **other.entities})
            with collecting([]):
                clock = read_clock(other, self.study, self.data, self.raw, share)
            if clock != (repetition_time, start_time):
                raise InputError(
                    f"The sidecars of {image.path} and {right.name} give different timing. Correct "
                    "the one that is wrong."
                )
        run = RunFiles(image.path, events, confounds, repetition_time, start_time)
        compare_with_raw(run, image, self.data, self.raw)
        return run

    def _mask(self, image: Entry) -> Path | None:
        if self.study.preprocessed is None:
            return None
        if image.extension in SURFACES:
            side = image.entities.get("hemi")
            found = own_anatomy(image.path, side, CORTEX_MASK) if side else []
            return sole([Entry.of(path) for path in found])
        space = _only(image.entities, SPACE_ENTITIES)
        masks = [
            entry
            for entry in self.data.applicable({**image.entities, "desc": "brain"}, ["mask"], NIFTI)
            if _only(entry.entities, SPACE_ENTITIES) == space and "task" in entry.entities
        ]
        masks = [mask for mask in masks if "desc" in mask.entities] or masks
        if not masks:
            InputWarning.issue(f"{image.path.name} has no brain mask, so one is computed.")
        return sole([mask for mask in masks if len(mask.entities) == len(masks[-1].entities)])

    def _unprocessed(self, entities: Mapping[str, str]) -> list[str]:
        """Warnings for raw runs of this analysis that preprocessing has lost."""
        pool = _only(entities, ("ses", "task", "ce", "rec"))
        sessions = self.request.selection.session_label
        processed = [
            comparable({"run": "1", **entry.entities}).items()
            for entry in self.data.entries
            if entry.suffix == "bold" and entry.extension in NIFTI + SURFACES
        ]
        acquired = [
            comparable(entry.entities, ("echo", "part"))
            for entry in self.raw.entries
            if (entry.suffix, entry.extension) in (("events", ".tsv"), ("bold", ".nii.gz"))
            and "run" in entry.entities
            and pool.items() <= entry.entities.items()
            and (not sessions or entry.entities.get("ses") in sessions)
        ]
        lost = {stem_of(run) for run in acquired if not any(run.items() <= p for p in processed)}
        return [f"{name} has no preprocessed BOLD and is left out." for name in sorted(lost)]


def _only(entities: Mapping[str, str], keys: tuple[str, ...]) -> dict[str, str]:
    return comparable({key: entities[key] for key in keys if key in entities})


def _copies(images: list[Entry]) -> list[str]:
    """Warnings for images that are the same, byte for byte. Copies of one run are refused."""
    warnings = []
    whole = [i for i in images if i.path.is_file() and i.path.stat().st_size >= _SMALLEST_IMAGE]
    for first, second in combinations(whole, 2):
        if filecmp.cmp(first.path, second.path, shallow=False):
            message = (
                f"{first.path.name} and {second.path.name} are identical, and pooling them counts "
                "the same data twice. Remove one, or leave it out with --bids-filter-file."
            )
            if _only(first.entities, ("ses", "run")) == _only(second.entities, ("ses", "run")):
                raise InputError(message)
            warnings.append(message)
    return warnings
