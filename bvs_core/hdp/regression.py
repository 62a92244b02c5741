"""One subject's regression in the wavelet domain, at each node of delay and long memory.

Runs are added one at a time. They share the conditions' effects, and each voxel's delay, exponent
and variance. Each has its own nuisance coefficients, and a noise level common to its voxels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.compute import blocks, thread_map
from bvs_core.design.contrasts import Contrast
from bvs_core.design.matrix import RunDesign
from bvs_core.errors import InputError, listing
from bvs_core.hdp.response import task_at
from bvs_core.hdp.wavelets import relative_variance, wavelet_transform

FEWEST_DEGREES_OF_FREEDOM = 8
_BLOCK = 1024
# When less than this share of a sum of squares is left, the rest is rounding error.
_NO_REGRESSOR = 1e-10
_NO_NOISE = 1e-12


@dataclass(frozen=True, eq=False)
class NodeFits:
    """Generalised least squares for one contrast at every pair of nodes.

    With the variance and all other coefficients integrated out, the likelihood of the effect b
    is ``exp(log_scale) * (rss + precision * (b - effect)**2) ** (-(dof + 1) / 2)``.

    Attributes
    ----------
    effect, rss : (n_voxels, n_delays, n_memories)
        The estimate, and the residual sum of squares.
    precision, log_scale : (n_delays, n_memories)
        The factors of that likelihood that all voxels share.
    dof : int
        Residual degrees of freedom.
    """

    effect: Floats
    rss: Floats
    precision: Floats
    log_scale: Floats
    dof: int


class _WhitenedRun:
    """What follows from one run's design, for each node."""

    def __init__(
        self, design: RunDesign, names: Sequence[str], delays: Floats, memories: Floats
    ) -> None:
        n_volumes = len(design.kept)
        self.kept = design.kept
        self.basis = design.nuisance_basis()
        self.dof = int(self.kept.sum()) - self.basis.shape[1]
        # One matrix takes the ordinary nuisance fit out of the kept volumes, and transforms them.
        # Taking it out changes no result, and keeps large sums of squares from cancelling.
        wavelets = wavelet_transform(np.eye(n_volumes))
        self.analysis = wavelets[:, self.kept] - wavelets[:, self.kept] @ self.basis @ self.basis.T
        task: Floats = np.zeros((n_volumes, len(delays), len(names)))
        for node, delay in enumerate(delays):
            columns = [names.index(name) for name in design.names]
            task[:, node, columns] = task_at(design, delay)
        self.energy = (task[self.kept] ** 2).sum(axis=0).mean(axis=0)
        task = self.analysis @ task.reshape(n_volumes, -1)[self.kept]

        # Each censored volume gets a regressor, which removes it and leaves the others in place.
        nuisance = np.hstack([wavelets[:, self.kept] @ self.basis, wavelets[:, ~self.kept]])

        self.precisions = np.array([1 / relative_variance(n_volumes, m) for m in memories])
        self.log_scale = np.log(self.precisions).sum(axis=1) / 2
        self.gram = np.empty((len(delays), len(memories), len(names), len(names)))
        task_filters, nuisance_filters = [], []
        for node, root in enumerate(np.sqrt(self.precisions)[:, :, None]):
            basis, triangle = np.linalg.qr(root * nuisance)
            self.log_scale[node] -= np.log(np.abs(np.diag(triangle))).sum()
            white = root * task - basis @ (basis.T @ (root * task))
            by_delay = white.reshape(n_volumes, len(delays), -1).transpose(1, 0, 2)
            self.gram[:, node] = by_delay.transpose(0, 2, 1) @ by_delay
            task_filters.append(root * by_delay)
            nuisance_filters.append(root * basis)
        self.task_filters = np.stack(task_filters, axis=1).swapaxes(2, 3).reshape(-1, n_volumes)
        self.nuisance_filters = np.hstack(nuisance_filters).T

    def squares(self, coefficients: Floats) -> Floats:
        """(n_memories, n) the weighted sum of squares that the nuisance columns leave."""
        explained = (self.nuisance_filters @ coefficients) ** 2
        by_memory = explained.reshape(len(self.precisions), -1, coefficients.shape[1])
        return self.precisions @ coefficients**2 - by_memory.sum(axis=1)


