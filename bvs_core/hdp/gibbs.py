"""A blocked Gibbs sampler for the same model and curves: the check on variational Bayes.

One iteration draws each voxel's state (inactive, or an atom), the tables of the Chinese restaurant
franchise, the group's weights given the tables, the subjects' weights, and the atoms by Metropolis.
Probabilities and effects are averaged over the voxels' conditionals, not over their draws.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bvs_core.arrays import Floats, Ints
from bvs_core.chains import StoppingRule, run_chains
from bvs_core.compute import Progress, kernel
from bvs_core.hdp.posterior import Atoms, Posterior, VoxelPosterior
from bvs_core.hdp.prior import MarkovField, Prior, SubjectCurves, starting_atoms
from bvs_core.hdp.settings import FitSettings
from bvs_core.seeds import random_stream

TOLERANCE = 0.05
MAX_ITERATIONS = 4000
N_CHAINS = 2
_BURN_IN = 400
_INACTIVE = -1
# These are the columns of the values that an atom is offered.
_KEPT, _STEPPED, _FRESH = range(3)
_SMALLEST_SHAPE = 1e-200


class GibbsChain:
    """One chain over all subjects. It monitors their inclusion probabilities, end to end."""

    def __init__(
        self, subjects: Sequence[SubjectCurves], prior: Prior, random: np.random.Generator
    ) -> None:
        self.subjects, self.prior, self.random = subjects, prior, random
        self.atoms = starting_atoms(subjects, prior, offset=random.uniform(0.1, 0.9))
        self.weight = np.full(prior.n_atoms, 1 / prior.n_atoms)
        self.log_weights = np.log(np.tile(self.weight, (len(subjects), 1)))
        self.counts = np.zeros(self.log_weights.shape, dtype=np.int64)
        self.stiffness = np.zeros(prior.n_atoms)
        self.states = [np.full(len(s.curves), _INACTIVE, dtype=np.int16) for s in subjects]
        # The four columns sum the probability, its square, the effect and its square.
        self.sums = [np.zeros((len(subject.curves), 4)) for subject in subjects]
        self.trace: list[float] = []

    def burn(self, n_iterations: int) -> None:
        """Iterate and record nothing."""
        self.advance(n_iterations)
        self.trace.clear()
        for sums in self.sums:
            sums[:] = 0

    def advance(self, n_iterations: int) -> tuple[Floats, Floats]:
        """Iterate, and return the mean and mean square of each inclusion probability."""
        for sums in self.sums:
            sums[:, :2] = 0
        for _ in range(n_iterations):
            self._draw_states()
            self._draw_weights()
            self._draw_atoms()
        mean, mean_square = np.concatenate([sums[:, :2] for sums in self.sums]).T / n_iterations
        return mean, mean_square

    def _draw_states(self) -> None:
        for i, subject in enumerate(self.subjects):
            scores = subject.curves.log_ratio(self.atoms)
            log_top = _centre(scores, self.log_weights[i])
            likelihood = np.exp(scores, out=scores)
            uniforms = self.random.random(len(scores))
            state, sums, field = self.states[i], self.sums[i], subject.field(self.prior)
            _sweep(state, sums, field, (likelihood, log_top), atoms=self.atoms, uniforms=uniforms)
            # Adding 1 puts the inactive voxels into the first bin, which is then dropped.
            self.counts[i] = np.bincount(state + 1, minlength=len(self.atoms) + 1)[1:]

    def _draw_weights(self) -> None:
        prior = self.prior
        uniforms = self.random.random(self.counts.sum())
        tables = _count_tables(self.counts, prior.subject_concentration * self.weight, uniforms)
        shapes = prior.group_concentration / prior.n_atoms + tables
        self.weight = np.exp(self._log_dirichlet(shapes))
        shapes = prior.subject_concentration * self.weight + self.counts
        self.log_weights = self._log_dirichlet(shapes)

    def _log_dirichlet(self, shapes: Floats) -> Floats:
        """Draw the logs of Dirichlet weights, since gamma draws of small shape underflow."""
        shapes = np.maximum(shapes, _SMALLEST_SHAPE)
        boost = self.random.standard_exponential(shapes.shape) / shapes
        logs = np.log(self.random.standard_gamma(shapes + 1)) - boost
        return logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True)

    def _draw_atoms(self) -> None:
        """Each atom is offered a random step and then a fresh draw from its prior."""
        prior, n_atoms = self.prior, self.prior.n_atoms
        members = [np.flatnonzero(state != _INACTIVE) for state in self.states]
        labels = [state[chosen] for state, chosen in zip(self.states, members, strict=True)]
        self.stiffness = np.full(n_atoms, 1 / prior.slab_variance)
        for subject, chosen, label in zip(self.subjects, members, labels, strict=True):
            precision = subject.curves.standard_error[chosen].astype(float) ** -2
            self.stiffness += np.bincount(label, precision, n_atoms)

        step = 2.4 * self.random.standard_normal(n_atoms) / np.sqrt(self.stiffness)
        options = np.column_stack([self.atoms, self.atoms + step, self._prior_atoms()])
        fit = np.zeros((n_atoms, 3))
        for subject, chosen, label in zip(self.subjects, members, labels, strict=True):
            _add_rows(fit, label, subject.curves[chosen].log_ratio(options[label]))

        # A Metropolis move is accepted if it loses less log density than an exponential draw.
        slack = self.random.standard_exponential((2, n_atoms))
        log_posterior = fit - options**2 / (2 * prior.slab_variance)
        stepped = log_posterior[:, _STEPPED] + slack[0] > log_posterior[:, _KEPT]
        outside_gap = np.abs(options[:, _STEPPED]) >= prior.min_effect
        taken = np.where(stepped & outside_gap, _STEPPED, _KEPT)
        atoms = np.arange(n_atoms)
        taken[fit[:, _FRESH] + slack[1] > fit[atoms, taken]] = _FRESH
        self.atoms = options[atoms, taken]
        self.trace.append(float(fit[atoms, taken].sum()))

    def _prior_atoms(self) -> Floats:
        spread, n_atoms = np.sqrt(self.prior.slab_variance), self.prior.n_atoms
        log_tail = log_ndtr(-self.prior.min_effect / spread)
        size = -spread * ndtri_exp(log_tail - self.random.standard_exponential(n_atoms))
        return np.copysign(size, self.random.random(n_atoms) - 0.5)

    def atoms_in_use(self) -> Atoms:
        """The atoms that hold a voxel now."""
        order = np.argsort(self.atoms)
        used = order[self.counts.sum(axis=0)[order] > 0]
        return Atoms(
            value=self.atoms[used],
            sd=1 / np.sqrt(self.stiffness[used]),
            weight=self.weight[used],
            subject_weights=np.exp(self.log_weights[:, used]),
            voxels=self.counts[:, used].astype(float),
        )


def fit_gibbs(
    subjects: Sequence[SubjectCurves],
    prior: Prior,
    settings: FitSettings,
    seed: int,
    *,
    n_threads: int,
    progress: Progress,
) -> Posterior:
    """Sample until every probability's Monte Carlo error is within the tolerance."""
    max_iterations = settings.max_iterations or MAX_ITERATIONS
    chains = [GibbsChain(subjects, prior, random_stream(seed, "hdp", c)) for c in range(N_CHAINS)]
    warm_up = min(_BURN_IN, max_iterations)
    rule = StoppingRule(settings.tolerance or TOLERANCE, warm_up, warm_up, max_iterations)
    summary = run_chains(chains, rule, n_threads=n_threads, progress=progress)
    n_draws = N_CHAINS * summary.convergence.iterations
    ends = np.cumsum([len(subject.curves) for subject in subjects])[:-1]
    by_subject = zip(np.split(summary.mean, ends), np.split(summary.mcse, ends), strict=True)
    voxels = []
    for i, (ppi, mcse) in enumerate(by_subject):
        effect, square = np.sum([chain.sums[i][:, 2:] for chain in chains], axis=0).T / n_draws
        sd = np.sqrt(np.maximum(square - effect**2, 0))
        voxels.append(VoxelPosterior(*(a.astype(np.float32) for a in (ppi, effect, sd, mcse))))
    return Posterior(
        voxels,
        chains[0].atoms_in_use(),
        np.array([chain.trace for chain in chains]),
        summary.convergence.as_metadata(),
        summary.convergence.warnings(
            "The multi-subject model", "Raise HDPSettings.max_iterations."
        ),
    )


