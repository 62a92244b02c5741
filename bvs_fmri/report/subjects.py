"""The group report's table of subjects, from the records that a group analysis was made of."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.errors import InputError
from bvs_fmri.derivatives.records import Record, read_records
from bvs_fmri.files.names import parse_name
from bvs_fmri.outputs import LEFT_OUT, SHARED_STEPS

_OWN_RECORD = re.compile(r"bids::(sub-[^/]+/records/[^/]+_record\.json)")
# A value is marked if it lies this many interquartile ranges above the upper quartile (Tukey).
_FENCE = 1.5
_FEWEST_FOR_FENCES = 5
# Losing up to this share of the volumes is unremarkable, however few the others lose.
_HARMLESS_LOSS = 0.05


@dataclass
class Subject:
    """One row.

    Attributes
    ----------
    report : str or None
        The name of the subject's report, if there is one.
    measures : dict
        By the column's title. ``high`` holds those in which the subject stands out.
    note : str
        Says so if the subject's results are no longer those that the group used.
    """

    label: str
    report: str | None
    measures: dict[str, Any] = field(default_factory=dict)
    high: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    note: str = ""


@dataclass(frozen=True)
class SubjectsTable:
    """``columns`` are the titles of the measures that any subject has."""

    columns: Sequence[str]
    subjects: Sequence[Subject]


def subjects_table(group: Sequence[Record], output_dir: Path) -> SubjectsTable:
    """The subjects of one analysis's records. Maps of other tools have no records, and no rows."""
    used: dict[str, dict[str, Record]] = {}
    for record in group:
        for match in filter(None, map(_OWN_RECORD.fullmatch, record.sources(output_dir))):
            used.setdefault(match[1].rpartition("_desc-")[0], {})[match[1]] = record
    subjects = [_subject(used[analysis], output_dir) for analysis in sorted(used)]
    columns = list(dict.fromkeys(title for subject in subjects for title in subject.measures))
    for title in columns:
        _mark_high(subjects, title)
    return SubjectsTable(columns, subjects)


def _subject(used: dict[str, Record], output_dir: Path) -> Subject:
    """``used`` has the group's record for the path of each of the subject's that it was made of."""
    path, group = next(iter(used.items()))
    entities = parse_name(path)[0]
    top_folder = f"sub-{entities['sub']}"
    session = None if "ses" in group.entities else entities.get("ses")
    label = top_folder + (f"_ses-{session}" if session else "")
    report = output_dir / f"{top_folder}.html"
    subject = Subject(label, report.name if report.is_file() else None)

    records: list[Record] = []
    with suppress(InputError):
        records = read_records(output_dir, top_folder)
    own = [record for record in records if record.path in used and record.complete]
    if len(own) < len(used):
        subject.note = "Its results are gone or unfinished. Run it, and then the group, again."
        return subject
    if any(used[record.path].is_older_than(record) for record in own):
        subject.note = "It has been fitted again since. Run the group level again."
    shared = [r for r in records if r.entities == own[0].entities and r.step in SHARED_STEPS]
    for record in (*shared, *own):
        subject.warnings += [text for text in record.warnings if text not in subject.warnings]
        for section in record.sections:
            subject.measures |= section.get("measures", _released_measures(section["facts"]))
    return subject


def _released_measures(facts: dict[str, str]) -> dict[str, Any]:
    """Release 0.1.0 kept no measures, but the facts of its design say what was left out."""
    volumes = re.fullmatch(r"(\d+) of (\d+)", facts.get("Volumes fitted", "").replace(",", ""))
    if not volumes:
        return {}
    return {"Volumes": int(volumes[2]), LEFT_OUT: int(volumes[2]) - int(volumes[1])}


def _mark_high(subjects: Sequence[Subject], title: str) -> None:
    measured = [s for s in subjects if isinstance(s.measures.get(title), float | int)]
    if len(measured) >= _FEWEST_FOR_FENCES:
        low, high = np.percentile([subject.measures[title] for subject in measured], [25, 75])
        # Where all are much alike, a difference of a tenth is no reason to look.
        fence = max(high + _FENCE * (high - low), 1.1 * high)
        for subject in measured:
            floor = _HARMLESS_LOSS * subject.measures["Volumes"] if title == LEFT_OUT else 0
            if subject.measures[title] > max(fence, floor):
                subject.high.add(title)
