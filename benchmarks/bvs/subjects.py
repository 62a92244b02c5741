"""The subjects that the whole command is timed on, each a BIDS dataset.

They are written once and kept under ``$BVS_FMRI_CACHE``, or else in a temporary folder.
"""

import atexit
import json
import os
import shutil
import tempfile
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks import peer, planted
from benchmarks.bvs.brain import write_bold, write_brain
from benchmarks.datasets import real_data


@dataclass(frozen=True)
class Subject:
    """A dataset of one subject, and the mask that nilearn is given."""

    root: Path
    mask: Path

    def files(self, ending):
        return sorted(self.root.rglob(f"sub-*{ending}"))

    def describe(self):
        n_voxels, runs = np.count_nonzero(nib.load(self.mask).dataobj), self.files("bold.nii.gz")
        volumes = f"{nib.load(runs[0]).shape[3]:,} volumes"
        return f"{n_voxels:,} voxels, " + (f"{len(runs)} runs of " if runs[1:] else "") + volumes

    def nilearn_command(self, output_dir):
        timing = json.loads(next(self.root.rglob("*bold.json")).read_text())["RepetitionTime"]
        bold, events = self.files("bold.nii.gz"), self.files("events.tsv")
        confounds = self.files("confounds_timeseries.tsv") or None
        return peer.command(bold, self.mask, events, timing, output_dir, confounds)


def subject(name):
    """One of ``WRITERS``."""
    folder = cache_folder() / name
    if not folder.exists():
        unfinished = Path(tempfile.mkdtemp(dir=folder.parent))
        WRITERS[name](unfinished / "bids")
        unfinished.rename(folder)
    return Subject(folder / "bids", min(folder.rglob("*mask.nii.gz")))


def _write_localizer(root):
    """The real run, as acquired. It has no mask, so the command computes its own."""
    shutil.copytree(real_data("studyforrest"), root, copy_function=shutil.copyfile)
    for folder in (root, *filter(Path.is_dir, root.rglob("*"))):
        folder.chmod(0o755)
    run = planted.localizer()
    nib.save(nib.Nifti1Image(run.mask.astype("u1"), run.affine), root.parent / "mask.nii.gz")


def _write_fine_localizer(root):
    """The real run, with its whole field of view resampled to 2 mm by cubic splines."""
    from nilearn.masking import compute_epi_mask

    _write_localizer(root)
    path = next(root.rglob("*bold.nii.gz"))
    image = nib.load(path)
    data, steps = image.get_fdata(dtype=np.float32), 2 / nib.affines.voxel_sizes(image.affine)
    shape = tuple(((np.array(data.shape[:3]) - 1) / steps + 1).astype(int))
    affine = image.affine @ np.diag([*steps, 1])
    resample = partial(ndimage.affine_transform, matrix=steps, output_shape=shape, mode="mirror")
    volumes = (resample(volume).ravel("F") for volume in np.moveaxis(data, 3, 0))
    repetition_time = planted.localizer().repetition_time
    write_bold(path, np.ones(shape, bool), affine, volumes, data.shape[3], repetition_time)
    mask = compute_epi_mask(nib.Nifti1Image(resample(data.mean(axis=3)), affine))
    nib.save(mask, root.parent / "mask.nii.gz")


WRITERS = {
    "localizer": _write_localizer,
    "localizer-2mm": _write_fine_localizer,
    "small": partial(write_brain, n_volumes=100, voxel_factor=0.02),
    "brain": write_brain,
    "four-runs": partial(write_brain, n_volumes=500, n_runs=4, slow=True),
    "tenfold-volumes": partial(write_brain, n_volumes=3000),
    "tenfold-voxels": partial(write_brain, voxel_factor=10),
}


@cache
def cache_folder():
    """The folder that holds the subjects."""
    if "BVS_FMRI_CACHE" in os.environ:
        folder = Path(os.environ["BVS_FMRI_CACHE"]) / "subjects"
        folder.mkdir(parents=True, exist_ok=True)
        return folder
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    return folder
