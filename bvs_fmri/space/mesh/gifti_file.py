"""One GIFTI file, of values or of a mesh: checked before any of its arrays is decoded."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.parsers.expat import ExpatError

import nibabel as nib

from bvs_core.errors import InputError
from bvs_fmri.files import limits
from bvs_fmri.files.checksums import DAMAGE, reading
from bvs_fmri.files.companions import side_in_name
from bvs_fmri.files.text import require_content

SIDE_NAMES = {"L": "left", "R": "right"}
_STRUCTURE = "AnatomicalStructurePrimary"
_STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}
_DAMAGE = (
    *DAMAGE,
    *(ElementTree.ParseError, ExpatError, KeyError, ValueError, AttributeError),
    nib.filebasedimages.ImageFileError,
)
_reading = partial(reading, kind="a GIFTI file", damage=_DAMAGE)


@dataclass(frozen=True)
class GiftiHeader:
    """What a GIFTI file says of itself.

    Attributes
    ----------
    shapes, intents
        Of each array.
    metadata
        The file's and the arrays' fields, with the first value of each.
    """

    path: Path
    shapes: list[tuple[int, ...]]
    intents: list[str]
    metadata: dict[str, str]

    @classmethod
    def read(cls, path: Path | str) -> "GiftiHeader":
        """Read through a file, which also shows that it is whole."""
        status = require_content(path).stat()
        return _scan(Path(path), status.st_ino, status.st_size, status.st_ctime_ns)

    @property
    def side(self) -> str | None:
        """The hemisphere, by the file's name or its structure, which must agree."""
        named, structure = side_in_name(self.path), self.metadata.get(_STRUCTURE, "")
        stated = next((side for side, name in _STRUCTURES.items() if name == structure), None)
        if named and stated and named != stated:
            raise InputError(
                f"{self.path} is named for the {SIDE_NAMES[named]} hemisphere, but its header says "
                f"{structure}. Find out which it is, and correct the other."
            )
        if not stated and structure.startswith(("Cerebellum", "Hippocampus")):
            raise InputError(f"{self.path} is of the {structure}. Give the cerebral cortex.")
        return named or stated

    def require_side(self) -> str:
        """The hemisphere, which must be known."""
        if side := self.side:
            return side
        raise InputError(
            f"Neither the name nor the header of {self.path} says which hemisphere it is of. Put "
            "hemi-L or hemi-R in its name."
        )


def load_gifti(path: Path | str) -> Any:
    """The image with its arrays, once its header has been found sound."""
    GiftiHeader.read(path)
    with _reading(path):
        image = nib.GiftiImage.from_filename(path)
        if any(array.data is None for array in image.darrays):
            raise ValueError("an array has no data")
    return image


def write_gifti(path: Path, side: str, arrays: Sequence[Any], metadata: Mapping[str, str]) -> Path:
    """Write a hemisphere's ``GiftiDataArray`` objects."""
    # Workbench looks for the structure in the file of values, and in the first array of a mesh.
    arrays[0].meta[_STRUCTURE] = _STRUCTURES[side]
    fields = nib.gifti.GiftiMetaData({_STRUCTURE: _STRUCTURES[side], **metadata})
    path.write_bytes(nib.GiftiImage(meta=fields, darrays=list(arrays)).to_bytes())
    return path


@lru_cache(maxsize=256)
def _scan(path: Path, *state: int) -> GiftiHeader:
    """nibabel cannot read a header alone. ``state`` makes the cache miss once the file changes."""
    header, encodings = GiftiHeader(path, [], [], {}), set()
    with _reading(path), nib.openers.ImageOpener(str(path)) as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag == "MD":
                name, value = element.findtext("Name", ""), element.findtext("Value", "")
                header.metadata.setdefault(name.strip(), value.strip())
            elif element.tag == "DataArray":
                given = element.attrib
                axes = range(int(given["Dimensionality"]))
                header.shapes.append(tuple(int(given[f"Dim{axis}"]) for axis in axes))
                header.intents.append(given.get("Intent", ""))
                encodings.add(given.get("Encoding"))
                element.clear()
        if not header.shapes or not all(shape and min(shape) > 0 for shape in header.shapes):
            raise ValueError("it holds no array")
    if "ExternalFileBinary" in encodings:
        raise InputError(
            f"{path} keeps its values in another file. Put them inside it, as with "
            "'wb_command -gifti-convert GZIP_BASE64_BINARY'."
        )
    n_values = sum(map(math.prod, header.shapes))
    limits.within_limit(path, n_values, limits.SURFACE_VALUES, "values", "Use a coarser mesh.")
    return header
