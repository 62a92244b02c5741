"""Temporal noise: from a run's time series to sufficient statistics, and the pooling of runs."""

from bvs_core.noise.fit import prewhiten
from bvs_core.noise.pooling import PooledStatistics, pool_runs
from bvs_core.noise.settings import NoiseSettings
from bvs_core.noise.statistics import RunStatistics

__all__ = ["NoiseSettings", "PooledStatistics", "RunStatistics", "pool_runs", "prewhiten"]
