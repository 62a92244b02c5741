"""A simulated whole brain with three conditions, written as fMRIPrep would, volume by volume."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip
from scipy import ndimage

from benchmarks.null_data import SLOW_COMPONENTS, SLOW_REPETITION_TIME
from bids_app.demo.anatomy import mni_anatomy
from bvs_core.design import Condition, build_design
from bvs_core.seeds import random_stream
from bvs_fmri.files.storage import write_json, write_table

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


def write_brain(root, n_volumes=300, voxel_factor=1, n_runs=1, *, slow=False):
    """The MNI brain at 2 mm, or with ``voxel_factor`` times as many voxels. Returns the first run.

    Noise is about 1% of the mean. It is AR(1) and independent between voxels, or if ``slow`` that
    of ``null_data.slow_noise``, at its repetition time. Each condition has six balls of radius
    12 mm, where its effect falls from 1.5% at the centre to 0.3% at the edge.
    """
    rng, anatomy, zoom = random_stream(0, "brain"), mni_anatomy(2), voxel_factor ** (1 / 3)
    grid = np.ix_(*((np.arange(int(n * zoom)) / zoom).astype(int) for n in anatomy.mask.shape))
    mask, affine = anatomy.mask[grid], anatomy.affine @ np.diag([1 / zoom] * 3 + [1])
    inside = np.flatnonzero(mask.ravel("F"))
    indices = np.column_stack(np.unravel_index(inside, mask.shape, order="F"))
    baseline = anatomy.baseline[grid].ravel("F")[inside].astype(np.float32)
    repetition_time = SLOW_REPETITION_TIME if slow else REPETITION_TIME
    raw, preprocessed = make_folders(root)
    runs, effects = [], None
    for number in range(1, n_runs + 1):
        name = "sub-01_task-three" + (f"_run-{number}" if n_runs > 1 else "")
        run = Brain(
            root,
            preprocessed / f"{name}_space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz",
            preprocessed / f"{name}_space-MNI152NLin2009cAsym_desc-brain_mask.nii.gz",
            raw / f"{name}_events.tsv",
            preprocessed / f"{name}_desc-confounds_timeseries.tsv",
            len(inside),
        )
        sidecar = run.bold.with_name(run.bold.name.replace(".nii.gz", ".json"))
        write_json(sidecar, {"RepetitionTime": repetition_time, "StartTime": 0})
        nib.save(nib.Nifti1Image(mask.astype(np.uint8), affine), run.mask)
        write_table(run.confounds, MOTION, rng.normal(0, 0.01, (n_volumes, 6)).cumsum(axis=0))
        task = write_events(run.events, n_volumes, rng, repetition_time)
        if effects is None:
            effects = ball_effects(indices * 2 / zoom, rng)
        noise = _slow_noise(indices, rng) if slow else _independent_noise(len(inside), rng)
        volumes = (baseline * (1 + (row @ effects + next(noise)) / 100) for row in task)
        write_bold(run.bold, mask, affine, volumes, n_volumes, repetition_time)
        runs.append(run)
    return runs[0]


def make_folders(root):
    """The raw and the preprocessed folder of one subject's runs."""
    raw, preprocessed = root / "sub-01/func", root / "derivatives/fmriprep/sub-01/func"
    for folder, kind in ((raw, "raw"), (preprocessed, "derivative")):
        folder.mkdir(parents=True)
        description = {"Name": "Benchmark", "BIDSVersion": "1.10.0", "DatasetType": kind}
        write_json(folder.parents[1] / "dataset_description.json", description)
    return raw, preprocessed


def write_events(path, n_volumes, rng, repetition_time=REPETITION_TIME):
    onsets = np.arange(10, n_volumes * repetition_time - 14, 24)
    types = rng.permutation(np.resize(CONDITIONS, len(onsets)))
    rows = [(onset, 14, name) for onset, name in zip(onsets, types, strict=True)]
    write_table(path, ["onset", "duration", "trial_type"], rows)
    conditions = [Condition.of(name, onsets[types == name], 14) for name in CONDITIONS]
    return build_design(conditions, repetition_time * np.arange(n_volumes)).task.astype(np.float32)


def ball_effects(position, rng):
    effects = np.zeros((len(CONDITIONS), len(position)), np.float32)
    for row in effects:
        for centre in rng.choice(position, 6):
            distance = np.linalg.norm(position - centre, axis=1)
            np.maximum(row, (distance <= 12) * (1.5 - distance / 10), out=row)
    return effects


def write_bold(path, mask, affine, volumes, n_volumes, repetition_time):
    """Write as int16. Each of ``volumes`` has the values in the mask, in Fortran order."""
    header = nib.Nifti1Image(np.zeros((1, 1, 1, 1), np.int16), affine).header
    header.set_data_shape((*mask.shape, n_volumes))
    header.set_zooms((*nib.affines.voxel_sizes(affine), repetition_time))
    header.set_xyzt_units("mm", "sec")
    header.set_slope_inter(1, 0)
    volume, inside = np.zeros(mask.size, np.int16), np.flatnonzero(mask.ravel("F"))
    with igzip.open(path, "wb", compresslevel=1) as file:
        header.write_to(file)
        for values in volumes:
            volume[inside] = np.rint(values)
            file.write(volume)


def _independent_noise(n_voxels, rng):
    rho, noise = rng.uniform(0.1, 0.4, n_voxels).astype(np.float32), 0
    while True:
        noise = rho * noise + rng.standard_normal(n_voxels, np.float32)
        yield noise


def _slow_noise(indices, rng):
    """Each volume in turn, at the (n_voxels, 3) ``indices``.

    To save smoothing every volume, each shock is cut from one large field at a random place.
    """
    side = 2 * indices.max()
    at = np.ravel_multi_index(indices.T[::-1], (side,) * 3)

    def shocks(width):
        field = ndimage.gaussian_filter(rng.standard_normal((side,) * 3, np.float32), width)
        field = field.ravel() / field.std()
        while True:
            yield field[rng.integers(field.size - at.max()) :].take(at)

    def component(coefficient, share, width, variation):
        amplitude, drawn = share**0.5 * np.exp(0.25 * variation), shocks(width)
        state = next(drawn)
        while True:
            yield amplitude * state
            state = coefficient * state + (1 - coefficient**2) ** 0.5 * next(drawn)

    variations = shocks(4)
    return map(
        sum, zip(*(component(*each, next(variations)) for each in SLOW_COMPONENTS), strict=True)
    )
