"""What was saved is used as it was saved, or the reason is told. Inputs are never touched."""

import gzip
import json
import shutil

import pytest

from bids_app import cli
from bids_app.demo.simulate import simulate_study

HDP = ("--methods", "hdp")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, anatomy):
    folder = tmp_path_factory.mktemp("fitted")
    simulate_study(folder / "bids", anatomy, n_subjects=5)
    (folder / "filter.json").write_text('{"bold": {"run": 1}}')
    options = ["--contrast", "f=faces", "--bids-filter-file", folder / "filter.json"]
    command = [folder / "bids", folder / "out", "participant", *options, "--nprocs", 1]
    assert cli.main(list(map(str, command))) == 0
    return folder


@pytest.fixture
def out(fitted, tmp_path, results):
    """A copy of five subjects that were fitted on their first runs."""
    shutil.copytree(fitted, tmp_path, dirs_exist_ok=True)
    return results()


@pytest.fixture
def call(out, run_app, tmp_path):
    return lambda *options: run_app(tmp_path / "bids", out.folder, *options)


@pytest.fixture
def refit(call, tmp_path):
    chosen = ["--contrast", "f=faces", "--bids-filter-file", tmp_path / "filter.json"]
    return lambda label, *more: call("participant", *chosen, "--participant-label", label, *more)


def state(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def change_events(tmp_path, subject, text=None):
    events = next(tmp_path.glob(f"bids/sub-{subject}/func/*run-1_events.tsv"))
    original = events.read_text()
    events.write_text(text or original.replace("\t14\t", "\t13\t"))
    return events, original


def test_a_bare_group_keeps_each_subjects_runs_and_results(out, call, tmp_path):
    shutil.rmtree(out.folder / "sub-03")
    dates = {path: path.stat().st_mtime_ns for path in out.files()}
    assert call("group", *HDP, "--participant-label", "01", "03").code == 0
    assert dates == {path: path.stat().st_mtime_ns for path in dates}
    for subject in ("01", "03"):
        sources = str(out.sidecar(f"sub-{subject}*contrast-f_desc-hdp_summary")["Sources"])
        assert "run-1" in sources and "run-2" not in sources

    before = out.contents()
    refused = call("group", *HDP, "--participant-label", "01", "--hrf", "glover")
    assert refused.code == 3 and "would take out its bvs results" in refused.err
    change_events(tmp_path, "01")
    assert call("group", *HDP, "--participant-label", "01", "03").code == 0
    assert "though stale" in out.report("group")
    kept = [name for name in before if "desc-hdp" not in name or "summary" in name]
    assert all(out.contents()[name] == before[name] for name in kept)


def test_the_group_names_withdrawn_failed_and_changed_subjects(out, call, refit, tmp_path):
    assert "Subjects" not in call("group", "--dry-run").err
    shutil.rmtree(tmp_path / "bids/sub-05")
    table = tmp_path / "bids/participants.tsv"
    table.write_text(table.read_text().replace("sub-04", "sub-40"))
    change_events(tmp_path, "02")
    events, original = change_events(tmp_path, "03", "onset\tduration\noops\t1\n")
    assert refit("03").code == 3
    events.write_text(original)
    said = call("group", "--dry-run").err
    for phrase in ("05 are not in the dataset", "04 are not in participants", "03 failed"):
        assert phrase in said
    assert "subjects 02 have changed" in said and "sub-02_task-demo_run-1_events.tsv" in said
    assert "up to date" in refit("03").err
    assert "03 failed" not in call("group", "--dry-run").err


@pytest.mark.parametrize(
    ("column", "unwanted", "wanted"), [("Exclude", "1", "0"), ("included", "no", "")]
)
def test_subjects_that_the_table_rules_out_are_named(column, unwanted, wanted, out, call, tmp_path):
    rows = [f"sub-0{n}\t{unwanted if n == 2 else wanted}\n" for n in range(1, 7)]
    (tmp_path / "bids/participants.tsv").write_text(f"participant_id\t{column}\n{''.join(rows)}")
    said = call("group", "--dry-run").err
    assert f"{column} of participants.tsv is not used, so subjects 02 are" in said
    others = call("group", "--dry-run", "--participant-label", "01", "03", "04", "05")
    assert "is not used" not in others.err


def test_the_group_report_names_changed_timing_and_a_misnamed_subject(out, call, tmp_path):
    sidecar = next((tmp_path / "bids/derivatives").rglob("sub-02*run-1*_bold.json"))
    sidecar.write_text(json.dumps({**json.loads(sidecar.read_text()), "StartTime": 0.1}))
    func = tmp_path / "bids/sub-pilot.1/func"
    func.mkdir(parents=True)
    (func / "sub-pilot.1_task-demo_events.tsv").touch()
    assert call("group").code == 0
    report = out.report("group")
    assert "subjects 02 have changed" in report and sidecar.name in report
    assert "sub-pilot.1 is left out" in report


def test_the_report_names_a_design_that_is_older_than_a_subjects_fit(out, call, refit, tmp_path):
    assert call("group", "--group-name", "first").code == 0
    change_events(tmp_path, "02")
    assert refit("02").code == 0
    assert call("group").code == 0
    assert "design-first_desc-bvs are out of date" in out.report("group")


def test_a_refit_that_fails_midway_is_named_until_one_succeeds(out, call, refit, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("bvs_interfaces.design.read_design", None)
        assert refit("02", "--random-seed", 5).code == 1
    assert "02 failed" in call("group", "--dry-run").err
    assert refit("02", "--random-seed", 5).code == 0
    said = call("group", "--dry-run").err
    assert "02 failed" not in said


def flip_a_voxel(content):
    stored = bytearray(gzip.compress(gzip.decompress(content), 0, mtime=0))
    stored[-9] ^= 4
    return stored


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("stat-estimate*.gz", flip_a_voxel),
        ("clusters.tsv", lambda content: content[:-4]),
        ("stat-variance*.json", lambda content: b""),
    ],
)
def test_a_damaged_result_is_neither_used_nor_up_to_date(out, call, refit, pattern, damage):
    (path,) = out.files(f"sub-02*{pattern}")
    sound = path.read_bytes()
    path.write_bytes(damage(sound))
    outcome = call("group")
    assert outcome.code == 3 and path.name in outcome.err
    assert refit("02").code == 0 and path.read_bytes() == sound
    assert next(out.folder.glob(f"logs/superseded/**/{path.name}")).read_bytes() == damage(sound)


