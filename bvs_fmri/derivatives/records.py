"""Records: for each analysis and method, which files were written and from what.

Reports and group analyses are made from records alone, so a file that no complete record lists
never enters either.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import MISSING, asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from bvs_core.errors import InputError, MissingDataError
from bvs_fmri.files.checksums import DAMAGE, checksum
from bvs_fmri.files.digests import digest
from bvs_fmri.files.limits import TEXT_BYTES
from bvs_fmri.files.names import is_bids_name, parse_name, stem_of, top_folder_of
from bvs_fmri.files.storage import read_stamped, stamp
from bvs_fmri.files.text import read_json

SHARED_DIGESTS = ("inputs", "first-level")
"""What the fingerprints of all steps of a participant analysis have in common."""

_VERSION = 1
_STORED_AS = {"step": "part"}


@dataclass(frozen=True)
class Record:
    """What one step of one analysis wrote.

    A new field needs a default, which the records of earlier releases are read with.

    Attributes
    ----------
    step
        A method's name, "design" or "noise".
    files
        Paths from the top of the output dataset.
    fingerprint
        Digests of what the results depend on. Two records of an analysis that disagree on a
        digest cannot stand together.
    complete
        False while files are being swapped in.
    checksums
        Of each file. Users may add to a sidecar, so its checksum tells only whether to keep it.
    inputs, selection
        A digest of each input, by its URI; and how the inputs were chosen.
    result
        The label of a contrast that was saved on its own, beside others of the same step.
    """

    entities: dict[str, str]
    step: str
    files: list[str]
    fingerprint: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    sections: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    description: str = ""
    references: list[str] = field(default_factory=list)
    software: str = ""
    complete: bool = True
    checksums: dict[str, int] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)
    selection: dict[str, Any] = field(default_factory=dict)
    result: str = ""

    @property
    def path(self) -> str:
        """The record's own place in the output dataset."""
        return f"{top_folder_of(self.entities)}/records/{self.stem}_record.json"

    @property
    def uri(self) -> str:
        """How a group's results name it among their sources."""
        return f"bids::{self.path}"

    @property
    def stem(self) -> str:
        """How its own name starts, and those of its pictures."""
        own = {"result": self.result} if self.result else {}
        return stem_of({**self.entities, **own, "desc": self.step})

    def gives_way_to(self, new: "Record") -> bool:
        """Whether this cannot stay once another record is published."""
        is_beside = self.result and new.result and self.result != new.result
        is_redone = self.step == new.step and not is_beside
        return not set(self.files).isdisjoint(new.files) or (
            self.entities == new.entities
            and (is_redone or not self.complete or self.contradicts(new.fingerprint))
        )

    @property
    def refit_note(self) -> str:
        """A file that exists from the start of a later fit until that replaces this record."""
        return f"logs/unfinished/{Path(self.path).stem}.txt"

    @property
    def shared_digest(self) -> str:
        """What a group's fingerprint holds of a subject's record."""
        return digest(*map(self.fingerprint.get, SHARED_DIGESTS))

    def marks(self, files: Iterable[str]) -> list[str]:
        """A short digest of the name, content and noise model of each of some of its files."""
        noise_model = self.fingerprint.get("noise-model")
        return [digest(file, self.checksums.get(file), noise_model)[:8] for file in files]

    def is_older_than(self, used: "Record") -> bool:
        """Whether a subject's results have changed since this group result was made from them."""
        session = None if "ses" in self.entities else used.entities.get("ses")
        member = top_folder_of(used.entities) + (f"_ses-{session}" if session else "")
        return (
            self.contradicts({member: used.shared_digest})
            or not set(self.inputs.get(used.uri, "").split()) <= set(used.marks(used.files))
            # Releases before 0.3.0 kept no marks, and all give this as their version.
            or self.software == "0.1.0" != used.software
        )

    def as_json(self) -> dict[str, Any]:
        """The stored form."""
        stored = {_STORED_AS.get(name, name): value for name, value in asdict(self).items()}
        return {**stamp("record", _VERSION), **stored}

    def contradicts(self, fingerprint: Mapping[str, str]) -> bool:
        """Whether this was made from other inputs or settings than the fingerprint's."""
        return any(self.fingerprint.get(key, value) != value for key, value in fingerprint.items())

    def is_whole(self, output_dir: Path) -> bool:
        """Whether publication finished and every file is still there."""
        return self.complete and all((output_dir / file).is_file() for file in self.files)

    def is_intact(self, output_dir: Path) -> bool:
        """Whether it is whole, and every file is as it was written."""
        return self.is_whole(output_dir) and not self.damaged_files(output_dir)

    def damaged_files(self, output_dir: Path) -> list[str]:
        """The files that are there, but cannot be read or fail their checksums."""
        present = (file for file in self.files if (output_dir / file).is_file())
        return [f for f in present if not _is_sound(output_dir / f, self.checksums.get(f))]

    def edited_files(self, output_dir: Path) -> list[str]:
        """The files that may hold a user's work. Without a checksum, those newer than this."""
        written, edited = (output_dir / self.path).stat().st_mtime, self.damaged_files(output_dir)
        for file in self.files:
            path, expected = output_dir / file, self.checksums.get(file)
            if file not in edited and path.is_file():
                is_newer = path.stat().st_mtime > written
                if is_newer if expected is None else checksum(path) != expected:
                    edited.append(file)
        return edited

    def sources(self, output_dir: Path) -> list[str]:
        """The URIs of the inputs. Release 0.1.0 kept them in the sidecars alone."""
        for file in self.files if not self.inputs else ():
            with suppress(InputError):
                if file.endswith(".json"):
                    return list(read_json(output_dir / file).get("Sources", []))
        return list(self.inputs)

    def find(self, output_dir: Path, suffix: str, **entities: str) -> list[Path]:
        """The data files with this suffix and these entities."""
        found = []
        for file in self.files:
            own, own_suffix, extension = parse_name(file)
            if own_suffix == suffix and extension != ".json" and entities.items() <= own.items():
                found.append(output_dir / file)
        return found


