"""One subject's files in one dataset, and BIDS inheritance among them.

Only the folders that BIDS looks in for a functional run are listed: the dataset's, the subject's,
the sessions' and their ``func``. So other modalities, backups and stray folders are never read,
and the cost does not grow with the study. Sidecars are read by our own reader, which copes with
more encodings than pybids does.
"""

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bvs_core.errors import InputError, listing
from bvs_fmri.files.names import is_bids_name, is_label, parse_name
from bvs_fmri.files.text import read_json

_INDEXES = ("run", "echo", "res")


@dataclass(frozen=True)
class Entry:
    """A file, with the entities of its name as they are written."""

    path: Path
    entities: dict[str, str]
    suffix: str
    extension: str

    @classmethod
    def of(cls, path: Path | str) -> "Entry":
        """Parse a path."""
        return cls(Path(path), *parse_name(path))

    @property
    def is_functional(self) -> bool:
        """Whether it lies in a ``func`` folder."""
        return self.path.parent.name == "func"


def comparable(entities: Mapping[str, str], without: Collection[str] = ()) -> dict[str, str]:
    """Entities for joining files, in which ``run-01`` is ``run-1``."""
    return {
        key: str(int(value)) if key in _INDEXES and value.isdecimal() else value
        for key, value in entities.items()
        if key not in without
    }


def labelled_folders(parent: Path, key: str) -> list[str]:
    """The labels of the folders ``<key>-<label>``. A folder such as ``sub-01_old`` has none."""
    if not parent.is_dir():
        return []
    with os.scandir(parent) as entries:
        names = [e.name for e in entries if e.name.startswith(f"{key}-") and e.is_dir()]
    return sorted(filter(is_label, (name.removeprefix(f"{key}-") for name in names)))


def functional_folders(subject_folder: Path) -> list[Path]:
    """Where a subject's runs may be."""
    sessions = [subject_folder / f"ses-{s}" for s in labelled_folders(subject_folder, "ses")]
    return [folder / "func" for folder in (subject_folder, *sessions)]


def files_in(folder: Path) -> Iterator[Path]:
    """A folder's files that are not hidden, links without content included."""
    if folder.is_dir():
        with os.scandir(folder) as entries:
            names = [e.name for e in entries if not e.name.startswith(".") and not e.is_dir()]
        yield from (folder / name for name in sorted(names))


class SubjectIndex:
    """The files of a subject, and those at the top of the dataset that they may inherit.

    ``misnamed`` are the files whose names are not BIDS names, or contradict their folders.
    """

    def __init__(self, root: Path, subject: str) -> None:
        self.folder = root / f"sub-{subject}"
        top = [Entry.of(path) for path in files_in(root) if is_bids_name(path)]
        self.entries = [entry for entry in top if "sub" not in entry.entities]
        self.misnamed: list[Entry] = []
        for func in functional_folders(self.folder):
            place = {"sub": subject}
            if func.parent != self.folder:
                place["ses"] = func.parent.name.removeprefix("ses-")
            for entry in map(Entry.of, (*files_in(func.parent), *files_in(func))):
                entities = {**place, **entry.entities}
                if is_bids_name(entry.path) and place.items() <= entities.items():
                    self.entries.append(replace(entry, entities=entities))
                else:
                    self.misnamed.append(entry)

    def applicable(
        self,
        entities: Mapping[str, str],
        suffixes: Collection[str],
        extensions: Collection[str],
        ignoring: Collection[str] = (),
    ) -> list[Entry]:
        """Files whose entities are all among these, from the most general to the most specific.

        A file of run 1 also applies to an image without a run, unless there are further runs.
        """
        wanted = comparable(entities)
        found = [
            entry
            for entry in self.entries
            if entry.suffix in suffixes
            and entry.extension in extensions
            and comparable(entry.entities, [*ignoring, "run"]).items() <= wanted.items()
            # The subject's own func folder is not above those of its sessions.
            and (not entry.is_functional or entry.entities.get("ses") == wanted.get("ses"))
        ]
        runs = {comparable(entry.entities).get("run") for entry in found}
        run = wanted.get("run", "1" if runs <= {None, "1"} else None)
        found = [entry for entry in found if comparable(entry.entities).get("run") in (None, run)]
        return sorted(found, key=_specificity)

    def nearest(
        self,
        entities: Mapping[str, str],
        suffixes: Collection[str],
        extensions: Collection[str],
        having: Collection[str] = (),
    ) -> Path | None:
        """The most specific applicable file, among those ``having`` certain entities."""
        found = self.applicable(entities, suffixes, extensions)
        found = [entry for entry in found if all(key in entry.entities for key in having)]
        return sole([entry for entry in found if _specificity(entry) == _specificity(found[-1])])

    def sidecars(self, entities: Mapping[str, str], ignoring: Collection[str] = ()) -> list[Path]:
        """The sidecars of a BOLD image, the most specific last."""
        return [entry.path for entry in self.applicable(entities, ["bold"], [".json"], ignoring)]

    def metadata(
        self, entities: Mapping[str, str], ignoring: Collection[str] = ()
    ) -> dict[str, Any]:
        """The merged sidecars of a BOLD image."""
        merged: dict[str, Any] = {}
        for path in self.sidecars(entities, ignoring):
            merged |= {key.strip(): value for key, value in read_json(path).items()}
        return merged


def sole(entries: list[Entry]) -> Path | None:
    """The path of the only entry, or None. Several are refused."""
    if len(entries) > 1:
        names = listing(entry.path for entry in entries)
        raise InputError(f"These files stand for the same thing: {names}. Keep one of them.")
    return entries[0].path if entries else None


def _specificity(entry: Entry) -> tuple[int, int]:
    return len(entry.path.parts), len(entry.entities)