def test_a_mask_that_fails_its_checksum_is_refused(study, run_app, tmp_path):
    mask = next(study.rglob("*mask.nii.gz"))
    mask.write_bytes(flip_a_voxel(mask.read_bytes()))
    outcome = run_app(study, tmp_path / "out", "participant", "--dry-run")
    assert outcome.code == 3 and f"{mask} is cut off, damaged" in outcome.err


@pytest.mark.parametrize(
    ("output", "work"),
    [
        ("derivatives/fmriprep", None),
        ("derivatives/fmriprep/results", None),
        ("sub-01/results", None),
        ("results", None),
        ("../out", "sub-01/func"),
        ("../out", "derivatives/fmriprep"),
    ],
)
def test_nothing_is_written_into_an_input(study, run_app, output, work):
    (study / "derivatives/fmriprep/dataset_description.json").unlink()
    before = state(study)
    outcome = run_app(study, study / output, "participant", *(["-w", study / work] if work else []))
    assert outcome.code == 3 and "Choose" in outcome.err
    assert state(study) == before


@pytest.mark.parametrize("name", ["sub-01.html", "sub-01/anat/sub-01_T1w.nii.gz"])
def test_a_folder_that_another_tool_has_begun_is_left_alone(study, run_app, tmp_path, name):
    (tmp_path / "out" / name).parent.mkdir(parents=True)
    (tmp_path / "out" / name).write_text("theirs")
    before = state(tmp_path / "out")
    outcome = run_app(study, tmp_path / "out", "participant")
    assert outcome.code == 3 and "did not write" in outcome.err
    assert state(tmp_path / "out") == before


def test_a_name_too_long_for_a_file_is_refused_before_any_fit(study, run_app, tmp_path):
    outcome = run_app(study, tmp_path / "out", "participant", "--contrast", f"{'я' * 40}=faces")
    assert outcome.code == 3 and "shorter name" in outcome.err and "fitting" not in outcome.err
