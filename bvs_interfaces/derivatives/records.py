"""Records: for each analysis and method, which files were written and from what.

Reports and group analyses are made from records alone, so a file that no complete record lists
never enters either.
"""

from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from bvs_core.errors import InputError
from bvs_interfaces.files.names import parse_name, stem_of, top_folder_of
from bvs_interfaces.files.storage import read_stamped, stamp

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

    @property
    def path(self) -> str:
        """The record's own place in the output dataset."""
        name = stem_of({**self.entities, "desc": self.step})
        return f"{top_folder_of(self.entities)}/records/{name}_record.json"

    def as_json(self) -> dict[str, Any]:
        """The stored form."""
        stored = {_STORED_AS.get(name, name): value for name, value in asdict(self).items()}
        return {**stamp("record", _VERSION), **stored}

    def contradicts(self, fingerprint: Mapping[str, str]) -> bool:
        """Whether this was made from other inputs or settings than the fingerprint's."""
        return any(self.fingerprint.get(key, value) != value for key, value in fingerprint.items())

    def is_intact(self, output_dir: Path) -> bool:
        """Whether publication finished and every file is still there."""
        return self.complete and all((output_dir / file).is_file() for file in self.files)

    def find(self, output_dir: Path, suffix: str, **entities: str) -> list[Path]:
        """The data files with this suffix and these entities."""
        found = []
        for file in self.files:
            own, own_suffix, extension = parse_name(file)
            if own_suffix == suffix and extension != ".json" and entities.items() <= own.items():
                found.append(output_dir / file)
        return found


def read_records(output_dir: Path, top_folder: str) -> list[Record]:
    """All records of ``sub-<label>`` or ``group``, the incomplete ones included."""
    paths = sorted((output_dir / top_folder / "records").glob("*_record.json"))
    return [_read_record(path) for path in paths]


def _read_record(path: Path) -> Record:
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
