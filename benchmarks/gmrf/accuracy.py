"""The effect maps of planted activations: error and coverage, beside nilearn's smoothed GLM.

python -m benchmarks.gmrf.accuracy [NU]
"""

import itertools
import sys

import numpy as np
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm

from benchmarks import null_data, peer
from benchmarks.gmrf.cases import AMPLITUDES, FIRST_SEED, SHAPES, planted_case
from benchmarks.gmrf.scores import SAMPLERS, covered, interval_score, squared_error
from benchmarks.measure import print_table
from bvs_core.gmrf import GMRFSettings, fit_gmrf

SMOOTHING = (0, 4, 6, 8)


def nilearn_effect(case, fwhm):
    matrix = np.hstack([case.design.task, case.design.nuisance])
    smoothed = peer.smoothed(case.run.series, case.run.mask, case.run.affine, fwhm)
    labels, results = run_glm(smoothed.astype(float), matrix, noise_model="ar1")
    contrast = compute_contrast(labels, results, np.eye(matrix.shape[1])[0], stat_type="t")
    return np.ravel(contrast.effect_size())


def one_case(case, seed, prior):
    """Each method's MSE, everywhere and where active, and each sampler's interval figures."""
    contrast, effects, intervals = case.contrast(), {}, {}
    null_maps = contrast.null_maps(seed)
    for sampler in SAMPLERS:
        settings = GMRFSettings(sampler=sampler, **prior)
        fit = fit_gmrf(contrast.estimate, case.run.graph(), settings, null_maps=null_maps)
        inside = covered(fit, case.truth)
        effects[sampler] = fit.effect
        intervals[sampler] = [
            inside.mean(),
            inside[case.active].mean(),
            interval_score(fit, case.truth),
            bool(fit.warnings("", "")),
        ]
    for fwhm in SMOOTHING:
        effects[f"nilearn {fwhm} mm"] = nilearn_effect(case, fwhm)
    errors = {
        name: [
            squared_error(effect, case.truth),
            squared_error(effect[case.active], case.truth[case.active]),
        ]
        for name, effect in effects.items()
    }
    return errors, intervals


def main(**prior):
    rows, errors, intervals = [], [], []
    cases = itertools.product(SHAPES, AMPLITUDES)
    for seed, (shape, amplitude) in enumerate(cases, FIRST_SEED + 300):
        case = planted_case("acquired", shape, amplitude, seed)
        by_method, by_sampler = one_case(case, seed, prior)
        errors.append(list(by_method.values()))
        intervals.append(list(by_sampler.values()))
        name = f"{shape}, {amplitude:g}%, {null_data.design_kind(seed)}"
        rows.append([name, *(f"{everywhere:.4f}" for everywhere, _ in errors[-1])])
    where_active = [f"{active:.3f}" for _, active in np.mean(errors, axis=0)]
    print_table(["Activation", *by_method], [*rows, ["mean where active", *where_active]])

    rows = []
    for sampler, figures in zip(SAMPLERS, np.transpose(intervals, (1, 2, 0)), strict=True):
        everywhere, inside, scores, warned = figures
        coverage = [
            f"{shares.mean():.1%} ({shares.min():.1%} to {shares.max():.1%})"
            for shares in (everywhere, inside)
        ]
        rows.append([sampler, *coverage, scores.mean(), f"{warned.sum():.0f} of {len(warned)}"])
    header = ["Sampler", "Coverage", "Where active", "Interval score", "Fits with a warning"]
    print_table(header, rows)


if __name__ == "__main__":
    main(**({"nu": float(sys.argv[1])} if sys.argv[1:] else {}))
