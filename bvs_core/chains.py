"""Running several Markov chains until their estimates are precise, and saying if they are not.

Draws are never stored. Monte Carlo errors come from replicated batch means: each chain keeps a
few batch averages, and neighbouring batches merge as it grows. They are taken about the mean of
all chains, so chains that disagree get a large error. Sampling stops at a fixed width (Lee et
al., section 2.1) or at a cap.

Stored traces of single parameters have the shape (chain, draw).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Protocol

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.compute import Progress, no_progress, thread_map

RHAT_LIMIT = 1.1
_FEWEST_BATCHES = 4
# Chains whose means lie closer than this many tolerances agree, whatever their R-hat.
_DISAGREEMENT_IN_TOLERANCES = 5.0


class Chain(Protocol):
    """One Markov chain. It may keep further sums and traces of its own."""

    def burn(self, n_iterations: int) -> None:
        """Iterate and record nothing."""

    def advance(self, n_iterations: int) -> tuple[Floats, Floats]:
        """Iterate, and return the mean and mean square of each monitored quantity, both (n,)."""


@dataclass(frozen=True)
class StoppingRule:
    """When to stop sampling. Iterations are counted per chain.

    Attributes
    ----------
    tolerance : float
        Sampling stops when every Monte Carlo error is within this.
    burn_in : int
        Iterations that are discarded first.
    min_iterations, max_iterations : int
        The fewest and the most iterations after the burn-in. The cap wins if it is the smaller.
    relative : bool
        Whether errors are measured in posterior standard deviations (Gong and Flegal).
    """

    tolerance: float
    burn_in: int
    min_iterations: int
    max_iterations: int
    relative: bool = False


@dataclass(frozen=True)
class Convergence:
    """How far a fit can be trusted.

    Attributes
    ----------
    n_chains : int
        The number of chains.
    burn_in, iterations : int
        The iterations that each chain discarded, and those that it kept.
    tolerance, max_mcse : float
        The Monte Carlo error that was asked for, and the largest that remains, in the same units.
    max_rhat : float
        The largest R-hat among quantities whose chain means differ by more than the tolerance.
    n_disagreeing : int
        The quantities with an R-hat above 1.1 whose chain means lie over 5 tolerances apart.
    """

    n_chains: int
    burn_in: int
    iterations: int
    tolerance: float
    max_mcse: float
    max_rhat: float
    n_disagreeing: int

    @property
    def hit_cap(self) -> bool:
        """Whether sampling stopped before the errors were within the tolerance."""
        # Written this way round, an error of NaN counts as too large.
        return not self.max_mcse <= self.tolerance

    def warnings(self, subject: str, remedy: str) -> list[str]:
        """What the user must be told about the fit.

        Parameters
        ----------
        subject : str
            The name of the fit, which starts each warning.
        remedy : str
            The sentence that ends each warning.

        Returns
        -------
        list of str
            A warning if sampling hit the cap, and one if the chains disagree.
        """
        found = []
        if self.hit_cap:
            found.append(
                f"{subject}: sampling hit the cap of {self.iterations} iterations with a Monte "
                f"Carlo error of {self.max_mcse:.3g}, above the tolerance of "
                f"{self.tolerance:g}. {remedy}"
            )
        if self.n_disagreeing:
            found.append(
                f"{subject}: the chains disagree on {self.n_disagreeing} estimates (R-hat up to "
                f"{self.max_rhat:.3g}), so those depend on where sampling started. {remedy}"
            )
        return found

    def as_metadata(self) -> dict[str, Any]:
        """The diagnostics for a sidecar.

        Returns
        -------
        dict
            The values under their sidecar keys, such as ``MaxRhat`` and ``HitCap``.
        """
        return {
            "Chains": self.n_chains,
            "BurnIn": self.burn_in,
            "Iterations": self.iterations,
            "Tolerance": self.tolerance,
            "MaxMCSE": self.max_mcse,
            "MaxRhat": self.max_rhat,
            "HitCap": self.hit_cap,
            "ChainsAgree": not self.n_disagreeing,
        }


@dataclass(frozen=True)
class ChainSummary:
    """Mean, variance and Monte Carlo standard error of each monitored quantity, all (n,)."""

    mean: Floats
    variance: Floats
    mcse: Floats
    convergence: Convergence


class _Tally:
    """One chain's running sums, and its batch means with their sizes."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.batches: list[Floats] = []
        self.sizes: list[int] = []
        self.total: Any = 0.0
        self.total_square: Any = 0.0

    def add_batch(self, size: int) -> None:
        mean, mean_square = self.chain.advance(size)
        self.total += np.multiply(mean, size, dtype=float)
        self.total_square += np.multiply(mean_square, size, dtype=float)
        self.batches.append(np.array(mean, dtype=np.float32))
        self.sizes.append(size)
        # Batches merge in pairs only when all have one size. The last before the cap may be short.
        if len(self.sizes) == 2 * _FEWEST_BATCHES and set(self.sizes) == {size}:
            pairs = zip(self.batches[::2], self.batches[1::2], strict=True)
            self.batches = [(first + second) / 2 for first, second in pairs]
            self.sizes = [2 * size] * _FEWEST_BATCHES

    def scatter_about(self, centre: Floats) -> Floats:
        scatter = np.zeros_like(centre)
        for batch, size in zip(self.batches, self.sizes, strict=True):
            apart = batch - centre
            apart *= apart
            apart *= size
            scatter += apart
        return scatter


