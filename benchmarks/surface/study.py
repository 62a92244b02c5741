"""A simulated run of 91,282 grayordinates and 300 volumes, laid out as fMRIPrep's output.

    python -m benchmarks.surface.study FOLDER

The cortex is that of fsLR 32k. The 31,870 subcortical voxels are slabs of an ellipsoid. Noise,
conditions and effects are those of the simulated brain in ``benchmarks.bvs.brain``.
"""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.cifti2 import BrainModelAxis, SeriesAxis

from benchmarks.bvs import brain
from bvs_core.seeds import random_stream
from bvs_fmri.files.storage import write_json, write_table
from bvs_fmri.space.mesh.standard import standard_for

N_VOLUMES, N_VOXELS = 300, 31_870
AFFINE = np.array([[-2.0, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])
SHAPE = (91, 109, 91)
STRUCTURES = (
    "cerebellum_right",
    "thalamus_right",
    "brain_stem",
    "thalamus_left",
    "cerebellum_left",
)


def grayordinates():
    """The brain models, and each grayordinate's position."""
    standard, axes, positions = standard_for("fsLR", 32_492), [], []
    for side, name in (("L", "cortex_left"), ("R", "cortex_right")):
        cortex = ~standard.medial_wall(side)
        axes.append(BrainModelAxis.from_mask(cortex, name))
        positions.append(standard.mesh(side).coordinates[cortex])
    voxels = np.indices(SHAPE).reshape(3, -1).T
    reach = np.linalg.norm((voxels - [45, 45, 28]) / [1.1, 1.2, 0.8], axis=1)
    voxels = voxels[np.sort(np.argsort(reach)[:N_VOXELS])]
    for name, own in zip(STRUCTURES, np.array_split(voxels, len(STRUCTURES)), strict=True):
        axes.append(BrainModelAxis(name, voxel=own, affine=AFFINE, volume_shape=SHAPE))
    positions.append(nib.affines.apply_affine(AFFINE, voxels))
    return sum(axes[1:], axes[0]), np.concatenate(positions)


def write_study(root):
    """Write the study, and return the paths of its run, events and confounds."""
    rng, (models, positions) = random_stream(0, "grayordinates"), grayordinates()
    raw, preprocessed = brain.make_folders(root)
    stem = f"{preprocessed}/sub-01_task-three"
    events, confounds = (
        raw / "sub-01_task-three_events.tsv",
        f"{stem}_desc-confounds_timeseries.tsv",
    )
    timing = {"RepetitionTime": brain.REPETITION_TIME, "StartTime": 0}
    write_json(Path(f"{stem}_space-fsLR_den-91k_bold.json"), timing)
    write_table(Path(confounds), brain.MOTION, rng.normal(0, 0.01, (N_VOLUMES, 6)).cumsum(axis=0))
    series = brain.write_events(events, N_VOLUMES, rng) @ brain.ball_effects(positions, rng)
    rho, noise = rng.uniform(0.1, 0.4, len(models)).astype(np.float32), 0
    for volume in series:
        noise = rho * noise + rng.standard_normal(len(models), np.float32)
        volume[:] = 50 * (100 + volume + noise)
    image = nib.Cifti2Image(series, (SeriesAxis(0, brain.REPETITION_TIME, N_VOLUMES), models))
    image.nifti_header.set_intent("ConnDenseSeries")
    bold = f"{stem}_space-fsLR_den-91k_bold.dtseries.nii"
    image.to_filename(bold)
    return bold, events, confounds


if __name__ == "__main__":
    write_study(Path(sys.argv[1]))
