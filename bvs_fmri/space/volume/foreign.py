"""Volumes as other tools store them: pairs of files, AFNI's buckets, and headers of statistics.

One volume of a file with several is named as in AFNI: ``stats+tlrc.HEAD[2]``, counted from 0, or
``stats+tlrc.HEAD[faces#0_Coef]``.
"""

import os
import re
from pathlib import Path
from typing import Any

import nibabel as nib

from bvs_core.errors import InputError, listing

SHRUNK = b"bvs-fmri posterior mean"
"""Describes such an image in memory, so that it is never taken for a subject's estimate."""

_SELECTOR = re.compile(r"(.*)\[([^\[\]/]+)\]")
_SETS_OF_FILES = (
    (".hdr", ".img", ".hdr.gz", ".img.gz", ".mat"),
    (".HEAD", ".BRIK", ".BRIK.gz", ".BRIK.bz2"),
    (".PAR", ".REC"),
)
_AFNI_EXTENSION = 4
_AFNI_LABELS = re.compile(rb'atr_name="BRICK_LABS"\s*>\s*"(.*?)"\s*</', re.DOTALL)
_AFNI_STATISTICS = {"Tstat": "t", "Fstat": "F", "Zscr": "z"}
_INTENTS = {3: "t", 4: "F", 5: "z", 22: "p"}


def file_of(path: Path | str) -> Path:
    """A path without its choice of a volume."""
    chosen = _SELECTOR.fullmatch(str(path))
    return Path(chosen[1] if chosen else path)


def stored_files(path: Path | str) -> list[Path]:
    """The file that a path names, and then those beside it that hold the rest of the image."""
    file = file_of(path)
    for endings in _SETS_OF_FILES:
        for ending in filter(file.name.endswith, endings):
            others = (Path(str(file).removesuffix(ending) + e) for e in endings if e != ending)
            return [file, *filter(os.path.lexists, others)]
    return [file]


def as_nifti(image: Any, path: Path | str) -> Any:
    """A volume in any format as a NIfTI image, whose values are still unread."""
    if isinstance(image, nib.Nifti1Image) or not isinstance(image, nib.spatialimages.SpatialImage):
        return image
    header = image.header if isinstance(image, nib.Nifti1Pair) else None
    converted = nib.Nifti1Image(image.dataobj, image.affine, header, extra={"original": image})
    converted.file_map["image"].filename = str(path)
    return converted


def chosen_volume(image: Any, path: Path | str) -> int | None:
    """The index of the volume that a path chooses, or None if the image has just one."""
    lengths, labels = image.shape[3:], _labels(image)
    chosen = _SELECTOR.fullmatch(str(path))
    if not chosen and all(length == 1 for length in lengths):
        return None
    if not chosen or not lengths or any(length != 1 for length in lengths[:-1]):
        hint = f", or add one of these in square brackets: {listing(labels)}" if labels else ""
        raise InputError(
            f"{path} has the shape {image.shape}. Give an image with one volume{hint}."
        )
    if labels.count(chosen[2]) == 1:
        return labels.index(chosen[2])
    if chosen[2].isdecimal() and int(chosen[2]) < lengths[-1]:
        return int(chosen[2])
    raise InputError(
        f"{chosen[1]} has no volume {chosen[2]!r}. Give a number from 0 to {lengths[-1] - 1}, or "
        f"one of its labels: {listing(labels)}."
    )


def stated_statistic(image: Any, path: Path | str) -> str | None:
    """The test statistic, such as "t", that the header says the chosen volume holds."""
    index, labels = chosen_volume(image, path) or 0, _labels(image)
    if index < len(labels):
        return _AFNI_STATISTICS.get(labels[index].rpartition("_")[2])
    header = image.extra.get("original", image).header
    description = header["descrip"].item() if isinstance(header, nib.AnalyzeHeader) else b""
    if description == SHRUNK:
        return "shrunk posterior mean"
    if found := re.match(rb"SPM\{([TF])", description):
        return "t" if found[1] == b"T" else "F"
    return _INTENTS.get(int(image.header["intent_code"]))


def lacks_orientation(image: Any, path: Path | str) -> bool:
    """Whether left and right are nibabel's assumption, as for Analyze without SPM's matrix."""
    original = image.extra.get("original", image)
    if isinstance(original, nib.Nifti1Pair):
        return not (original.header["sform_code"] or original.header["qform_code"])
    has_matrix = any(file.suffix == ".mat" for file in stored_files(path))
    return isinstance(original, nib.AnalyzeImage) and not has_matrix


def _labels(image: Any) -> list[str]:
    """The names that AFNI gave the volumes, in its own format or in a NIfTI extension."""
    original = image.extra.get("original")
    if isinstance(original, nib.brikhead.AFNIImage):
        return original.header.get_volume_labels() or []
    for extension in image.header.extensions:
        is_afnis = extension.get_code() == _AFNI_EXTENSION
        if is_afnis and (found := _AFNI_LABELS.search(extension.content)):
            # A long value is written as several quoted pieces.
            return re.sub(rb'"\s*"', b"", found[1]).decode(errors="replace").split("~")
    return []
