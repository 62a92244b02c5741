"""BIDS datasets to time the model on. Each subject has one run."""

import os
from dataclasses import replace

import numpy as np
from scipy import ndimage

from bids_app.demo.anatomy import mni_anatomy
from bids_app.demo.simulate import simulate_study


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
