"""Untidy datasets: which runs are found, and what is said about them."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest

from bvs_fmri.files.table import read_table

SPACE = "space-MNI152NLin2009cAsym"


@pytest.fixture
def plan(study, run_app, tmp_path):
    return lambda *options: run_app(study, tmp_path / "out", "participant", "--dry-run", *options)


@pytest.fixture
def func(study):
    return study / "derivatives/fmriprep/sub-01/func"


def rename(folder, old, new, pattern="*", keep=False):
    for path in list(folder.rglob(pattern)):
        if path.is_file() and old in path.name:
            (shutil.copy if keep else shutil.move)(
                path, path.with_name(path.name.replace(old, new))
            )


def remove(folder, pattern):
    for path in list(folder.rglob(pattern)):
        path.unlink()


def edit_image(path, change=lambda data: data, shift=0.0, repetition_time=None):
    image = nib.load(path)
    affine = image.affine + np.eye(4, k=3) * shift
    edited = nib.Nifti1Image(change(image.get_fdata()), affine, image.header, dtype=np.float32)
    if repetition_time is not None:
        edited.header["pixdim"][4] = repetition_time
    nib.save(edited, path)


def runs_in(outcome):
    assert outcome.code == 0, outcome.err
    runs = [line.rpartition("/")[2] for line in outcome.out.splitlines() if " run " in line]
    assert runs
    return runs


def refused(outcome, *phrases):
    assert outcome.code == 3 and "Traceback" not in outcome.err, outcome.err
    for phrase in phrases:
        assert phrase in outcome.err


def test_runs_are_joined_as_integers_and_ordered_as_numbers(study, func, plan):
    rename(study, "run-1", "run-10")
    rename(study / "sub-01", "run-2", "run-02")
    first, second = runs_in(plan())
    assert "run-2_" in first and "run-10_" in second


def test_a_sole_run_needs_no_run_entity(study, func, plan):
    remove(study, "*run-2*")
    rename(func, "_run-1", "")
    assert len(runs_in(plan())) == 1


@pytest.mark.parametrize(("one", "two"), [("dir-AP", "dir-PA"), ("acq-a_run-1", "acq-b_run-1")])
def test_directions_and_acquisitions_are_pooled(study, run_app, results, one, two):
    rename(study, "run-1", one)
    rename(study, "run-2", two)
    out = results()
    assert run_app(study, out.folder, "participant").code == 0
    assert len(out.files("*_design.tsv")) == 2 and len(out.files("*faces_stat-ppi*.nii.gz")) == 1


def test_echoes_and_phase_images_are_never_runs(func, plan, tmp_path):
    for entity in ("echo-1", "echo-2", "part-phase"):
        rename(func, f"run-1_{SPACE}", f"run-1_{entity}_{SPACE}", "*bold*", keep=True)
    assert not any("echo" in run or "phase" in run for run in runs_in(plan()))
    remove(func, f"*run-1_{SPACE}*bold.nii.gz")
    refused(plan(), "echoes", "--bids-filter-file")
    (tmp_path / "filter.json").write_text('{"bold": {"echo": ["2", null]}}')
    assert len(runs_in(plan("--bids-filter-file", tmp_path / "filter.json"))) == 2


def test_a_filter_file_selects_runs_and_its_slips_are_refused(plan, tmp_path):
    path = tmp_path / "filter.json"
    path.write_text('{"bold": {"run": 2, "session": null}, "t1w": {}}')
    (run,) = runs_in(plan("--bids-filter-file", path))
    assert "run-2" in run
    path.write_text('{"bold": {"rnu": 2}}')
    refused(plan("--bids-filter-file", path), "rnu is no entity")


def test_spaces_follow_the_preference_and_are_never_mixed(func, plan):
    rename(func, SPACE, "space-T1w", keep=True)
    assert all(SPACE in run for run in runs_in(plan()))
    assert all("T1w" in run for run in runs_in(plan("--space", "T1w")))
    refused(plan("--space", "MNI305"), "MNI152NLin2009cAsym, T1w")
    remove(func, f"*run-2_{SPACE}*")
    refused(plan(), "no version in the space")


def test_resolutions_must_be_chosen(func, plan):
    rename(func, SPACE, f"{SPACE}_res-02")
    rename(func, "res-02", "res-1", keep=True)
    refused(plan(), "MNI152NLin2009cAsym:res-1, MNI152NLin2009cAsym:res-2")
    assert all("res-02" in run for run in runs_in(plan("--space", "MNI152NLin2009cAsym:res-2")))


def test_sessions_are_separate_unless_pooled(study, func, plan, run_app, results):
    for folder in (study / "sub-01/func", func):
        for path in list(folder.iterdir()):
            session = "ses-a" if "run-1" in path.name else "ses-b"
            target = (
                folder.parent / session / "func" / path.name.replace("_task", f"_{session}_task")
            )
            target.parent.mkdir(parents=True, exist_ok=True)
            path.rename(target)
    assert len(runs_in(plan("--session-label", "b"))) == 1
    refused(plan("--session-label", "c"), "Its sessions are: a, b")
    for options, count in ([[], 2], [["--pool-sessions"], 1]):
        out = results(f"out{count}")
        assert run_app(study, out.folder, "participant", *options).code == 0
        assert len(out.files("*faces_stat-ppi*.nii.gz")) == count


def test_events_and_sidecars_are_inherited_and_the_nearest_wins(study, func, plan):
    remove(study, "*run-2_events.tsv")
    remove(func, "*bold.json")
    (study / "task-demo_events.tsv").write_text("onset\tduration\ttrial_type\n20\t30\tshared\n")
    first, second = (line for line in plan().out.splitlines() if "conditions" in line)
    assert "faces" in first and "shared (1)" in second


def test_start_time_shifts_the_design(study, func, run_app, results):
    next(func.glob("*run-2*bold.json")).write_text('{"RepetitionTime": 2, "StartTime": 3}')
    shutil.copy(*sorted(study.rglob("*events.tsv")))
    out = results()
    assert run_app(study, out.folder, "participant").code == 0
    early, late = (read_table(path).numbers("faces") for path in out.files("*_design.tsv"))
    np.testing.assert_allclose(late[:-1], early[1:], atol=1e-7)


def test_corrected_data_without_a_start_time_is_warned_of(func, plan):
    next(func.glob("*bold.json")).write_text('{"RepetitionTime": 2, "SliceTimingCorrected": true}')
    assert "no StartTime" in plan().err


@pytest.mark.parametrize("stated", [0, 1, 2000])
def test_the_sidecars_repetition_time_wins_with_a_warning(func, plan, stated):
    edit_image(next(func.glob("*bold.nii.gz")), repetition_time=stated)
    outcome = plan()
    assert "The sidecar's 2 s is used" in outcome.err and outcome.out.count("TR 2 s") == 2


@pytest.mark.parametrize("value", [2000, "n/a", None, -1])
def test_an_unusable_repetition_time_is_refused(func, plan, value):
    next(func.glob("*bold.json")).write_text(json.dumps({"RepetitionTime": value}))
    refused(plan(), "RepetitionTime", "seconds")


def test_older_confounds_names_and_cosine_columns(func, plan):
    rename(func, "timeseries", "regressors")
    for path in func.glob("*regressors.tsv"):
        path.write_text(path.read_text().replace("rot_z", "cosine00"))
    outcome = plan("--confounds", "cosine*", "trans_x")
    assert "nuisance: cosine00, trans_x, constant" in outcome.out


def test_a_condition_missing_from_one_run_is_bound_by_name(study, run_app, results, anatomy):
    events = next(study.rglob("*run-1_events.tsv"))
    events.write_text(events.read_text().replace("faces", "zzz"))
    out = results()
    assert run_app(study, out.folder, "participant").code == 0
    for name, region in [("faces", "faces"), ("zzz", "faces"), ("tapping", "tapping")]:
        estimate, inside = out.image(f"contrast-{name}_stat-estimate"), anatomy.regions[region]
        assert estimate[inside].mean() > 1 and abs(estimate[~inside].mean()) < 0.1


def test_only_valid_voxels_of_all_masks_are_analysed(study, func, run_app, results, anatomy):
    expected = anatomy.mask.copy()
    expected[6] = expected[1, 1, 1] = expected[1, 1, 2] = False

    def spoil(data):
        data[1, 1, 1], data[1, 1, 2, 50] = 5, np.nan
        return data

    edit_image(
        next(func.glob("*run-1*mask.nii.gz")), lambda d: d * (np.arange(12) != 6)[:, None, None]
    )
    edit_image(next(func.glob("*run-2*bold.nii.gz")), spoil)
    out = results()
    assert run_app(study, out.folder, "participant", "--methods", "bvs", "gmrf").code == 0
    np.testing.assert_array_equal(out.image("desc-brain_mask"), expected)
    assert all(np.isfinite(nib.load(path).get_fdata()).all() for path in out.files("*.nii.gz"))
    assert "2 voxels" in out.report()


def test_without_derivatives_the_datasets_own_bold_is_used(study, func, run_app, results, anatomy):
    for run in (1, 2):
        bold = next(func.glob(f"*run-{run}*bold.nii.gz"))
        bold.rename(study / f"sub-01/func/sub-01_task-demo_run-{run}_bold.nii.gz")
    shutil.rmtree(study / "derivatives")
    out = results()
    assert run_app(study, out.folder, "participant", "--dummy-scans", 1).code == 0
    np.testing.assert_array_equal(out.image("desc-brain_mask"), anatomy.mask)
    assert "No preprocessed data was found" in out.report()


def test_grids_that_differ_are_refused(func, plan):
    edit_image(next(func.glob("*run-2*bold.nii.gz")), shift=3)
    refused(plan(), "run-2", "different affines")


def test_a_run_that_preprocessing_lost_is_warned_of(func, plan):
    remove(func, "*run-2*")
    assert "run-2 has no preprocessed BOLD" in plan().err


def test_an_unfetched_link_matters_only_to_its_own_subject(make_study, run_app, tmp_path):
    study = make_study(2, name="two")
    bold = next(study.rglob("sub-02*bold.nii.gz"))
    bold.unlink()
    bold.symlink_to("../../.git/annex/objects/absent")
    command = [study, tmp_path / "out", "participant", "--dry-run"]
    refused(run_app(*command), bold.name, "datalad get")
    assert run_app(*command, "--participant-label", "01").code == 0


def test_derivatives_without_bold_are_explained(func, plan):
    rename(func, "desc-preproc_bold.nii.gz", "desc-hmc_boldref.nii.gz")
    refused(plan(), "--level full")


def test_several_derivatives_must_be_chosen_from(study, plan):
    other = shutil.copytree(study / "derivatives/fmriprep", study / "derivatives/other")
    refused(plan(), "fmriprep", "other", "--derivatives")
    assert "derivatives/other" in plan("-d", other).out


def test_a_task_without_events_is_skipped_unless_asked_for(func, plan):
    rename(func, "task-demo", "task-rest", keep=True)
    assert "task rest has no events and is skipped" in plan().err
    refused(plan("-t", "rest"), "has no events file")
