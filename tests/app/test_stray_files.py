"""Backups, copies and other tools' files are neither data nor records."""

import json
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

RUN = "sub-01_task-demo_run-1"
SPACE = "space-MNI152NLin2009cAsym"
BOLD = f"{RUN}_{SPACE}_desc-preproc_bold.nii.gz"
NAMES = [
    *(f"{RUN}_events.tsv", "task-demo_events.tsv", "task-demo_bold.json", BOLD),
    *(f"{RUN}_{SPACE}_desc-preproc_bold.json", f"{RUN}_{SPACE}_desc-brain_mask.nii.gz"),
    *(f"{RUN}_desc-confounds_timeseries.tsv", BOLD.replace("run-1", "run-3")),
]
STRAY_FOLDERS = [
    *("sub-01/beh", "sub-01/eeg", "sub-01/func/old", "sub-01/old/func", "sub-01/func_backup"),
    *("sub-01/.trash/func", "sub-01/ses-1_old/func", "sub-01_old/func", "sub-01 copy/func"),
    *("sub-01.bak/func", "sub-01/func/func", "sourcedata/sub-01/func", "code", "task-demo_x.json"),
]
DISGUISES = ["._{}", ".{}", "{}.bak", "{}~", "old_{}", "Copy of {}", "#{}#"]
strays = st.one_of(
    st.tuples(st.sampled_from(STRAY_FOLDERS), st.sampled_from(NAMES)),
    st.tuples(
        st.sampled_from([".", "sub-01", "sub-01/func"]),
        st.builds(str.format, st.sampled_from(DISGUISES), st.sampled_from(NAMES[:-1])),
    ),
    st.tuples(st.just("sub-01old/func"), st.sampled_from([NAMES[0], BOLD])),
    st.tuples(
        st.just("sub-01/func"),
        st.sampled_from([f"{RUN}_{SPACE}_timeseries.tsv", f"{RUN}_physio.tsv.gz", "notes.txt"]),
    ),
)


@pytest.fixture
def plan(study, run_app, tmp_path):
    return lambda *options: run_app(study, tmp_path / "out", "participant", "--dry-run", *options)


@pytest.fixture
def func(study):
    return study / "derivatives/fmriprep/sub-01/func"


@pytest.fixture
def clean_plan(plan):
    return plan()


@pytest.fixture
def raw_images(study, func):
    for run in (1, 2):
        bold = next(func.glob(f"*run-{run}*bold.nii.gz"))
        shutil.copy(bold, study / f"sub-01/func/sub-01_task-demo_run-{run}_bold.nii.gz")


def choose(tmp_path, **query):
    (tmp_path / "filter.json").write_text(json.dumps({"bold": query}))
    return "--bids-filter-file", tmp_path / "filter.json"


@settings(max_examples=20)
@given(st.lists(st.tuples(st.sampled_from([".", "derivatives/fmriprep"]), strays), min_size=5))
def test_unrelated_files_never_change_a_plan(study, plan, clean_plan, additions):
    before = set(study.rglob("*"))
    for root, (folder, name) in additions:
        (study / root / folder).mkdir(parents=True, exist_ok=True)
        (study / root / folder / name).write_text("onset\tduration\ttrial_type\n5\t5\twrong\n")
    outcome = plan()
    for path in sorted(set(study.rglob("*")) - before, reverse=True):
        path.rmdir() if path.is_dir() else path.unlink()
    assert clean_plan.code == 0 and "warning" not in clean_plan.err
    assert outcome == clean_plan


def test_events_of_another_modality_are_not_inherited(study, plan):
    (study / "sub-01/beh").mkdir()
    (study / f"sub-01/func/{RUN}_events.tsv").rename(study / f"sub-01/beh/{RUN}_events.tsv")
    outcome = plan()
    assert outcome.code == 3 and "has no events file" in outcome.err


def test_a_run_that_only_its_name_keeps_out_is_named(func, plan):
    shutil.copy(func / BOLD, func / BOLD.replace("run-1", "run-3_redo"))
    assert "run-3_redo" in plan().err


