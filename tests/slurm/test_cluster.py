"""Studies on a real Slurm. ``.ci/slurm`` starts one and runs these."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    not os.environ.get("BVS_FMRI_TEST_CLUSTER"), reason="needs the Slurm that .ci/slurm starts"
)
SUBMIT = Path(sys.executable).with_name("bvs-fmri-slurm")


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))


def call(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300)


def submit(*arguments):
    """The ids of the jobs that were submitted, by their description."""
    done = call(SUBMIT, *arguments)
    assert done.returncode == 0, done.stderr
    return {what: job for job, what in re.findall(r"Submitted job (\d+): (.*)", done.stdout)}


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, call("squeue").stdout
        time.sleep(0.1)


def final_states(*jobs):
    wait_until(lambda: not call("squeue", "--noheader").stdout)
    listing = call("squeue", "-hr", "--states=all", "--format=%i %T", f"--jobs={','.join(jobs)}")
    return dict(line.split() for line in listing.stdout.splitlines())


def results_in(folder, pattern="*"):
    """Every map, table, sidecar, figure and report, but no log or intermediate file."""
    files = [path.relative_to(folder) for path in folder.rglob(pattern) if path.is_file()]
    kept = [file for file in files if file.parts[0] not in ("logs", ".work", ".staging")]
    return {str(file): (folder / file).read_bytes() for file in kept}


def test_a_study_with_a_killed_task_ends_as_a_serial_run_does(make_study, run_app, tmp_path):
    study, serial, out, work = make_study(4), tmp_path / "serial", tmp_path / "out", tmp_path / "w"
    options = ["--methods", "bvs", "hdp", "--contrast", "faces=faces"]
    for level in ("participant", "group"):
        assert run_app(study, serial, level, *options).code == 0

    command = [study, out, *options, "--work-dir", work]
    array, group = submit(*command).values()
    wait_until(lambda: any(work.glob("sub-02/*/bvs_wf/select")))
    assert call("scancel", "--signal=KILL", "--full", f"{array}_1").returncode == 0
    states = final_states(array, group)
    assert states.pop(f"{array}_1") != "COMPLETED"
    assert states == {f"{array}_{task}": "COMPLETED" for task in (0, 2, 3)} | {group: "CANCELLED"}
    assert not (out / "group.html").exists()

    jobs = submit(*command)
    assert list(jobs) == ["1 subject(s) in 1 task(s)", "the group"]
    assert set(final_states(*jobs.values()).values()) == {"COMPLETED"}
    expected, found = results_in(serial), results_in(out)
    assert any(name.startswith("group/") and name.endswith(".nii.gz") for name in expected)
    assert [name for name in expected | found if expected.get(name) != found.get(name)] == []
    assert submit(*command) == {}


def test_cores_and_memory_follow_the_allocation(tmp_path):
    code = "from bids_app.execution.resources import Resources as R; print(R.allowed())"
    job = ["--cpus-per-task=1", "--mem=1000M", f"--wrap={sys.executable} -c '{code}'"]
    assert call("sbatch", "--wait", f"--output={tmp_path / 'log'}", *job).returncode == 0
    assert "Resources(cores=1, megabytes=1048.576)" in (tmp_path / "log").read_text()


def test_nipypes_own_plugin_gives_the_same_maps(study, run_app, tmp_path):
    options = ["participant", "--methods", "hdp"]
    assert run_app(study, tmp_path / "serial", *options).code == 0
    outcome = run_app(study, tmp_path / "out", *options, "--use-plugin", "SLURM")
    assert outcome.code == 0, outcome.err
    expected = results_in(tmp_path / "serial")
    assert any("summary" in name for name in expected)
    assert results_in(tmp_path / "out") == expected
