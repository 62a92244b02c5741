"""Putting pooled runs in the order in which they were acquired."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

from bids_app.discovery.images import ACQUISITION_ENTITIES
from bids_app.discovery.index import Entry, SubjectIndex, comparable
from bvs_core.errors import InputError, listing
from bvs_fmri.files.table import column_key, label_key, read_table

# Where a dataset gives no order, these usual labels are a better guess than the alphabet.
_USUAL_ORDER = ("baseline", "before", "pre", "mid", "post", "after", "followup")
_DAYS = ("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d/%b/%Y", "%d/%b/%y")
_HOURS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_LIKE_ACQ_TIME = re.compile(r"((acq|acquisition|scan|session)_?(date_?time|date|time))|date(time)?")


def in_order(images: Sequence[Entry], raw: SubjectIndex) -> tuple[list[Entry], list[str]]:
    """The images in the order of time, and a warning if the dataset leaves that order open.

    Acquisition times in ``scans.tsv`` come first, then those in ``sessions.tsv``, then numbers.
    """
    if len(images) == 1:
        return list(images), []
    unread: list[str] = []
    files = _times(raw, "scans", "filename", unread)
    scans = {_run_of(Entry.of(name.replace("\\", "/"))): time for name, time in files.items()}
    by_session: dict[str, list[Entry]] = {}
    for image in sorted(images, key=lambda image: (_run_number(image), image.path.name)):
        by_session.setdefault(image.entities.get("ses", ""), []).append(image)
    listed = _times(raw, "sessions", "session_id", unread) if len(by_session) > 1 else {}
    stated = {label_key(session): time for session, time in listed.items()}
    sessions, is_known = _session_order(list(by_session), scans, stated)

    ordered: list[Entry] = []
    for runs in (by_session[session] for session in sessions):
        if _all_differ([scans.get(_run_of(image)) for image in runs]):
            runs.sort(key=lambda image: scans[_run_of(image)])
        elif not _all_differ([_run_number(image) for image in runs]):
            is_known = False
        ordered += runs
    # Times that only some runs have, or the other table's, must not contradict the order.
    for times in (
        [scans.get(_run_of(image)) for image in ordered],
        [stated.get(label_key(session)) for session in sessions],
    ):
        is_known &= (known := list(filter(None, times))) == sorted(known)
    if is_known and (not unread or _all_differ([scans.get(_run_of(i)) for i in ordered])):
        return ordered, []
    return ordered, [
        "The dataset does not say in which order the sessions and runs were acquired, so epochs "
        f"are counted in this order: {listing(image.path.name for image in ordered)}. Give each an "
        f"acq_time in {raw.folder.name}_sessions.tsv or in the scans.tsv files, written as "
        "2021-11-23T09:30:00." + (f" Dates in {listing(unread)} cannot be used." if unread else "")
    ]


def _session_order(
    sessions: list[str], scans: dict[Any, datetime], stated: dict[str, datetime]
) -> tuple[list[str], bool]:
    if len(sessions) == 1:
        return sessions, True
    scanned = {dict(run).get("ses"): scans[run] for run in sorted(scans, key=scans.__getitem__)}
    for times in (scanned, {session: stated.get(label_key(session)) for session in sessions}):
        if _all_differ([times.get(session) for session in sessions]):
            return sorted(sessions, key=lambda session: times[session] or datetime.min), True
    # Labels such as day2 and day10, which differ in one number alone, are in that number's order.
    shapes = {re.sub(r"\d+", "#", session, count=1) for session in sessions}
    return sorted(sessions, key=_label_order), len(shapes) == 1


def _label_order(label: str) -> tuple[int, list[str]]:
    usual = [rank for rank, word in enumerate(_USUAL_ORDER) if label.lower().startswith(word)]
    padded = [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", label)]
    return min(usual, default=len(_USUAL_ORDER)), padded


def _times(raw: SubjectIndex, suffix: str, column: str, unread: list[str]) -> dict[str, datetime]:
    """Each row's ``acq_time`` in the subject's tables. Those of no use are added to ``unread``."""
    tables = [e.path for e in raw.entries if (e.suffix, e.extension) == (suffix, ".tsv")]
    texts: dict[str, str] = {}
    for path in (path for path in tables if path.is_relative_to(raw.folder)):
        try:
            table = read_table(path, [column])
            if table.has("acq_time"):
                rows = zip(table.text(column), table.text("acq_time"), strict=True)
                texts |= {name: time for name, time in rows if name and time}
            elif alike := [n for n in table.columns if _LIKE_ACQ_TIME.fullmatch(column_key(n))]:
                unread.append(f"{path.name} ({listing(alike)})")
        except InputError:
            unread.append(path.name)
    # 01/02/2021 is either of two days, which matters only if the order depends on it.
    readings = [{n: t for n, text in texts.items() if (t := _time(text, day))} for day in _DAYS]
    whole = [times for times in readings if len(times) == len(texts)]
    if len({tuple(sorted(times, key=times.__getitem__)) for times in whole}) == 1:
        return whole[0]
    unread.append(f"{suffix}.tsv ({listing(texts.values())})")
    return readings[0]


def _time(text: str, day: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text).replace(tzinfo=None)
    for hour in _HOURS:
        with suppress(ValueError):
            return datetime.strptime(re.sub("[-.]", "/", text), day + hour)
    return None


def _run_of(entry: Entry) -> tuple[tuple[str, str], ...]:
    entities = comparable(entry.entities)
    return tuple((key, entities[key]) for key in ACQUISITION_ENTITIES if key in entities)


def _run_number(image: Entry) -> int:
    run = image.entities.get("run", "")
    return int(run) if run.isdecimal() else 0


def _all_differ(values: Sequence[Any]) -> bool:
    return None not in values and len(set(values)) == len(values)
