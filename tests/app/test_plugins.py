"""``--use-plugin``: nipype's own engines give the same results, and failures are still told."""

import inspect
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from nipype.pipeline.plugins import MultiProcPlugin

from bids_app.execution.failures import ExitCode
from bids_app.execution.plugins import WatchedMultiProc, read_plugin
from bvs_core import InputError


def maps_in(folder):
    maps = {path.name: path.read_bytes() for path in folder.glob("sub-*/func/*.nii.gz")}
    assert maps
    return maps


def test_plugins_write_the_same_maps(make_study, run_app, tmp_path):
    study = make_study(2, n_runs=1)
    choice = tmp_path / "plugin.yml"
    choice.write_text("plugin: MultiProc\nplugin_args: {n_procs: 2}\n")
    assert run_app(study, tmp_path / "plain", "participant").code == 0
    for name, plugin in (("linear", "Linear"), ("parallel", choice)):
        outcome = run_app(study, tmp_path / name, "participant", "--use-plugin", plugin)
        assert outcome.code == 0, outcome.err
        assert "[Node]" not in outcome.out + outcome.err
        assert maps_in(tmp_path / name) == maps_in(tmp_path / "plain")
        assert (tmp_path / name / "sub-02.html").exists()
        assert not list((tmp_path / name / ".work").rglob("*.pklz"))
    again = run_app(study, tmp_path / "linear", "participant", "--use-plugin", "Linear")
    assert (again.code, "fitting 0 analyses" in again.err) == (0, True)


@pytest.mark.parametrize("plugin", ["Linear", "MultiProc"])
def test_a_bad_image_fails_its_subject_alone(make_study, run_app, tmp_path, plugin):
    study = make_study(2, n_runs=1)
    (bold,) = study.rglob("sub-01_*_bold.nii.gz")
    content = bytearray(bold.read_bytes())
    content[-20_000:-19_000] = bytes(1000)
    bold.write_bytes(content)
    outcome = run_app(study, tmp_path / "out", "participant", "--use-plugin", plugin)
    assert outcome.code == ExitCode.DATA
    assert bold.name in outcome.err
    assert "fitting 2 analyses" in outcome.err
    assert "Traceback" not in outcome.err
    assert [report.name for report in (tmp_path / "out").glob("*.html")] == ["sub-02.html"]


def test_a_damaged_cache_is_made_again(study, run_app, tmp_path):
    command = [
        study,
        tmp_path / "out",
        "participant",
        "--use-plugin",
        "Linear",
        "-w",
        tmp_path / "w",
    ]
    assert run_app(*command).code == 0
    expected = maps_in(tmp_path / "out")
    next((tmp_path / "out").glob("sub-01/func/*stat-ppi*.nii.gz")).unlink()
    for result in (tmp_path / "w").rglob("result_*.pklz"):
        result.write_bytes(result.read_bytes()[:50])
    assert run_app(*command).code == 0
    assert maps_in(tmp_path / "out") == expected


def test_a_killed_worker_ends_the_job_and_a_rerun_finishes_it(study, run_app, tmp_path):
    arguments = [study, tmp_path / "out", "participant", "--use-plugin", "MultiProc"]
    command = [sys.executable, "-m", "bids_app", *map(str, arguments), "--nprocs", "1"]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as job:
        try:
            while not any((tmp_path / "out").glob(".work/study/*/prewhiten_wf/prewhiten")):
                assert job.poll() is None
                time.sleep(0.01)
            (worker,) = (c for c in job.children() if "spawn_main" in " ".join(c.cmdline()))
            worker.kill()
            printed = job.communicate(timeout=120)[1]
        finally:
            if job.poll() is None:
                job.kill()
    assert job.returncode == ExitCode.RESOURCES
    assert "killed" in printed
    assert "Traceback" not in printed
    assert run_app(*arguments[:-1], "Linear").code == 0
    assert maps_in(tmp_path / "out")


@pytest.mark.parametrize("name", ["multiproc", "Debug", "SLURMGraph"])
def test_plugins_that_would_give_no_results_are_refused(name):
    with pytest.raises(InputError, match="Linear, MultiProc"):
        read_plugin(name)


def test_a_dry_run_finds_a_wrong_plugin(make_study, run_app, tmp_path):
    options = ["participant", "--dry-run", "--use-plugin", "SLURMGraph"]
    done = run_app(make_study(1), tmp_path / "out", *options)
    assert done.code == ExitCode.DATA and "names none of the plugins" in done.err


@pytest.mark.parametrize(
    "text", ["plugin: [", "", "- Linear", "plugin: Linear\nplugin_args: 4", None]
)
def test_a_bad_file_is_named(tmp_path, text):
    if text is not None:
        (tmp_path / "plugin.yml").write_text(text)
    with pytest.raises(InputError, match=r"plugin\.yml"):
        read_plugin(str(tmp_path / "plugin.yml"))


def test_a_folder_does_not_hide_the_plugin_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("Linear").mkdir()
    assert read_plugin("Linear") == ("Linear", {})


def test_nipype_still_has_the_private_methods_that_are_overridden():
    """Were they renamed, a killed worker would hang the job again."""
    for name in ("_async_callback", "_get_result"):
        ours, theirs = (vars(plugin)[name] for plugin in (WatchedMultiProc, MultiProcPlugin))
        assert len(inspect.signature(ours).parameters) == len(inspect.signature(theirs).parameters)
    submitting = inspect.getsource(MultiProcPlugin._submit_job)
    for name in ("self.pool.submit", "self._task_obj", "self._async_callback"):
        assert name in submitting


def test_a_queue_that_refuses_jobs_is_no_internal_fault(study, run_app, tmp_path, monkeypatch):
    (tmp_path / "sbatch").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    outcome = run_app(study, tmp_path / "out", "participant", "--use-plugin", "SLURM")
    assert outcome.code == ExitCode.RESOURCES and "Check the plugin's arguments" in outcome.err
