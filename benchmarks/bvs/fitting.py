"""The fit that the accuracy benchmarks share."""

from bvs_core.bvs import fit_bvs
from bvs_core.design import Contrast
from bvs_core.noise import pool_runs, prewhiten


def select(series, designs, graph, *, weights=None, noise=None, settings=None, delay_graph=None):
    """One contrast's posterior, from lists with an item per run. By default, the first column."""
    runs = [prewhiten(*run, noise, graph=delay_graph) for run in zip(series, designs, strict=True)]
    contrast = Contrast("effect", weights or {designs[0].names[0]: 1.0})
    return fit_bvs(pool_runs(runs), [contrast], graph, settings)[0]
