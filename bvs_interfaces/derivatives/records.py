"""Records: for each analysis and method, which files were written and from what.

Reports and group analyses are made from records alone, so a file that no complete record lists
never enters either.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from bvs_core.errors import InputError
from bvs_interfaces.files.names import owner_of, parse_name, stem_of
from bvs_interfaces.files.storage import read_stamped, stamp

_VERSION = 1


@dataclass(frozen=True)
class Record:
    """One part (a method, "design" or "noise") of one analysis.

    Attributes
    ----------
    files
        Paths from the top of the output dataset.
    fingerprint
        Digests of what the results depend on. Two records of an analysis that disagree on a
        digest cannot stand together.
    complete
        False while files are being swapped in.
    """

    entities: dict[str, str]
    part: str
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
        name = stem_of({**self.entities, "desc": self.part})
        return f"{owner_of(self.entities)}/records/{name}_record.json"

    def as_json(self) -> dict[str, Any]:
        """The stored form."""
        return {**stamp("record", _VERSION), **asdict(self)}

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


def read_records(output_dir: Path, owner: str) -> list[Record]:
    """All records of ``sub-<label>`` or ``group``, the incomplete ones included."""
    records = []
    for path in sorted((output_dir / owner / "records").glob("*_record.json")):
        content = read_stamped(path, "record", _VERSION)
        try:
            record = Record(**{f.name: content[f.name] for f in fields(Record)})
        except KeyError as error:
            raise InputError(f"{path} lacks {error}. Delete it and run again.") from error
        if any(Path(file).is_absolute() or ".." in Path(file).parts for file in record.files):
            raise InputError(f"{path} lists files outside the dataset. Delete it and run again.")
        records.append(record)
    return records
