"""Studies of any number of small subjects."""

import os
import sys
from pathlib import Path

import numpy as np

from bids_app.demo.anatomy import Anatomy
from bids_app.demo.simulate import simulate_study

APP = (sys.executable, "-m", "bids_app")


def small_study(root: Path, n_subjects: int) -> Path:
    """Copies, as hard links, of one subject with one run of 540 voxels and one condition."""
    mask, region = np.zeros((2, 12, 11, 8), dtype=bool)
    mask[1:-1, 1:-1, 1:-1] = region[2:5, 2:5, 2:5] = True
    anatomy = Anatomy(np.diag([3.0, 3, 3, 1]), mask * 5000.0, mask, mask * 0.8, {"task": region})
    simulate_study(root, anatomy, n_subjects=1, n_runs=1)
    originals = [path.relative_to(root) for path in root.rglob("sub-01_*")]
    labels = [f"sub-{number:02d}" for number in range(1, n_subjects + 1)]
    for label in labels[1:]:
        for original in originals:
            copy = root / str(original).replace("sub-01", label)
            copy.parent.mkdir(parents=True, exist_ok=True)
            os.link(root / original, copy)
    (root / "participants.tsv").write_text("\n".join(["participant_id", *labels, ""]))
    return root
