"""Digests of inputs and options, which tell whether saved results are still up to date.

They leave out folders, so that a dataset may move or be mounted elsewhere.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

from bvs_fmri.derivatives.records import Record, read_records
from bvs_fmri.files.digests import content_digest, digest
from bvs_fmri.files.names import top_folder_of
from bvs_fmri.space import stored_files


def file_digests(paths: Iterable[Path], output_dir: Path) -> dict[Path, str]:
    """The digest of each file, and of those that hold the rest of its image, as in a pair."""
    return {file: content_digest(file, output_dir) for p in paths for file in stored_files(p)}


def files_digest(paths: Iterable[Path], output_dir: Path) -> str:
    """A digest of files' names and content."""
    return digest(*((path.name, own) for path, own in file_digests(paths, output_dir).items()))


def is_up_to_date(
    output_dir: Path, entities: Mapping[str, str], fingerprints: Mapping[str, Mapping[str, str]]
) -> bool:
    """Whether each step has intact results with exactly its fingerprint."""
    saved = {
        record.step: record.fingerprint
        for record in read_records(output_dir, top_folder_of(entities))
        if record.entities == entities
        and record.step in fingerprints
        and record.is_intact(output_dir)
    }
    return all(saved.get(step) == fingerprint for step, fingerprint in fingerprints.items())


def note_refit(output_dir: Path, record: Record) -> None:
    """Note that a record is about to be replaced, so that the group level knows if it never is."""
    note = output_dir / record.refit_note
    note.parent.mkdir(parents=True, exist_ok=True)
    note.write_text(f"A later fit has not replaced {record.path}.\n", encoding="utf-8")
