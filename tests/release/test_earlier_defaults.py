"""The flags that the changelog gives for the defaults of a release give that release's maps."""

import json
import pickle
import re
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bids_app.command.parser import parse_request
from bvs_core.bvs import BVSSettings
from bvs_interfaces import SpatialBVS
from bvs_interfaces.stage import as_inputs
from tests.release import listings

CHANGELOG = (Path(__file__).parents[2] / "CHANGELOG.md").read_text()
FLAGS = dict(re.findall(r"(participant|group) (--null-maps 0.*)", CHANGELOG))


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


def test_the_response_and_timing_of_release_0_2_0_give_its_estimates(release, run_app, tmp_path):
    if release.folder.name != "0.2.0":
        pytest.skip("Its flags are tested above.")
    study, pattern = release.unpack(tmp_path), "sub-01/func/*stat-[ev][sa]*desc-bvs*.nii.gz"
    released = maps_in(study / "methods", pattern)
    shutil.rmtree(study / "methods")
    (flags,) = re.findall(r"participant (--hrf canonical.*)", CHANGELOG)
    options = f"--participant-label 01 --contrast seen=faces {flags}"
    assert run_app(*listings.arguments(study, "methods", "participant", options)).code == 0
    today = maps_in(study / "methods", pattern)
    assert len(today) == 2 and today.keys() == released.keys()
    for name, values in released.items():
        np.testing.assert_allclose(today[name], values, atol=1e-5)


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


def test_the_released_numbers_are_still_the_defaults_that_a_program_reads():
    for holder in (BVSSettings, BVSSettings(), SpatialBVS().inputs):
        assert (holder.tolerance / 2, holder.theta_max + 1) == (0.01, 3.0)


@pytest.mark.parametrize(
    ("asked", "used"),
    [
        ({}, (0.05, False)),
        ({"tolerance": 0.02}, (0.02, False)),
        ({"theta_max": 2.0}, (0.05, True)),
        ({"model": "unsigned"}, (0.02, True)),
    ],
)
def test_the_signed_model_tells_those_defaults_from_the_same_numbers_given(asked, used):
    settings = BVSSettings(**asked)
    sent = pickle.loads(pickle.dumps(SpatialBVS(**as_inputs(settings))))
    sidecar = json.loads(json.dumps(settings.resolved(calibrated=True).as_metadata()))
    for copy in (
        BVSSettings(**settings.as_dict()),
        sent.settings(BVSSettings),
        BVSSettings(**sidecar),
    ):
        resolved = copy.resolved(calibrated=True)
        assert (resolved.tolerance, resolved.learns_theta) == used


def test_giving_a_default_number_is_no_reason_to_reuse_results():
    assert (
        SpatialBVS().inputs.get_hashval()[1] != SpatialBVS(tolerance=0.02).inputs.get_hashval()[1]
    )
    plain, given = (
        parse_request(["in", "out", "participant", *flags]).values(BVSSettings, prefix="bvs")
        for flags in ([], ["--bvs-tolerance", "0.02"])
    )
    assert plain != given


def test_such_a_default_is_an_ordinary_number_to_any_other_setting():
    assert BVSSettings(theta=BVSSettings().theta_max).theta == 2.0
