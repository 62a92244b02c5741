"""A subject's map of z and its null maps, from which the group level takes its error rates.

They come from the prewhitened regression that all calibrated methods use, at one delay for the
whole map. A delay of each voxel's own would fit the real map's noise, and not the null maps'.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.calibration import t_to_z
from bvs_core.calibration.null_maps import Z_STEP
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.design.contrasts import Contrast
from bvs_core.design.matrix import RunDesign
from bvs_core.errors import InputError
from bvs_core.hdp.response import task_at
from bvs_core.noise import NoiseSettings, RunStatistics, pool_runs, prewhiten
from bvs_core.noise.pooling import PooledStatistics
from bvs_core.seeds import derive_seed

CLEAR_Z = 4.0
FEWEST_CLEAR_VOXELS = 10


class NullSource(Protocol):
    """Null maps that need not be in memory until they are used. ``NullMaps`` is one."""

    @property
    def n_maps(self) -> int:
        """The number of maps."""

    @property
    def codes(self) -> Ints:
        """(n_maps, n_voxels) int8, as ``NullMaps`` holds them."""


@dataclass(frozen=True, eq=False)
class ZMap:
    """One contrast's z, and maps that have its noise and no effect.

    Attributes
    ----------
    z, error : (n_voxels,) float32
        The map, and the standard errors of the effects behind it.
    delay
        The response's delay at which it was computed, in seconds.
    null_maps
    """

    z: Floats
    error: Floats
    delay: float
    null_maps: NullSource

    def is_beyond_noise(self) -> bool:
        """Whether it has over twice as many clear voxels as any of its null maps."""
        most = max(np.count_nonzero(np.abs(row) > CLEAR_Z / Z_STEP) for row in self.null_maps.codes)
        return bool(np.count_nonzero(np.abs(self.z) > CLEAR_Z) > 2 * most + FEWEST_CLEAR_VOXELS)


@dataclass(frozen=True, eq=False)
class _ResidualNullMaps:
    """Made when they are asked for, so that only one contrast's are in memory at a time."""

    statistics: PooledStatistics
    vector: Floats
    n_maps: int
    seed: int
    n_threads: int

    @property
    def codes(self) -> Ints:
        return subject_null_maps(
            self.statistics, self.vector, self.n_maps, seed=self.seed, n_threads=self.n_threads
        ).codes


class WhitenedRuns:
    """A subject's runs, prewhitened one at a time with the response at one delay."""

    def __init__(self, delay: float, n_maps: int, seed: int, noise: NoiseSettings | None) -> None:
        self.delay, self._n_maps, self._seed, self._noise = delay, n_maps, seed, noise
        self._runs: list[RunStatistics] = []
        self._fault: InputError | None = None

    def add_run(self, series: Floats, design: RunDesign, n_threads: int = 1) -> None:
        """Add (n_volumes, n_voxels) data, unless no null maps are wanted."""
        if not self._n_maps:
            return
        finite = np.isfinite(series)[design.kept].all(axis=0)
        if not finite.all():
            series = np.where(finite, series, 0)
        design = replace(design, task=task_at(design, self.delay))
        try:
            self._runs.append(prewhiten(series, design, self._noise, n_threads=n_threads))
        except InputError as error:
            # The curves can use a run that is too short to be whitened on its own.
            self._fault = error

    def z_maps(self, contrasts: Iterable[Contrast], valid: Bools, n_threads: int = 1) -> list[ZMap]:
        """Each contrast's map over the valid voxels, once all runs are in."""
        if self._fault:
            raise self._fault
        pooled = pool_runs([run if valid.all() else run.select(valid) for run in self._runs])
        maps = []
        for contrast in contrasts:
            vector, seed = contrast.vector(pooled.names), derive_seed(self._seed, contrast.name)
            estimate = pooled.contrast(vector)
            error = np.sqrt(estimate.variance)
            z = t_to_z(estimate.effect / error, estimate.dof).astype(np.float32)
            null_maps = _ResidualNullMaps(pooled, vector, self._n_maps, seed, n_threads)
            maps.append(ZMap(z, error.astype(np.float32), self.delay, null_maps))
        return maps
