"""The unit of work at the group level: saved participant results that belong together."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_app.discovery.images import SPACE_ENTITIES, space_terms
from bids_app.discovery.index import comparable
from bids_app.options.general import DataSelection
from bids_app.options.request import flag
from bvs_core.errors import InputError, listing
from bvs_interfaces.derivatives.records import Record, read_records
from bvs_interfaces.files.names import parse_name, stem_of, top_folder_of

_GROUP_ENTITIES = ("ses", "task", "ce", "rec", *SPACE_ENTITIES)


@dataclass
class GroupAnalysis:
    """One method's results for one task, session and space: a record per subject, in order."""

    output_dir: Path
    entities: dict[str, str]
    records: list[Record] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        """Such as ``task-faces_space-T1w``. It also sets the random streams apart."""
        return stem_of(self.entities)

    @property
    def subjects(self) -> list[str]:
        """The labels, without ``sub-``."""
        return [record.entities["sub"] for record in self.records]

    @property
    def background(self) -> Path | None:
        """The first subject's mean image, to draw the group's maps on."""
        first = self.records[0].entities
        for record in read_records(self.output_dir, top_folder_of(first)):
            if record.entities == first and record.is_intact(self.output_dir):
                for path in record.find(self.output_dir, "boldref"):
                    return path
        return None

    def files(self, suffix: str, **entities: str) -> list[Path]:
        """The saved data files with this suffix and these entities, subject by subject.

        A file with a further entity, such as one run's estimate, is another result.
        """
        return [
            path
            for record in self.records
            for path in record.find(self.output_dir, suffix, **entities)
            if set(parse_name(path)[0]) <= {*record.entities, *entities, "contrast", "desc"}
        ]

    def compare_options(self, options: Mapping[str, Any], given: Collection[str]) -> list[str]:
        """Refuse saved results that contradict a typed option, and warn where subjects differ."""
        warnings = []
        for name, value in options.items():
            saved = {
                r.entities["sub"]: _canonical(r.options.get(name, value)) for r in self.records
            }
            if name in given and (others := [s for s in saved if saved[s] != _canonical(value)]):
                raise InputError(
                    f"The saved {self.records[0].step} results of subjects {listing(others)} were "
                    f"made with another {flag(name)}. Run the participant level again, or drop "
                    "that option."
                )
            if len(set(saved.values())) > 1:
                warnings.append(f"The subjects were not all fitted with the same {flag(name)}.")
        return warnings


def saved_records(
    output_dir: Path, subjects: Sequence[str], step: str, selection: DataSelection
) -> list[Record]:
    """The subjects' intact records of one step that the selection allows."""
    return [
        record
        for subject in subjects
        for record in read_records(output_dir, f"sub-{subject}")
        if record.step == step and record.is_intact(output_dir) and _selected(record, selection)
    ]


def find_groups(
    output_dir: Path, subjects: Sequence[str], method: str, selection: DataSelection
) -> list[GroupAnalysis]:
    """Gather saved results. Subjects that a group lacks are named in its warnings."""
    groups: dict[str, GroupAnalysis] = {}
    for record in saved_records(output_dir, subjects, method, selection):
        entities = {key: value for key, value in record.entities.items() if key in _GROUP_ENTITIES}
        group = groups.setdefault(
            stem_of(comparable(entities)), GroupAnalysis(output_dir, entities)
        )
        if record.entities["sub"] in group.subjects:
            raise InputError(
                f"{output_dir / record.path} is a second {method} result for {group.label}. "
                "Write each acquisition or echo to an output folder of its own."
            )
        group.records.append(record)
    if not groups:
        raise InputError(
            f"{output_dir} has no participant results of the method {method} that fit the "
            f"selection. Run the participant level with --methods {method} first."
        )
    for group in groups.values():
        if absent := [subject for subject in subjects if subject not in group.subjects]:
            group.warnings.append(
                f"Subjects {listing(absent)} have no {method} results for {group.label} and are "
                "left out."
            )
    return list(groups.values())


def _canonical(value: Any) -> str:
    """A form in which a tuple equals the list that it was saved as."""
    return json.dumps(value, sort_keys=True)


def _selected(record: Record, selection: DataSelection) -> bool:
    entities = record.entities
    own_space = {entities.get("space", "func"), *map("-".join, comparable(entities).items())}
    session = entities.get("ses")
    return (
        (not selection.task_id or entities.get("task") in selection.task_id)
        and (not selection.space or space_terms(selection.space) <= own_space)
        and (
            session is None
            if selection.pool_sessions
            else not selection.session_label or session in selection.session_label
        )
    )
