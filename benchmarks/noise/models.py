"""The variance of t under null designs, for each noise model and for pooled runs. 1 minute."""

from collections import Counter

import numpy as np
from scipy import signal

from benchmarks import null_data, peer
from benchmarks.measure import print_table
from benchmarks.noise import cases
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_core.seeds import random_stream

MODELS = ("ar1", "arma11", "ar1-shared", "arma11-shared", "auto")
N_DESIGNS = 12
N_VOXELS = 1000
FALSE_POSITIVE_RATE = 0.002


def compare_models(name, run):
    """A row of t's variance under block designs, a row of power, and what auto chose."""
    series = np.ascontiguousarray(run.series[:, :: max(1, run.series.shape[1] // N_VOXELS)])
    seeds = range(cases.FIRST_SEED, cases.FIRST_SEED + 2 * N_DESIGNS, 2)
    designs = [null_data.null_design(run, seed) for seed in seeds]
    variances = [np.var([peer.z_scores([series], [design], [1]) for design in designs])]
    powers, amplitude = [], None
    for model in MODELS:
        fits = [prewhiten(series, design, NoiseSettings(noise_model=model)) for design in designs]
        estimates = [pool_runs([fit]).contrast([1]) for fit in fits]
        errors = np.sqrt([estimate.variance for estimate in estimates])
        t = [estimate.effect for estimate in estimates] / errors
        variances.append(t.var())
        # Adding a response changes no residual, so it only shifts the estimate.
        amplitude = amplitude or 3.5 * np.median(errors) * t.std()
        threshold = np.quantile(np.abs(t), 1 - FALSE_POSITIVE_RATE)
        powers.append(np.mean(t + amplitude / errors > threshold))
    chosen = Counter(fit.noise_model for fit in fits).most_common()
    choices = ", ".join(f"`{model}` {count}" for model, count in chosen)
    return [name, *(f"{v:.2f}" for v in variances), choices], [name, *(f"{p:.2f}" for p in powers)]


def pooled_variances(n_runs, n_volumes, seed):
    """The variance of t on AR(1) noise, before and after the correction for the runs' weights."""
    rng, runs = random_stream(seed, "pooling", n_runs), []
    for number in range(n_runs):
        noise = signal.lfilter([1], [1, -0.4], rng.normal(size=(n_volumes + 30, 50_000)), axis=0)
        runs.append(prewhiten(noise[30:], cases.plain_design(seed + 2 * number, n_volumes)))
    pooled = pool_runs(runs)
    estimate = pooled.contrast([1])
    variance = np.var(estimate.effect / np.sqrt(estimate.variance))
    return f"{variance * pooled.inflation([1]):.3f}", f"{variance:.3f}"


def main():
    slow = cases.slab(null_data.null_run("slow"), 6)
    runs = {
        "Localizer": null_data.null_run("acquired"),
        "Haxby, first run": cases.haxby_runs(1)[0],
        "The same, events 7 s earlier": cases.haxby_runs(1, cases.HAXBY_SHIFT)[0],
        "Resting regions": cases.resting_regions(),
        "Slow": slow,
        "Slow, with breathing": cases.with_breathing(slow),
        "Slow in half the voxels": cases.half_white(slow),
    }
    variances, powers = zip(*(compare_models(*item) for item in runs.items()), strict=True)
    columns = [f"`{model}`" for model in MODELS]
    print_table(["Variance of t", "nilearn", *columns, "`auto` chose"], variances)
    print_table(["Power", *columns], powers)
    rows = [
        [f"{n_runs} of {n_volumes}", kind, *pooled_variances(n_runs, n_volumes, seed)]
        for n_runs, n_volumes in ((4, 200), (8, 100))
        for seed, kind in enumerate(("block", "event"), cases.FIRST_SEED)
    ]
    print_table(["Runs and volumes", "Design", "Uncorrected", "Corrected"], rows)


if __name__ == "__main__":
    main()
