"""Geometry: the only package that knows masks, affines and image formats."""

from bvs_interfaces.space.base import RunHeader, Space
from bvs_interfaces.space.formats import (
    common_space,
    image_metadata,
    is_image,
    load_space,
    open_run,
    open_space,
    restore_space,
)
from bvs_interfaces.space.labels import Labels, read_labels
from bvs_interfaces.space.maps import MapHeader, map_files, open_map
from bvs_interfaces.space.painter import ColourScale, Paint, Painter
