"""What the sampler and the score require of an estimate."""

import numpy as np

from bvs_core.errors import InputError
from bvs_core.estimates import ContrastEstimate
from bvs_core.graph import NeighbourGraph


def checked_estimate(estimate: ContrastEstimate, graph: NeighbourGraph) -> ContrastEstimate:
    """The estimate as contiguous float64, if every site has a usable one."""
    effect, precision, rss = (
        np.array(values, dtype=float)
        for values in (estimate.effect, estimate.precision, estimate.rss)
    )
    if not graph.n_sites:
        raise InputError("There are no voxels to smooth. Check the mask.")
    if not effect.shape == precision.shape == rss.shape == (graph.n_sites,):
        raise InputError(
            f"The graph has {graph.n_sites} sites, but effect, precision and rss have the shapes "
            f"{effect.shape}, {precision.shape} and {rss.shape}. Make them all from one mask."
        )
    usable = np.isfinite([effect, precision, rss]).all(axis=0) & (precision > 0) & (rss >= 0)
    if not usable.all():
        raise InputError(
            f"{np.count_nonzero(~usable)} voxels have no usable estimate of the contrast. Leave "
            "constant and non-finite voxels out of the mask."
        )
    if not estimate.dof > 2:
        raise InputError(
            f"The design leaves {estimate.dof:g} degrees of freedom, and an effect's sd needs "
            "more than 2. Use fewer confounds or more volumes."
        )
    return ContrastEstimate(effect, precision, rss, estimate.dof)
