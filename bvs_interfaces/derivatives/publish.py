"""Swapping an analysis's new results in for its old ones.

Everything is copied beside the outputs first, so a full disk loses nothing. Then the report is
taken down, old records are marked incomplete, old files go, new files come, and new records are
completed. A kill at any point leaves only whole files, all listed in some record, and never old
and new ones together.
"""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bvs_interfaces.derivatives.records import Record, read_records
from bvs_interfaces.files.atomic import flush, move, staging
from bvs_interfaces.files.names import top_folder_of
from bvs_interfaces.files.storage import write_json
from bvs_interfaces.stage.progress import LOGGER

SUPERSEDED = "logs/superseded"


@dataclass(frozen=True)
class Publication:
    """A record and the content of each of its files: a file to copy, or JSON to write."""

    record: Record
    contents: Mapping[str, Path | Mapping[str, Any]]


def publish(output_dir: Path, publications: Sequence[Publication]) -> None:
    """Publish steps of one analysis, and retire the old steps that they contradict."""
    records = [publication.record for publication in publications]
    top_folder = top_folder_of(records[0].entities)
    with staging(output_dir, top_folder) as stage:
        staged: dict[str, Path] = {}
        for publication in publications:
            for file, content in publication.contents.items():
                staged[file] = _stage(content, stage / str(len(staged)))
        outdated = [old for old in read_records(output_dir, top_folder) if _outdated(old, records)]

        def stage_records(label: str, some: Sequence[Record], complete: bool) -> dict[str, Path]:
            return {
                r.path: _stage(replace(r, complete=complete).as_json(), stage / f"{label}{i}")
                for i, r in enumerate(some)
            }

        closing = stage_records("closing", outdated, False)
        opening = stage_records("opening", records, False)
        finished = stage_records("finished", records, True)

        (output_dir / f"{top_folder}.html").unlink(missing_ok=True)
        _move_all(closing, output_dir)
        for old in outdated:
            _retire(old, output_dir, staged)
        for files in (opening, staged, finished):
            _move_all(files, output_dir)


def _stage(content: Path | Mapping[str, Any], path: Path) -> Path:
    if isinstance(content, Path):
        return flush(shutil.copyfile(content, path))
    return flush(write_json(path, content))


def _move_all(staged: Mapping[str, Path], output_dir: Path) -> None:
    for file, source in staged.items():
        move(source, output_dir / file)


def _outdated(old: Record, records: Sequence[Record]) -> bool:
    return any(
        not set(old.files).isdisjoint(new.files)
        or (
            old.entities == new.entities
            and (old.step == new.step or not old.complete or old.contradicts(new.fingerprint))
        )
        for new in records
    )


def _retire(old: Record, output_dir: Path, successors: Mapping[str, Path]) -> None:
    """Delete the files that get a successor, and set the others aside."""
    present = [file for file in old.files if (output_dir / file).exists()]
    for file in present:
        if file in successors:
            (output_dir / file).unlink()
        else:
            move(output_dir / file, output_dir / SUPERSEDED / file)
    if not successors.keys() >= set(present):
        LOGGER.warning(
            "Earlier %s results were made with other settings or inputs. Those that this run "
            "does not replace are now in %s.",
            old.step,
            output_dir / SUPERSEDED,
        )
    (output_dir / old.path).unlink()
