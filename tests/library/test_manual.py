"""The Python in the README and in the manual runs as it is written."""

import re
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bvs_fmri import FirstLevelModel

ROOT = Path(__file__).parents[2]


@pytest.mark.filterwarnings("ignore::bvs_fmri.AnalysisWarning")
@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_examples_run_and_find_the_regions(page, subjects, anatomy, tmp_path, monkeypatch):
    def data(subject):
        names = {"faces": "house", "tapping": "face"}
        events = [table.assign(trial_type=table.trial_type.map(names)) for table in subject.events]
        return {"run_imgs": subject.runs, "events": events, "confounds": subject.motion}

    house, face = anatomy.regions.values()
    names = {
        **data(subjects[0]),
        "pd": pd,
        "mask": subjects[0].mask,
        "atlas": nib.Nifti1Image(house + 2.0 * face, anatomy.affine),
        "ages": np.arange(len(subjects)),
        "models": [FirstLevelModel(2).fit(**data(subject)) for subject in subjects],
    }
    monkeypatch.chdir(tmp_path)
    for block in re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text()):
        exec(block, names)
    assert (
        np.corrcoef(names["result"].active.get_fdata().ravel(), (1.0 * house - face).ravel())[0, 1]
        > 0.9
    )
    assert (tmp_path / "results/sub-01.html").is_file()
