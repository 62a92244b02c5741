"""BIDS datasets to time the model on. Each subject has one run."""

import os
from dataclasses import replace

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.hdp.simulation import BLOCKS, table_one_study
from bids_app.demo.anatomy import mni_anatomy
from bids_app.demo.simulate import simulate_study
from bvs_interfaces.files.storage import write_json, write_table


def write_table_one(root):
    """The first draw of the paper's simulation, on a baseline of 100."""
    study, preprocessed = table_one_study(0), root / "derivatives" / "simulated"
    preprocessed.mkdir(parents=True)
    description = {"Name": "Table 1", "BIDSVersion": "1.10.0"}
    derivative = {"DatasetType": "derivative", "GeneratedBy": [{"Name": "simulation"}]}
    write_json(root / "dataset_description.json", description)
    write_json(preprocessed / "dataset_description.json", description | derivative)
    write_json(root / "task-demo_bold.json", {"TaskName": "demo", "RepetitionTime": 1.0})
    affine, events = np.diag([3.0, 3, 3, 1]), [(onset, 8.0, "task") for onset in BLOCKS.onsets]
    for number, series in enumerate(study.series, start=1):
        name = f"sub-{number:02d}/func/sub-{number:02d}_task-demo"
        for folder in (root, preprocessed):
            (folder / name).parent.mkdir(parents=True)
        write_table(root / f"{name}_events.tsv", ["onset", "duration", "trial_type"], events)
        bold = nib.Nifti1Image(100 + series.T.reshape(*study.mask.shape, -1), affine)
        nib.save(bold, preprocessed / f"{name}_desc-preproc_bold.nii.gz")
        write_json(preprocessed / f"{name}_desc-preproc_bold.json", {"RepetitionTime": 1.0})
        mask = nib.Nifti1Image(study.mask.astype(np.uint8), affine)
        nib.save(mask, preprocessed / f"{name}_desc-brain_mask.nii.gz")


def write_whole_brain(root, n_subjects, n_distinct):
    """200 volumes at 3 mm. Subjects beyond ``n_distinct`` are links to the first ones.

    Two conditions move a tenth of the brain each, by effects of either sign and of all sizes. That
    keeps many atoms in use, which is the model's slow case.
    """
    anatomy, random, regions = mni_anatomy(3), np.random.default_rng(0), {}
    for name in anatomy.regions:
        field = ndimage.gaussian_filter(random.normal(size=anatomy.mask.shape), 2.5)
        field /= field[anatomy.mask].std()
        regions[name] = 2 * np.sign(field) * np.maximum(np.abs(field) - 1.65, 0)
    anatomy = replace(anatomy, regions=regions)
    simulate_study(root, anatomy, n_subjects=n_distinct, n_runs=1, n_volumes=200)
    (root / "participants.tsv").unlink()
    for number in range(n_distinct, n_subjects):
        old, new = f"sub-{number % n_distinct + 1:02d}", f"sub-{number + 1:02d}"
        for file in list(root.rglob(f"{old}_*")):
            copy = root / str(file.relative_to(root)).replace(old, new)
            copy.parent.mkdir(parents=True, exist_ok=True)
            os.link(file, copy)