@pytest.mark.parametrize("version", ["run-1_proc-meica", "run-1_reg-36p", "run-01"])
def test_versions_of_one_run_are_never_pooled(func, plan, version):
    shutil.copy(func / BOLD, func / BOLD.replace("run-1", version))
    outcome = plan()
    assert outcome.code == 3 and version in outcome.err and "--bids-filter-file" in outcome.err


def test_a_filter_chooses_by_an_entity_that_bids_does_not_have(func, plan, tmp_path):
    shutil.copy(func / BOLD, func / BOLD.replace("run-1", "run-1_reg-36p"))
    assert plan(*choose(tmp_path, reg="36p")).out.count("  run ") == 1
    assert "not processed alike" not in plan(*choose(tmp_path, reg=None)).err
    (func / BOLD).unlink()
    assert "not processed alike" in plan().err


def test_a_copy_under_another_acquisition_is_refused(func, plan):
    shutil.copy(func / BOLD, func / BOLD.replace("run-1", "acq-copy_run-1"))
    outcome = plan()
    assert outcome.code == 3 and "are identical" in outcome.err


def test_denoised_images_are_chosen_by_desc_and_keep_their_timing(func, plan, tmp_path):
    for path in list(func.glob("*preproc_bold.nii.gz")):
        shutil.copy(path, path.with_name(path.name.replace("preproc", "denoised")))
    assert "desc-denoised" not in plan().out
    chosen = plan(*choose(tmp_path, desc="denoised")).out
    assert chosen.count("desc-denoised_bold") == chosen.count("first at 1 s") == 2
    assert "trans_x" in chosen
    for path in list(func.glob("*preproc_bold.nii.gz")):
        path.unlink()
    assert '{"desc": "denoised"}' in plan().err


@pytest.mark.parametrize(
    "name",
    [
        f"fmriprep/sub-01/func/{RUN}_bold_{SPACE}_preproc.nii.gz",
        f"spm/sub-01/func/swr{RUN}_bold.nii.gz",
        "fsl/sub-01/run1.feat/filtered_func_data.nii.gz",
        f"cpac/output/pipeline/sub-01/func/{BOLD}",
    ],
)
def test_unknown_preprocessed_data_never_leads_to_raw_images(
    study, func, raw_images, plan, tmp_path, name
):
    bold = (func / BOLD).rename(tmp_path / BOLD)
    shutil.rmtree(study / "derivatives")
    (study / "derivatives" / name).parent.mkdir(parents=True)
    bold.rename(study / "derivatives" / name)
    outcome = plan()
    assert outcome.code == 3 and name in outcome.err
    assert plan("--derivatives", "none").out.count(f"run {study}/sub-01/func") == 2


def test_our_own_results_are_not_taken_for_preprocessed_data(study, raw_images, run_app):
    shutil.rmtree(study / "derivatives")
    command = [study, study / "derivatives/bvs", "participant", "--contrast", "f=faces"]
    assert run_app(*command).code == 0
    records = study / "derivatives/bvs/sub-01/records"
    record = next(records.glob("*desc-bvs*"))
    shutil.copy(record, records / record.name.replace("desc-bvs", "desc-bvsOld"))
    for name in (f"._{record.name}", "my_record.json"):
        (records / name).write_bytes(b"\0\5")
    again = run_app(*command)
    assert again.code == 0 and "up to date" in again.err
    assert run_app(*command[:3], "--reports-only").code == 0
    assert (records.parent.with_suffix(".html")).read_text().count("What was found") == 1


def test_events_files_without_events_stop_nothing(study, func, plan):
    shutil.copy(func / BOLD, func / BOLD.replace("task-demo", "task-rest"))
    for name in (RUN, RUN.replace("task-demo", "task-rest")):
        (study / f"sub-01/func/{name}_events.tsv").write_text("onset\tduration\n")
    outcome = plan()
    assert outcome.code == 0 and outcome.out.count("  run ") == 1
    assert "task rest has no events" in outcome.err
    assert f"{RUN}_events.tsv lists no event" in outcome.err
    assert f"{RUN.replace('task-demo', 'task-rest')}_events.tsv lists no event" in outcome.err
