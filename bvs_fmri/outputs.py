"""What a step of an analysis gives: maps, tables, methods text and sections of the report.

All of it is in memory, and nothing is drawn until a report asks for it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

from bvs_core.estimates import Estimate
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.files.storage import as_written, write_table
from bvs_fmri.files.table import Table
from bvs_fmri.space import Space

SHARED_STEPS = ("design", "noise")
"""The steps that methods start from."""

LEFT_OUT = "Volumes left out"
"""The title of that measure in the table of subjects."""

Figure = tuple[Path | str, str]
"""A PNG or SVG file and its caption."""


@dataclass
class Section:
    """A section of the report. All text is plain and is escaped.

    Attributes
    ----------
    figures, tables
        (PNG, SVG or TSV file, caption). A table must also be a product.
    summary, rule
        For the summary that opens the report: what was found, in a line, and what decided it.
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


@dataclass(frozen=True, eq=False)
class Output:
    """A data file to be. ``metadata`` goes into its sidecar, and has at least a ``Description``.

    It is named ``<the analysis's entities>_<entities>_<suffix>.<extension>``. A group result with
    a ``sub`` entity goes into that subject's folder.
    """

    suffix: str
    entities: Mapping[str, str]
    metadata: Mapping[str, Any]

    def name(self, extension: str = ".tsv", first: Mapping[str, str] | None = None) -> str:
        """The name without the analysis's entities, but with some that come ``first``."""
        pairs = (f"{key}-{value}" for key, value in {**(first or {}), **self.entities}.items())
        return "_".join([*pairs, self.suffix]) + extension


@dataclass(frozen=True, eq=False)
class Map(Output):
    """(n_sites,) values in a space. Its image has ``outside`` elsewhere."""

    space: Space
    values: Any
    outside: float = 0


@dataclass(frozen=True, eq=False)
class Rows(Output):
    """A table."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    extension = ".tsv"

    def as_read(self, first: Mapping[str, str] | None = None) -> Table:
        """What a later step would read from its file, so that it gets the very same numbers."""
        return as_written(self.name(first=first), self.columns, self.rows)

    def write(self, path: Path) -> Path:
        """Write it as a TSV."""
        return write_table(path, self.columns, self.rows)


@dataclass(frozen=True, eq=False)
class Stored(Output):
    """Any other file, with the function that writes it."""

    extension: str
    write: Callable[[Path], object]


@dataclass(eq=False)
class Outputs:
    """What one step made. ``step`` is a method's name, "design" or "noise".

    Attributes
    ----------
    methods, references
        Its share of the methods paragraph, and the works that this cites.
    geometry
        That paragraph's sentences on the surface, if the data lie on one.
    reports
        Each draws some sections. It finds the tables in the drawing's folder, under their names.
    estimates
        The unshrunk estimate of each contrast, which has more to say than its files.
    """

    step: str
    methods: str = ""
    references: Sequence[str] = ()
    geometry: str = ""
    files: list[Output] = field(default_factory=list)
    reports: list[Callable[[Drawing], Sequence[Section]]] = field(default_factory=list)
    estimates: list[Estimate] = field(default_factory=list)

    def add_table(
        self,
        suffix: str,
        entities: Mapping[str, str],
        metadata: Mapping[str, Any],
        columns: Sequence[str] | Mapping[str, str],
        rows: Iterable[Sequence[Any]],
    ) -> Rows:
        """Add a table. ``columns`` are names, or names with their descriptions."""
        if isinstance(columns, Mapping):
            metadata = {name: {"Description": text} for name, text in columns.items()} | {
                **metadata
            }
        self.files.append(table := Rows(suffix, entities, metadata, list(columns), list(rows)))
        return table

    def add_geometry(self, space: Space) -> None:
        """Add the meshes that a space's maps lie on, for the group level and for viewers."""
        self.geometry = space.describe()
        for side, mesh in space.own_meshes().items():
            entities = {"hemi": side} | ({} if self.step in SHARED_STEPS else {"desc": self.step})
            kinds = {
                "midthickness": f"The mesh that the maps lie on, from {Path(mesh.source).name}."
            }
            if mesh.inflated is not None:
                kinds["inflated"] = "The inflated mesh that the maps are drawn on."
            for kind, text in kinds.items():
                write = partial(mesh.write, side=side, inflated=kind == "inflated")
                self.files.append(
                    Stored(kind, entities, {"Description": text}, mesh.extension, write)
                )
