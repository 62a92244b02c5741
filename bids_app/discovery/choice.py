"""The choice among images that a filter file, a model or saved results make."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_app.discovery.index import Entry
from bids_app.options.request import Request
from bvs_core.errors import InputError, listing
from bvs_fmri.files.companions import is_surface
from bvs_fmri.files.text import read_json

if TYPE_CHECKING:
    from bvs_fmri.design.stats_model.model import StatsModel


@dataclass(frozen=True)
class ImageChoice:
    """Which of a subject's images to analyse, beyond sessions, tasks and the space.

    Attributes
    ----------
    query, source
        The pybids query of a filter file, and what to call it in messages.
    model
        A model, whose ``Input`` has filters.
    names
        The file names of exactly the images that saved results were made from.
    like
        The task, session and so on of the one analysis that is wanted, if the subject has it.
    """

    query: Mapping[str, Any] = field(default_factory=dict)
    source: str = "The filter of the saved results"
    model: "StatsModel | None" = None
    names: Collection[str] | None = None
    like: Mapping[str, str | None] = field(default_factory=dict)

    @classmethod
    def of(cls, request: Request) -> "ImageChoice":
        """What ``--bids-filter-file`` and ``--model`` choose."""
        file = request.selection.bids_filter_file
        if file is None:
            return cls(model=request.run_model)
        query = read_json(file).get("bold")
        if not isinstance(query, dict):
            raise InputError(f'{file} needs a query such as {{"bold": {{"run": [1, 2]}}}}.')
        return cls(query, file, request.run_model)

    @property
    def descriptions(self) -> list[Any]:
        """The values of ``desc`` that were chosen. Without any, it is ``preproc``."""
        if "desc" in self.query:
            return _as_list(self.query["desc"])
        return self.model.filters.get("desc", []) if self.model else []

    def filtered(self, images: list[Entry], folder: Path) -> list[Entry]:
        """Those of a subject's images that the filter and the model allow."""
        if self.query:
            allowed = self._matching(images, folder)
            if not allowed:
                raise InputError(
                    f"{self.source} selects no BOLD run in {folder}. "
                    f"Its runs are: {listing(entry.path.name for entry in images)}."
                )
            images = allowed
        if model := self.model:
            images = [entry for entry in images if model.selects(_as_described(entry))]
        if not images:
            raise InputError(
                f"The model's Input selects no BOLD run in {folder}. "
                "Change it, or leave this subject out."
            )
        return images

    def _matching(self, images: list[Entry], folder: Path) -> list[Entry]:
        """In a query, null means absent and "*" means present."""
        from bids.layout import Query

        layout = _layout(folder)
        known, special = layout.get_entities(), {None: Query.NONE, "*": Query.ANY}
        # Pipelines add entities of their own, such as C-PAC's reg, which pybids does not know.
        added = {key for entry in images for key in entry.entities} - set(known)
        if unknown := [key for key in self.query if key not in known and key not in added]:
            raise InputError(
                f"{self.source}: {listing(unknown)} is no entity. Use: {listing(known)}."
            )
        terms = {key: _as_list(values) for key, values in self.query.items()}
        try:
            native = {k: [special.get(v, v) for v in terms[k]] for k in terms if k in known}
            allowed = set(map(Path, layout.get(return_type="filename", **native)))
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{self.source} is not a usable query ({error}). Correct it."
            ) from error
        return [
            entry
            for entry in images
            if entry.path in allowed
            and all(_fits(entry.entities.get(key), terms[key]) for key in added & set(terms))
        ]


def _as_described(entry: Entry) -> Mapping[str, str]:
    """fMRIPrep's surface data is preprocessed too, though its names do not say so."""
    return {"desc": "preproc", **entry.entities} if is_surface(entry.path) else entry.entities


def _layout(folder: Path) -> Any:
    """A layout that is rooted at a subject's folder, so that it does not index the others."""
    from bids.layout import BIDSLayout, BIDSLayoutIndexer
    from bids.layout.db import ConnectionManager

    # pybids' cached properties keep the last 128 layouts alive, each with its database.
    for cached in (BIDSLayout.config, ConnectionManager.layout_info):
        with suppress(AttributeError):  # Another version may cache them otherwise.
            cached.fget.cache_clear()
    ignored = ["figures", "log", "anat", "dwi"]
    indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=ignored)
    return BIDSLayout(folder, validate=False, config=["bids", "derivatives"], indexer=indexer)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _fits(label: str | None, values: list[Any]) -> bool:
    if label is None:
        return None in values
    return "*" in values or label in [str(value) for value in values if value is not None]