def run_chains(
    chains: Sequence[Chain],
    rule: StoppingRule,
    *,
    n_threads: int = 1,
    progress: Progress = no_progress,
    stage: str = "sampling",
    adapt: Callable[[Floats], None] | None = None,
) -> ChainSummary:
    """Advance chains side by side until the rule stops them.

    Parameters
    ----------
    chains : sequence of Chain
        Two or more chains that monitor the same n quantities.
    rule : StoppingRule
        When to stop.
    n_threads : int
        Threads to use. The result does not depend on their number.
    progress : callable
        Called with a stage's name, the work done and the most work there can be.
    stage : str
        The name that ``progress`` is given.
    adapt : callable, optional
        Called between batches with the (n,) errors so far, in the tolerance's units.
    """
    tallies = [_Tally(chain) for chain in chains]
    size = max(1, min(rule.min_iterations, rule.max_iterations) // _FEWEST_BATCHES)
    progress(stage, 0, rule.max_iterations)
    thread_map(lambda chain: chain.burn(rule.burn_in), chains, n_threads)
    done = 0
    while True:
        thread_map(partial(_Tally.add_batch, size=size), tallies, n_threads)
        done += size
        enough = done >= rule.max_iterations or len(tallies[0].batches) >= _FEWEST_BATCHES
        if enough or adapt:
            mean, mcse, errors = _errors(tallies, done, rule, n_threads)
            precise = done >= rule.min_iterations and np.all(errors <= rule.tolerance)
            if done >= rule.max_iterations or (enough and precise):
                progress(stage, done, done)
                return _summarise(tallies, mean, mcse, rule)
            if adapt:
                adapt(errors)
        size = min(tallies[0].sizes[0], rule.max_iterations - done)
        progress(stage, done, rule.max_iterations)


def _errors(
    tallies: list[_Tally], done: int, rule: StoppingRule, n_threads: int
) -> tuple[Floats, Floats, Floats]:
    """The means, their Monte Carlo errors, and those errors in the tolerance's units."""
    n_draws, n_batches = done * len(tallies), len(tallies[0].batches) * len(tallies)
    mean = reduce(np.add, (tally.total for tally in tallies)) / n_draws
    about_mean = partial(_Tally.scatter_about, centre=mean.astype(np.float32))
    scatter = reduce(np.add, thread_map(about_mean, tallies, n_threads))
    mcse = np.sqrt(scatter / (n_draws * (n_batches - 1)))
    errors = mcse / _spread(_variance(tallies, mean)) if rule.relative else mcse
    return mean, mcse, errors


def _variance(tallies: list[_Tally], mean: Floats) -> Floats:
    n_draws = sum(tallies[0].sizes) * len(tallies)
    return np.maximum(sum(tally.total_square for tally in tallies) / n_draws - mean**2, 0)


def _spread(variance: Floats) -> Floats:
    return np.maximum(np.sqrt(variance), 1e-12)


def _summarise(
    tallies: list[_Tally], mean: Floats, mcse: Floats, rule: StoppingRule
) -> ChainSummary:
    done, variance = sum(tallies[0].sizes), _variance(tallies, mean)
    chain_means = np.array([tally.total for tally in tallies]) / done
    unit = _spread(variance) if rule.relative else 1.0
    apart = np.ptp(chain_means, axis=0) / unit
    # R-hat is a ratio of two vanishing variances where a quantity is all but constant.
    matters = apart > rule.tolerance
    between = chain_means[:, matters].var(axis=0)
    within = np.maximum(variance[matters] - between, 1e-12)
    rhat = np.sqrt(1 + between * len(tallies) / (len(tallies) - 1) / within)
    far_apart = apart[matters] > _DISAGREEMENT_IN_TOLERANCES * rule.tolerance
    convergence = Convergence(
        n_chains=len(tallies),
        burn_in=rule.burn_in,
        iterations=done,
        tolerance=rule.tolerance,
        max_mcse=float(np.max(mcse / unit, initial=0)),
        max_rhat=float(np.max(rhat, initial=1)),
        n_disagreeing=int(np.count_nonzero((rhat > RHAT_LIMIT) & far_apart)),
    )
    return ChainSummary(mean, variance, mcse.astype(float), convergence)


def split_rhat(trace: Floats) -> float:
    """Gelman and Rubin's R-hat of a (chain, draw) trace, with each chain cut in two."""
    halves = _halves(trace)
    within = halves.var(axis=1, ddof=1).mean()
    between = halves.mean(axis=1).var(ddof=1)
    if within == 0:
        return 1.0 if between == 0 else np.inf
    return float(np.sqrt(1 - 1 / halves.shape[1] + between / within))


def effective_size(trace: Floats) -> float:
    """Effective sample size of a (chain, draw) trace, by Geyer's initial monotone sequence."""
    halves = _halves(trace)
    length = halves.shape[1]
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    total = covariance[0] + halves.mean(axis=1).var(ddof=1)
    if total == 0:
        return float(halves.size)
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / total
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    autocorrelation_time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    # The floor keeps antithetic chains from claiming more than n * log10(n) draws.
    return float(halves.size / max(autocorrelation_time, 1 / np.log10(halves.size)))


def _halves(trace: Floats) -> Floats:
    trace = np.asarray(trace, dtype=float)
    half = trace.shape[1] // 2
    return np.concatenate([trace[:, :half], trace[:, -half:]])
