"""The spatial model on one graph, which samples the posterior of a map and calibrates it."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.bvs.evidence import Evidence, SingleEvidence
from bvs_core.bvs.result import Selection
from bvs_core.bvs.sampler import IsingPrior, sample
from bvs_core.bvs.settings import BVSSettings
from bvs_core.bvs.signed import SignedSlab
from bvs_core.bvs.slab import Slab
from bvs_core.calibration import Calibration, NullMaps, choose_temper
from bvs_core.calibration.f_maps import z_of
from bvs_core.calibration.mean_field import calibrate_selection
from bvs_core.chains import StoppingRule
from bvs_core.compute import Progress, thread_map
from bvs_core.errors import InputError
from bvs_core.estimates import Estimate
from bvs_core.graph import NeighbourGraph
from bvs_core.ising.lattice import Lattice, default_coupling
from bvs_core.ising.partition import Partition, sample_path
from bvs_core.seeds import derive_seed

_FEWEST_ITERATIONS = 80
# One map's serial steps then overlap with the other's work. More would only take more memory.
_MAPS_AT_ONCE = 2


class SpatialModel:
    """What the fits on one graph share: the lattice, the prior and the stopping rule."""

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
        self.partition = self._partition(n_signs=2 if settings.signed else 1)
        assert settings.tolerance is not None, "The settings must be resolved."
        self.rule = StoppingRule(
            settings.tolerance,
            settings.burn_in,
            _FEWEST_ITERATIONS,
            settings.max_iterations,
            relative=settings.stopping == "relative",
        )

    def with_two_states(self) -> "SpatialModel":
        """The model for indicators that have no sign, whose prior has another normaliser."""
        if not self.settings.signed:
            return self
        model = copy(self)
        model.partition = self._partition(n_signs=1)
        return model

    def side_by_side(
        self, fit: Callable[["SpatialModel", int], Selection], n_maps: int
    ) -> list[Selection]:
        """Call ``fit(model, index)`` for each map. The first unfinished one shows its progress."""
        finished = [False] * n_maps

        def run(index: int) -> Selection:
            def progress(stage: str, done: int, total: int) -> None:
                if all(finished[:index]):
                    self.progress(stage, done, total)

            model = copy(self)
            model.progress = progress
            selection = fit(model, index)
            finished[index] = True
            return selection

        return thread_map(run, range(n_maps), self.n_threads, most_at_once=_MAPS_AT_ONCE)

    def temper(self, null_maps: Iterable[NullMaps]) -> float:
        """The temper of contrasts that are sampled together, given the null maps of each."""
        if self.settings.temper is not None:
            return self.settings.temper
        return float(np.mean([choose_temper(each, self.graph) for each in null_maps] or 1.0))

    def calibrate_estimate(self, estimate: Estimate, null_maps: NullMaps) -> Calibration:
        """:meth:`calibrate` for the z of an estimate."""
        errors = np.sqrt(estimate.variance) if estimate.signed else None
        return self.calibrate(z_of(estimate), null_maps, errors)

    def calibrate(
        self, z: Floats, null_maps: NullMaps, errors: Floats | None = None
    ) -> Calibration:
        """The error rates of one contrast's z, under the neighbours and the prior of the model."""
        temper, theta = self.temper([null_maps]), self.settings.theta
        return calibrate_selection(
            z,
            null_maps,
            self.graph,
            self.lattice,
            temper=temper,
            errors=errors,
            field=self.field,
            strength=1.0 if theta is None else theta / default_coupling(self.graph, temper),
            n_threads=self.n_threads,
            progress=self.progress,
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
            prior = IsingPrior(self.lattice, field, coupling)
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
        prior: IsingPrior,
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

    def _partition(self, n_signs: int) -> Partition | None:
        if not self.settings.learns_theta:
            return None
        limit = self.settings.theta_limit
        return sample_path(
            self.lattice, limit, seed=self.seed, n_threads=self.n_threads, n_signs=n_signs
        )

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
