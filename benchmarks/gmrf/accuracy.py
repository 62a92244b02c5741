"""Known activations on real noise: error and coverage, beside nilearn's smoothed GLM.

python -m benchmarks.gmrf.accuracy [NU]
"""

import itertools
import sys

import numpy as np
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm
from scipy import ndimage

from benchmarks import peer, planted
from benchmarks.gmrf.scores import SAMPLERS, covered, first_condition, interval_score, squared_error
from benchmarks.measure import print_table
from bvs_core.gmrf import GMRFSettings, fit_gmrf
from bvs_core.seeds import random_stream

SHAPES = (*planted.SHAPES, "blobs")
AMPLITUDES = (0.5, 1.0, 2.0)
SMOOTHING = (0, 4, 6, 8)


def true_pattern(shape, mask, rng):
    """(n_voxels,) with a peak of 1. Blobs are blurred balls: they have no edge to keep."""
    if shape != "blobs":
        return planted.planted_region(shape, mask, rng).astype(float)
    volume = np.zeros(mask.shape)
    volume[mask] = planted.planted_region("balls", mask, rng)
    blurred = ndimage.gaussian_filter(volume, 1.5)[mask]
    return blurred / blurred.max()


def peer_fit(run, series, design, fwhm):
    matrix = np.hstack([design.task, design.nuisance])
    smoothed = peer.smoothed(series, run.mask, run.affine, fwhm).astype(float)
    labels, results = run_glm(smoothed, matrix, noise_model="ar1")
    return compute_contrast(labels, results, np.eye(matrix.shape[1])[0], stat_type="t")


def one_case(shape, amplitude, kind, prior):
    """Scores by method: MSE, MSE where active, Dice, false share; then those of the intervals."""
    run, rng = planted.localizer(), random_stream(0, "gmrf accuracy", shape, amplitude, kind)
    design = run.design(planted.made_up_condition(kind, run.frame_times[-1], rng))
    regressor = design.task[:, 0]
    truth = true_pattern(shape, run.mask, rng) * amplitude / regressor.max()
    series = run.series + np.outer(regressor, truth).astype(np.float32)
    active = truth > 0.2 * truth.max()

    def map_scores(effect, found):
        errors = squared_error(effect, truth), squared_error(effect[active], truth[active])
        return [*errors, planted.dice(found, active), planted.false_share(found, truth > 0.01)]

    scores = {}
    for sampler in SAMPLERS:
        settings = GMRFSettings(sampler=sampler, **prior)
        fit = fit_gmrf(first_condition(series, design), run.graph(), settings)
        inside = covered(fit, truth)
        scores[sampler] = [
            *map_scores(fit.effect, fit.decide() != 0),
            inside.mean(),
            inside[active].mean(),
            interval_score(fit, truth),
            bool(fit.warnings("", "")),
        ]
    for fwhm in SMOOTHING:
        fit = peer_fit(run, series, design, fwhm)
        scores[f"nilearn {fwhm} mm"] = map_scores(
            np.ravel(fit.effect_size()), peer.discoveries(fit.z_score())
        )
    return scores


def main(**prior):
    cases = list(itertools.product(SHAPES, AMPLITUDES, planted.DESIGNS))
    results = [one_case(*case, prior) for case in cases]
    grid = (len(SHAPES), len(AMPLITUDES), len(planted.DESIGNS), -1)
    scores = {name: np.reshape([result[name] for result in results], grid) for name in results[0]}

    print("MSE over the brain, mean of a block and an event-related design\n")
    rows = [
        [
            SHAPES[i],
            f"{AMPLITUDES[j]:g}%",
            *(f"{s[i, j, :, 0].mean():.4f}" for s in scores.values()),
        ]
        for i, j in np.ndindex(grid[:2])
    ]
    print_table(["Shape", "Peak", *scores], rows)

    best_peer = np.min([s[..., 0] for name, s in scores.items() if name not in SAMPLERS], axis=0)
    rows = []
    for name in SAMPLERS:
        ratio = scores[name][..., 0] / best_peer
        everywhere, inside, intervals, warned = scores[name][..., 4:].mean(axis=(0, 1, 2))
        wins = f"{np.count_nonzero(ratio < 1)} of {ratio.size}"
        coverage = [f"{everywhere:.1%}", f"{scores[name][..., 4].min():.1%}", f"{inside:.1%}"]
        rows.append([name, wins, ratio.max(), *coverage, intervals, f"{warned:.0%}"])
    header = ["Sampler", "MSE below nilearn's best", "Worst ratio", "Coverage", "Worst coverage"]
    print_table([*header, "Where active", "Interval score", "Fits with a warning"], rows)

    rows = [
        [
            name,
            s[..., 1].mean(),
            *(f"{d:.2f}" for d in s[..., 2].mean(axis=(0, 2))),
            f"{s[..., 3].mean():.1%}",
        ]
        for name, s in scores.items()
    ]
    dices = [f"Dice at {amplitude:g}%" for amplitude in AMPLITUDES]
    print_table(["Method", "MSE where active", *dices, "False discoveries"], rows)


if __name__ == "__main__":
    main(**({"nu": float(sys.argv[1])} if sys.argv[1:] else {}))
