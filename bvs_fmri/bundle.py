"""The one contract between a method and the outputs: files, their sidecars and report sections.

An interface fills a :class:`Bundle` and outputs ``bundle.save()``. That is a list of files, so
nipype neither cleans them away nor misses a change in them.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from bvs_fmri.files.storage import read_stamped, stamp, write_json, write_table
from bvs_fmri.progress import LOGGER
from bvs_fmri.wording import VOXELS, Wording

SHARED_STEPS = ("design", "noise")
"""The steps that methods start from."""

LEFT_OUT = "Volumes left out"
"""The title of that measure in the table of subjects."""

Figure = tuple[Path | str, str]
"""A PNG or SVG file and its caption."""

_MANIFEST = "bundle.json"
_VERSION = 1


@dataclass(frozen=True)
class Product:
    """A file to publish as ``<the analysis's entities>_<entities>_<suffix>.<its extension>``.

    A group result with a ``sub`` entity goes into that subject's folder.
    """

    file: str
    suffix: str
    entities: dict[str, str]
    metadata: dict[str, Any]


@dataclass
class Section:
    """A section of the report. All text is plain and is escaped.

    Attributes
    ----------
    figures, tables
        (PNG, SVG or TSV file, caption). A table must also be a product.
    summary, rule
        For the summary that opens the report: what was found, in a line, and what decided it.
        The summary may hold users' names, so it is written for the space's own sites.
    viewer
        The files that a ``Painter`` saved for it. A click on a row of the first table moves the
        viewer to that row's ``x``, ``y`` and ``z``.
    subrows
        A table whose rows go beneath the row of the first table that has the same first cell.
    measures
        A subject's values for the group's table of subjects, by the column's title.
    """

    title: str
    kind: Literal["findings", "checks"] = "findings"
    text: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    figures: Sequence[Figure] = ()
    tables: Sequence[tuple[Path | str, str]] = ()
    summary: str = ""
    rule: str = ""
    viewer: Sequence[Path | str] = ()
    subrows: Path | str | None = None
    measures: Mapping[str, float | str | None] = field(default_factory=dict)

    @property
    def own_files(self) -> list[Path | str]:
        """Those that only the report needs, and that are no products."""
        return [*(file for file, _ in self.figures), *self.viewer]

    def stored(self, place: Callable[[str], str] = str) -> dict[str, Any]:
        """As JSON holds it. ``place`` gives what to store for the path of each file."""
        return {
            **asdict(self),
            "figures": [(place(str(file)), caption) for file, caption in self.figures],
            "tables": [(place(str(file)), caption) for file, caption in self.tables],
            "viewer": [place(str(file)) for file in self.viewer],
            "subrows": self.subrows and place(str(self.subrows)),
        }


@dataclass
class Bundle:
    """What one interface has to publish. ``step`` is a method's name, "design" or "noise".

    A space sets ``wording``, which is applied to all text as it is published, except to the
    ``names`` that users gave to things. ``description`` is methods text that follows from the data,
    and so is not the workflow's to give.
    """

    step: str
    folder: Path
    products: list[Product] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    wording: Wording = field(default_factory=Wording)
    description: str = ""
    names: set[str] = field(default_factory=set)

    @contextmanager
    def in_parts(self, n_parts: int) -> Iterator[list["Bundle"]]:
        """Empty bundles for threads to fill. At the end, they are added to this one in order."""
        parts = [replace(self, products=[], sections=[], warnings=[]) for _ in range(n_parts)]
        inherited = self.wording
        yield parts
        for part in parts:
            self.products += part.products
            self.sections += part.sections
            self.warnings += [warning for warning in part.warnings if warning not in self.warnings]
            if part.wording is not inherited:
                self.wording = part.wording

    def add(
        self,
        suffix: str,
        extension: str,
        entities: Mapping[str, str],
        metadata: Mapping[str, Any],
    ) -> Path:
        """Declare a data file, and return the path to write it to.

        ``metadata`` goes into its sidecar and has at least a ``Description``.
        """
        stem = "_".join([*(f"{key}-{value}" for key, value in entities.items()), suffix])
        path = self.folder / f"{stem}{extension}"
        self.products.append(Product(str(path), suffix, dict(entities), dict(metadata)))
        return path

    def add_table(
        self,
        suffix: str,
        entities: Mapping[str, str],
        metadata: Mapping[str, Any],
        columns: Sequence[str] | Mapping[str, str],
        rows: Iterable[Sequence[Any]],
    ) -> Path:
        """Declare and write a TSV. ``columns`` are names, or names with their descriptions."""
        if isinstance(columns, Mapping):
            # Only a column that counts voxels is renamed, since others may have users' names.
            counted = {VOXELS.plural: self.wording.apply(VOXELS.plural)}
            columns = {counted.get(name, name): text for name, text in columns.items()}
            described = {name: {"Description": text} for name, text in columns.items()}
            metadata = {**described, **metadata}
        return write_table(self.add(suffix, ".tsv", entities, metadata), list(columns), rows)

    def warn(self, *messages: str) -> None:
        """Tell the log, the sidecars and the top of the report."""
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
                LOGGER.warning("%s", self.wording.keeping(self.names).apply(message))

    def save(self) -> list[Path]:
        """Write the manifest. Returns the value of an interface's ``bundle`` output."""
        content = {
            **stamp("bundle", _VERSION),
            "part": self.step,
            "products": [asdict(product) for product in self.products],
            "sections": [section.stored() for section in self.sections],
            "warnings": self.warnings,
            "wording": self.wording.phrases,
            "description": self.description,
            "names": sorted(self.names),
        }
        figures = dict.fromkeys(Path(f) for section in self.sections for f in section.own_files)
        products = [Path(product.file) for product in self.products]
        return [write_json(self.folder / _MANIFEST, content), *products, *figures]


def load_bundles(files: Iterable[Path | str]) -> dict[str, Bundle]:
    """The bundles among some ``bundle`` outputs, merged by step."""
    merged: dict[str, Bundle] = {}
    for path in (Path(file) for file in files if Path(file).name == _MANIFEST):
        content = read_stamped(path, "bundle", _VERSION)
        bundle = merged.setdefault(content["part"], Bundle(content["part"], path.parent))
        bundle.products += [Product(**product) for product in content["products"]]
        bundle.sections += [Section(**section) for section in content["sections"]]
        bundle.warnings += [w for w in content["warnings"] if w not in bundle.warnings]
        bundle.wording.phrases.update(content.get("wording", {}))
        bundle.names.update(content.get("names", ()))
        bundle.description += content.get("description", "")
    return merged
