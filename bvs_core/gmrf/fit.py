"""Adaptive smoothing of one contrast (Hughes and Schmid).

The effects beta have the likelihood of a :class:`~bvs_core.estimates.ContrastEstimate` and the
prior of equations 2 to 4::

    p(beta | w, tau^2) ~ tau^-rank * det(K)^(1/2) * exp(-beta' K beta / (2 tau^2))
    w_ij ~ Gamma(nu/2, nu/2)

K is the graph's Laplacian with weights w_ij / distance. Its rank is the number of sites less the
number of connected components, and det is the product of its positive eigenvalues. tau^2, called
the roughness here, and each site's noise variance have inverse gamma priors.
"""

import numpy as np

from bvs_core.chains import StoppingRule, run_chains
from bvs_core.compute import Progress, no_progress
from bvs_core.errors import InputError
from bvs_core.estimates import ContrastEstimate
from bvs_core.gmrf.chain import GMRFChain
from bvs_core.gmrf.lattice import Lattice
from bvs_core.gmrf.result import SmoothedEffect
from bvs_core.gmrf.settings import GMRFSettings
from bvs_core.graph import NeighbourGraph
from bvs_core.seeds import DEFAULT_SEED, random_stream


def fit_gmrf(
    estimate: ContrastEstimate,
    graph: NeighbourGraph,
    settings: GMRFSettings | None = None,
    *,
    seed: int = DEFAULT_SEED,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> SmoothedEffect:
    """Sample the posterior of one contrast's effects, until the stopping rule is met.

    Examples
    --------
    A step between two plateaus survives, while the noise on them is averaged away.

    >>> truth = np.repeat([0.0, 2.0], 50)
    >>> noisy = truth + np.random.default_rng(0).normal(0, 0.4, 100)
    >>> estimate = ContrastEstimate(noisy, np.full(100, 1 / 0.4**2), np.full(100, 99.0), dof=99)
    >>> fit = fit_gmrf(estimate, NeighbourGraph.from_mask(np.ones((10, 10), bool)))
    >>> bool(np.mean((fit.effect - truth) ** 2) < np.mean((noisy - truth) ** 2) / 4)
    True
    """
    settings = settings or GMRFSettings()
    estimate = _checked(estimate, graph)
    lattice = Lattice.of(graph)
    chains = [
        GMRFChain(
            estimate,
            lattice,
            settings,
            random_stream(seed, "gmrf", index),
            start_smooth=index % 2 == 1,
        )
        for index in range(settings.chains)
    ]
    rule = StoppingRule(
        settings.tolerance,
        settings.burn_in,
        settings.min_iterations,
        settings.max_iterations,
        relative=True,
    )
    summary = run_chains(chains, rule, n_threads=n_threads, progress=progress, stage="smoothing")

    n_draws = summary.convergence.iterations * len(chains)
    tails = np.clip(np.sum([chain.total_tails for chain in chains], axis=0) / n_draws, 0, 1)
    weights = np.sum([chain.total_weights for chain in chains], axis=0) / n_draws
    return SmoothedEffect(
        effect=summary.mean[:-1],
        sd=np.sqrt(summary.variance[:-1]),
        mcse=summary.mcse[:-1],
        above=tails[:, 0],
        below=tails[:, 1],
        edges=graph.edges,
        weights=weights * lattice.length,
        roughness=np.array([chain.roughness_trace if lattice.rank else [] for chain in chains]),
        stalled_share=sum(chain.forests_kept for chain in chains) / n_draws,
        convergence=summary.convergence,
    )


def _checked(estimate: ContrastEstimate, graph: NeighbourGraph) -> ContrastEstimate:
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
