"""Adaptive smoothing of one contrast (Hughes and Schmid).

The effects beta have the likelihood of a :class:`~bvs_core.estimates.ContrastEstimate` and the
prior of equations 2 to 4::

    p(beta | w, tau^2) ~ tau^-rank * det(K)^(1/2) * exp(-beta' K beta / (2 tau^2))
    w_ij ~ Gamma(nu/2, nu/2)

K is the graph's Laplacian with weights w_ij / distance. Its rank is the number of sites less the
number of connected components, and det is the product of its positive eigenvalues. tau^2, called
the roughness here, and each site's noise variance have inverse gamma priors.

The likelihood takes the noise of neighbours as independent. With null maps it is tempered for the
noise that they share, and decisions come from :mod:`bvs_core.gmrf.score`.
"""

from dataclasses import replace

import numpy as np

from bvs_core.arguments import checked
from bvs_core.calibration import NullMaps
from bvs_core.chains import StoppingRule, run_chains
from bvs_core.compute import Progress, no_progress
from bvs_core.estimates import ContrastEstimate
from bvs_core.gmrf.chain import GMRFChain
from bvs_core.gmrf.checks import checked_estimate
from bvs_core.gmrf.lattice import GMRFLattice
from bvs_core.gmrf.result import SmoothedEffect
from bvs_core.gmrf.score import calibrate_gmrf
from bvs_core.gmrf.settings import GMRFSettings
from bvs_core.graph import NeighbourGraph
from bvs_core.seeds import DEFAULT_SEED, random_stream


@checked()
def fit_gmrf(
    estimate: ContrastEstimate,
    graph: NeighbourGraph,
    settings: GMRFSettings | None = None,
    *,
    seed: int = DEFAULT_SEED,
    n_threads: int = 1,
    progress: Progress = no_progress,
    null_maps: NullMaps | None = None,
) -> SmoothedEffect:
    """Sample the posterior of one contrast's effects, until the stopping rule is met.

    Parameters
    ----------
    estimate
        The contrast's unsmoothed estimate.
    graph
        The neighbours of the same sites, on a grid or a mesh.
    settings
        The priors, the sampler and its stopping rule.
    seed
        The seed of the chains.
    n_threads, progress
        The threads to use, which do not change the result, and a function that is told how far
        the work is.
    null_maps
        Maps with the contrast's noise and no effect. They temper the likelihood, and give the
        decisions an error rate. Without them the fit is not calibrated.

    Returns
    -------
    SmoothedEffect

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
    estimate = checked_estimate(estimate, graph)
    calibration = None
    if null_maps is not None:
        calibration = calibrate_gmrf(
            estimate,
            graph,
            null_maps,
            effect_size=settings.effect_size,
            n_threads=n_threads,
            progress=progress,
        )
        estimate = replace(estimate, precision=calibration.temper * estimate.precision)
    lattice = GMRFLattice.of(graph)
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
        tolerance=settings.tolerance,
        burn_in=settings.burn_in,
        min_iterations=settings.min_iterations,
        max_iterations=settings.max_iterations,
        relative=True,
    )
    summary = run_chains(chains, rule, n_threads=n_threads, progress=progress, stage="smoothing")

    n_draws = summary.convergence.iterations * len(chains)
    tails = np.clip(np.sum([chain.total_tails for chain in chains], axis=0) / n_draws, 0, 1)
    weights = np.sum([chain.total_weights for chain in chains], axis=0) / n_draws
    # The last of the monitored quantities is log tau.
    return SmoothedEffect(
        effect=summary.mean[:-1],
        sd=np.sqrt(summary.variance[:-1]),
        mcse=summary.mcse[:-1],
        above=tails[:, 0],
        below=tails[:, 1],
        edges=graph.edges,
        weights=weights * lattice.tables.length,
        roughness=np.array([chain.roughness_trace if lattice.rank else [] for chain in chains]),
        stalled_share=sum(chain.forests_kept for chain in chains) / n_draws,
        convergence=summary.convergence,
        calibration=calibration,
    )
