"""Joining a subject's images to their events, confounds, masks and timing."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bids_app.discovery.analysis import Analysis
from bids_app.discovery.images import NIFTI, SPACE_ENTITIES, one_version_each, selected_images
from bids_app.discovery.index import Entry, SubjectIndex, comparable, sole
from bids_app.discovery.study import Study
from bids_app.options.general import DataSelection
from bvs_core.errors import InputError, listing
from bvs_interfaces.design.specification import RunFiles
from bvs_interfaces.files.names import RUN_ENTITIES, stem_of
from bvs_interfaces.stage.problems import Problems

_LONGEST_REPETITION_TIME = 60.0


def find_analyses(
    study: Study,
    subject: str,
    selection: DataSelection,
    problems: Problems,
    wanted: Callable[[Mapping[str, str]], bool] | None = None,
) -> list[Analysis]:
    """The subject's analyses that have all their files. What is wrong with others is noted.

    ``wanted`` is a model's further choice among images, by their entities.
    """
    files = _SubjectFiles(study, subject)
    keys = ["task", "ce", "rec", *([] if selection.pool_sessions else ["ses"])]
    pools: dict[tuple[str, ...], list[Entry]] = {}
    for image in selected_images(files.data, selection, study.preprocessed is not None):
        if wanted is None or wanted(image.entities):
            pools.setdefault(tuple(image.entities.get(key, "") for key in keys), []).append(image)
    if not pools:
        raise InputError(
            f"The model's Input selects no BOLD run in {files.data.folder}. "
            "Change it, or leave this subject out."
        )

    with_events = {
        task
        for (task, *_), images in pools.items()
        if any(files.raw.applicable(image.entities, ["events"], [".tsv"]) for image in images)
    }
    analyses = []
    for (task, *_), images in sorted(pools.items()):
        if with_events and task not in with_events and not selection.task_id:
            problems.warnings.append(f"sub-{subject}: task {task} has no events and is skipped.")
            continue
        with problems.noting():
            analyses.append(files.analysis(one_version_each(images, selection.space), selection))
    return analyses


class _SubjectFiles:
    """A subject in the raw dataset, and in the dataset whose images are analysed."""

    def __init__(self, study: Study, subject: str) -> None:
        self.study = study
        self.raw = SubjectIndex(study.raw, subject)
        self.data = SubjectIndex(study.preprocessed, subject) if study.preprocessed else self.raw

    def analysis(self, images: list[Entry], selection: DataSelection) -> Analysis:
        dropped = [*RUN_ENTITIES, "desc", "part", *(["ses"] if selection.pool_sessions else [])]
        entities = {
            key: value
            for key, value in images[0].entities.items()
            if key not in dropped and all(i.entities.get(key) == value for i in images)
        }
        analysis, problems = Analysis(self.study, entities, [], []), Problems()
        if self.study.preprocessed is None:
            analysis.warnings.append(
                "No preprocessed data was found, so the dataset's own BOLD is used as it is, "
                "with a computed mask. Head motion can look like activation."
            )
        elif not selection.bids_filter_file:
            analysis.warnings += self._unprocessed(entities, images, selection)
        for image in images:
            with problems.noting():
                analysis.runs.append(self._run(image, analysis.warnings))
                analysis.masks.append(self._mask(image, analysis.warnings))
        problems.raise_errors()
        return analysis

    def _run(self, image: Entry, warnings: list[str]) -> RunFiles:
        events = self.raw.nearest(image.entities, ["events"], [".tsv"])
        if events is None:
            there = [entry.path.name for entry in self.raw.entries if entry.suffix == "events"]
            raise InputError(
                f"{image.path.name} has no events file in {self.raw.folder}. Add one, or leave "
                f"the run out. The events files that exist are: {listing(there)}."
            )
        confounds = self.data.nearest(
            {**image.entities, "desc": "confounds"}, ["timeseries", "regressors"], [".tsv"]
        )
        own = self.data.metadata(image.entities)
        inherited = {} if "RepetitionTime" in own else self.raw.metadata(image.entities, ["echo"])
        repetition_time = _seconds({**inherited, **own}, "RepetitionTime", image)
        if not 0 < repetition_time <= _LONGEST_REPETITION_TIME:
            raise InputError(
                f"The sidecar of {image.path} has a RepetitionTime of {repetition_time:g}. "
                "Give it in seconds."
            )
        if own.get("SliceTimingCorrected") and "StartTime" not in own:
            warnings.append(
                f"{image.path.name} is slice-time corrected, but its sidecar has no StartTime. "
                "0 s is used; fMRIPrep's reference is usually half a repetition time."
            )
        start_time = _seconds({"StartTime": 0, **own}, "StartTime", image)
        return RunFiles(image.path, events, confounds, repetition_time, start_time)

    def _mask(self, image: Entry, warnings: list[str]) -> Path | None:
        if self.study.preprocessed is None:
            return None
        space = _only(image.entities, SPACE_ENTITIES)
        masks = [
            entry
            for entry in self.data.applicable({**image.entities, "desc": "brain"}, ["mask"], NIFTI)
            if _only(entry.entities, SPACE_ENTITIES) == space and "task" in entry.entities
        ]
        if not masks:
            warnings.append(f"{image.path.name} has no brain mask, so one is computed.")
        return sole([mask for mask in masks if len(mask.entities) == len(masks[-1].entities)])

    def _unprocessed(
        self, entities: Mapping[str, str], images: list[Entry], selection: DataSelection
    ) -> list[str]:
        """Warnings for raw runs of this analysis that preprocessing has lost."""
        pool = _only(entities, ("ses", "task", "ce", "rec"))
        sessions = selection.session_label
        lost = {
            stem_of(comparable(entry.entities, ("echo", "part")))
            for entry in self.raw.entries
            if (entry.suffix, entry.extension) in (("events", ".tsv"), ("bold", ".nii.gz"))
            and "run" in entry.entities
            and pool.items() <= entry.entities.items()
            and (not sessions or entry.entities.get("ses") in sessions)
            and not any(
                comparable(entry.entities, ("echo", "part")).items()
                <= comparable({"run": "1", **image.entities}).items()
                for image in images
            )
        }
        return [f"{name} has no preprocessed BOLD and is left out." for name in sorted(lost)]


def _only(entities: Mapping[str, str], keys: tuple[str, ...]) -> dict[str, str]:
    return comparable({key: entities[key] for key in keys if key in entities})


def _seconds(metadata: Mapping[str, Any], key: str, image: Entry) -> float:
    value = metadata.get(key)
    try:
        seconds = math.nan if value is None or isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        seconds = math.nan
    if not math.isfinite(seconds):
        found = f"no {key}" if value is None else f"the {key} {value!r}"
        raise InputError(
            f"The sidecars of {image.path} give {found}. Add it as a number of seconds."
        )
    return seconds
