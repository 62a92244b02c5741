"""Several runs as one regression: shared effects, and nuisance and noise of each run's own.

A run is weighted by the reciprocal of its estimated variance, voxel by voxel. One common factor
of the variances stays unknown and is integrated out, so that a single run is treated exactly.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Floats, Ints
from bvs_core.compute import blocks
from bvs_core.errors import InputError, listing
from bvs_core.estimates import ContrastEstimate
from bvs_core.noise.regression import SMALLEST_VARIANCE
from bvs_core.noise.shares import RunShares
from bvs_core.noise.statistics import RunStatistics

_VALUES_PER_BLOCK = 1_000_000


@dataclass(frozen=True, eq=False)
class NodeEstimate:
    """Contrasts at one node of each run: ``effect`` and ``precision`` are (n_contrasts, n_voxels).

    ``rss`` and ``log_weight`` are (n_voxels,). The node's posterior probability, with a flat prior
    on all effects, is proportional to ``exp(log_weight) * rss**(-dof / 2)``.
    """

    effect: Floats
    precision: Floats
    rss: Floats
    log_weight: Floats
    dof: int


@checked()
@dataclass(frozen=True, eq=False)
class PooledStatistics:
    """Runs over the same voxels, with their conditions bound by name. See :func:`pool_runs`.

    Attributes
    ----------
    runs
        Each run's statistics.
    names
        The conditions of all runs.
    """

    runs: tuple[RunStatistics, ...]
    names: tuple[str, ...]

    @property
    def n_voxels(self) -> int:
        """The number of voxels."""
        return self.runs[0].n_voxels

    @property
    def n_volumes(self) -> int:
        """The volumes that were fitted, in all runs."""
        return sum(run.n_volumes for run in self.runs)

    @property
    def dof(self) -> int:
        """Degrees of freedom that the nuisance columns leave."""
        return sum(run.dof for run in self.runs)

    @cached_property
    def columns(self) -> list[Ints]:
        """For each run, where its conditions stand in ``names``."""
        return [np.array([self.names.index(n) for n in run.names], int) for run in self.runs]

    @cached_property
    def weights(self) -> Floats:
        """(n_runs, n_voxels) the mean variance over each run's own."""
        variance = np.array([run.variance for run in self.runs])
        return variance.mean(axis=0) / variance

    @property
    def has_residuals(self) -> bool:
        """Whether null maps can be made. Statistics that an earlier release stored cannot."""
        return all(run.residuals is not None for run in self.runs)

    def inflation(self, vector: Floats) -> float:
        """The factor by which the runs' estimated weights raise a contrast's variance.

        Parameters
        ----------
        vector : (n_conditions,)
            The contrast's weights, in the order of ``names``.

        Returns
        -------
        float
            It is 1 for a single run, and for statistics without residuals, which lack the design.
        """
        if len(self.runs) == 1 or not self.has_residuals:
            return 1.0
        key = tuple(vector)
        if key not in self._inflations:
            shares = RunShares.of(self.runs, self.columns, self.weights, np.asarray(vector, float))
            self._inflations[key] = shares.inflation
        return self._inflations[key]

    def with_inflated_noise(self) -> "PooledStatistics":
        """The same runs for a model that reads their cross-products and not their contrasts.

        Returns
        -------
        PooledStatistics
            With the conditions' mean :meth:`inflation` in the residual sums of squares. It has no
            residuals, so that the inflation is not applied a second time.
        """
        extra = np.mean([self.inflation(vector) for vector in np.eye(len(self.names))]) - 1
        if extra == 0:
            return self
        runs = []
        for run in self.runs:
            rss = run.variance * run.regression().residual_dof
            runs.append(replace(run, total=run.total + extra * rss, residuals=None))
        return PooledStatistics(tuple(runs), self.names)

    @cached_property
    def _inflations(self) -> dict[tuple[float, ...], float]:
        return {}

    def linked_to(self, names: Iterable[str]) -> "PooledStatistics":
        """The runs that bear on these conditions, directly or through conditions they share.

        Parameters
        ----------
        names
            Some of the conditions.

        Returns
        -------
        PooledStatistics
        """
        reached = set(names)
        while True:
            runs = tuple(run for run in self.runs if reached.intersection(run.names))
            wider = reached.union(*(run.names for run in runs))
            if wider == reached:
                if len(runs) == len(self.runs):
                    return self
                return PooledStatistics(runs, tuple(n for n in self.names if n in reached))
            reached = wider

    def restrict(self, vector: Floats) -> tuple["PooledStatistics", Floats]:
        """The runs that bear on a contrast, and its weights on their conditions.

        Parameters
        ----------
        vector : (n_conditions,)
            The contrast's weights, in the order of ``names``.

        Returns
        -------
        statistics : PooledStatistics
        vector : (n_linked_conditions,)
        """
        vector = np.asarray(vector, dtype=float)
        if vector.shape != (len(self.names),) or not vector.any() or not np.isfinite(vector).all():
            raise InputError(
                f"A contrast needs a finite weight for each of {listing(self.names)}, not all zero."
            )
        if np.shape(vector) != (len(self.names),) or not np.any(vector):
            raise InputError(f"vector is {vector}. Give weights for {listing(self.names)}.")
        linked = self.linked_to(self.names[i] for i in np.flatnonzero(vector))
        return linked, vector[[self.names.index(name) for name in linked.names]]

    @checked()
    def contrast(self, vector: Floats) -> ContrastEstimate:
        """Generalised least squares for one contrast.

        Parameters
        ----------
        vector : (n_conditions,)
            The contrast's weights, in the order of ``names``.

        Returns
        -------
        ContrastEstimate
            Its variance includes the :meth:`inflation`.
        """
        return self.contrasts([vector])[0]

    @checked()
    def contrasts(self, vectors: Sequence[Floats]) -> list[ContrastEstimate]:
        """:meth:`contrast` for several, which share the work.

        Where the noise parameter is integrated out, the effect and its variance are averaged
        over its posterior.

        Parameters
        ----------
        vectors
            The weights of each contrast.

        Returns
        -------
        list of ContrastEstimate
        """
        restricted = [self.restrict(vector) for vector in vectors]
        found: dict[int, ContrastEstimate] = {}
        for names, linked in {linked.names: linked for linked, _ in restricted}.items():
            chosen = [i for i, (other, _) in enumerate(restricted) if other.names == names]
            estimates = linked._estimate(np.array([restricted[i][1] for i in chosen]))
            found.update(zip(chosen, estimates, strict=True))
        return [found[i] for i in range(len(vectors))]

    def at_node(self, vectors: Floats, run: int = 0, node: int = 0) -> NodeEstimate:
        """Contrasts with one run at one of its nodes, and the other runs at their first.

        Parameters
        ----------
        vectors : (n_contrasts, n_conditions)
        run, node
            The index of the run, and that of its node.

        Returns
        -------
        NodeEstimate
        """
        nodes = [node if index == run else 0 for index in range(len(self.runs))]
        effect, spread = np.empty((2, len(vectors), self.n_voxels))
        rss, log_det = np.empty((2, self.n_voxels))
        if len(self.runs) == 1:
            in_order = np.argsort(self.columns[0])
            table = self.runs[0].gram[:, in_order[:, None], in_order]
            inverses, log_dets = np.linalg.inv(table), np.linalg.slogdet(table)[1]
        for part in blocks(self.n_voxels, max(1, _VALUES_PER_BLOCK // len(self.names) ** 2)):
            if len(self.runs) == 1:
                classes = self.runs[0].classes[node, part]
                inverse, log_det[part] = inverses[classes], log_dets[classes]
            else:
                gram = self.gram(nodes, part)
                inverse, log_det[part] = np.linalg.inv(gram), np.linalg.slogdet(gram)[1]
            cross, total = self.cross_and_total(nodes, part)
            fitted = np.einsum("vij,vj->vi", inverse, cross)
            effect[:, part] = vectors @ fitted.T
            for row, vector in enumerate(vectors):
                spread[row, part] = inverse.reshape(len(cross), -1) @ np.kron(vector, vector)
            rss[part] = total - np.einsum("vi,vi->v", fitted, cross)
        spread *= [[self.inflation(vector)] for vector in vectors]
        dof = self.dof - len(self.names)
        log_weight = self.runs[run].log_weight[self.runs[run].classes[node]] - log_det / 2
        rss = np.maximum(rss, SMALLEST_VARIANCE * dof)
        return NodeEstimate(effect, 1 / spread, rss, log_weight, dof)

    def _estimate(self, vectors: Floats) -> list[ContrastEstimate]:
        first = self.at_node(vectors)
        effect, variance = first.effect.copy(), first.rss / first.precision
        for index, run in enumerate(self.runs):
            if run.n_nodes > 1:
                nodes = [self.at_node(vectors, index, node) for node in range(run.n_nodes)]
                log_weight = np.array([n.log_weight - n.dof / 2 * np.log(n.rss) for n in nodes])
                weight = np.exp(log_weight - log_weight.max(axis=0))[:, None]
                weight /= weight.sum(axis=0)
                means = np.array([node.effect for node in nodes])
                mean = (weight * means).sum(axis=0)
                spreads = first.dof * (means - mean) ** 2 + [n.rss / n.precision for n in nodes]
                effect += mean - first.effect
                variance *= (weight * spreads).sum(axis=0) * first.precision / first.rss
        return [
            ContrastEstimate(mean, first.rss / spread, first.rss, first.dof)
            for mean, spread in zip(effect, variance, strict=True)
        ]

    def gram(self, nodes: Sequence[int], part: slice) -> Floats:
        """X'X of a stretch of voxels.

        Parameters
        ----------
        nodes
            The node of each run.
        part
            The voxels, with a start and a stop.

        Returns
        -------
        gram : (n, n_conditions, n_conditions)
        """
        gram = np.zeros((part.stop - part.start, len(self.names), len(self.names)))
        for run, node, at, weight in zip(self.runs, nodes, self.columns, self.weights, strict=True):
            term = weight[part, None, None] * run.gram[run.classes[node, part]]
            if run.names == self.names:
                gram += term
            else:
                gram[:, at[:, None], at] += term
        return gram

    def cross_and_total(self, nodes: Sequence[int], part: slice) -> tuple[Floats, Floats]:
        """X'y and y'y of a stretch of voxels.

        Parameters
        ----------
        nodes, part
            As for :meth:`gram`.

        Returns
        -------
        cross : (n, n_conditions)
        total : (n,)
        """
        cross = np.zeros((part.stop - part.start, len(self.names)))
        total = np.zeros(len(cross))
        for run, node, at, weight in zip(self.runs, nodes, self.columns, self.weights, strict=True):
            cross[:, at] += weight[part, None] * run.cross[node, part]
            total += weight[part] * run.total[node, part]
        return cross, total


@checked()
def pool_runs(runs: Sequence[RunStatistics]) -> PooledStatistics:
    """Bind runs together, so that they share their effects.

    Parameters
    ----------
    runs
        From :func:`prewhiten`, over the same voxels. A condition may be missing from some. Their
        noise models may differ, except that ``ar1-bayes`` is for all of them or none.

    Returns
    -------
    PooledStatistics
        Its conditions stand in the order in which they first occur.
    """
    if len({run.n_voxels for run in runs}) != 1:
        raise InputError("Pooling needs one or more runs, with the same voxels.")
    if len({run.n_nodes for run in runs}) != 1:
        raise InputError("Pooled runs need the noise model ar1-bayes in all of them or in none.")
    names = tuple(dict.fromkeys(name for run in runs for name in run.names))
    pooled = PooledStatistics(tuple(runs), names)
    gram = np.zeros((len(names), len(names)))
    for run, at in zip(runs, pooled.columns, strict=True):
        gram[at[:, None], at] += run.gram[run.classes[0, 0]]
    length = np.sqrt(np.maximum(np.diag(gram), np.finfo(float).tiny ** 0.5))
    values, vectors = np.linalg.eigh(gram / np.outer(length, length))
    involved = np.abs(vectors[:, values < 1e-9]).max(axis=1, initial=0) > 1e-3
    if involved.any():
        raise InputError(
            f"The effects of {listing(np.array(names)[involved])} cannot be told apart from each "
            "other or from the confounds and drift. Merge or drop conditions, or drop confounds."
        )
    return pooled
