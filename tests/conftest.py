"""Fixtures that tests of every layer share."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from benchmarks import datasets
from bids_app import cli
from bids_app.demo.anatomy import Anatomy
from bids_app.demo.simulate import simulate_study

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """Look up a public dataset by name, or skip the test."""

    def find(name):
        try:
            return datasets.real_data(name)
        except FileNotFoundError as error:
            pytest.skip(str(error))

    return find


@pytest.fixture(scope="session")
def anatomy():
    """A box of 10 x 9 x 6 voxels, with a region of 27 for "faces" and one for "tapping"."""
    mask, faces, tapping = np.zeros((3, 12, 11, 8), dtype=bool)
    mask[1:-1, 1:-1, 1:-1] = faces[2:5, 2:5, 2:5] = tapping[7:10, 6:9, 3:6] = True
    affine = np.array([[3.0, 0, 0, -18], [0, 3, 0, -15], [0, 0, 3, -9], [0, 0, 0, 1]])
    return Anatomy(affine, mask * 5000.0, mask, mask * 0.8, {"faces": faces, "tapping": tapping})


@pytest.fixture
def make_study(tmp_path, anatomy):
    """Simulate a small study of the box, and return its BIDS folder."""

    def make(n_subjects=1, name="bids", **options):
        simulate_study(tmp_path / name, anatomy, n_subjects=n_subjects, **options)
        return tmp_path / name

    return make


@pytest.fixture
def study(make_study):
    """One subject with two runs."""
    return make_study()


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def run_app(capfd, monkeypatch):
    """Run ``bvs-fmri`` in this process, on one core unless told otherwise."""
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")

    def run(*arguments):
        capfd.readouterr()
        try:
            code = cli.main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return Outcome(code, *capfd.readouterr())

    return run
