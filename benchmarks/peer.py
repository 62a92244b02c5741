"""nilearn's first-level AR(1) GLM, which accuracy and speed are measured against.

As a process, it maps each condition, over one run or over several whose files are joined by commas:

    python -m benchmarks.peer BOLD MASK EVENTS REPETITION_TIME OUTPUT_DIR [CONFOUNDS]
"""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm import compute_contrast, fdr_threshold
from nilearn.glm.first_level import FirstLevelModel, run_glm
from nilearn.image import smooth_img

MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]


def smoothed(series, mask, affine, fwhm):
    """(n_volumes, n_voxels) series after Gaussian smoothing of their deviations from the mean."""
    if not fwhm:
        return series
    mean = series.mean(axis=0)
    volumes = np.zeros((*mask.shape, len(series)), dtype=np.float32)
    volumes[mask] = (series - mean).T
    return np.asarray(smooth_img(nib.Nifti1Image(volumes, affine), fwhm).dataobj)[mask].T + mean


def z_scores(series, designs, vector):
    """(n_voxels,) z of a contrast, as fixed effects over runs that have the same conditions.

    ``series`` and ``designs`` have one item per run: (n_volumes, n_voxels) and a ``RunDesign``.
    Several contrasts, as the rows of ``vector``, give (n_contrasts, n_voxels).
    """
    by_run = []
    for run, design in zip(series, designs, strict=True):
        matrix = np.hstack([design.task, design.nuisance])[design.kept]
        labels, results = run_glm(run[design.kept].astype(float), matrix, noise_model="ar1")
        rows = np.pad(np.atleast_2d(vector).astype(float), ((0, 0), (0, design.nuisance.shape[1])))
        by_run.append([compute_contrast(labels, results, row, stat_type="t") for row in rows])
    z = np.array([sum(runs[1:], runs[0]).z_score() for runs in zip(*by_run, strict=True)])
    return z if np.ndim(vector) == 2 else z[0]


def estimate(series, design):
    """One run's first condition: its (n_voxels,) effect and standard error, and their dof."""
    matrix = np.hstack([design.task, design.nuisance])[design.kept]
    labels, results = run_glm(series[design.kept].astype(float), matrix, noise_model="ar1")
    found = compute_contrast(labels, results, np.eye(matrix.shape[1])[0], stat_type="t")
    return found.effect_size(), np.sqrt(found.effect_variance()), found.dof


def discoveries(z, rate=0.05):
    """(n_voxels,) bool: two-sided Benjamini-Hochberg, as ``threshold_stats_img`` applies it."""
    return np.abs(z) >= fdr_threshold(np.abs(z), rate / 2)


def fit_glm(bold, mask, events, repetition_time, confounds=None, smoothing=None):
    """nilearn's own pipeline on lists of files, one item per run: canonical, timed mid-volume."""
    tables = confounds and [pd.read_csv(path, sep="\t")[MOTION].fillna(0) for path in confounds]
    model = FirstLevelModel(
        t_r=repetition_time,
        slice_time_ref=0.5,
        mask_img=mask,
        hrf_model="spm",
        high_pass=1 / 128,
        noise_model="ar1",
        smoothing_fwhm=smoothing,
    )
    return model.fit(bold, [pd.read_csv(path, sep="\t") for path in events], tables)


def command(bold, mask, events, repetition_time, output_dir, confounds=None):
    """The command line of the whole process, to be run from the checkout."""
    arguments = [bold, mask, events, repetition_time, output_dir, confounds]
    arguments = [",".join(map(str, a)) if isinstance(a, list) else a for a in arguments]
    return [sys.executable, "-m", "benchmarks.peer", *(str(a) for a in arguments if a is not None)]


def main(bold, mask, events, repetition_time, output_dir, confounds=None):
    bold, events, confounds = bold.split(","), events.split(","), confounds and confounds.split(",")
    model = fit_glm(bold, mask, events, float(repetition_time), confounds)
    folder = Path(output_dir)
    folder.mkdir(parents=True, exist_ok=True)
    for name in pd.read_csv(events[0], sep="\t").trial_type.unique():
        for kind, image in model.compute_contrast([name] * len(bold), output_type="all").items():
            if kind in ("effect_size", "effect_variance", "z_score"):
                image.to_filename(folder / f"{name}_{kind}.nii.gz")


if __name__ == "__main__":
    main(*sys.argv[1:])
