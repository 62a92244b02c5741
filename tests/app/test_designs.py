"""Events and confounds as studies really have them, through the command."""

import json

import numpy as np

from bvs_fmri.files.storage import write_table
from bvs_fmri.files.table import read_table

CONTRASTS = ("--contrast", "f=faces", "t=tapping")


def without_tapping(study, subject):
    for path in study.glob(f"sub-{subject}/func/*_events.tsv"):
        path.write_text(path.read_text().replace("tapping", "n/a"))


def test_a_subject_who_lacks_a_condition_stays_in_the_group(make_study, run_app, results):
    study, out = make_study(3, n_runs=1), results()
    without_tapping(study, "02")
    assert run_app(study, out.folder, "participant", *CONTRASTS).code == 0
    assert "not mapped for this subject" in out.report("sub-02")
    assert run_app(study, out.folder, "group").code == 0
    (sidecar,) = out.folder.glob("group/*stat-ppi*.json")
    assert json.loads(sidecar.read_text())["Subjects"] == ["01", "02", "03"]
    assert "Contrast t is not mapped for the group" in out.report("group")


def test_a_condition_that_no_subject_has_is_refused(make_study, run_app, tmp_path):
    study = make_study(2, n_runs=1)
    command = study, tmp_path / "out", "participant", "--dry-run", "--participant-label", "01"
    without_tapping(study, "01")
    assert run_app(*command, *CONTRASTS).code == 0
    without_tapping(study, "02")
    refused = run_app(*command, *CONTRASTS)
    assert (
        refused.code == 3 and "'tapping', which no run has, of this subject or any" in refused.err
    )


def test_own_confounds_and_another_condition_column_enter_the_design(study, run_app, results):
    out, folder = results(), study.parent / "physio"
    for path in study.rglob("*_events.tsv"):
        path.write_text(path.read_text().replace("trial_type", "stim_type"))
    command = study, out.folder, "participant"
    assert "choose it with --condition-column" in run_app(*command, "--dry-run").err

    def write(run, seed):
        n_volumes = len(read_table(next(study.rglob("*_timeseries.tsv"))))
        pulse = np.random.default_rng(seed).normal(size=(n_volumes, 1))
        name = f"sub-01_task-demo_run-0{run}_desc-physio_timeseries.tsv"
        return read_table(write_table(folder / name, ["pulse"], pulse)).numbers("pulse").tolist()

    folder.mkdir()
    first = write(1, seed=1)
    command += "--condition-column", "stim_type", "--extra-confounds", folder
    refused = run_app(*command)
    assert refused.code == 3 and "no extra confounds for sub-01_task-demo_run-2" in refused.err
    for seed in (2, 3):
        second = write(2, seed)
        assert run_app(*command).code == 0
        tables = [read_table(path) for path in out.files("*_design.tsv")]
        assert [table.numbers("pulse").tolist() for table in tables] == [first, second]
    assert tables[0].columns[:2] == ("faces", "tapping")
    assert "further confounds" in out.report() and "column stim_type" in out.report()
