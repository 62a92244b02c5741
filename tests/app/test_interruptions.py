"""Real kills and a real lack of space, in processes of the test's own."""

import gzip
import json
import os
import resource
import signal
import subprocess
import sys
import time

import psutil
import pytest

PATIENCE = 240


@pytest.fixture
def start():
    started = []

    def launch(*arguments, **options):
        command = [sys.executable, "-m", "bids_app", *map(str, arguments)]
        started.append(psutil.Popen(command, stderr=subprocess.PIPE, text=True, **options))
        return started[-1]

    yield launch
    for process in started:
        if process.poll() is None:
            process.kill()
        process.stderr.close()


def wait_for(folder, pattern, process):
    deadline = time.monotonic() + PATIENCE
    while process.poll() is None and time.monotonic() < deadline:
        try:
            if any(folder.glob(pattern)):
                return
        except FileNotFoundError:  # a folder went while it was listed
            continue
        time.sleep(0.001)


def workers_of(process):
    return [child for child in process.children() if "spawn_main" in " ".join(child.cmdline())]


@pytest.mark.parametrize(
    "moment",
    [
        ".work/sub-01/*/prewhiten_wf/*/_node.pklz",
        ".work/sub-01/*/bvs_wf/*/*.nii.gz",
        ".staging/sub-01/3",
        "sub-01/records/*.json",
    ],
)
def test_after_a_kill_the_same_command_gives_a_clean_runs_results(
    study, run_app, results, start, moment
):
    clean, out = results("clean"), results()
    assert run_app(study, clean.folder, "participant").code == 0
    process = start(study, out.folder, "participant")
    wait_for(out.folder, moment, process)
    process.kill()
    process.wait()
    for path in out.files("*.gz"):
        assert gzip.decompress(path.read_bytes())
    for path in out.files("*.json"):
        assert json.loads(path.read_text())

    outcome = run_app(study, out.folder, "participant")
    assert outcome.code == 0, outcome.err
    assert out.contents() == clean.contents() and out.report() == clean.report()


def test_a_damaged_cache_is_thrown_away(study, run_app, results, tmp_path):
    out = results()
    command = [study, out.folder, "participant", "-w", tmp_path / "work"]
    run_app(*command)
    clean = out.contents()
    out.files()[0].unlink()
    for path in (tmp_path / "work").rglob("result_*.pklz"):
        path.write_bytes(path.read_bytes()[:40])
    assert run_app(*command).code == 0 and out.contents() == clean


def test_a_killed_worker_ends_the_job_with_the_cause(make_study, results, start):
    out = results()
    process = start(make_study(4), out.folder, "participant", "--nprocs", 2)
    wait_for(out.folder, ".work/sub-*/*/design_wf", process)
    workers_of(process)[0].kill()
    errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 4 and "was killed" in errors and "Traceback" not in errors
    assert "sub-04" in errors.partition("No results for")[2]


def test_workers_do_not_outlive_a_killed_job(make_study, results, start):
    out = results()
    process = start(make_study(4), out.folder, "participant", "--nprocs", 2)
    wait_for(out.folder, ".work/sub-*/*/design_wf", process)
    workers = workers_of(process)
    process.kill()
    alive = psutil.wait_procs(workers, timeout=5)[1]
    assert workers and all(worker.status() == psutil.STATUS_ZOMBIE for worker in alive)


def test_a_lack_of_space_ends_the_job_and_loses_nothing(make_study, run_app, results, start):
    study, out = make_study(2), results()
    run_app(study, out.folder, "participant")
    before = out.contents(), out.report()

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    options = ["--hrf", "glover", "--nprocs", 1]
    process = start(study, out.folder, "participant", *options, preexec_fn=limit_files)
    errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 4 and "The disk is full" in errors and "Traceback" not in errors
    assert "fitting sub-02" not in errors
    assert (out.contents(), out.report()) == before


@pytest.mark.parametrize("n_procs", [1, 2])
def test_ctrl_c_stops_the_job_and_its_workers(make_study, results, start, n_procs):
    out = results()
    process = start(
        *(make_study(3), out.folder, "participant", "--nprocs", n_procs),
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(out.folder, ".work/sub-*/*/design_wf/convolve/*design.tsv", process)
    workers = workers_of(process)
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 130 and "Interrupted" in errors and "Traceback" not in errors
    assert not list(out.folder.glob("*.html")) and "fitting sub-03" not in errors
    alive = psutil.wait_procs(workers, timeout=5)[1]
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in alive)
