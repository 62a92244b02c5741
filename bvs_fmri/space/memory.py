"""Images of nibabel and nilearn that are in memory, as sources that spaces can read."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bvs_core.errors import InputError
from bvs_fmri.space.base import HeldImage, ImageSource, Space
from bvs_fmri.space.formats import open_run, warn_of_orientation
from bvs_fmri.space.mesh.gifti_file import SIDE_NAMES
from bvs_fmri.space.mesh.mesh import Mesh
from bvs_fmri.space.surface.cifti import CiftiSpace
from bvs_fmri.space.surface.cifti_file import grid_in
from bvs_fmri.space.surface.gifti import GiftiSpace
from bvs_fmri.space.surface.grid import CORTEX, Structure, SurfaceGrid
from bvs_fmri.space.surface.space import FAMILY_FIELD
from bvs_fmri.space.volume import foreign, images
from bvs_fmri.space.volume.space import VolumeSpace


def as_image(given: Any, argument: str) -> ImageSource:
    """A path as it is, or an image in memory. Messages call one without a file by ``argument``."""
    if isinstance(given, str | os.PathLike):
        return Path(given).expanduser()
    if isinstance(given, nib.Cifti2Image):
        name = given.get_filename() or f"<{argument}>"
        grid, fields = grid_in(given, name)
        space = CiftiSpace.of_grid(grid, name, fields.get(FAMILY_FIELD, ""))
        return HeldImage(name, space, given.shape[0], partial(_rows, given.dataobj))
    if isinstance(given, nib.spatialimages.SpatialImage):
        return _volume(given, given.get_filename() or f"<{argument}>")
    if hasattr(getattr(given, "mesh", None), "parts") and hasattr(given, "data"):
        return _surface(given, f"<{argument}>")
    hint = " Of a masker, give its mask_img_." if hasattr(given, "fit_transform") else ""
    raise InputError(
        f"{argument} is a {type(given).__name__}. Give a path, a NIfTI or CIFTI image of nibabel, "
        f"or a SurfaceImage of nilearn.{hint}"
    )


def held_map(space: Space, values: Any, name: str) -> HeldImage:
    """(n_sites,) values, which are 0 elsewhere on their grid. A surface keeps its meshes."""
    values = np.asarray(values, dtype=np.float32)
    if isinstance(space, VolumeSpace):
        return _volume(space.image(values), name)
    everywhere = np.zeros((1, len(space.inside)), dtype=np.float32)
    everywhere[:, space.inside] = values
    return HeldImage(name, space.whole(), 1, partial(_rows, everywhere))


def mark_shrunk(image: Any) -> Any:
    """Say in a volume's header that it is a posterior mean, which no group model may be given."""
    if isinstance(image, nib.Nifti1Image):
        image.header["descrip"] = foreign.SHRUNK
    return image


def volumes_of(image: ImageSource) -> Sequence[HeldImage]:
    """Each volume of a series as a map of its own."""
    try:
        grid = open_run(image).grid
    except InputError as error:
        raise InputError(
            f"{image} is not a series of subjects' maps. Give a list. {error}"
        ) from error
    warn_of_orientation([grid])
    return [held_map(grid, frame, f"<volume {i}>") for i, frame in enumerate(grid.frames(image))]


def _volume(given: Any, name: str) -> HeldImage:
    values = given.dataobj
    image = images.usable(foreign.as_nifti(given, name), name)
    if image.ndim not in (3, 4):
        raise InputError(f"{name} has the shape {image.shape}. Give a 3D or a 4D image.")
    grid = replace(VolumeSpace.of_image(image), source=name)
    if image.ndim == 3:
        return HeldImage(name, grid, 1, partial(_volumes, values))
    # A header that nobody has filled in says 1, in no unit.
    is_timed = image.header.get_xyzt_units()[1] != "unknown"
    is_unread = nib.is_proxy(values) and image is given and isinstance(values.file_like, str)
    # Reading a compressed file by nibabel's slices would start again for each volume.
    is_streamed = is_unread and values.file_like.endswith(VolumeSpace.extensions)
    frames = (
        partial(images.stream_volumes, values.file_like)
        if is_streamed
        else partial(_volumes, values)
    )
    return HeldImage(
        name, grid, image.shape[3], frames, images.repetition_time(image) if is_timed else None
    )


def _surface(given: Any, name: str) -> HeldImage:
    structures, meshes, parts = [], {}, []
    for side, part in SIDE_NAMES.items():
        if part in given.data.parts:
            mesh, values = given.mesh.parts[part], np.asarray(given.data.parts[part])
            points, faces = (
                np.asarray(mesh.coordinates, np.float32),
                np.asarray(mesh.faces, np.int32),
            )
            meshes[side] = Mesh(points, faces, "the images' own mesh")
            structures.append(Structure(CORTEX[side], np.arange(len(points)), len(points)))
            parts.append(values.reshape(len(points), -1))
    grid = GiftiSpace.of_grid(SurfaceGrid(tuple(structures)), name)
    frames = np.concatenate(parts, dtype=np.float32).T
    return HeldImage(
        name, replace(grid, meshes=partial(dict, meshes)), len(frames), partial(_rows, frames)
    )


def _rows(values: Any) -> Iterator[Any]:
    return iter(np.asarray(values, dtype=np.float32))


def _volumes(values: Any) -> Iterator[Any]:
    values = np.asanyarray(values)
    for volume in np.moveaxis(values, 3, 0) if values.ndim == 4 else [values]:
        yield volume.ravel(order="F")
