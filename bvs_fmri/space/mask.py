"""Which sites of some runs are analysed."""

from collections.abc import Sequence
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.errors import InputWarning, listing
from bvs_fmri.files.names import name_of
from bvs_fmri.space.base import ImageSource, Space
from bvs_fmri.space.formats import common_space, load_space, open_run, require_usable
from bvs_fmri.space.user_mask import read_user_mask

_VOLUMES_AVERAGED = 10
_USUAL_OVERLAP = 0.75


def analysis_space(
    runs: Sequence[ImageSource],
    masks: Sequence[ImageSource | None],
    *,
    meshes: Sequence[Path | str] = (),
    hemisphere: str | None = None,
    user_mask: ImageSource | None = None,
) -> tuple[Space, Floats]:
    """The sites in every run's mask, which is computed for None, and a (n_places,) mean image."""
    space = common_space(runs, masks, hemisphere=hemisphere).on_meshes(meshes)
    grid = space.whole()
    moments = cache(lambda run: _early_moments(run, grid))
    sizes = []
    for run, mask in zip(runs, masks, strict=False):
        own = load_space(mask) if mask else grid.restrict(grid.find_brain(*moments(run)))
        sizes.append((np.count_nonzero(own.within(grid)), name_of(mask or run)))
        space = space.restrict(own.within(space))
    require_usable(space, runs[0])
    if space.n_sites < _USUAL_OVERLAP * max((size for size, _ in sizes), default=0):
        each = listing(f"{size:,} ({name})" for size, name in sizes)
        InputWarning.issue(
            f"The runs' brain masks share only {space.n_sites:,} {space.noun.plural}, and no "
            f"others are analysed. They have: {each}. Check the masks and the runs' alignment, or "
            "leave out the run that differs."
        )
    mean, sd = moments(runs[0])
    space.review(mean, sd)
    return space.restrict(read_user_mask(user_mask, space)) if user_mask else space, mean


def _early_moments(bold_file: ImageSource, grid: Space) -> tuple[Floats, Floats]:
    """Mean and standard deviation of the first volumes, so that the run is not read twice."""
    open_run(bold_file)
    every = (
        np.nan_to_num(f.astype(np.float32), posinf=0, neginf=0) for f in grid.frames(bold_file)
    )
    filled = list(islice(filter(np.any, every), _VOLUMES_AVERAGED))
    frames = np.array(filled or [np.zeros(grid.n_sites, np.float32)])
    return frames.mean(axis=0), frames.std(axis=0)