def read_records(output_dir: Path, top_folder: str) -> list[Record]:
    """All records of ``sub-<label>`` or ``group``, the incomplete ones included.

    A copy under another name, or in another folder, is no record.
    """
    records = []
    for path in sorted((output_dir / top_folder / "records").glob("*_record.json")):
        entities = parse_name(path)[0]
        if is_bids_name(path) and "desc" in entities and top_folder_of(entities) == top_folder:
            record = _read_record(path)
            if output_dir / record.path == path:
                records.append(record)
    return records


def _is_sound(path: Path, expected: int | None) -> bool:
    """Without an expected value, a gzip file still has a checksum of its own."""
    try:
        if path.suffix == ".json":
            return bool(read_json(path, TEXT_BYTES))
        found = checksum(path)
        return path.stat().st_size > 0 and expected in (None, found)
    except (InputError, *DAMAGE):
        return False


def _read_record(path: Path) -> Record:
    try:
        read_json(path, TEXT_BYTES)
    except MissingDataError:
        raise
    except InputError as error:
        raise InputError(f"{path} is damaged. Delete it and run again.") from error
    content, values = read_stamped(path, "record", _VERSION), {}
    for declared in fields(Record):
        key = _STORED_AS.get(declared.name, declared.name)
        if key in content:
            values[declared.name] = content[key]
        elif declared.default is MISSING and declared.default_factory is MISSING:
            raise InputError(f"{path} lacks {key!r}. Delete it and run again.")
    if any(Path(file).is_absolute() or ".." in Path(file).parts for file in values["files"]):
        raise InputError(f"{path} lists files outside the dataset. Delete it and run again.")
    return Record(**values)
