"""The response is learned alike by the library, the nodes and the command, from one reading."""

import json
import weakref

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_app.demo.simulate import simulate_study
from bvs_core.design import ResponseShape
from bvs_core.errors import DesignWarning
from bvs_fmri import ConnectivityModel, FirstLevelModel
from bvs_fmri.methods.hdp.summary_file import SummaryFile
from bvs_fmri.response import held_runs
from bvs_fmri.space.runs import RunReader
from bvs_interfaces import AnalysisMask, HRFConvolution, Prewhiten, SpatialBVS

LATE = 5
SPHERES = pd.DataFrame({"name": ["a", "b"], "x": [-9, 6], "y": [-6, 6], "z": [0, 3], "radius": 5})


@pytest.fixture(scope="module")
def mistimed(subject, anatomy, tmp_path_factory):
    """A subject of three runs whose events are logged late, beside two whose events are right."""
    root = tmp_path_factory.mktemp("mistimed") / "bids"
    simulate_study(root, anatomy, n_subjects=3, n_runs=3)
    late = type(subject)(root, "01")
    for file, events in zip(late.files("events.tsv"), late.events, strict=True):
        events.assign(onset=events.onset + LATE).to_csv(file, sep="\t", index=False)
    return late


@pytest.fixture(scope="module")
def learned(mistimed):
    with pytest.warns(DesignWarning, match=r"comes \S+ s earlier .* Check the events' onsets"):
        return mistimed.fit()


def effects(model):
    return model.compute_contrast("faces", output_type="effect_size").get_fdata()


def test_mistimed_events_give_the_effects_of_the_right_ones(mistimed, learned, anatomy):
    assert learned.response_.delay == pytest.approx(-LATE, abs=0.5)
    right = [events.assign(onset=events.onset - LATE) for events in mistimed.events]
    model = FirstLevelModel(2, hrf_model="spm", mask_img=mistimed.mask, confound_names=["motion6"])
    model.fit(mistimed.runs, right, mistimed.files("timeseries.tsv"))
    expected = effects(model)[anatomy.regions["faces"]].mean()
    assert effects(learned)[anatomy.regions["faces"]].mean() == pytest.approx(expected, rel=0.05)
    assert (
        np.corrcoef(learned.design_matrices_[0].faces, model.design_matrices_[0].faces)[0, 1] > 0.98
    )

    named = mistimed.fit(hrf_model="canonical")
    assert named.response_ == ResponseShape()
    assert effects(named)[anatomy.regions["faces"]].mean() < 0.7 * expected


def test_a_saved_model_keeps_its_response(learned, tmp_path):
    loaded = FirstLevelModel.load(learned.save(tmp_path / "model.npz"))
    assert loaded.response_ == learned.response_ != ResponseShape()
    assert loaded.design_matrices_[2].equals(learned.design_matrices_[2])


@pytest.mark.filterwarnings("ignore::bvs_fmri.AnalysisWarning")
@pytest.mark.parametrize("has_room", [True, False])
def test_runs_are_read_once_if_the_disk_has_room_and_at_most_two_are_held(
    mistimed, learned, monkeypatch, has_room
):
    read, series = RunReader._series, []

    def counted(*arguments):
        assert sum(each() is not None for each in series) <= 1
        series.append(weakref.ref(run := read(*arguments)))
        return run

    def no_room(**_):
        raise OSError("No space left on device")

    monkeypatch.setattr(RunReader, "_series", counted)
    if not has_room:
        monkeypatch.setattr(held_runs, "TemporaryFile", no_room)
    np.testing.assert_array_equal(effects(mistimed.fit()), effects(learned))
    assert len(series) == (3 if has_room else 9)


