"""One Markov chain of the adaptive GMRF."""

import itertools
import math

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.estimates import ContrastEstimate
from bvs_core.gmrf import conditionals, variates
from bvs_core.gmrf.jumps import jump_leaves
from bvs_core.gmrf.lattice import GMRFLattice
from bvs_core.gmrf.settings import GMRFSettings
from bvs_core.gmrf.state import State
from bvs_core.gmrf.trees import draw_forest

SWEEPS_PER_ITERATION = 8
# A whole brain fixes tau to 1%, far finer than any map can show. The stopping rule takes the sd
# of log tau to be at least this.
_LOG_TAU_SLACK = 0.1


class GMRFChain:
    """Effects, noise variances, edge weights and tau^2, with running sums of them.

    The weights' conditional (equation 6) holds ``det(K)**(1/2)``, which the approximate sampler
    drops. The exact one writes it as ``det(K) * det(K)**(-1/2)``. The first factor is a sum over
    spanning forests of the product of their weights. The second is the integral over a Gaussian
    field u with precision K. Given a forest and u, the weights are independent gammas again::

        w ~ Gamma(nu/2 + [edge in forest], nu/2 + (jump in effect)**2 / (2 tau^2)
                                                + (jump in u)**2 / 2)

    An iteration draws what is costly or loosely coupled once (forest, noise variances, levels),
    and sweeps effects, u, weights and tau^2 several times.
    """

    def __init__(
        self,
        estimate: ContrastEstimate,
        lattice: GMRFLattice,
        settings: GMRFSettings,
        rng: np.random.Generator,
        *,
        start_smooth: bool,
    ) -> None:
        self.estimate, self.lattice, self.settings, self.rng = estimate, lattice, settings, rng
        self.exact = settings.sampler == "exact"
        n_sites, n_edges = len(estimate.effect), len(lattice.tables.edges)

        self.effect = estimate.effect.copy()
        self.data_precision = np.empty(n_sites)
        self.weights: Floats = np.append(1 / lattice.tables.length, np.float32(0))
        self.roughness = self._first_roughness(start_smooth)
        self.field = np.zeros(n_sites if self.exact else 0)
        self.forest: Ints = np.empty(0, np.uint32)
        if self.exact:
            # Weights are still even, so no walk is trapped.
            first = draw_forest(rng, lattice, self.weights, max_steps=np.iinfo(np.int64).max)
            assert first is not None
            self.forest = first
        self._colours = itertools.cycle(range(len(lattice.colours)))
        self._means, self._sds = np.empty(n_sites), np.empty(n_sites)

        # These sum over recorded iterations. The tails are P(effect > size) and P(effect < -size).
        self.total_tails = np.zeros((n_sites, 2))
        self.total_weights = np.zeros(n_edges)
        self.roughness_trace: list[float] = []
        self.forests_kept = 0

    def burn(self, n_iterations: int) -> None:
        """Iterate and record nothing."""
        for _ in range(n_iterations):
            self._begin_iteration()
            for _ in range(SWEEPS_PER_ITERATION):
                self._sweep()
        self.forests_kept = 0

    def advance(self, n_iterations: int) -> tuple[Floats, Floats]:
        """Iterate, and return means and mean squares, both (n_sites + 1,): effects, then log tau.

        Conditional moments and probabilities are averaged, which is more precise than draws.
        """
        sums = np.zeros((len(self.effect), 4))
        size, table = self.settings.effect_size, conditionals.normal_table()
        for _ in range(n_iterations):
            self._begin_iteration()
            for _ in range(SWEEPS_PER_ITERATION):
                self._sweep()
                conditionals.add_summaries(sums, self._means, self._sds, size, table)
            self.total_weights += self.weights[:-1]
            self.roughness_trace.append(self.roughness)
        sums /= SWEEPS_PER_ITERATION
        self.total_tails += sums[:, 2:]
        log_tau = np.log(self.roughness_trace[-n_iterations:]) / 2
        return (
            np.append(sums[:, 0] / n_iterations, log_tau.mean()),
            np.append(sums[:, 1] / n_iterations, np.mean(log_tau**2) + _LOG_TAU_SLACK**2),
        )

    def _first_roughness(self, start_smooth: bool) -> float:
        """A tau^2 well below or well above the noise, so that chains start far apart."""
        if not self.lattice.rank:
            return 1.0
        noise = float(np.median(self.estimate.variance))
        if noise == 0:
            _, noise = self.settings.roughness_prior
        return noise * (0.1 if start_smooth else 10)

    def _begin_iteration(self) -> None:
        self._draw_noise()
        self._shift_and_stretch()
        if self.exact:
            self._draw_forest()

    def _sweep(self) -> None:
        state = State(
            effect=self.effect,
            field=self.field,
            weights=self.weights,
            forest=self.forest,
            estimate=self.estimate.effect,
            data_precision=self.data_precision,
            nu=self.settings.nu,
            roughness=self.roughness,
        )
        normals = variates.normal(self.rng, len(self.effect) + len(self.field))
        conditionals.sweep_fields(state, self.lattice.tables, normals, self._means, self._sds)
        if self.exact:
            jump_leaves(self.rng, self.lattice, next(self._colours), state)
        if self.lattice.rank:
            self._draw_weights_and_roughness(state)

    def _draw_weights_and_roughness(self, state: State) -> None:
        lattice = self.lattice
        gammas = variates.gamma(self.rng, state.nu / 2, len(lattice.tables.edges))
        if self.exact:
            # Adding an exponential variate raises a gamma variate's shape by 1.
            conditionals.add_at(gammas, self.forest, variates.gamma(self.rng, 1.0, lattice.rank))
        energy = conditionals.draw_weights(state, lattice.tables, gammas)
        shape, scale = self.settings.roughness_prior
        self.roughness = (scale + energy / 2) / self.rng.standard_gamma(shape + lattice.rank / 2)

    def _draw_noise(self) -> None:
        estimate, (shape, scale) = self.estimate, self.settings.noise_prior
        misfit = estimate.rss + estimate.precision * (self.effect - estimate.effect) ** 2
        gammas = self.rng.standard_gamma(shape + (estimate.dof + 1) / 2, len(misfit))
        self.data_precision = estimate.precision * gammas / (scale + misfit / 2)

    def _draw_forest(self) -> None:
        forest = draw_forest(self.rng, self.lattice, self.weights)
        if forest is None:
            self.forests_kept += 1
        else:
            self.forest = forest

        # Only differences of u matter, and its level would wander off.
        self.field -= self.field[self.lattice.anchor]

    def _shift_and_stretch(self) -> None:
        """Redraw each component's level, and scale tau with all departures from those levels.

        Where the map is nearly flat, neighbours hold each other and tau in place, and site-by-site
        updates barely move either. Neither of these block moves changes the prior's density.
        """
        component, precision = self.lattice.component, self.data_precision
        total = np.bincount(component, precision)
        old_level = np.bincount(component, precision * self.effect) / total
        departure = self.effect - old_level[component]
        level = np.bincount(component, precision * self.estimate.effect) / total
        level += self.rng.standard_normal(len(level)) / np.sqrt(total)
        stretch = self._draw_stretch(departure)
        self.effect = level[component] + stretch * departure
        self.roughness *= stretch**2

    def _draw_stretch(self, departure: Floats) -> float:
        """A Metropolis step: a factor is drawn from the likelihood, and accepted by tau's prior."""
        weighted = self.data_precision * departure
        curvature = float(np.sum(weighted * departure))
        if not self.lattice.rank or curvature == 0:
            return 1.0
        best = float(np.sum(weighted * self.estimate.effect)) / curvature
        stretch = best + self.rng.standard_normal() / math.sqrt(curvature)
        if stretch <= 0:
            return 1.0
        shape, scale = self.settings.roughness_prior
        cost = (2 * shape + 1) * math.log(stretch) + scale / self.roughness * (stretch**-2 - 1)
        return stretch if self.rng.standard_exponential() > cost else 1.0
