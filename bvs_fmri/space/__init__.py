"""Geometry: masks, affines, meshes and image formats."""

from bvs_fmri.space.base import HeldImage, ImageSource, RunHeader, Space
from bvs_fmri.space.formats import (
    common_space,
    image_metadata,
    is_image,
    load_space,
    open_run,
    open_space,
    restore_space,
    warn_of_orientation,
)
from bvs_fmri.space.labels import Labels, read_labels
from bvs_fmri.space.maps import MapHeader, map_files, open_map
from bvs_fmri.space.noun import VOXELS, Noun
from bvs_fmri.space.volume.foreign import stored_files
