"""Putting pooled runs in the order in which they were acquired."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from bids_app.discovery.images import ACQUISITION_ENTITIES
from bids_app.discovery.index import Entry, SubjectIndex, comparable
from bvs_core.errors import InputError, listing
from bvs_fmri.files.table import read_table

# Where a dataset gives no order, these usual labels are a better guess than the alphabet.
_USUAL_ORDER = ("baseline", "before", "pre", "mid", "post", "after", "followup")


def in_order(images: Sequence[Entry], raw: SubjectIndex) -> tuple[list[Entry], list[str]]:
    """The images in the order of time, and a warning if the dataset leaves that order open.

    Acquisition times in ``scans.tsv`` come first, then those in ``sessions.tsv``, then numbers.
    """
    if len(images) == 1:
        return list(images), []
    scans = {_run_of(Entry.of(name)): time for name, time in _times(raw, "scans", "filename")}
    by_session: dict[str, list[Entry]] = {}
    for image in sorted(images, key=lambda image: (_run_number(image), image.path.name)):
        by_session.setdefault(image.entities.get("ses", ""), []).append(image)
    sessions, is_known = _session_order(list(by_session), scans, raw)

    ordered: list[Entry] = []
    for runs in (by_session[session] for session in sessions):
        if _all_differ([scans.get(_run_of(image)) for image in runs]):
            runs.sort(key=lambda image: scans[_run_of(image)])
        elif not _all_differ([_run_number(image) for image in runs]):
            is_known = False
        ordered += runs
    if is_known:
        return ordered, []
    return ordered, [
        "The dataset does not say in which order the sessions and runs were acquired, so epochs "
        f"are counted in this order: {listing(image.path.name for image in ordered)}. Give each an "
        f"acq_time in {raw.folder.name}_sessions.tsv or in the scans.tsv files."
    ]


def _session_order(
    sessions: list[str], scans: dict[Any, datetime], raw: SubjectIndex
) -> tuple[list[str], bool]:
    if len(sessions) == 1:
        return sessions, True
    stated = {s.removeprefix("ses-"): time for s, time in _times(raw, "sessions", "session_id")}
    scanned = {dict(run).get("ses"): scans[run] for run in sorted(scans, key=scans.__getitem__)}
    for times in (scanned, stated):
        if _all_differ([times.get(session) for session in sessions]):
            return sorted(sessions, key=times.__getitem__), True
    # Labels such as day2 and day10, which differ in one number alone, are in that number's order.
    shapes = {re.sub(r"\d+", "#", session, count=1) for session in sessions}
    return sorted(sessions, key=_label_order), len(shapes) == 1


def _label_order(label: str) -> tuple[int, list[str]]:
    usual = [rank for rank, word in enumerate(_USUAL_ORDER) if label.lower().startswith(word)]
    padded = [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", label)]
    return min(usual, default=len(_USUAL_ORDER)), padded


def _times(raw: SubjectIndex, suffix: str, column: str) -> Iterator[tuple[str, datetime]]:
    """The rows of the subject's tables that have a readable ``acq_time``."""
    tables = [e.path for e in raw.entries if (e.suffix, e.extension) == (suffix, ".tsv")]
    for path in (path for path in tables if path.is_relative_to(raw.folder)):
        for name, time in _rows(path, column):
            with suppress(ValueError):
                if name and time:
                    yield name, datetime.fromisoformat(time).replace(tzinfo=None)


def _rows(path: Path, column: str) -> list[tuple[str | None, str | None]]:
    try:
        table = read_table(path, [column, "acq_time"])
    except InputError:
        return []
    return list(zip(table.text(column), table.text("acq_time"), strict=True))


def _run_of(entry: Entry) -> tuple[tuple[str, str], ...]:
    entities = comparable(entry.entities)
    return tuple((key, entities[key]) for key in ACQUISITION_ENTITIES if key in entities)


def _run_number(image: Entry) -> int:
    run = image.entities.get("run", "")
    return int(run) if run.isdecimal() else 0


def _all_differ(values: Sequence[Any]) -> bool:
    return None not in values and len(set(values)) == len(values)
