"""When volumes were acquired, and in which order runs were."""

import json
import re

import pytest


@pytest.fixture
def plan(study, run_app, tmp_path):
    return lambda *options: run_app(study, tmp_path / "out", "participant", "--dry-run", *options)


def set_sidecars(study, own, raw, version="23.2.0"):
    for path in study.glob("derivatives/fmriprep/sub-01/func/*bold.json"):
        path.write_text(json.dumps(own))
    (study / "task-demo_bold.json").write_text(json.dumps(raw))
    made_by = {"GeneratedBy": [{"Name": "fMRIPrep", "Version": version}]}
    (study / "derivatives/fmriprep/dataset_description.json").write_text(json.dumps(made_by))


def into_sessions(study, *labels):
    for folder in (study / "sub-01", study / "derivatives/fmriprep/sub-01"):
        for path in list(folder.glob("func/*")):
            session = f"ses-{labels['run-2' in path.name]}"
            name = re.sub(r"_task-demo_run-\d", f"_{session}_task-demo", path.name)
            (folder / session / "func").mkdir(parents=True, exist_ok=True)
            path.rename(folder / session / "func" / name)


def sessions_in(outcome):
    return re.findall(r"  run .*/ses-(\w+)/", outcome.out)


@pytest.mark.parametrize(
    ("version", "own", "slices", "first"),
    [
        ("20.2.3", {}, [0, 1, 0.5, 1.5], 0.75),
        ("20.2.7", {}, [0, 1, 0.5, 1.5], 0.75),
        ("1.5.10", {}, [0, 1000, 500, 1500], 1),
        ("20.2.3", {}, None, 1),
        ("20.2.3", {"StartTime": 0}, [0, 1], 0),
        ("20.2.7", {"SliceTimingCorrected": False}, [0, 1], 1),
    ],
)
def test_old_fmriprep_moved_volumes_to_the_mean_slice_time(
    study, plan, version, own, slices, first
):
    set_sidecars(study, {"RepetitionTime": 2, **own}, {"SliceTiming": slices}, version)
    outcome = plan()
    assert outcome.out.count(f"first at {first:g} s") == 2
    assert ("before 20.2.4" in outcome.err) == (not own and slices is not None)


@pytest.mark.parametrize(
    ("own", "options", "first"),
    [
        ({"SliceTimingCorrected": False}, [], 1),
        ({"SliceTimingCorrected": False}, ["--slice-time-ref", 0], 0),
        ({"DelayTime": 1.2}, [], 0.4),
        ({"DelayTime": "long"}, ["--slice-time-ref", 0.25], 0.5),
        ({"StartTime": 0.7}, ["--slice-time-ref", 0], 0.7),
    ],
)
def test_without_slice_timing_correction_a_volume_is_at_its_middle(
    study, plan, own, options, first
):
    set_sidecars(study, {"RepetitionTime": 2, **own}, {})
    assert plan(*options).out.count(f"first at {first:g} s") == 2


def test_evenly_spaced_volume_timing_is_used(study, plan):
    set_sidecars(study, {}, {"VolumeTiming": [3 + 2 * i for i in range(100)]})
    assert plan().out.count("TR 2 s, first at 4 s") == 2


@pytest.mark.parametrize(
    "times",
    [[2 * i + 6 * (i // 4) for i in range(100)], list(range(0, 800, 8)), [0, 2, 4], "2", [0] * 100],
)
def test_other_volume_timing_is_refused_by_name_despite_a_repetition_time(study, plan, times):
    set_sidecars(study, {"RepetitionTime": 2}, {"VolumeTiming": times})
    outcome = plan()
    assert outcome.code == 3 and "VolumeTiming" in outcome.err and "run-1" in outcome.err


@pytest.mark.parametrize(
    ("labels", "is_known"),
    [(["2", "10"], True), (["day2", "day10"], True), (["pre", "post"], False)],
)
def test_sessions_follow_their_numbers_and_a_guess_is_told(study, plan, labels, is_known):
    into_sessions(study, *labels)
    outcome = plan("--pool-sessions", "--epochs", "repetition")
    assert sessions_in(outcome) == labels
    assert ("sub-01_sessions.tsv" in outcome.err) != is_known
    assert "order" not in plan("--pool-sessions").err


@pytest.mark.parametrize("table", ["sessions", "scans"])
def test_acquisition_times_outrank_labels(study, plan, table):
    into_sessions(study, "1", "2")
    times = {"ses-1": "2020-03-01T09:00:00", "ses-2": "2020-02-01T10:00:00Z"}
    if table == "sessions":
        rows = "".join(f"{session}\t{time}\n" for session, time in times.items())
        (study / "sub-01/sub-01_sessions.tsv").write_text(f"session_id\tacq_time\n{rows}")
    for session, time in times.items() if table == "scans" else ():
        row = f"func/sub-01_{session}_task-demo_bold.nii.gz\t{time}"
        path = study / f"sub-01/{session}/sub-01_{session}_scans.tsv"
        path.write_text(f"filename\tacq_time\n{row}\n")
    outcome = plan("--pool-sessions", "--epochs", "repetition")
    assert sessions_in(outcome) == ["2", "1"] and "order" not in outcome.err


@pytest.mark.parametrize(
    ("header", "later", "earlier", "is_read"),
    [
        ("acq_time", "23/11/2021 09:30", "14/02/2021 10:00", True),
        ("acq_time", "11/23/21 9:30 AM", "2/14/21 1:00 PM", True),
        ("acq_time", "03.04.2021", "01.02.2021", True),
        ("acq_time", "01/03/2021", "02/01/2021", False),
        ("acq_time", "44523.4", "44241.4", False),
        ("scan_date", "2021-11-23", "2021-02-14", False),
    ],
)
def test_respelt_dates_are_read_or_told(study, plan, header, later, earlier, is_read):
    into_sessions(study, "01", "02")
    text = f"session_id\t{header}\n1\t{later}\n2\t{earlier}\n"
    (study / "sub-01/sub-01_sessions.tsv").write_text(text)
    outcome = plan("--pool-sessions", "--epochs", "repetition")
    assert sessions_in(outcome) == (["02", "01"] if is_read else ["01", "02"])
    assert ("cannot be used" in outcome.err) != is_read
