"""The unit of work at the group level: saved participant results that belong together."""

import json
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bids_app.discovery.index import comparable
from bids_app.discovery.saved import selected_records
from bids_app.options.general import DataSelection
from bids_app.options.request import flag
from bvs_core.design.contrasts import file_label
from bvs_core.errors import InputError, listing
from bvs_fmri.derivatives.records import Record, read_records
from bvs_fmri.files.companions import first_files
from bvs_fmri.files.names import group_entities, parse_name, stem_of, top_folder_of
from bvs_fmri.subjects.within import Within

_READ = re.compile(r"(_stat-(estimate|variance)_.*|_(summary|edges|pairs)\..*)(?<!json)$")


@dataclass
class GroupAnalysis:
    """One method's results for one task, session and space.

    Attributes
    ----------
    records
        One for each subject, in order; or for each subject and session, if sessions are compared.
    maps
        In their place, the rows of another tool's maps.
    within, name
        The contrast within subjects, and the user's name. Each sets the results apart from others.
    megabytes
        What its null maps may need.
    """

    output_dir: Path
    entities: dict[str, str]
    records: list[Record] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    maps: list[dict[str, str]] = field(default_factory=list)
    within: Within | None = None
    name: str | None = None
    megabytes: float = 0.0

    @property
    def label(self) -> str:
        """Such as ``task-faces_space-T1w``. It also sets the random streams apart."""
        return stem_of(self.entities) or "maps"

    @property
    def output_entities(self) -> dict[str, str]:
        """What names its record and its files."""
        named = {"design": self.name} if self.name else {}
        return {**self.entities, **named, **(self.within.entities if self.within else {})}

    @property
    def space_name(self) -> str | None:
        """The space that the maps are in. A table of maps does not say."""
        return self.entities.get("space", None if self.maps else "func")

    @property
    def contrast_labels(self) -> set[str]:
        """The first-level contrasts that any subject has an estimate of."""
        own = {parse_name(path)[0]["contrast"] for path in self.files("statmap", stat="estimate")}
        return own | {file_label(row["contrast"]) for row in self.maps}

    def member(self, record: Record) -> str:
        """A record's subject, and its session where the group has several."""
        session = None if "ses" in self.entities else record.entities.get("ses")
        return record.entities["sub"] + (f"_ses-{session}" if session else "")

    @property
    def subjects(self) -> list[str]:
        """The labels, without ``sub-``."""
        labels = [record.entities["sub"] for record in self.records]
        return list(dict.fromkeys([*labels, *(row["participant_id"] for row in self.maps)]))

    @property
    def background(self) -> Path | None:
        """The first subject's mean image, to draw the group's maps on."""
        if not self.records:
            return None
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

    def marks(self) -> dict[str, str]:
        """By the URI of each subject's record, the marks of the files that a group level reads."""
        return {r.uri: " ".join(r.marks(filter(_READ.search, r.files))) for r in self.records}

    def compare_options(self, options: Mapping[str, Any], given: Collection[str]) -> list[str]:
        """Refuse saved results that contradict a typed option, and warn where subjects differ."""
        warnings = []
        for name, value in options.items():
            saved = {self.member(r): canonical(r.options.get(name, value)) for r in self.records}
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
    return stem_of(comparable(group_entities(entities)))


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
        entities = group_entities(record.entities)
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


def across_sessions(
    groups: Sequence[GroupAnalysis], within: Sequence[Within]
) -> list[GroupAnalysis]:
    """Join the analyses of the sessions that some contrasts within subjects compare."""
    wanted = {label for each in within for label in each.labels}
    sessions: dict[str, list[GroupAnalysis]] = {}
    for group in groups:
        sessions.setdefault(group_label(_without_session(group.entities)), []).append(group)
    candidates = []
    for own in sessions.values():
        present = [group.entities.get("ses") for group in own]
        joined = GroupAnalysis(own[0].output_dir, _without_session(own[0].entities))
        for group in (group for group in own if group.entities.get("ses") in wanted):
            joined.records += group.records
            joined.maps += group.maps
            joined.warnings += [text for text in group.warnings if text not in joined.warnings]
        candidates.append((joined, " ".join(filter(None, (w.absence(present) for w in within)))))
    return _complete(candidates)


def for_within(groups: Sequence[GroupAnalysis], within: Within) -> list[GroupAnalysis]:
    """The analyses of one contrast within subjects."""
    if within.over == "session":
        return [replace(group, within=within) for group in across_sessions(groups, [within])]
    own = [replace(group, within=within, warnings=list(group.warnings)) for group in groups]
    return _complete([(group, within.absence(group.contrast_labels)) for group in own])


def _complete(candidates: Sequence[tuple[GroupAnalysis, str | None]]) -> list[GroupAnalysis]:
    """Each comes with the terms that it lacks. A task that lacks some must not stop the others."""
    lacking = [f"{group.label}: {absence}" for group, absence in candidates if absence]
    complete = [group for group, absence in candidates if not absence]
    if not complete:
        raise InputError("\n".join(f"{line} Correct the term." for line in lacking))
    for group in complete:
        group.warnings += [f"{line} It is not mapped there." for line in lacking]
    return complete


def _without_session(entities: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in entities.items() if key != "ses"}


def canonical(value: Any) -> str:
    """A form in which a tuple equals the list that it was saved as."""
    return json.dumps(value, sort_keys=True)
