"""The unit of work at the group level: saved participant results that belong together."""

import json
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_app.discovery.images import SPACE_ENTITIES
from bids_app.discovery.index import comparable
from bids_app.discovery.saved import selected_records
from bids_app.options.general import DataSelection
from bids_app.options.request import flag
from bvs_core.errors import InputError, listing
from bvs_interfaces.derivatives.records import Record, read_records
from bvs_interfaces.files.companions import first_files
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
        return first_files(
            path
            for record in self.records
            for path in record.find(self.output_dir, suffix, **entities)
            if set(parse_name(path)[0]) <= {*record.entities, *entities, "hemi", "contrast", "desc"}
        )

    def compare_options(self, options: Mapping[str, Any], given: Collection[str]) -> list[str]:
        """Refuse saved results that contradict a typed option, and warn where subjects differ."""
        warnings = []
        for name, value in options.items():
            saved = {r.entities["sub"]: canonical(r.options.get(name, value)) for r in self.records}
            if name in given and (others := [s for s in saved if saved[s] != canonical(value)]):
                raise InputError(
                    f"The saved {self.records[0].step} results of subjects {listing(others)} were "
                    f"made with another {flag(name)}. Run the participant level again, or drop "
                    "that option."
                )
            if len(set(saved.values())) > 1:
                usual = Counter(saved.values()).most_common(1)[0][0]
                warnings.append(
                    f"The subjects were not all fitted with the same {flag(name)}: "
                    f"{listing(s for s in saved if saved[s] != usual)} differ from the rest. Run "
                    "the participant level again for them."
                )
        return warnings


def group_label(entities: Mapping[str, str]) -> str:
    """What the participant results of one group analysis have in common."""
    return stem_of(comparable({k: v for k, v in entities.items() if k in _GROUP_ENTITIES}))


def find_groups(
    output_dir: Path, subjects: Sequence[str], method: str, selection: DataSelection
) -> list[GroupAnalysis]:
    """Gather saved results. Subjects that a group lacks are named in its warnings."""
    records = [r for r in selected_records(output_dir, subjects, selection) if r.step == method]
    whole = [record for record in records if record.is_whole(output_dir)]
    if damaged := [output_dir / f for record in whole for f in record.damaged_files(output_dir)]:
        raise InputError(
            f"These results are damaged or have been changed: {listing(damaged)}. Run the "
            "participant level again, or leave their subjects out with --participant-label."
        )
    groups: dict[str, GroupAnalysis] = {}
    for record in whole:
        entities = {key: value for key, value in record.entities.items() if key in _GROUP_ENTITIES}
        group = groups.setdefault(group_label(entities), GroupAnalysis(output_dir, entities))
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
    for label, group in groups.items():
        saved = {r.entities["sub"] for r in records if group_label(r.entities) == label}
        if absent := [subject for subject in subjects if subject not in saved]:
            group.warnings.append(
                f"Subjects {listing(absent)} have no {method} results for {group.label} and are "
                "left out."
            )
        if broken := sorted(saved - set(group.subjects)):
            group.warnings.append(
                f"The {method} results of subjects {listing(broken)} for {group.label} are "
                "unfinished or have lost files, and are left out. Run the participant level again."
            )
    return list(groups.values())


def canonical(value: Any) -> str:
    """A form in which a tuple equals the list that it was saved as."""
    return json.dumps(value, sort_keys=True)
