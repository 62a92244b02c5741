"""NIfTI images: headers checked before any data is read, and volumes streamed one by one."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip

from bvs_core.arrays import Floats
from bvs_core.errors import InputError
from bvs_fmri.files import limits
from bvs_fmri.files.checksums import DAMAGE, checksum, reading
from bvs_fmri.files.text import require_content
from bvs_fmri.space.volume import foreign

_SECONDS_PER_UNIT = {"msec": 1e-3, "usec": 1e-6}
_FEWEST_VERTICES = 10_242
_DAMAGE: Any = (
    *DAMAGE,
    nib.filebasedimages.ImageFileError,
    nib.spatialimages.HeaderDataError,
    nib.spatialimages.ImageDataError,
    nib.wrapstruct.WrapStructError,
    nib.freesurfer.mghformat.MGHError,
)
_reading = partial(reading, kind="a NIfTI image", damage=_DAMAGE)


def open_image(path: Path | str) -> Any:
    """A volume in any format as NIfTI, whose header has been read and found within the limits."""
    files = list(map(require_content, foreign.stored_files(path)))
    with _reading(path):
        image = foreign.as_nifti(nib.load(files[0]), path)
    return usable(image, path)


def usable(image: Any, path: Path | str) -> Any:
    """Return an image, unless it is no NIfTI volume or its header is beyond use."""
    if not isinstance(image, nib.Nifti1Image) or image.get_data_dtype().kind not in "iuf":
        raise InputError(f"{path} is not a NIfTI volume of real numbers. Convert it to one.")
    voxels = int(np.prod(image.shape[:3], dtype=object))
    limits.within_limit(path, voxels, limits.GRID_VOXELS, "voxels", "Resample or crop it.")
    # FreeSurfer writes a mesh's vertices as one row of voxels, which it folds to fit NIfTI-1.
    if grid_shape(image)[1] == 1 and image.shape[0] >= _FEWEST_VERTICES:
        raise InputError(
            f"{path} has the shape {image.shape}, so it holds vertices and not voxels. Convert it "
            "to GIFTI, as with FreeSurfer's mri_convert, and put hemi-L or hemi-R in its name."
        )
    if not (
        image.affine is not None and np.isfinite(image.affine).all() and np.linalg.det(image.affine)
    ):
        raise InputError(f"{path} has no usable affine. Repair its header.")
    return image


def open_bold(path: Path | str) -> Any:
    """A 4D image whose file is as long as its header promises."""
    image = open_image(path)
    if "original" in image.extra:
        raise InputError(f"{path} is not a NIfTI series in one file. Convert it to one.")
    if image.ndim != 4 or image.shape[3] < 2:
        raise InputError(f"{path} has the shape {image.shape}. Give a 4D BOLD series.")
    limits.within_limit(path, image.shape[3], limits.VOLUMES, "volumes", "Split the run.")
    expected = image.dataobj.offset + int(np.prod(image.shape)) * image.get_data_dtype().itemsize
    with _reading(path):
        if _stored_length(Path(path), expected) < expected:
            raise EOFError("it holds fewer volumes than its header says")
    return image


def read_volume(path: Path | str, dtype: Any = np.float32) -> tuple[Floats, Any]:
    """The (x, y, z) values of an image with one volume, and the image."""
    image = open_image(path)
    index = foreign.chosen_volume(image, path)
    with _reading(path):
        if index is None:
            values = image.get_fdata(dtype=dtype, caching="unchanged")
        else:
            values = np.asarray(image.dataobj[..., index], dtype=dtype)
        # nibabel stops at the last voxel, and so never reaches gzip's checksum.
        for file in foreign.stored_files(path):
            checksum(file)
    return values.reshape(grid_shape(image)), image


def stream_volumes(path: Path | str) -> Iterator[Any]:
    """Each volume in turn, flat and in the file's (Fortran) order. It may be read-only."""
    image = open_image(path)
    stored = image.dataobj
    n_bytes = int(np.prod(image.shape[:3])) * stored.dtype.itemsize
    scaled = (stored.slope, stored.inter) != (1, 0)
    opener: Any = igzip.open if str(path).endswith(".gz") else open
    with _reading(path), opener(path, "rb") as file:
        file.read(stored.offset)
        for _ in range(image.shape[3]):
            if len(content := file.read(n_bytes)) < n_bytes:
                raise EOFError("it holds fewer volumes than its header says")
            volume = np.frombuffer(content, stored.dtype)
            yield volume * stored.slope + stored.inter if scaled else volume
        file.read()  # Reaching the end verifies gzip's checksum.


def repetition_time(image: Any) -> float:
    """The seconds between the volumes of a 4D image, by its header."""
    unit = _SECONDS_PER_UNIT.get(image.header.get_xyzt_units()[1], 1)
    return float(image.header.get_zooms()[3]) * unit


def grid_shape(image: Any) -> tuple[int, ...]:
    """An image's three spatial lengths."""
    return (*image.shape, 1, 1)[:3]


def write_volume(volume: Any, reference: Any, path: Path) -> Path:
    """Write a volume with an image's geometry."""
    path.write_bytes(igzip.compress(like(volume, reference).to_bytes(), compresslevel=1, mtime=0))
    return path


def like(volume: Any, reference: Any) -> Any:
    """With an image's geometry: booleans as uint8, integers as int16, and others as float32."""
    dtype = {"b": np.uint8, "i": np.int16, "u": np.int16}.get(volume.dtype.kind, np.float32)
    header = reference.header
    image = type(reference)(volume.astype(dtype, copy=False), reference.affine)
    image.set_qform(foreign.sound_qform(header), int(header["qform_code"]))
    image.set_sform(header.get_sform(), int(header["sform_code"]))
    image.header.set_zooms((*header.get_zooms(), 1, 1)[:3])
    image.header.set_xyzt_units("mm")
    return image


def _stored_length(path: Path, expected: int) -> int:
    """The uncompressed length. gzip's trailer gives it at once for nearly every sound file."""
    if path.suffix != ".gz":
        return path.stat().st_size
    with path.open("rb") as file:
        file.seek(-4, 2)
        if int.from_bytes(file.read(), "little") == expected % 2**32:
            return expected
    with igzip.open(path, "rb") as file:
        return sum(map(len, iter(lambda: file.read(1 << 22), b"")))