class WaveletRegression:
    """Cross-products of a subject's runs, summed as they are read."""

    def __init__(self, names: Sequence[str], delays: Floats, memories: Floats) -> None:
        self._names, self._delays, self._memories = list(names), delays, memories
        self._gram = np.zeros((len(delays), len(memories), len(names), len(names)))
        self._energy = np.zeros(len(names))
        self._log_scale = np.zeros(len(memories))
        self.noise_levels: list[float] = []
        self._dofs: list[int] = []

    def add_run(self, series: Floats, design: RunDesign, n_threads: int = 1) -> None:
        """Add (n_volumes, n_voxels) data. Voxels that are constant or not finite become invalid."""
        n_voxels = series.shape[1]
        if not self.noise_levels:
            self.valid: Bools = np.ones(n_voxels, dtype=bool)
            self._squares = np.zeros((len(self._memories), n_voxels))
            self._products = np.zeros((*self._gram.shape[:3], n_voxels), dtype=np.float32)
        if series.shape != (len(design.kept), len(self.valid)):
            raise InputError(
                f"A run has {series.shape[0]} volumes of {n_voxels} voxels, "
                f"but {len(design.kept)} volumes of {len(self.valid)} voxels were expected."
            )
        run = _WhitenedRun(design, self._names, self._delays, self._memories)
        level = self._noise_level(run, series)

        def add_block(block: slice) -> None:
            coefficients, usable = _usable_coefficients(run, series[:, block])
            self.valid[block] &= usable
            self._squares[:, block] += run.squares(coefficients) / level
            products = run.task_filters @ coefficients / level
            self._products[..., block] += products.reshape(*self._gram.shape[:3], -1)

        thread_map(add_block, blocks(n_voxels, _BLOCK), n_threads)
        self._gram += run.gram / level
        self._energy += run.energy / level
        self._log_scale += run.log_scale
        self.noise_levels.append(level)
        self._dofs.append(run.dof)

    @property
    def variance_unit(self) -> float:
        """Turns the variances of :class:`NodeFits` into those of the subject's average run."""
        return float(np.average(self.noise_levels, weights=self._dofs))

    def solver(self, contrast: Contrast) -> "ContrastSolver":
        """Prepare one contrast, once all runs are in."""
        weights = contrast.vector(self._names)
        unit = 1 / np.sqrt(np.where(self._energy > 0, self._energy, 1))
        strengths, directions = np.linalg.eigh(self._gram.mean(axis=(0, 1)) * np.outer(unit, unit))
        seen = strengths > _NO_REGRESSOR
        unseen = directions[:, ~seen] @ (directions[:, ~seen].T @ (weights * unit))
        tangled = np.abs(unseen) > 1e-4 * np.linalg.norm(weights * unit)
        if tangled.any():
            raise InputError(
                f"Contrast {contrast.name!r} cannot be estimated: the regressors of "
                f"{listing(np.array(self._names)[tangled])} are empty, or repeat each other or the "
                "confounds. Check the events, or change the contrast."
            )
        dof = sum(self._dofs) - int(seen.sum())
        if dof < FEWEST_DEGREES_OF_FREEDOM:
            raise InputError(
                f"The design leaves {dof} degrees of freedom, too few to learn the noise from. "
                "Use fewer confounds or censor fewer volumes."
            )
        basis = unit[:, None] * directions[:, seen]
        factor = np.linalg.cholesky(basis.T @ self._gram @ basis)
        whitening = np.linalg.inv(factor) @ basis.T
        readout = whitening @ weights
        precision = 1 / (readout**2).sum(axis=2)
        log_root = np.log(np.diagonal(factor, axis1=2, axis2=3)).sum(axis=2)
        # A flat prior on the other effects would favour the delays at which their regressors are
        # weakest, the more so the more there are. This is the wide limit of a g-prior in its place.
        others = log_root - np.log(precision) / 2
        log_scale = self._log_scale - (others - others.mean(axis=1, keepdims=True))
        return ContrastSolver(
            self._products, self._squares, whitening, readout, precision, log_scale, dof
        )

    @staticmethod
    def _noise_level(run: _WhitenedRun, series: Floats) -> float:
        """The median variance of an even sample of voxels."""
        # If the sample has no usable voxel, all voxels are tried.
        for stride in (max(1, series.shape[1] // _BLOCK), 1):
            coefficients, usable = _usable_coefficients(run, series[:, ::stride])
            if usable.any():
                squares = run.squares(coefficients[:, usable])
                return float(np.median(squares[len(squares) // 2])) / run.dof
        raise InputError(
            "A run has no voxel that varies once drift and confounds are removed. Check the image "
            "and its mask, and that it has more volumes than confounds."
        )


@dataclass(frozen=True, eq=False)
class ContrastSolver:
    """Solves for one contrast, a few voxels at a time."""

    products: Floats
    squares: Floats
    whitening: Floats
    readout: Floats
    precision: Floats
    log_scale: Floats
    dof: int

    def fit(self, voxels: np.ndarray) -> NodeFits:
        """The fits of the voxels with these indices."""
        white = self.whitening @ self.products[..., voxels].astype(float)
        effect = (self.readout[:, :, None] @ white)[:, :, 0]
        squares = self.squares[:, voxels]
        rss = np.maximum(squares - (white**2).sum(axis=2), 1e-6 * squares)
        effect, rss = (np.ascontiguousarray(a.transpose(2, 0, 1)) for a in (effect, rss))
        return NodeFits(effect, rss, self.precision, self.log_scale, self.dof)


def _usable_coefficients(run: _WhitenedRun, series: Floats) -> tuple[Floats, Bools]:
    kept = series[run.kept].astype(float)
    total = np.einsum("tv,tv->v", kept, kept)
    kept[:, ~np.isfinite(total)] = 0
    coefficients = run.analysis @ kept
    return coefficients, np.einsum("tv,tv->v", coefficients, coefficients) > _NO_NOISE * total
