"""Which sites of some runs are analysed."""

from collections.abc import Sequence
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_fmri.space.base import ImageSource, Space
from bvs_fmri.space.formats import common_space, open_run, require_usable
from bvs_fmri.space.user_mask import read_user_mask

_VOLUMES_AVERAGED = 10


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
    for run, mask in zip(runs, masks, strict=False):
        if mask is None:
            space = space.restrict(grid.restrict(grid.find_brain(*moments(run))).within(space))
    require_usable(space, runs[0])
    mean, sd = moments(runs[0])
    space.review(mean, sd)
    return space.restrict(read_user_mask(user_mask, space)) if user_mask else space, mean


def _early_moments(bold_file: ImageSource, grid: Space) -> tuple[Floats, Floats]:
    """Mean and standard deviation of the first volumes, so that the run is not read twice."""
    open_run(bold_file)
    first = islice(grid.frames(bold_file), _VOLUMES_AVERAGED)
    frames = np.nan_to_num([frame.astype(np.float32) for frame in first], posinf=0, neginf=0)
    return frames.mean(axis=0), frames.std(axis=0)
