"""Telling a name that one subject lacks from one that is misspelt."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from bvs_core.errors import InputError, MissingDataError, collecting, listing
from bvs_fmri.design.design_file import Design
from bvs_fmri.design.specification import RunFiles, Specification
from bvs_fmri.files.names import parse_name


class DatasetNames:
    """The names that a dataset's events files bear out. Files are read only as far as needed.

    Parameters
    ----------
    events_files
        Those of all subjects, whether they are analysed or not.
    """

    def __init__(self, events_files: Iterable[Path]) -> None:
        self._unlisted = events_files
        self._lacking: dict[Path, set[str] | None] = {}

    @cached_property
    def _files(self) -> list[Path]:
        return sorted(self._unlisted)

    def require(self, design: Design, specification: Specification, run: RunFiles) -> None:
        """Refuse a name that a design lacks, if there are other subjects and they lack it too."""
        unknown, others_lack_it = set(design.lacking), False
        for path in self._files if unknown else ():
            if path not in self._lacking:
                self._lacking[path] = _lacking(specification, replace(run, events=path))
            if (lacking := self._lacking[path]) is not None:
                unknown &= lacking
                others_lack_it |= _subject(path) != _subject(run.bold)
            if not unknown:
                return
        if others_lack_it:
            raise InputError(
                f"{run.events}: the design asks for {listing(map(repr, sorted(unknown)))}, which "
                "no run has, of this subject or any other. Correct it. The conditions are: "
                f"{listing(design.names)}."
            )


def _subject(path: Path) -> str | None:
    return parse_name(path)[0].get("sub")


def _lacking(specification: Specification, run: RunFiles) -> set[str] | None:
    """None if the file does not fit the specification. One not yet fetched may hold anything."""
    try:
        with collecting([]):
            reader = specification.open_run(run)
            conditions = reader.conditions(math.inf)
    except MissingDataError:
        return set()
    except InputError:
        return None
    names = {condition.name for condition in conditions}
    return reader.lacking(conditions) | (specification.mapped_conditions - names)
