"""Made-up designs on a real run, where every discovery is false. About 3 minutes on one core."""

from collections import defaultdict

import numpy as np

from benchmarks import peer, planted
from benchmarks.bvs.fitting import select
from benchmarks.measure import print_table
from bvs_core.decisions import INCLUSION_THRESHOLD
from bvs_core.noise import NoiseSettings, prewhiten
from bvs_core.noise.checks import check_residuals
from bvs_core.seeds import random_stream

N_DESIGNS = 24


def main():
    run = planted.localizer()
    graph, wide = run.graph(), run.graph(26)
    smooth = {fwhm: peer.smoothed(run.series, run.mask, run.affine, fwhm) for fwhm in (4, 6)}
    variants = {
        "default": (run.series, NoiseSettings()),
        "`--estimate-delay`": (run.series, NoiseSettings(estimate_delay=True)),
        "`--noise-model ar1-bayes`": (run.series, NoiseSettings(noise_model="ar1-bayes")),
        "`--noise-model white`": (run.series, NoiseSettings(noise_model="white")),
        **{f"smoothed by {fwhm} mm": (series, None) for fwhm, series in smooth.items()},
    }
    shares = defaultdict(list)
    for seed in range(N_DESIGNS):
        kind, rng = planted.DESIGNS[seed % 2], random_stream(seed, "null")
        design = run.design(planted.made_up_condition(kind, run.frame_times[-1], rng))
        for name, (series, noise) in variants.items():
            found = select([series], [design], graph, noise=noise, delay_graph=wide)
            shares[name].append(np.mean(found.ppi > INCLUSION_THRESHOLD))

    rows = []
    for name, (series, _) in variants.items():
        checks = check_residuals(series, design, prewhiten(series, design), graph.edges)
        summary = (f"{summarise(shares[name]):.3%}" for summarise in (np.median, np.mean, np.max))
        rows.append([name, f"{checks.neighbour_correlation:.2f}", *summary])
    print(f"Share of {graph.n_sites:,} voxels that are active, over {N_DESIGNS} designs\n")
    print_table(["Fit", "Residual correlation of neighbours", "Median", "Mean", "Largest"], rows)


if __name__ == "__main__":
    main()
