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
    kinds = itertools.cycle(planted.DESIGNS)
    cases = [(*case, next(kinds)) for case in itertools.product(SHAPES, AMPLITUDES)]
    results = [one_case(*case, prior) for case in cases]
    scores = {name: np.array([result[name] for result in results]) for name in results[0]}

    rows = [
        [shape, f"{amplitude:g}%", kind, *(f"{s[index, 0]:.4f}" for s in scores.values())]
        for index, (shape, amplitude, kind) in enumerate(cases)
    ]
    print_table(["Shape", "Peak", "Design", *scores], rows)

    rows = []
    for name in SAMPLERS:
        everywhere, inside, intervals, warned = scores[name][:, 4:].T
        coverage = [
            f"{part.mean():.1%} ({part.min():.1%} to {part.max():.1%})"
            for part in (everywhere, inside)
        ]
        rows.append([name, *coverage, intervals.mean(), f"{warned.sum():.0f} of {len(cases)}"])
    header = ["Sampler", "Coverage", "Where active", "Interval score", "Fits with a warning"]
    print_table(header, rows)

    rows = []
    for name, s in scores.items():
        dices = [f"{dice:.2f}" for dice in s[:, 2].reshape(len(SHAPES), -1).mean(axis=0)]
        rows.append([name, s[:, 1].mean(), *dices, f"{s[:, 3].mean():.1%}"])
    dices = [f"Dice at {amplitude:g}%" for amplitude in AMPLITUDES]
    print_table(["Method", "MSE where active", *dices, "False discoveries"], rows)


if __name__ == "__main__":
    main(**({"nu": float(sys.argv[1])} if sys.argv[1:] else {}))
