"""Processor time of whitening and of null maps, over that of nilearn's GLM. About 1 minute."""

import time

import numpy as np

from benchmarks import null_data, peer
from benchmarks.measure import print_table
from benchmarks.noise import cases
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten

N_MAPS = 256


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def main():
    rows = []
    for kind in ("resampled", "slow"):
        run = null_data.null_run(kind)
        design = null_data.null_design(run, cases.FIRST_SEED)
        pooled = pool_runs([prewhiten(run.series, design)])
        # The first call of each kernel compiles it.
        subject_null_maps(pooled, [1], 1)
        prewhiten(np.ascontiguousarray(run.series[:, :9]), design, NoiseSettings(noise_model="ma1"))
        nilearn = seconds(peer.z_scores, [run.series], [design], [1])
        times = [
            seconds(prewhiten, run.series, design, NoiseSettings(noise_model=model))
            for model in ("auto", "arma11-shared", "arma11")
        ]
        times.append(seconds(subject_null_maps, pooled, [1], N_MAPS))
        size = f"{run.series.shape[1]:,} x {len(run.series)}"
        rows.append([f"{kind}, {size}", f"{nilearn:.1f} s", *(f"{t / nilearn:.2f}" for t in times)])
    models = ["`auto`", "`arma11-shared`", "`arma11`"]
    print_table(["Voxels x volumes", "nilearn", *models, f"{N_MAPS} null maps"], rows)


if __name__ == "__main__":
    main()
