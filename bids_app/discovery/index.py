"""One subject's files in one dataset, found by pybids, and BIDS inheritance among them.

The layout is rooted at the subject's folder, so its cost does not grow with the study. Sidecars
are read by our own reader, which copes with more encodings than pybids does.
"""

import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids.layout import BIDSLayout, BIDSLayoutIndexer, Query
from bids.layout.db import ConnectionManager

from bvs_core.errors import InputError, listing
from bvs_interfaces.files.names import parse_name
from bvs_interfaces.files.text import read_json

_INDEXES = ("run", "echo", "res")
_SPECIAL_VALUES = {None: Query.NONE, "*": Query.ANY}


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


def comparable(entities: Mapping[str, str], without: Collection[str] = ()) -> dict[str, str]:
    """Entities for joining files, in which ``run-01`` is ``run-1``."""
    return {
        key: str(int(value)) if key in _INDEXES and value.isdecimal() else value
        for key, value in entities.items()
        if key not in without
    }


class SubjectIndex:
    """The files of a subject, and those at the top of the dataset that they may inherit."""

    def __init__(self, root: Path, subject: str) -> None:
        self.folder = root / f"sub-{subject}"
        with os.scandir(root) as top:
            paths = [e.path for e in top if not e.name.startswith("sub-") and "." in e.name]
        self._layout = None
        if self.folder.is_dir():
            indexer = BIDSLayoutIndexer(
                validate=False, index_metadata=False, ignore=["figures", "log", "anat", "dwi"]
            )
            self._layout = BIDSLayout(
                self.folder, validate=False, config=["bids", "derivatives"], indexer=indexer
            )
            paths += self._layout.get(return_type="filename")
            _release_layouts()
        self.entries = [Entry.of(p) for p in sorted(paths) if not Path(p).name.startswith(".")]

    def matching(self, query: Mapping[str, Any], source: str) -> set[Path]:
        """The files that a pybids query selects. null means absent and "*" means present."""
        if self._layout is None:
            return set()
        known = self._layout.get_entities()
        if unknown := [key for key in query if key not in known]:
            raise InputError(f"{source}: {listing(unknown)} is no entity. Use: {listing(known)}.")
        terms = {
            key: [
                _SPECIAL_VALUES.get(v, v) for v in (value if isinstance(value, list) else [value])
            ]
            for key, value in query.items()
        }
        try:
            return set(map(Path, self._layout.get(return_type="filename", **terms)))
        except (ValueError, TypeError) as error:
            raise InputError(f"{source} is not a usable query ({error}). Correct it.") from error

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
        ]
        runs = {comparable(entry.entities).get("run") for entry in found}
        run = wanted.get("run", "1" if runs <= {None, "1"} else None)
        found = [entry for entry in found if comparable(entry.entities).get("run") in (None, run)]
        return sorted(found, key=_specificity)

    def nearest(
        self, entities: Mapping[str, str], suffixes: Collection[str], extensions: Collection[str]
    ) -> Path | None:
        """The most specific applicable file."""
        found = self.applicable(entities, suffixes, extensions)
        return sole([entry for entry in found if _specificity(entry) == _specificity(found[-1])])

    def metadata(
        self, entities: Mapping[str, str], ignoring: Collection[str] = ()
    ) -> dict[str, Any]:
        """The merged sidecars of a BOLD image."""
        merged: dict[str, Any] = {}
        for entry in self.applicable(entities, ["bold"], [".json"], ignoring):
            merged |= {key.strip(): value for key, value in read_json(entry.path).items()}
        return merged


def sole(entries: list[Entry]) -> Path | None:
    """The path of the only entry, or None. Several are refused."""
    if len(entries) > 1:
        names = listing(entry.path for entry in entries)
        raise InputError(f"These files stand for the same thing: {names}. Keep one of them.")
    return entries[0].path if entries else None


def _release_layouts() -> None:
    """pybids' cached properties keep the last 128 layouts alive, each with its database."""
    for cached in (BIDSLayout.config, ConnectionManager.layout_info):
        with suppress(AttributeError):  # Another version may cache them otherwise.
            cached.fget.cache_clear()


def _specificity(entry: Entry) -> tuple[int, int]:
    return len(entry.path.parts), len(entry.entities)
