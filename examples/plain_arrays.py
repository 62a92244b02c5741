"""Spatial variable selection on arrays: no files, no nipype.

python examples/plain_arrays.py
"""

import numpy as np

from bvs_core.bvs import fit_bvs
from bvs_core.decisions import DecisionRule
from bvs_core.design import Condition, build_design, parse_contrast
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import pool_runs, prewhiten

frame_times = 2.0 * np.arange(150)
tapping = Condition.of("tapping", onsets=[20, 80, 140, 200, 260], durations=20)
design = build_design([tapping], frame_times)

# Series are (n_volumes, n_voxels) in percent signal change, with voxels in the order of data[mask].
mask = np.ones((16, 16, 8), dtype=bool)
region = np.zeros_like(mask)
region[4:9, 4:9, 2:6] = True
truth = region[mask]
noise = np.random.default_rng(0).normal(size=(len(frame_times), truth.size))
series = design.task * truth + noise

statistics = pool_runs([prewhiten(series, design)])
graph = NeighbourGraph.from_mask(mask)
(result,) = fit_bvs(statistics, [parse_contrast("tapping=tapping")], graph, seed=1)
active = result.decide(DecisionRule(fdr=0.05)) != 0

print(f"found {active[truth].sum()} of {truth.sum()} voxels, and {active[~truth].sum()} others")
print(f"family-wise p of the strongest cluster: {result.calibration.cluster_p_fwe[0]:.3f}")
print(f"mean effect in the region: {result.effect[truth].mean():.2f}%")
