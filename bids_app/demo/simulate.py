"""Writing a simulated study as a raw BIDS dataset with fMRIPrep-style derivatives."""

from pathlib import Path

import nibabel as nib
import numpy as np

from bids_app.demo.anatomy import Anatomy
from bvs_core.arrays import Floats
from bvs_core.design import Condition, build_design
from bvs_core.seeds import random_stream
from bvs_fmri.files.storage import write_json, write_table

TASK = "demo"
SPACE = "MNI152NLin2009cAsym"
AMPLITUDE = 1.5
"""Percent signal change, averaged over subjects."""

_REPETITION_TIME = 2.0
_START_TIME = 1.0
_BETWEEN_SUBJECTS = 0.2
_BLOCK, _REST = 14.0, 10.0
_MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")


def simulate_study(
    root: Path,
    anatomy: Anatomy,
    *,
    n_subjects: int,
    n_runs: int = 2,
    n_volumes: int = 100,
    seed: int = 0,
) -> list[str]:
    """Write the study, and return its subjects' labels.

    Each condition raises the signal of its region. The noise is AR(1), with drift, an effect of
    motion, and a bright first volume that the confounds mark.
    """
    preprocessed = root / "derivatives" / "fmriprep"
    preprocessed.mkdir(parents=True, exist_ok=True)
    description = {"Name": "Simulated study", "BIDSVersion": "1.10.0"}
    write_json(root / "dataset_description.json", description)
    write_json(
        preprocessed / "dataset_description.json",
        {**description, "DatasetType": "derivative", "GeneratedBy": [{"Name": "bvs-fmri-demo"}]},
    )
    write_json(
        root / f"task-{TASK}_bold.json", {"TaskName": TASK, "RepetitionTime": _REPETITION_TIME}
    )
    subjects = [f"{number:02d}" for number in range(1, n_subjects + 1)]
    ages = random_stream(seed, "ages").integers(20, 70, n_subjects)
    write_table(
        root / "participants.tsv",
        ["participant_id", "group", "age"],
        [(f"sub-{subject}", "AB"[i % 2], ages[i]) for i, subject in enumerate(subjects)],
    )
    for subject in subjects:
        stream = random_stream(seed, subject)
        amplitudes = stream.normal(AMPLITUDE, _BETWEEN_SUBJECTS, len(anatomy.regions))
        effects = np.array([region[anatomy.mask] for region in anatomy.regions.values()])
        for run in range(1, n_runs + 1):
            name = Path(f"sub-{subject}", "func", f"sub-{subject}_task-{TASK}_run-{run}")
            task = _write_events(root / name, list(anatomy.regions), n_volumes, stream)
            motion = _write_confounds(preprocessed / name, n_volumes, stream)
            signal = task @ (amplitudes[:, None] * effects)
            _write_bold(preprocessed / name, anatomy, signal + _noise(signal, motion, stream))
        anat = preprocessed / f"sub-{subject}" / "anat"
        anat.mkdir(exist_ok=True)
        grey = nib.Nifti1Image(anatomy.grey_matter.astype(np.float32), anatomy.affine)
        nib.save(grey, anat / f"sub-{subject}_space-{SPACE}_label-GM_probseg.nii.gz")
    return subjects


def _write_events(
    stem: Path, names: list[str], n_volumes: int, stream: np.random.Generator
) -> Floats:
    """Returns the (n_volumes, n_conditions) regressors."""
    onsets = np.arange(_REST, n_volumes * _REPETITION_TIME - _BLOCK, _BLOCK + _REST)
    types = stream.permutation(np.resize(names, len(onsets)))
    stem.parent.mkdir(parents=True, exist_ok=True)
    rows = [(onset, _BLOCK, name) for onset, name in zip(onsets, types, strict=True)]
    write_table(Path(f"{stem}_events.tsv"), ["onset", "duration", "trial_type"], rows)
    conditions = [Condition.of(name, onsets[types == name], _BLOCK) for name in names]
    return build_design(conditions, _START_TIME + np.arange(n_volumes) * _REPETITION_TIME).task


def _write_confounds(stem: Path, n_volumes: int, stream: np.random.Generator) -> Floats:
    """Returns the (n_volumes, 6) motion, in millimetres."""
    steps = stream.normal(0, 0.01, (n_volumes, 6))
    motion = steps.cumsum(axis=0) + stream.normal(0, 0.03, steps.shape)
    displacement = np.r_[np.nan, np.abs(np.diff(motion, axis=0)).sum(axis=1)]
    columns = [motion[:, :3], motion[:, 3:] / 50, displacement, np.arange(n_volumes) == 0]
    stem.parent.mkdir(parents=True, exist_ok=True)
    write_table(
        Path(f"{stem}_desc-confounds_timeseries.tsv"),
        [*_MOTION, "framewise_displacement", "non_steady_state_outlier00"],
        np.column_stack(columns).tolist(),
    )
    return motion


def _noise(signal: Floats, motion: Floats, stream: np.random.Generator) -> Floats:
    n_volumes, n_voxels = signal.shape
    noise = stream.standard_normal(signal.shape) * stream.uniform(0.8, 1.2, n_voxels)
    autocorrelation = stream.uniform(0.1, 0.4, n_voxels)
    for volume in range(1, n_volumes):
        noise[volume] += autocorrelation * noise[volume - 1]
    drift = np.cos(np.pi * (np.arange(n_volumes) + 0.5) / n_volumes)
    noise += np.column_stack([drift, 3 * motion]) @ stream.standard_normal((7, n_voxels))
    noise[0] += 20
    return noise


def _write_bold(stem: Path, anatomy: Anatomy, percent: Floats) -> None:
    series = np.zeros((*anatomy.mask.shape, len(percent)), dtype=np.int16, order="F")
    series[anatomy.mask] = np.rint(anatomy.baseline[anatomy.mask] * (1 + percent / 100)).T
    bold = nib.Nifti1Image(series, anatomy.affine)
    bold.header.set_zooms((*bold.header.get_zooms()[:3], _REPETITION_TIME))
    bold.header.set_xyzt_units("mm", "sec")
    name = f"{stem}_space-{SPACE}"
    nib.save(bold, f"{name}_desc-preproc_bold.nii.gz")
    mask = nib.Nifti1Image(anatomy.mask.astype(np.uint8), anatomy.affine)
    nib.save(mask, f"{name}_desc-brain_mask.nii.gz")
    timing = {"RepetitionTime": _REPETITION_TIME, "StartTime": _START_TIME}
    write_json(Path(f"{name}_desc-preproc_bold.json"), {**timing, "SliceTimingCorrected": True})
