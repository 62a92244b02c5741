"""Settings of adaptive smoothing."""

from dataclasses import dataclass

from bvs_core.settings import MOST_CHAINS, Settings, option


@dataclass(frozen=True, kw_only=True)
class GMRFSettings(Settings):
    """The model and sampler of Hughes and Schmid. Effects are in percent signal change.

    Parameters
    ----------
    sampler
        "exact" draws the edge weights from their true posterior. "approximate" is the paper's
        sampler, which leaves out the prior's determinant.
    effect_size
        Probabilities and decisions concern effects above this size, or below minus this size.
    nu
        Edge weights have a Gamma(nu/2, nu/2) prior. Smaller values keep sharper edges.
    noise_prior, roughness_prior
        Shape and scale of the inverse gamma priors of each site's noise variance, and of tau^2.
    chains, burn_in, min_iterations, max_iterations
        The number of Markov chains, and the iterations of each.
    tolerance
        Sampling stops when no Monte Carlo error exceeds this many posterior standard deviations.
    """

    sampler: str = option(
        "exact",
        "draw edge weights from their true posterior, or leave out its determinant",
        choices=("exact", "approximate"),
    )
    effect_size: float = option(
        0.0,
        "map the probability that the effect exceeds this size, in percent signal change",
        at_least=0,
        metavar="PERCENT",
    )
    nu: float = option(
        0.5,
        "edge weights have a Gamma(nu/2, nu/2) prior; smaller values keep sharper edges",
        at_least=0.25,
    )
    noise_prior: tuple[float, float] = option(
        (0.001, 0.001),
        "inverse gamma prior of each voxel's noise variance",
        above=0,
        metavar=("SHAPE", "SCALE"),
    )
    roughness_prior: tuple[float, float] = option(
        (0.001, 0.001),
        "inverse gamma prior of tau^2, the variance of differences between neighbours",
        above=0,
        metavar=("SHAPE", "SCALE"),
    )
    chains: int = option(2, "number of Markov chains", at_least=2, at_most=MOST_CHAINS, metavar="N")
    burn_in: int = option(30, "iterations discarded from each chain", at_least=0, metavar="N")
    min_iterations: int = option(100, "fewest iterations of each chain", at_least=8, metavar="N")
    max_iterations: int = option(1600, "most iterations of each chain", at_least=8, metavar="N")
    tolerance: float = option(
        0.2,
        "stop when no Monte Carlo error, of an effect or of tau, is over this many posterior sds",
        above=0,
    )
