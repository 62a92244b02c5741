"""A small study, as the images and tables that a notebook would hold."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_app.demo.simulate import simulate_study
from bvs_fmri import FirstLevelModel


@dataclass
class Subject:
    root: Path
    label: str

    def files(self, ending):
        return sorted(self.root.rglob(f"sub-{self.label}_*{ending}"))

    @property
    def runs(self):
        return self.files("bold.nii.gz")

    @property
    def mask(self):
        return self.files("mask.nii.gz")[0]

    @property
    def images(self):
        """The runs, with no trace of their files."""
        return [
            nib.Nifti1Image(np.asarray(run.dataobj), run.affine) for run in map(nib.load, self.runs)
        ]

    @property
    def events(self):
        return [pd.read_csv(file, sep="\t") for file in self.files("events.tsv")]

    @property
    def motion(self):
        tables = [pd.read_csv(file, sep="\t") for file in self.files("timeseries.tsv")]
        return [table.filter(regex="^(trans|rot)_[xyz]$|non_steady") for table in tables]

    def fit(self, **arguments):
        """As the command fits it."""
        model = FirstLevelModel(2, mask_img=self.mask, confound_names=["motion6"], **arguments)
        return model.fit(self.runs, self.files("events.tsv"), self.files("timeseries.tsv"))


@pytest.fixture(scope="session")
def subjects(tmp_path_factory, anatomy):
    root = tmp_path_factory.mktemp("library") / "bids"
    return [Subject(root, label) for label in simulate_study(root, anatomy, n_subjects=7)]


@pytest.fixture(scope="session")
def subject(subjects):
    return subjects[0]


@pytest.fixture(scope="session")
def models(subjects):
    return [subject.fit() for subject in subjects]


@pytest.fixture(scope="session")
def model(models):
    return models[0]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