def test_the_nodes_learn_the_same_and_place_volumes_at_their_middle(
    mistimed, learned, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    runs = mistimed.runs
    design = HRFConvolution(
        bold_files=runs,
        events_files=mistimed.files("events.tsv"),
        confounds_files=mistimed.files("timeseries.tsv"),
        repetition_times=2.0,
    ).run()
    mask = AnalysisMask(bold_files=runs, mask_files=mistimed.files("mask.nii.gz")).run().outputs
    given = {"design_file": design.outputs.design_file}
    whitened = Prewhiten(bold_files=runs, mask_file=mask.mask_file, **given).run().outputs
    given |= {"statistics_file": whitened.statistics_file, "mask_file": whitened.mask_file}
    found = SpatialBVS(null_maps=0, **given).run().outputs
    (file,) = (f for f in found.bundle if "faces_stat-estimate" in str(f))
    np.testing.assert_array_equal(nib.load(file).get_fdata(), effects(learned))


def test_the_command_says_what_it_learned(mistimed, learned, run_app, tmp_path):
    out, shape = tmp_path / "out", learned.response_
    outcome = run_app(mistimed.root, out, "participant", "--methods", "bvs", "hdp")
    assert outcome.code == 0 and outcome.err.count("Check the events' onsets") == 1
    stated = {"Model": "learned", "Delay": shape.delay, "Width": shape.width, "Area": shape.area}
    (estimate,) = out.glob("sub-01/func/*faces_stat-estimate*.nii.gz")
    np.testing.assert_array_equal(nib.load(estimate).get_fdata(), effects(learned))
    (table,) = out.glob("sub-01/func/*run-2_*desc-fitted_regressors.tsv")
    np.testing.assert_allclose(
        pd.read_csv(table, sep="\t").faces, learned.design_matrices_[1].faces, atol=1e-5
    )
    summary = SummaryFile.open(next(out.glob("sub-01/func/*faces*summary.npz"))).read()[0]
    assert summary.delay_range == (3 + shape.delay, 7 + shape.delay)
    assert summary.z_map.delay == 5 + shape.delay

    assert run_app(mistimed.root, out, "group", "--methods", "hdp").code == 0
    sidecars = [*out.glob("sub-01/func/*stat-active*.json")]
    assert len(sidecars) == 4
    for sidecar in sidecars:
        assert json.loads(sidecar.read_text())["HemodynamicResponse"] == stated
    report, group = ((out / f"{name}.html").read_text() for name in ("sub-01", "group"))
    assert f"had a delay of {shape.delay:+g} s" in report and "around the onsets" in report
    assert f"delay {shape.delay:+g} s, width {shape.width:g}" in group


@pytest.mark.parametrize(
    "options", [["--hrf", "canonical"], ["--methods", "hdp", "--hdp-delay-range", 4, 6]]
)
def test_a_response_or_delays_that_were_named_are_used(mistimed, run_app, tmp_path, options):
    outcome = run_app(mistimed.root, tmp_path, "participant", "--participant-label", "01", *options)
    assert outcome.code == 0 and "no physiology" not in outcome.err
    sidecars = [json.loads(f.read_text()) for f in tmp_path.glob("sub-01/func/*faces*.json")]
    named = {"Model": "canonical", "Delay": 0, "Width": 1, "Area": 1}
    assert sidecars and all(each["HemodynamicResponse"] == named for each in sidecars)
    assert ("not a learned one" in (tmp_path / "sub-01.html").read_text()) == ("hdp" in options)


@pytest.mark.filterwarnings("ignore::bvs_core.errors.FitWarning")
def test_hdp_whitens_with_the_noise_model_that_was_asked_for(subject, run_app, tmp_path):
    def errors(noise_model):
        options = "--participant-label", "01", "--methods", "hdp", "--noise-model", noise_model
        assert run_app(subject.root, tmp_path, "participant", *options).code == 0
        return np.load(next(tmp_path.glob("sub-01/func/*faces*summary.npz")))["error"]

    for name in ("white", "ar2"):
        variance = subject.fit(noise_model=name).compute_contrast("faces", None, "effect_variance")
        expected = variance.get_fdata()[variance.get_fdata() > 0]
        np.testing.assert_allclose(errors(name) ** 2, expected, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::bvs_core.errors.FitWarning")
def test_regions_share_a_learned_response(mistimed, tmp_path):
    model = ConnectivityModel(
        2, spheres=SPHERES, mask_img=mistimed.mask, confound_names=["motion6"]
    )
    model.fit(mistimed.runs, mistimed.events, mistimed.files("timeseries.tsv"))
    with pytest.warns(DesignWarning, match="s earlier"):
        model.infer(surrogates=19, burn_in=50, max_iterations=100).save(tmp_path)
    sidecar = json.loads(next(tmp_path.rglob("*desc-dlm_edges.json")).read_text())
    assert sidecar["HemodynamicResponse"]["Delay"] == pytest.approx(-LATE, abs=1)
    assert sidecar["RegionDelays"] == pytest.approx([-LATE, -LATE], abs=1)
