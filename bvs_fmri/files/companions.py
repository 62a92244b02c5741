"""The files that go with an image of the cortical surface, as their names show.

These are the other hemisphere and the meshes. They are read without being named, so cache keys and
records must cover them.
"""

import glob
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from bvs_fmri.files.names import parse_name

SIDES = ("L", "R")
NATIVE = "fsnative"
MIDTHICKNESS, INFLATED = "midthickness.surf.gii", "inflated.surf.gii"
CORTEX_MASK = "desc-cortex_mask.label.gii"

# How BIDS, the Human Connectome Project, FreeSurfer, nilearn and people name a hemisphere.
# A word or a letter elsewhere in a name, as in left_hand, is more likely to be a condition.
_SIDE_MARKS = (
    (r"(?<![^_])hemi-{}(?=[_.])", SIDES),
    (r"(?<![^_])hemi-{}(?=[_.])", ("left", "right")),
    (r"(?<![^.]){}(?=\.)", SIDES),
    *((r"(?:(?<![^_.])|(?<=hemi-)){}(?=[_.-])", marks) for marks in (("lh", "rh"), ("LH", "RH"))),
    *((r"(?<![^_.]){}(?=\.)", marks) for marks in (SIDES, ("left", "right"), ("Left", "Right"))),
)
_EXTENSION = re.compile(r"(\.(dtseries|dscalar|dlabel|func|shape|label))?\.[^.]*?(\.gz)?$")
_FSAVERAGE_DENSITIES = {"3": "642", "4": "3k", "5": "10k", "6": "41k", "7": "164k"}
# The density in a CIFTI file's name counts all its grayordinates.
_HEMISPHERE_DENSITIES = {"91k": "32k", "170k": "59k"}


def side_in_name(path: Path | str) -> str | None:
    """The hemisphere that a file is named for.

    >>> side_in_name("sub-01_hemi-R_bold.func.gii"), side_in_name("lh.aparc.label.gii")
    ('R', 'L')
    """
    for pattern, marks in _SIDE_MARKS:
        for side, mark in zip(SIDES, marks, strict=True):
            if re.search(pattern.format(mark), Path(path).name):
                return side
    return None


def image_files(path: Path | str) -> list[Path]:
    """The files of an image: this one, and the right hemisphere's if it lies beside the left's."""
    right = _right_of(Path(path))
    return [Path(path), right] if right and os.path.lexists(right) else [Path(path)]


def beside_image(path: Path, extension: str) -> Path:
    """The file with an image's name and another extension.

    >>> beside_image(Path("atlas.v2.dlabel.nii"), ".tsv").name
    'atlas.v2.tsv'
    """
    return path.with_name(_EXTENSION.sub("", path.name) + extension)


def tables_of_names(atlas: Path | str) -> list[Path]:
    """The ``.tsv`` of an atlas's name, or else the nearest and fullest that it inherits in BIDS."""
    if os.path.lexists(own := beside_image(Path(atlas), ".tsv")):
        return [own]
    entities, suffix, _ = parse_name(atlas)
    if suffix != "dseg":
        return []
    folders = Path(atlas).absolute().parents
    top = next((i for i, f in enumerate(folders) if (f / "dataset_description.json").exists()), 0)
    # A template's own table names its tissues, and not the regions of its atlases.
    needed = entities.keys() & {"atlas", "seg"}
    for folder in folders[: top + 1]:
        tables = {path: parse_name(path) for path in sorted(folder.glob("*dseg.tsv"))}
        found = {
            path: len(keys)
            for path, (keys, kind, _) in tables.items()
            if kind == suffix and keys.items() <= entities.items()
            if not keys or needed <= keys.keys()
        }
        if found:
            return [path for path in found if found[path] == max(found.values())]
    return []


def first_files(paths: Iterable[Path | str]) -> list[Path]:
    """One path for each image, in a list that may hold both files of a pair."""
    files = list(map(Path, paths))
    second = set(map(_right_of, files))
    return [file for file in files if file not in second]


def template_of(entities: Mapping[str, str]) -> tuple[str, str | None]:
    """The family of meshes that a name's entities state, and a hemisphere's density.

    >>> template_of({"space": "fsaverage5"}), template_of({"space": "fsLR", "den": "91k"})
    (('fsaverage', '10k'), ('fsLR', '32k'))
    """
    space, density = entities.get("space", ""), entities.get("den")
    if size := _FSAVERAGE_DENSITIES.get(space.removeprefix("fsaverage")):
        return "fsaverage", size
    return space, density and _HEMISPHERE_DENSITIES.get(density, density)


def own_anatomy(image: Path | str, side: str, ending: str = MIDTHICKNESS) -> list[Path]:
    """The subject's files whose names suit an image best: beside it, or else in ``anat``."""
    image = Path(image).absolute()
    wanted = parse_name(image)[0]
    if "sub" not in wanted:
        return []
    pattern = f"sub-{glob.escape(wanted['sub'])}_*_{ending}"
    beside = _named(image.parent.glob(pattern), wanted, side)
    found = {
        path: own
        for path, own in beside.items()
        if all(wanted.get(key) == own[key] for key in own.keys() - {"hemi", "space", "den"})
    }
    if found:
        most = max(map(len, found.values()))
        return [path for path, own in found.items() if len(own) == most]
    subject = [folder for folder in image.parents[1:3] if folder.name == f"sub-{wanted['sub']}"]
    for folder in subject:
        files = [*folder.glob(f"anat/{pattern}"), *folder.glob(f"ses-*/anat/{pattern}")]
        found = _named(files, wanted, side)
    for key, value in (("ses", wanted.get("ses")), ("ses", None), ("desc", None)):
        found = {path: own for path, own in found.items() if own.get(key) == value} or found
    return list(found)


def is_surface(path: Path | str) -> bool:
    """Whether a name is that of a GIFTI file, or of a CIFTI run or map."""
    return str(path).endswith((".gii", ".dtseries.nii", ".dscalar.nii"))


def read_with(path: Path) -> list[Path]:
    """All other files that reading an image may open."""
    if not is_surface(path):
        return []
    endings = (MIDTHICKNESS, INFLATED)
    meshes = [file for side in SIDES for end in endings for file in own_anatomy(path, side, end)]
    return [*image_files(path)[1:], *meshes]


def _named(
    files: Iterable[Path], wanted: Mapping[str, str], side: str
) -> dict[Path, dict[str, str]]:
    """The entities of those files that are of an image's hemisphere, space and density."""
    family, density = template_of(wanted)
    found = {}
    for path in sorted(files):
        own = parse_name(path)[0]
        own_family, own_density = template_of(own)
        same_family = (own_family or NATIVE) == (family or NATIVE)
        same_density = not density or not own_density or density == own_density
        if own.get("hemi") == side and same_family and same_density:
            found[path] = own
    return found


def _right_of(path: Path) -> Path | None:
    if not path.name.endswith((".gii", ".gii.gz")) or side_in_name(path) != "L":
        return None
    for pattern, (left, right) in _SIDE_MARKS:
        if found := re.search(pattern.format(left), path.name):
            start, end = path.name[: found.start()], path.name[found.end() :]
            return path.with_name(start + found[0].replace(left, right) + end)
    return None