@kernel(fastmath=True)
def _centre(scores: Floats, log_weights: Floats) -> Floats:
    """Add the log weights to each row and take its largest away, which is returned."""
    log_top = np.empty(len(scores))
    for voxel in range(len(scores)):
        top = -1e300
        for k in range(len(log_weights)):
            top = max(top, scores[voxel, k] + log_weights[k])
        for k in range(len(log_weights)):
            scores[voxel, k] = max(scores[voxel, k] + log_weights[k] - top, -80.0)
        log_top[voxel] = top
    return log_top


@kernel(fastmath=True)
def _sweep(
    state: Ints,
    sums: Floats,
    field: MarkovField,
    scaled_likelihood: tuple[Floats, Floats],
    atoms: Floats,
    uniforms: Floats,
) -> None:
    """Draw each voxel's state given its neighbours', and add its conditional moments to sums."""
    likelihood, log_top = scaled_likelihood
    starts, neighbours, weights, prior_odds, coupling = field
    for voxel in range(len(state)):
        around = total = first = second = 0.0
        for edge in range(starts[voxel], starts[voxel + 1]):
            around += weights[edge] * (state[neighbours[edge]] != _INACTIVE)
        for k in range(len(atoms)):
            total += likelihood[voxel, k]
            first += likelihood[voxel, k] * atoms[k]
            second += likelihood[voxel, k] * atoms[k] ** 2
        inactive = np.exp(min(-(prior_odds[voxel] + coupling * around + log_top[voxel]), 200.0))
        scale = 1 / (inactive + total)
        sums[voxel, 0] += total * scale
        sums[voxel, 1] += (total * scale) ** 2
        sums[voxel, 2] += first * scale
        sums[voxel, 3] += second * scale

        left, drawn = uniforms[voxel] / scale - inactive, _INACTIVE
        while left >= 0 and drawn < len(atoms) - 1:
            drawn += 1
            left -= likelihood[voxel, drawn]
        state[voxel] = drawn


@kernel()
def _count_tables(counts: Ints, pseudo_counts: Floats, uniforms: Floats) -> Floats:
    """(n_atoms,) the tables of the Chinese restaurant franchise, summed over subjects.

    After n voxels on an atom, the next opens a table with odds of the pseudo-count to n.
    """
    tables, used = np.zeros(len(pseudo_counts)), 0
    for subject in range(len(counts)):
        for k in range(len(pseudo_counts)):
            for seated in range(counts[subject, k]):
                if uniforms[used] * (pseudo_counts[k] + seated) <= pseudo_counts[k]:
                    tables[k] += 1
                used += 1
    return tables


@kernel()
def _add_rows(totals: Floats, labels: Ints, rows: Floats) -> None:
    for row in range(len(labels)):
        for column in range(rows.shape[1]):
            totals[labels[row], column] += rows[row, column]
