"""The flags that the manual gives for the defaults of release 0.1.0 give that release's maps."""

import re
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from tests.release import listings

MANUAL = (Path(__file__).parents[2] / "docs/methods.md").read_text()
FLAGS = dict(re.findall(r"(participant|group) (--null-maps 0.*)", MANUAL))


@pytest.fixture
def frozen(release, tmp_path):
    if release.folder.name != "0.1.0":
        pytest.skip("Later releases calibrate by default.")
    return release.unpack(tmp_path)


def maps_in(folder, pattern):
    return {path.name: nib.load(path).get_fdata() for path in sorted(folder.glob(pattern))}


def test_a_subjects_maps_differ_only_by_the_corrected_variance(frozen, run_app):
    output, pattern = frozen / "methods", "sub-01/func/*seen*desc-[bg]*.nii.gz"
    released = maps_in(output, pattern)
    shutil.rmtree(output)
    options = "--participant-label 01 --methods bvs gmrf --contrast seen=faces "
    arguments = listings.arguments(frozen, "methods", "participant", options + FLAGS["participant"])
    assert run_app(*arguments).code == 0
    today = maps_in(output, pattern)
    assert today.keys() == released.keys()

    def pair(stat, method="bvs"):
        (name,) = (name for name in today if f"stat-{stat}_desc-{method}" in name)
        return today[name], released[name]

    np.testing.assert_allclose(*pair("estimate"), atol=1e-5)
    new, old = pair("variance")
    ratio = new[old > 0] / old[old > 0]
    assert ratio.min() >= 1 and ratio.max() < 1.2
    assert np.abs(np.subtract(*pair("ppi"))).mean() < 0.01
    for method in ("bvs", "gmrf"):
        np.testing.assert_allclose(*pair("effect", method), atol=0.15)
        assert np.count_nonzero(np.subtract(*pair("active", method))) <= 1


def test_the_groups_maps_are_the_same(frozen, run_app):
    output, pattern = frozen / "methods", "group/*desc-bvs*.nii.gz"
    released = maps_in(output, pattern)
    options = f"--group-formula center(age) {FLAGS['group']}"
    assert run_app(*listings.arguments(frozen, "methods", "group", options)).code == 0
    today = maps_in(output, pattern)
    assert len(today) > 10 and today.keys() == released.keys()
    for name, values in released.items():
        # Another processor may round differently, and so send the chains down another path.
        assert np.abs(today[name] - values).mean() < 0.005, name
