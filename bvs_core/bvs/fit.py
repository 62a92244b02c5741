"""Fitting the spatial variable selection model (Lee et al., equation 6)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.bvs.evidence import Evidence, SingleEvidence, integrated_evidence
from bvs_core.bvs.joint import JointEvidence
from bvs_core.bvs.sampler import Prior, sample
from bvs_core.bvs.settings import BVSSettings
from bvs_core.bvs.signed import SignedSlab
from bvs_core.bvs.slab import Slab, choose_slab
from bvs_core.chains import Convergence, StoppingRule
from bvs_core.compute import Progress, no_progress
from bvs_core.design.contrasts import Contrast
from bvs_core.errors import InputError
from bvs_core.estimates import ContrastEstimate
from bvs_core.graph import NeighbourGraph
from bvs_core.ising.lattice import Lattice, default_coupling
from bvs_core.ising.partition import Partition, sample_path
from bvs_core.noise.pooling import PooledStatistics
from bvs_core.seeds import DEFAULT_SEED, derive_seed

_FEWEST_ITERATIONS = 80


@dataclass(frozen=True, eq=False)
class Selection:
    """The posterior of one contrast.

    Attributes
    ----------
    ppi, mcse : (n_voxels,) float32
        The posterior probability of inclusion, and its Monte Carlo standard error.
    effect, sd : (n_voxels,) float32
        Posterior mean and standard deviation, averaged over inclusion and exclusion.
    coupling : (n_chains, n_draws)
        The trace of theta. With an anatomical prior, that of the first fit.
    slab_scale
        The g-prior's g. In the signed model, the slab's mean square in standard errors.
    selected_with
        The conditions that were selected together, or none for a contrast on its own.
    temper
        The factor on every log Bayes factor. An active effect's distribution is not tempered.
    """

    name: str
    ppi: Floats
    mcse: Floats
    effect: Floats
    sd: Floats
    coupling: Floats
    slab_scale: float
    selected_with: tuple[str, ...]
    convergence: Convergence
    temper: float = 1.0


def fit_bvs(
    statistics: PooledStatistics,
    contrasts: Sequence[Contrast],
    graph: NeighbourGraph,
    settings: BVSSettings | None = None,
    *,
    prior: Floats | None = None,
    seed: int = DEFAULT_SEED,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> list[Selection]:
    """The posterior of each contrast, which does not depend on what others are asked for.

    A contrast gets one indicator, with the rest of the task space always in the model. Under joint
    selection, a contrast of one condition is selected together with the other conditions.

    Parameters
    ----------
    prior : (n_voxels,), optional
        The probability that a voxel is of a tissue that can be active. 0 excludes it.

    Examples
    --------
    >>> from bvs_core.design import Condition, build_design, parse_contrast
    >>> from bvs_core.noise import pool_runs, prewhiten
    >>> design = build_design([Condition.of("task", [20, 100, 180], 30)], np.arange(120) * 2.0)
    >>> series = np.random.default_rng(0).normal(size=(120, 100))
    >>> series[:, :30] += 2 * design.task
    >>> graph = NeighbourGraph.from_mask(np.ones((10, 10), bool))
    >>> statistics = pool_runs([prewhiten(series, design)])
    >>> (task,) = fit_bvs(statistics, [parse_contrast("task=task")], graph)
    >>> int((task.ppi > 0.8722).sum())
    30
    """
    settings = settings or BVSSettings()
    vectors = [contrast.vector(statistics.names) for contrast in contrasts]
    restricted = [statistics.restrict(vector) for vector in vectors]
    sampler = _Sampler(graph, statistics.n_voxels, settings, prior, seed, n_threads, progress)
    groups: dict[tuple[str, ...], list[int]] = {}
    alone = []
    for index, (part, vector) in enumerate(restricted):
        if settings.joint and np.count_nonzero(vector) == 1 < len(vector):
            groups.setdefault(part.names, []).append(index)
        else:
            alone.append(index)

    found, temper = {}, settings.temper or 1.0
    for names, members in groups.items():
        part = restricted[members[0]][0]
        slab = choose_slab(part.contrasts(list(np.eye(len(names)))), part.n_volumes, settings)
        joint = JointEvidence(
            part.with_inflated_noise(), slab, sampler.lattice.order, n_threads, temper
        )
        maps = sampler.run(joint, names, slab, temper)
        for index in members:
            column = np.flatnonzero(restricted[index][1])[0]
            found[index] = _scaled(
                maps[column], contrasts[index].name, restricted[index][1][column]
            )
    for index, estimate in zip(
        alone, statistics.contrasts([vectors[index] for index in alone]), strict=True
    ):
        part, vector = restricted[index]
        slab = _single_slab(estimate, part.n_volumes, settings)
        if part.runs[0].n_nodes > 1:
            evidence = integrated_evidence(part, vector, slab)
        else:
            evidence = SingleEvidence(*slab.weigh(estimate))
        found[index] = sampler.run_single(evidence, contrasts[index].name, slab, temper)
    return [found[index] for index in range(len(contrasts))]


def select_estimates(
    estimates: Sequence[ContrastEstimate],
    graph: NeighbourGraph,
    settings: BVSSettings | None = None,
    *,
    names: Sequence[str] | None = None,
    prior: Floats | None = None,
    seed: int = DEFAULT_SEED,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> list[Selection]:
    """:func:`fit_bvs` for the estimates of any linear model, such as one across subjects.

    Each is selected on its own, with random numbers that depend on the seed and its name. The
    paper's slab takes g from the degrees of freedom.
    """
    settings = settings or BVSSettings()
    names = names or [f"contrast {number + 1}" for number in range(len(estimates))]
    for name, estimate in zip(names, estimates, strict=True):
        sizes = np.array([estimate.precision, estimate.rss])
        if not (np.isfinite([estimate.effect, *sizes]).all() and (sizes > 0).all()):
            raise InputError(f"{name}: effects must be finite, and variances finite and positive.")
    n_voxels = len(estimates[0].effect) if estimates else graph.n_sites
    sampler = _Sampler(graph, n_voxels, settings, prior, seed, n_threads, progress)
    found = []
    for name, estimate in zip(names, estimates, strict=True):
        slab = _single_slab(estimate, round(estimate.dof) + 1, settings)
        evidence = SingleEvidence(*slab.weigh(estimate))
        found.append(sampler.run_single(evidence, name, slab, settings.temper or 1.0))
    return found


def _single_slab(
    estimate: ContrastEstimate, n_observations: int, settings: BVSSettings
) -> Slab | SignedSlab:
    return SignedSlab() if settings.signed else choose_slab([estimate], n_observations, settings)


def _scaled(selection: Selection, name: str, weight: float) -> Selection:
    factor = np.float32(weight)
    effect, sd = selection.effect * factor, selection.sd * abs(factor)
    return replace(selection, name=name, effect=effect, sd=sd)


class _Sampler:
    """What the fits on one graph share: the lattice, its log Z and the stopping rule."""

    def __init__(
        self,
        graph: NeighbourGraph,
        n_voxels: int,
        settings: BVSSettings,
        prior: Floats | None,
        seed: int,
        n_threads: int,
        progress: Progress,
    ) -> None:
        if graph.n_sites != n_voxels:
            raise InputError(f"The graph has {graph.n_sites} voxels, but the data {n_voxels}.")
        graph.check_neighbours(settings.neighbours)
        self.graph, self.settings, self.seed = graph, settings, seed
        self.n_threads, self.progress = n_threads, progress
        self.lattice = Lattice.of(graph, inactive_outside=settings.boundary == "inactive")
        self.field = None if prior is None else self._external_field(np.asarray(prior, float))
        self.partition = None
        if settings.learns_theta:
            self.partition = sample_path(
                self.lattice,
                settings.theta_limit,
                seed=seed,
                n_threads=n_threads,
                n_signs=2 if settings.signed else 1,
            )
        assert settings.tolerance is not None
        self.rule = StoppingRule(
            settings.tolerance,
            settings.burn_in,
            _FEWEST_ITERATIONS,
            settings.max_iterations,
            relative=settings.stopping == "relative",
        )

    def run_single(
        self, evidence: SingleEvidence, name: str, slab: Slab | SignedSlab, temper: float
    ) -> Selection:
        """Temper the evidence of one contrast, and sample."""
        evidence = evidence.tempered(temper).reordered(self.lattice.order)
        return self.run(evidence, (name,), slab, temper)[0]

    def run(
        self, evidence: Evidence, names: tuple[str, ...], slab: Slab | SignedSlab, temper: float
    ) -> list[Selection]:
        """Sample, with the paper's estimate-then-refit where there is an external field.

        The evidence is already tempered by ``temper``.
        """

        def under(field: Floats, coupling: Floats | Partition) -> list[Selection]:
            prior = Prior(self.lattice, field, coupling)
            return self._sample(evidence, prior, names, slab, temper)

        no_field = np.zeros(self.lattice.n_sites, np.float32)
        if self.partition is None:
            theta = self.settings.theta
            theta = default_coupling(self.graph, temper) if theta is None else theta
            return under(no_field if self.field is None else self.field, np.full(len(names), theta))
        first = under(no_field, self.partition)
        if self.field is None:
            return first
        second = under(self.field, np.array([each.coupling.mean() for each in first]))
        return [replace(b, coupling=a.coupling) for a, b in zip(first, second, strict=True)]

    def _sample(
        self,
        evidence: Evidence,
        prior: Prior,
        names: tuple[str, ...],
        slab: Slab | SignedSlab,
        temper: float,
    ) -> list[Selection]:
        chains, summary = sample(
            evidence,
            prior,
            self.rule,
            n_chains=self.settings.chains,
            seed=derive_seed(self.seed, *names),
            n_threads=self.n_threads,
            progress=self.progress,
            stage=f"sampling {names[0] if len(names) == 1 else f'{len(names)} conditions'}",
            tempered=temper < 1,
        )
        traces = np.array([chain.trace for chain in chains])
        ppis, errors = (part.reshape(len(names), -1) for part in (summary.mean, summary.mcse))
        found = []
        for index, name in enumerate(names):
            sums = np.sum([chain.moments[index] for chain in chains], axis=0, dtype=float)
            ppi = np.clip(ppis[index], 0, 1)
            # Where no sweep gave the voxel a chance, the probability is zero too.
            effect, square = ppi * sums[1:] / np.maximum(sums[0], np.finfo(float).tiny)
            sd = np.sqrt(np.maximum(square - effect**2, 0))
            maps = np.array([ppi, errors[index], effect, sd], np.float32)
            ppi, mcse, effect, sd = self.lattice.to_graph_order(maps)
            found.append(
                Selection(
                    name=name,
                    ppi=ppi,
                    mcse=mcse,
                    effect=effect,
                    sd=sd,
                    coupling=traces[..., index],
                    slab_scale=slab.scale,
                    selected_with=names if len(names) > 1 else (),
                    convergence=summary.convergence,
                    temper=temper,
                )
            )
        return found

    def _external_field(self, probability: Floats) -> Floats:
        if probability.shape != (self.lattice.n_sites,):
            raise InputError(
                f"The prior needs one value for each of {self.lattice.n_sites} voxels."
            )
        if not (np.all((probability >= 0) & (probability <= 1)) and probability.any()):
            raise InputError("The prior must hold probabilities from 0 to 1, not all zero.")
        chance = self.settings.prior_rate * probability[self.lattice.order]
        with np.errstate(divide="ignore"):
            return (np.log(chance) - np.log1p(-chance)).astype(np.float32)
