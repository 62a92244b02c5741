"""The files from which a report's viewer shows a map of voxels.

Each is gzip of a line of JSON, followed by planes of one byte for each voxel of an upright box,
whose last axis runs fastest. ``report/templates/viewer.js`` reads them.

The anatomy's planes are the grey, the mask, and with an atlas the high and the low byte of the
region's number. A map's are the opacity, which is 255 where the voxel is active, and the three
highest bytes of the effect as float32.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip

from bvs_core.arrays import Floats, Ints
from bvs_fmri.figures.colours import colour_table
from bvs_fmri.figures.painter import Paint
from bvs_fmri.figures.upright import UprightBox
from bvs_fmri.files.storage import stamp

_VERSION = 1
# Files shrink as digits are dropped. Faint voxels keep what their colour needs, and no more.
_GREY_BITS, _FAINT_OPACITY_BITS, _FAINT_VALUE_BITS = 0xFC, 0xF0, 0xFFE00000


def write_anatomy(
    box: UprightBox, grey: Floats, regions: Ints | None, names: Sequence[str], path: Path
) -> Path:
    """Write what a space's maps share. ``regions`` (n_sites,) index ``names``, or are -1."""
    planes = [(255 * grey).astype(np.uint8) & _GREY_BITS, box.mask]
    if regions is not None:
        planes += [_in_box(box, byte) for byte in np.divmod(regions + 1, 256)]
    header = {
        "shape": box.mask.shape,
        "size": nib.affines.voxel_sizes(box.affine).tolist(),
        "toMillimetres": box.affine[:3].tolist(),
        "toVoxels": np.linalg.inv(box.affine)[:3].tolist(),
        "regions": list(names),
    }
    return _write("viewer anatomy", header, planes, path)


def write_map(box: UprightBox, paint: Paint, start: int, path: Path) -> Path:
    """Write one map. The viewer opens at the site ``start``."""
    active = paint.opacity == 1
    opacity = (255 * paint.opacity).astype(np.uint8)
    opacity[~active] &= _FAINT_OPACITY_BITS
    bits = paint.values.astype(np.float32).view(np.uint32) * (opacity > 0)
    bits[~active] &= _FAINT_VALUE_BITS
    planes = [opacity, *(bits >> shift for shift in (24, 16, 8))]
    header = {
        "label": paint.label,
        "limits": paint.limits,
        "colours": colour_table(paint.colormap).tolist(),
        "start": box.voxels[start].tolist(),
    }
    return _write("viewer map", header, [_in_box(box, plane) for plane in planes], path)


def _in_box(box: UprightBox, values: Ints) -> Any:
    """The lowest byte of (n_sites,) values, with 0 outside the mask."""
    return np.append(values.astype(np.uint8), np.uint8(0)).take(box.sites)


def _write(kind: str, header: dict[str, Any], planes: Sequence[Any], path: Path) -> Path:
    line = json.dumps({**stamp(kind, _VERSION), **header}).encode()
    content = b"".join([line, b"\n", *(plane.tobytes() for plane in planes)])
    path.write_bytes(igzip.compress(content, compresslevel=2, mtime=0))
    return path
