"""Volumes as other tools store them: pairs of files, AFNI's buckets, and headers of statistics.

One volume of a file with several is named as in AFNI: ``stats+tlrc.HEAD[2]``, counted from 0, or
``stats+tlrc.HEAD[faces#0_Coef]``.
"""

import html
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import nibabel as nib
import numpy as np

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
_AFNI_STATISTICS = {
    **{"Tstat": "t", "Fstat": "F", "Zscr": "z", "R^2": "R squared"},
    **{"Ttest": "t", "Ftest": "F", "Zscore": "z", "Chisq": "chi-squared"},
}
_INTENTS = {3: "t", 4: "F", 5: "z", 6: "chi-squared", 22: "p", 23: "p", 24: "p", 1002: "label"}
_DESCRIPTIONS = {
    SHRUNK.decode(): "shrunk posterior mean",
    "SPM{T": "t",
    "SPM{F": "F",
    "SPM ESS": "sum of squares",
    "spm_spm:Res": "variance",
}
# Without the session, and without what SPM adds when it repeats a contrast or smooths a map.
_SPM_CONTRAST = re.compile(
    r"(?:Contrast \d+:|SPM contrast - \d+:|spm_spm:beta \(\d+\) - Sn\(\d+\)) (.*?)"
    r"(?: - All Sessions| ?- ?conv ?\(|$)"
)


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
    return chosen_index(path, lengths[-1], labels)


def chosen_index(path: Path | str, n_maps: int, labels: Sequence[str]) -> int:
    """The index of the map that a path names in its square brackets."""
    file, _, choice = str(path).removesuffix("]").rpartition("[")
    if labels.count(choice) == 1:
        return labels.index(choice)
    if choice.isdecimal() and int(choice) < n_maps:
        return int(choice)
    raise InputError(
        f"{file} has no map {choice!r}. Give a number from 0 to {n_maps - 1}, or one of its "
        f"labels: {listing(labels)}."
    )


def statistic_of_intent(intent: int | str) -> str | None:
    """What a NIfTI intent, as a number or a name, says that is no estimate."""
    return _INTENTS.get(cast(int, nib.nifti1.intent_codes.code.get(intent)))


def stated_content(image: Any, path: Path | str) -> tuple[str | None, str | None]:
    """The statistic, such as "t", and the contrast that the header gives the chosen volume."""
    index, header = chosen_volume(image, path) or 0, image.extra.get("original", image).header
    label = "".join(_labels(image)[index : index + 1])
    distribution = "".join(_afni_list(image, "BRICK_STATSYM", ";")[index : index + 1])
    stored = header["descrip"].item() if isinstance(header, nib.AnalyzeHeader) else b""
    description = stored.partition(b"\0")[0].decode(errors="replace")
    statistics = [
        _AFNI_STATISTICS.get(label.rpartition("_")[2]),
        _AFNI_STATISTICS.get(distribution.partition("(")[0]),
        *(kind for start, kind in _DESCRIPTIONS.items() if description.startswith(start)),
        statistic_of_intent(int(image.header["intent_code"])),
    ]
    contrast = re.fullmatch(r"(.+)_Coef", label) or _SPM_CONTRAST.match(description)
    return next(filter(None, statistics), None), contrast[1] if contrast else None


def orientation_doubt(image: Any, path: Path | str) -> str:
    """Why left and right are not certain, or nothing if they are."""
    original = image.extra.get("original", image)
    header = original.header
    if isinstance(original, nib.Nifti1Pair):
        if _forms_disagree(header):
            return "the qform and the sform disagree, and the sform is used"
        is_stated = header["sform_code"] or header["qform_code"]
    elif isinstance(original, nib.AnalyzeImage):
        is_stated = any(file.suffix == ".mat" for file in stored_files(path))
    else:
        return ""
    # An image in memory may have been given an affine that its header cannot hold.
    is_guess = not is_stated and np.allclose(image.affine, header.get_best_affine())
    return "no orientation is stored, and the first voxel is taken to be on the right" * is_guess


def sound_qform(header: Any) -> Any:
    """The qform, or the sform where they disagree, so that all viewers show a result alike."""
    return header.get_sform() if _forms_disagree(header) else header.get_qform()


def _forms_disagree(header: Any) -> bool:
    """Whether an axis points elsewhere. A registration alone turns none by 60 degrees."""
    if not (header["sform_code"] and header["qform_code"]):
        return False
    with suppress(ValueError, nib.spatialimages.HeaderDataError):
        q, s = header.get_qform()[:3, :3], header.get_sform()[:3, :3]
        lengths = np.linalg.norm(q, axis=0) * np.linalg.norm(s, axis=0)
        return bool(((q * s).sum(axis=0) < lengths / 2).any())
    return True


def _labels(image: Any) -> list[str]:
    return _afni_list(image, "BRICK_LABS", "~")


def _afni_list(image: Any, attribute: str, separator: str) -> list[str]:
    """What AFNI says of each volume, in its own format or in a NIfTI extension."""
    original, text = image.extra.get("original"), ""
    if isinstance(original, nib.brikhead.AFNIImage):
        text = str(original.header.info.get(attribute, ""))
    pattern = rf'atr_name="{attribute}"\s*>\s*"(.*?)"\s*</'.encode()
    for extension in image.header.extensions:
        is_afnis = extension.get_code() == _AFNI_EXTENSION
        if is_afnis and (found := re.search(pattern, extension.content, re.DOTALL)):
            # A long value is written as several quoted pieces.
            text = html.unescape(re.sub(rb'"\s*"', b"", found[1]).decode(errors="replace"))
    items = text.removesuffix(separator).split(separator)
    # A volume that another tool has cut from a bucket keeps the list of the whole bucket.
    return items if text and len(items) == np.prod(image.shape[3:]) else []
