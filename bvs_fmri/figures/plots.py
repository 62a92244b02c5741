"""Figures for users to show and to save, drawn by nilearn on matplotlib."""

from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_fmri.figures.colours import colour_table
from bvs_fmri.space import HeldImage, Space
from bvs_fmri.space.surface.space import SurfaceSpace

_VIEWS = ("lateral", "medial")


def plot_map(
    space: Space, values: Floats, focus: Floats, background: HeldImage | None, **options: Any
) -> Any:
    """A figure of (n_sites,) values, of which 0 is not drawn. Slices cut where ``focus`` peaks."""
    from matplotlib import pyplot
    from nilearn import plotting

    top = float(np.percentile(np.abs(values[values != 0]), 99)) if values.any() else 1.0
    is_signed = (values < 0).any() or not values.any()
    scale = {
        "cmap": _colours("signed" if is_signed else "positive"),
        "vmax": top,
        "threshold": 1e-12,
    }
    options = {**scale, "vmin": -options.get("vmax", top) if is_signed else 0, **options}
    if not isinstance(space, SurfaceSpace):
        anatomy = (
            space.whole().image(space.whole().read(background))
            if background
            else space.image(np.ones(space.n_sites))
        )
        # On an oblique grid nilearn resamples, and its splines would ring into inactive voxels.
        options = {"bg_img": anatomy, "resampling_interpolation": "nearest", **options}
        positions = space.positions()
        flat = [
            name for name, size in zip("xyz", np.ptp(positions, axis=0), strict=True) if size < 1e-3
        ]
        mode = options.setdefault("display_mode", flat[0] if flat else "ortho")
        peak = positions[np.argmax(focus)].tolist()
        if mode == "ortho":
            options.setdefault("cut_coords", peak)
        elif mode in flat:
            options.setdefault("cut_coords", [peak["xyz".index(mode)]])
        return plotting.plot_stat_map(space.image(values), **options).frame_axes.figure
    image, title = space.cortex(values, inflated=True), options.pop("title", None)
    panels = [(side, view) for side in image.data.parts for view in _VIEWS]
    figure = pyplot.figure(figsize=(3.5 * len(panels), 3.5))
    for number, (side, view) in enumerate(panels, start=1):
        axes = figure.add_subplot(1, len(panels), number, projection="3d")
        own = {"colorbar": number == len(panels), **options}
        plotting.plot_surf_stat_map(stat_map=image, hemi=side, view=view, axes=axes, **own)
    figure.suptitle(title)
    return figure


def plot_coupling(matrices: dict[str, tuple[Any, Any]], **options: Any) -> Any:
    """A figure of DataFrames of regions by regions: the changes, and which of them get a dot."""
    from matplotlib import pyplot
    from nilearn import plotting

    figure, axes = pyplot.subplots(1, len(matrices), figsize=(6 * len(matrices), 5), squeeze=False)
    figure.suptitle(options.pop("title", None))
    for own, (title, (matrix, supported)) in zip(axes[0], matrices.items(), strict=True):
        top = options.get("vmax") or float(np.nanmax(np.abs(matrix.to_numpy()))) or 1.0
        scale = {"cmap": _colours("diverging"), "vmin": -top, "vmax": top, **options}
        plotting.plot_matrix(
            matrix.to_numpy(), labels=list(matrix.index), axes=own, title=title, **scale
        )
        own.scatter(*np.nonzero(supported.to_numpy())[::-1], color="black")
    return figure


def _colours(name: str) -> Any:
    from matplotlib.colors import ListedColormap

    return ListedColormap(colour_table(name) / 255)
