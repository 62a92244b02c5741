"""A simulated whole brain with three conditions, written as fMRIPrep would, volume by volume."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip

from bids_app.demo.anatomy import mni_anatomy
from bvs_core.design import Condition, build_design
from bvs_core.seeds import random_stream
from bvs_interfaces.files.storage import write_json, write_table

REPETITION_TIME = 2.0
CONDITIONS = ("a", "b", "c")
MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]


@dataclass(frozen=True)
class Brain:
    root: Path
    bold: Path
    mask: Path
    events: Path
    confounds: Path
    n_voxels: int


def write_brain(root, n_volumes=300, voxel_factor=1):
    """The MNI brain at 2 mm, or with ``voxel_factor`` times as many voxels.

    Noise is AR(1), about 1% of the mean and independent between voxels. Each condition has six
    balls of radius 12 mm, where its effect falls from 1.5% at the centre to 0.3% at the edge.
    """
    rng, anatomy, zoom = random_stream(0, "brain"), mni_anatomy(2), voxel_factor ** (1 / 3)
    grid = np.ix_(*((np.arange(int(n * zoom)) / zoom).astype(int) for n in anatomy.mask.shape))
    mask, affine = anatomy.mask[grid], anatomy.affine @ np.diag([1 / zoom] * 3 + [1])
    raw, preprocessed = make_folders(root)
    stem = f"{preprocessed}/sub-01_task-three"
    brain = Brain(
        root,
        Path(f"{stem}_space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz"),
        Path(f"{stem}_space-MNI152NLin2009cAsym_desc-brain_mask.nii.gz"),
        raw / "sub-01_task-three_events.tsv",
        Path(f"{stem}_desc-confounds_timeseries.tsv"),
        int(mask.sum()),
    )
    sidecar = brain.bold.with_name(brain.bold.name.replace(".nii.gz", ".json"))
    write_json(sidecar, {"RepetitionTime": REPETITION_TIME})
    nib.save(nib.Nifti1Image(mask.astype(np.uint8), affine), brain.mask)
    write_table(brain.confounds, MOTION, rng.normal(0, 0.01, (n_volumes, 6)).cumsum(axis=0))

    inside = np.flatnonzero(mask.ravel("F"))
    position = np.column_stack(np.unravel_index(inside, mask.shape, order="F")) * 2 / zoom
    signal = write_events(brain.events, n_volumes, rng), ball_effects(position, rng)
    baseline = anatomy.baseline[grid].ravel("F")[inside].astype(np.float32)
    _write_bold(brain.bold, mask.shape, affine, inside, baseline, signal, rng)
    return brain


def make_folders(root):
    """The raw and the preprocessed folder of one subject's runs."""
    raw, preprocessed = root / "sub-01/func", root / "derivatives/fmriprep/sub-01/func"
    for folder, kind in ((raw, "raw"), (preprocessed, "derivative")):
        folder.mkdir(parents=True)
        description = {"Name": "Benchmark", "BIDSVersion": "1.10.0", "DatasetType": kind}
        write_json(folder.parents[1] / "dataset_description.json", description)
    return raw, preprocessed


def write_events(path, n_volumes, rng):
    onsets = np.arange(10, n_volumes * REPETITION_TIME - 14, 24)
    types = rng.permutation(np.resize(CONDITIONS, len(onsets)))
    rows = [(onset, 14, name) for onset, name in zip(onsets, types, strict=True)]
    write_table(path, ["onset", "duration", "trial_type"], rows)
    conditions = [Condition.of(name, onsets[types == name], 14) for name in CONDITIONS]
    return build_design(conditions, REPETITION_TIME * np.arange(n_volumes)).task.astype(np.float32)


def ball_effects(position, rng):
    effects = np.zeros((len(CONDITIONS), len(position)), np.float32)
    for row in effects:
        for centre in rng.choice(position, 6):
            distance = np.linalg.norm(position - centre, axis=1)
            np.maximum(row, (distance <= 12) * (1.5 - distance / 10), out=row)
    return effects


def _write_bold(path, shape, affine, inside, baseline, signal, rng):
    task, effects = signal
    header = nib.Nifti1Image(np.zeros((1, 1, 1, 1), np.int16), affine).header
    header.set_data_shape((*shape, len(task)))
    header.set_zooms((*nib.affines.voxel_sizes(affine), REPETITION_TIME))
    header.set_xyzt_units("mm", "sec")
    header.set_slope_inter(1, 0)
    rho = rng.uniform(0.1, 0.4, len(inside)).astype(np.float32)
    volume, noise = np.zeros(np.prod(shape), np.int16), 0
    with igzip.open(path, "wb", compresslevel=1) as file:
        header.write_to(file)
        for regressors in task:
            noise = rho * noise + rng.standard_normal(len(inside), np.float32)
            volume[inside] = np.rint(baseline * (1 + (regressors @ effects + noise) / 100))
            file.write(volume)
