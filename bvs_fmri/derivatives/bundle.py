"""A step's outputs as loose files in a folder, which is how they reach the derivatives writer.

An interface outputs ``bundle.save()``. That is a list of files, so nipype neither cleans them away
nor misses a change in them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from bvs_core.compute import thread_map
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.files.storage import read_stamped, stamp, write_json
from bvs_fmri.outputs import Map, Output, Outputs, Rows, Section, Stored

_MANIFEST = "bundle.json"
_VERSION = 1


@dataclass(frozen=True)
class Product:
    """A file of an :class:`Output`."""

    file: str
    suffix: str
    entities: dict[str, str]
    metadata: dict[str, Any]


@dataclass
class Bundle:
    """What has been written of one step's :class:`Outputs`, with their warnings."""

    step: str
    drawing: Drawing
    products: list[Product] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)
    geometry: str = ""

    def add(self, outputs: Outputs, n_threads: int = 1, *, report: bool = True) -> None:
        """Write the files, and draw the sections of the report."""
        # Designs that lie on one mesh each bring it.
        known = {Path(product.file).name for product in self.products}
        new = [
            f for f in outputs.files if not (isinstance(f, Stored) and f.name(f.extension) in known)
        ]
        for products in thread_map(self._write, new, n_threads):
            self.products += products
        for draw in outputs.reports if report else ():
            self.sections += draw(self.drawing)
        _extend(self.methods, [outputs.methods])
        _extend(self.references, outputs.references)
        self.geometry = self.geometry or outputs.geometry

    def files(self, suffix: str, **entities: str | None) -> list[str]:
        """The files that have this suffix and these entities. None is for one that they lack."""
        found = (product for product in self.products if product.suffix == suffix)
        return [p.file for p in found if all(p.entities.get(k) == v for k, v in entities.items())]

    def save(self) -> list[Path]:
        """Write the manifest. Returns the value of an interface's ``bundle`` output."""
        content = {
            **stamp("bundle", _VERSION),
            "part": self.step,
            "products": [asdict(product) for product in self.products],
            "sections": [section.stored() for section in self.sections],
            "warnings": self.warnings,
            "methods": self.methods,
            "references": self.references,
            "description": self.geometry,
        }
        figures = dict.fromkeys(Path(f) for section in self.sections for f in section.own_files)
        products = [Path(product.file) for product in self.products]
        return [write_json(self.drawing.folder / _MANIFEST, content), *products, *figures]

    def _write(self, output: Output) -> list[Product]:
        products = []

        def path_of(first: Mapping[str, str], extension: str) -> Path:
            path = self.drawing.folder / output.name(extension, first)
            entities = {**first, **output.entities}
            products.append(Product(str(path), output.suffix, entities, dict(output.metadata)))
            return path

        if isinstance(output, Map):
            output.space.write(output.values, path_of, output.outside)
        elif isinstance(output, Rows | Stored):
            output.write(path_of({}, output.extension))
        return products


def load_bundles(files: Iterable[Path | str]) -> dict[str, Bundle]:
    """The bundles among some ``bundle`` outputs, merged by step."""
    merged: dict[str, Bundle] = {}
    for path in (Path(file) for file in files if Path(file).name == _MANIFEST):
        content = read_stamped(path, "bundle", _VERSION)
        bundle = merged.setdefault(content["part"], Bundle(content["part"], Drawing(path.parent)))
        bundle.products += [Product(**product) for product in content["products"]]
        bundle.sections += [Section(**section) for section in content["sections"]]
        for texts in ("warnings", "methods", "references"):
            _extend(getattr(bundle, texts), content.get(texts, ()))
        bundle.geometry += content.get("description", "")
    return merged


def _extend(texts: list[str], more: Iterable[str]) -> None:
    texts += [text for text in more if text and text not in texts]
