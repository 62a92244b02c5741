"""One Markov chain of the dynamic linear model, and the draws that it keeps."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.dlm.runs import Run, stack_runs
from bvs_core.dlm.settings import DLMSettings
from bvs_core.dlm.sweep import DEGREES_OF_FREEDOM, Observations, Parameters, Priors, run_sweeps

_SWEEPS_PER_DRAW = 20
_MOST_PARAMETER_DRAWS = 2000
_MOST_PATH_DRAWS = 200


def priors_of(settings: DLMSettings) -> Priors:
    """The hyperparameters that the settings stand for."""
    return Priors(
        *settings.slab_prior,
        *settings.edge_prior,
        learn_state_precision=settings.state_variance is None,
        local_weights=settings.local_weights,
    )


def starting_point(
    data: Observations, settings: DLMSettings, rng: np.random.Generator
) -> Parameters:
    """A random start for standardised series, spread widely enough for R-hat to mean something."""
    n, length = data.series.shape
    runs = [slice(start, stop) for start, stop in pairwise(data.bounds)]
    ratio = settings.state_variance or np.exp(rng.normal(size=n))
    return Parameters(
        states=np.zeros((n, length)),
        mean=np.array([np.vecdot(data.basis[..., run], data.series[:, None, run]) for run in runs]),
        # Half of the edges start as present, and small enough that the states do not explode.
        coupling=rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.5) * 0.5 / np.sqrt(n),
        slab_precision=np.full((n, n), settings.slab_prior[0] / settings.slab_prior[1]),
        edge_share=np.array([settings.edge_prior[0] / sum(settings.edge_prior)]),
        noise_precision=np.tile(2 * np.exp(rng.normal(size=n) / 2), (len(runs), 1)),
        state_precision=np.ones(n) / ratio,
        weights=np.ones((n, length)),
        dof_probabilities=rng.dirichlet(np.ones(len(DEGREES_OF_FREEDOM)), size=n),
        scale=np.ones(n),
        scale_rate=np.ones(n),
    )


class ThinnedDraws:
    """Evenly spaced draws in bounded memory: when it is full, every second one goes."""

    def __init__(self, capacity: int) -> None:
        self.draws: list[Floats] = []
        self._capacity, self._spacing, self._offered = capacity, 1, 0

    def offer(self, draw: Floats) -> None:
        """Keep a copy of the draw if it is due."""
        self._offered += 1
        if self._offered % self._spacing == 0:
            self.draws.append(draw.astype(np.float32))
            if len(self.draws) == self._capacity:
                self.draws, self._spacing = self.draws[1::2], 2 * self._spacing


class DLMChain:
    """A :class:`bvs_core.chains.Chain` for standardised series. It monitors the indicators."""

    def __init__(
        self,
        series: Sequence[Floats],
        runs: Sequence[Run],
        settings: DLMSettings,
        rng: np.random.Generator,
    ) -> None:
        self.data, self.priors, self.rng = stack_runs(series, runs), priors_of(settings), rng
        self.now = starting_point(self.data, settings, rng)
        self.response = np.zeros_like(self.now.mean)
        for padded, run in zip(self.response, runs, strict=True):
            padded[:, : run.response.shape[1]] = run.response
        self.coupling = ThinnedDraws(_MOST_PARAMETER_DRAWS)
        self.noise_precision = ThinnedDraws(_MOST_PARAMETER_DRAWS)
        self.state_precision = ThinnedDraws(_MOST_PARAMETER_DRAWS)
        self.activation = ThinnedDraws(_MOST_PATH_DRAWS)
        self.weight_sum = np.zeros_like(self.now.weights)
        self.activation_sum = np.zeros_like(self.now.states)
        self.n_recorded = 0

    def burn(self, n_iterations: int) -> None:
        """Iterate and record nothing."""
        run_sweeps(self.data, self.priors, self.now, n_iterations, self.rng)

    def advance(self, n_iterations: int) -> tuple[Floats, Floats]:
        """Iterate, and return the mean and mean square of the indicators, both (n_edges,)."""
        inclusion = np.zeros_like(self.now.coupling)
        for done in range(0, n_iterations, _SWEEPS_PER_DRAW):
            n_sweeps = min(_SWEEPS_PER_DRAW, n_iterations - done)
            inclusion += run_sweeps(self.data, self.priors, self.now, n_sweeps, self.rng)
            self._record()
        probability = inclusion.ravel() / n_iterations
        # An indicator is its own square.
        return probability, probability

    def _record(self) -> None:
        constant = np.einsum("rik,rik->ir", self.now.mean, self.response)
        activation = self.now.states + np.repeat(constant, np.diff(self.data.bounds), axis=1)
        self.coupling.offer(self.now.coupling)
        self.noise_precision.offer(self.now.noise_precision)
        self.state_precision.offer(self.now.state_precision)
        self.activation.offer(activation)
        self.activation_sum += activation
        self.weight_sum += self.now.weights
        self.n_recorded += 1


class SideBySide:
    """A :class:`bvs_core.chains.Chain` made of the chains of separate sets of regions."""

    def __init__(self, chains: Sequence[DLMChain]) -> None:
        self.chains = chains

    def burn(self, n_iterations: int) -> None:
        """Iterate and record nothing."""
        for chain in self.chains:
            chain.burn(n_iterations)

    def advance(self, n_iterations: int) -> tuple[Floats, Floats]:
        """Iterate, and return what the chains return, end to end."""
        means, squares = zip(*(chain.advance(n_iterations) for chain in self.chains), strict=True)
        return np.concatenate(means), np.concatenate(squares)
