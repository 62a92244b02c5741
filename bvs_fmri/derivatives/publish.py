"""Swapping an analysis's new results in for its old ones.

Every place is checked and everything is copied beside the outputs first, so a bad name or a full
disk loses nothing. Then the report is taken down, old records are marked incomplete, old files go,
new files come, and new records are completed. A kill at any point leaves only whole files, all
listed in some record, and never old and new ones together.
"""

import filecmp
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bvs_core.compute import thread_map
from bvs_core.errors import InputError
from bvs_fmri.derivatives.ownership import (
    is_report_sound,
    require_own_report,
    require_places,
    sealed,
    unlisted_results,
)
from bvs_fmri.derivatives.records import Record, read_records
from bvs_fmri.files.atomic import flush, move, staging
from bvs_fmri.files.checksums import DAMAGE, checksum, note_checksum
from bvs_fmri.files.names import top_folder_of
from bvs_fmri.files.storage import write_json
from bvs_fmri.progress import LOGGER

SUPERSEDED = "logs/superseded"
# Staging mostly waits for the disk, which serves several files in about the time of one.
_FILES_AT_ONCE = 8


@dataclass(frozen=True)
class Publication:
    """A record and the content of each of its files: a file to copy, or JSON to write."""

    record: Record
    contents: Mapping[str, Path | Mapping[str, Any]]


def publish(output_dir: Path, publications: Sequence[Publication]) -> None:
    """Publish steps of one analysis, and retire the old steps that they contradict."""
    records = [publication.record for publication in publications]
    top_folder = top_folder_of(records[0].entities)
    report = output_dir / f"{top_folder}.html"
    with staging(output_dir, top_folder) as stage:
        contents = {file: content for p in publications for file, content in p.contents.items()}
        places = [*contents, *(record.path for record in records)]
        require_places(output_dir / file for file in places)
        require_own_report(report)
        earlier = read_records(output_dir, top_folder)
        outdated = [old for old in earlier if any(map(old.gives_way_to, records))]
        listed = {file for old in outdated for file in old.files}
        unlisted = unlisted_results(output_dir, contents, listed)
        # A file that has changed since it was written may hold a user's work, so it is kept.
        changed = [file for old in outdated for file in old.edited_files(output_dir)]
        set_aside = {*unlisted, *changed, *(listed - set(contents))}
        require_places(output_dir / SUPERSEDED / file for file in set_aside)

        staged = {file: stage / str(number) for number, file in enumerate(contents)}
        thread_map(lambda file: _stage(contents[file], staged[file]), contents, _FILES_AT_ONCE)
        records = [replace(p.record, checksums=_checksums(p, staged)) for p in publications]

        def stage_records(label: str, some: Sequence[Record], complete: bool) -> dict[str, Path]:
            return {
                r.path: _stage(replace(r, complete=complete).as_json(), stage / f"{label}{i}")
                for i, r in enumerate(some)
            }

        closing = stage_records("closing", outdated, False)
        opening = stage_records("opening", records, False)
        finished = stage_records("finished", records, True)

        keep_edited_report(report)
        report.unlink(missing_ok=True)
        _move_all(closing, output_dir)
        for old in outdated:
            _retire(old, output_dir, staged.keys() - set_aside)
        # Sidecars go last, since they are what shows these files to be ours.
        for file in sorted(unlisted, key=lambda file: file.endswith(".json")):
            _set_aside(output_dir, file)
        for files in (opening, staged, finished):
            _move_all(files, output_dir)
        for record in records:
            for file, value in record.checksums.items():
                note_checksum(output_dir / file, value)


def _stage(content: Path | Mapping[str, Any], path: Path) -> Path:
    if isinstance(content, Path):
        return flush(shutil.copyfile(content, path))
    return flush(write_json(path, content))


def _checksums(publication: Publication, staged: Mapping[str, Path]) -> dict[str, int]:
    checksums = {}
    for file, source in publication.contents.items():
        try:
            checksums[file] = checksum(source if isinstance(source, Path) else staged[file])
        except DAMAGE as error:
            raise InputError(f"{source} is damaged. Delete it and run again.") from error
    return checksums


def keep_edited_report(report: Path) -> None:
    """Set aside a report that is about to be replaced, unless it is known to be as written."""
    page = report.read_bytes() if report.exists() else b""
    if page != sealed(page) or (page and not is_report_sound(report)):
        place = _set_aside(report.parent, report.name)
        if not is_report_sound(place):
            LOGGER.warning("%s was damaged or had been changed, and is now %s.", report, place)


def _set_aside(output_dir: Path, file: str) -> Path:
    """Where a file of that name was kept before, this one goes into a numbered folder."""
    source, place, number = output_dir / file, output_dir / SUPERSEDED / file, 1
    while place.exists() and not filecmp.cmp(source, place, shallow=False):
        place = output_dir / SUPERSEDED / str(number := number + 1) / file
    move(source, place)
    return place


def _move_all(staged: Mapping[str, Path], output_dir: Path) -> None:
    for file, source in staged.items():
        move(source, output_dir / file)


def _retire(old: Record, output_dir: Path, successors: set[str]) -> None:
    """Delete the files that get a successor, and set the others aside."""
    present = [file for file in old.files if (output_dir / file).exists()]
    for file in present:
        if file in successors:
            (output_dir / file).unlink()
        else:
            _set_aside(output_dir, file)
    if not successors >= set(present):
        LOGGER.warning(
            "Earlier %s results that this run does not replace, or that had been changed, are now "
            "in %s.",
            old.step,
            output_dir / SUPERSEDED,
        )
    (output_dir / old.refit_note).unlink(missing_ok=True)
    (output_dir / old.path).unlink()
