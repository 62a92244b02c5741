"""Messages and exit codes."""

import errno

import pytest

from bids_app.execution.failures import ExitCode, Failure
from bvs_core import InputError
from bvs_interfaces.errors import keeping_error, take_error


def test_a_missing_dataset_lists_the_folders_beside_it(study, run_app, tmp_path):
    outcome = run_app(tmp_path / "bdis", tmp_path / "out", "participant")
    assert outcome.code == 3 and "are: bids." in outcome.err
    assert len(outcome.err.splitlines()) == 1 and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "listed"),
    [
        (["--participant-label", "07"], "Its subjects are: 01."),
        (["-t", "motor"], "Its tasks are: demo."),
        (["--contrast", "d=face-tapping"], "The conditions are: faces, tapping."),
        (["--modulators", "rt"], "Its columns are: onset, duration, trial_type."),
    ],
)
def test_what_is_missing_comes_with_what_exists(study, run_app, tmp_path, options, listed):
    outcome = run_app(study, tmp_path / "out", "participant", *options)
    assert outcome.code == 3 and listed in outcome.err and "Traceback" not in outcome.err


def test_a_missing_events_file_lists_the_others(study, run_app, tmp_path):
    next(study.rglob("*run-2_events.tsv")).unlink()
    outcome = run_app(study, tmp_path / "out", "participant")
    assert outcome.code == 3 and "are: sub-01_task-demo_run-1_events.tsv" in outcome.err


def test_the_description_is_checked_unless_that_is_skipped(study, run_app, tmp_path):
    (study / "dataset_description.json").unlink()
    command = [study, tmp_path / "out", "participant", "--dry-run"]
    assert run_app(*command).code == 3
    assert run_app(*command, "--skip-bids-validation").code == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--threshold", "2"], "--threshold must be below 1"),
        (["--threshold", "0.9", "--fdr", "0.1"], "not both"),
        (["--contrast", "faces-tapping"], "NAME=EXPR"),
        (["--gmrf-sampler", "exact"], "--gmrf-sampler would have no effect"),
        (["--methods", "hdp", "--estimate-delay"], "--estimate-delay would have no effect"),
        (["--mem", "lots"], "--mem must be a size"),
    ],
)
def test_usage_errors_exit_with_2(run_app, tmp_path, options, message):
    outcome = run_app(tmp_path / "bids", tmp_path / "out", "participant", *options)
    assert outcome.code == 2 and message in outcome.err


def test_all_problems_come_first_and_sound_subjects_are_still_fitted(make_study, run_app, results):
    study, out = make_study(3), results()
    next(study.rglob("sub-01*run-1_events.tsv")).write_text("onset\tduration\nn/a\t3\n")
    confounds = next(study.rglob("sub-01*run-2*timeseries.tsv"))
    confounds.write_text("".join(confounds.read_text().splitlines(keepends=True)[:-1]))
    bold = next(study.rglob("sub-03*bold.nii.gz"))
    bold.write_bytes(bold.read_bytes()[:9000])

    outcome = run_app(study, out.folder, "participant")
    before_sampling = outcome.err.partition("fitting")[0]
    for problem in ("line 2: onset is 'n/a'", "has 99 rows", "cut off"):
        assert problem in before_sampling
    assert outcome.code == 3 and "No results for: sub-01, sub-03" in outcome.err
    assert [path.name for path in out.folder.glob("*.html")] == ["sub-02.html"]


def test_bad_data_found_inside_a_workflow_is_still_a_plain_message(study, run_app, results):
    bold = next(study.rglob("*run-2*bold.nii.gz"))
    raw = bytearray(bold.read_bytes())
    raw[-2000] ^= 0xFF
    bold.write_bytes(raw)
    outcome = run_app(study, results().folder, "participant")
    assert outcome.code == 3 and f"{bold} is cut off, damaged" in outcome.err
    assert "Traceback" not in outcome.err


def test_an_internal_fault_exits_with_1_and_spares_the_others(
    make_study, run_app, results, monkeypatch
):
    from bvs_fmri.space import mask

    moments = mask._early_moments
    monkeypatch.setattr(
        mask, "_early_moments", lambda f, grid: 1 / 0 if "sub-01" in f else moments(f, grid)
    )
    out = results()
    outcome = run_app(make_study(2), out.folder, "participant")
    assert outcome.code == 1 and "Internal fault: ZeroDivisionError" in outcome.err
    assert "Traceback" in next(out.folder.glob("logs/*.log")).read_text()
    assert out.report("sub-02")


def test_the_group_level_needs_participant_results(study, run_app, results):
    outcome = run_app(study, results().folder, "group")
    assert outcome.code == 3 and "Run the participant level" in outcome.err


@pytest.mark.parametrize(
    ("error", "code"),
    [
        (InputError("The condition MemoryError has No space left on device."), ExitCode.DATA),
        (ValueError("bvs_core.errors.InputError: PermissionError"), ExitCode.INTERNAL),
        (OSError(errno.ENOSPC, "Kein Platz"), ExitCode.RESOURCES),
        (MemoryError(), ExitCode.RESOURCES),
    ],
)
def test_a_failure_is_told_by_its_type_and_not_by_its_words(error, code, tmp_path):
    (tmp_path / "_node.pklz").touch()
    with pytest.raises(type(error)), keeping_error(tmp_path):
        raise error
    assert Failure.of("sub-01", take_error(tmp_path)).code == code


def test_the_user_is_told_a_flag_where_a_stage_names_a_setting(study, run_app, results):
    out = results()
    short = ["--bvs-max-iterations", 60, "--bvs-burn-in", 10, "--bvs-tolerance", 1e-5]
    outcome = run_app(study, out.folder, "participant", "--contrast", "f=faces", *short)
    for text in (outcome.err, out.report(), str(out.sidecar("f_stat-ppi")["Warnings"])):
        assert "--bvs-max-iterations" in text and "BVSSettings" not in text


def test_a_guess_outside_any_step_is_a_warning_of_the_command(study, run_app, tmp_path):
    description = '{"Name": "caf\xe9", "BIDSVersion": "1.9.0"}'
    (study / "dataset_description.json").write_text(description, encoding="cp1252")
    outcome = run_app(study, tmp_path / "out", "participant", "--dry-run")
    assert outcome.code == 0 and "warning: dataset_description.json is not UTF-8" in outcome.err
