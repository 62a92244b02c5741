"""The participant level, end to end."""

import json
import re
import shutil

import numpy as np
import pytest

from bids_app.demo.simulate import AMPLITUDE

STEM = "sub-01_task-demo_space-MNI152NLin2009cAsym"


def test_each_condition_is_recovered_and_written_as_valid_bids(study, run_app, results, anatomy):
    out = results()
    outcome = run_app(study, out.folder, "participant")
    assert outcome.code == 0, outcome.err
    for name, region in anatomy.regions.items():
        active = out.image(f"contrast-{name}_stat-active")
        assert (active[region] == 1).mean() > 0.9 and (active[~region] != 0).mean() < 0.01
        effect = out.image(f"contrast-{name}_stat-effect")
        assert effect[region].mean() == pytest.approx(AMPLITUDE, abs=0.5)

    names = {path.name for path in out.files()}
    assert names >= {
        *(
            f"{STEM}_contrast-faces_stat-{stat}_desc-bvs_statmap.nii.gz"
            for stat in ("ppi", "effect", "sd", "active", "mcse")
        ),
        f"{STEM}_contrast-faces_desc-bvs_clusters.tsv",
        f"{STEM}_desc-brain_mask.nii.gz",
        "sub-01_task-demo_run-2_space-MNI152NLin2009cAsym_design.tsv",
    }
    assert all(f"{name.partition('.')[0]}.json" in names for name in names)
    assert out.validator_errors() == []

    description = json.loads((out.folder / "dataset_description.json").read_text())
    assert [step["Name"] for step in description["GeneratedBy"]] == ["bvs-fmri", "bvs-fmri-demo"]
    for uri in out.sidecar("faces_stat-ppi")["Sources"]:
        _, dataset, path = uri.split(":")
        assert (
            study / description["DatasetLinks"][dataset].removeprefix("file://") / path
        ).exists()
    assert not re.search(r'(src|href)="(?!data:|#)', out.report())


def test_a_contrast_is_signed(study, run_app, results, anatomy):
    out = results()
    assert run_app(study, out.folder, "participant", "--contrast", "d=faces-tapping").code == 0
    active = out.image("contrast-d_stat-active")
    assert active[anatomy.regions["faces"]].mean() > 0.8
    assert active[anatomy.regions["tapping"]].mean() < -0.8


def test_results_depend_on_neither_cores_nor_company(make_study, run_app, results):
    study, together, alone = make_study(2), results("together"), results("alone")
    assert run_app(study, together.folder, "participant", "--nprocs", 2).code == 0
    only = ["--participant_label", "sub-02", "--nprocs", 3]
    assert run_app(study, alone.folder, "participant", *only).code == 0
    assert alone.contents() and alone.contents().items() <= together.contents().items()
    assert alone.report("sub-02") == together.report("sub-02")


def test_a_rerun_recomputes_only_after_a_change(study, run_app, results, monkeypatch, tmp_path):
    out = results()

    def recomputes(*options):
        outcome = run_app(study, out.folder, "participant", "-w", tmp_path / "work", *options)
        assert outcome.code == 0, outcome.err
        return "up to date" not in outcome.err

    assert recomputes() and not recomputes()
    before = out.image("faces_stat-effect")
    events = next(study.rglob("*run-1_events.tsv"))
    events.write_text(events.read_text().replace("\t14\t", "\t11\t"))
    assert recomputes() and not np.allclose(out.image("faces_stat-effect"), before)
    assert recomputes("--random-seed", 5) and not recomputes("--random-seed", 5)
    out.files("*faces_stat-sd*.nii.gz")[0].unlink()
    assert recomputes("--random-seed", 5)
    monkeypatch.setattr("bids_app.planning.participant.code_version", lambda: "next")
    assert recomputes("--random-seed", 5)


def test_other_settings_replace_all_that_was_made_with_the_old_ones(study, run_app, results):
    out = results()
    assert run_app(study, out.folder, "participant", "--methods", "bvs", "gmrf").code == 0
    changed = ["--hrf", "glover", "--contrast", "d=faces-tapping"]
    assert run_app(study, out.folder, "participant", *changed).code == 0
    assert {json.loads(path.read_text())["Options"]["hrf"] for path in out.files("*.json")} == {
        "glover"
    }
    assert "canonical" not in out.report() and "Glover" in out.report()
    assert list(out.folder.glob("logs/superseded/sub-01/func/*gmrf*"))


def test_reports_are_rebuilt_from_saved_results_alone(study, run_app, results):
    out = results()
    run_app(study, out.folder, "participant")
    report = out.report()
    (out.folder / "sub-01.html").unlink()
    shutil.rmtree(study)
    assert run_app(study, out.folder, "participant", "--reports-only").code == 0
    assert out.report() == report


def test_a_dry_run_prints_the_plan_and_writes_nothing(study, run_app, results):
    out = results()
    outcome = run_app(
        study, out.folder, "participant", "--dry-run", "--contrast", "d=faces-tapping"
    )
    assert outcome.code == 0 and not out.folder.exists()
    assert outcome.out.count("volumes: 99 of 100, TR 2 s, first at 1 s") == 2
    assert "contrast d = faces - tapping" in outcome.out


def test_the_inputs_are_never_written_to(study, run_app, results):
    def state():
        return {path: path.stat().st_mtime_ns for path in study.rglob("*")}

    before = state()
    assert run_app(study, results().folder, "participant").code == 0
    assert state() == before


def test_a_stats_model_drives_the_other_methods_too(study, run_app, results, tmp_path, anatomy):
    conditions = ["trial_type.faces", "trial_type.tapping"]
    instructions = [
        {"Name": "Factor", "Input": ["trial_type"]},
        {"Name": "Convolve", "Input": conditions, "Model": "spm"},
    ]
    node = {
        "Level": "Run",
        "Name": "run",
        "GroupBy": ["run", "subject"],
        "Transformations": {"Transformer": "pybids-transforms-v1", "Instructions": instructions},
        "Model": {"Type": "glm", "X": [*conditions, "trans_*", "rot_*", 1]},
        "Contrasts": [{"Name": "d", "ConditionList": conditions, "Weights": [1, -1], "Test": "t"}],
    }
    model, spheres, out = tmp_path / "model.json", tmp_path / "spheres.tsv", results()
    model.write_text(json.dumps({"Name": "m", "BIDSModelVersion": "1.0.0", "Nodes": [node]}))
    spheres.write_text("name\tx\ty\tz\tradius\na\t-9\t-6\t0\t4\nb\t6\t6\t3\t4\n")
    methods = ["--methods", "gmrf", "hdp", "dlm", "--spheres", spheres, "--dlm-surrogates", 0]
    outcome = run_app(study, out.folder, "participant", "--model", model, *methods)
    assert outcome.code == 0, outcome.err
    assert out.image("contrast-d_stat-effect_desc-gmrf")[anatomy.regions["tapping"]].mean() < -1
    assert out.files("*contrast-d_desc-hdp_summary.npz") and out.files("*desc-dlm_edges.tsv")
    assert out.validator_errors() == []
