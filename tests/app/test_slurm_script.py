"""What ``bvs-fmri-slurm`` submits, seen through stand-ins for Slurm's clients."""

import json
import os
import re
import shlex
import subprocess
from dataclasses import dataclass

import pytest

from bids_app.command.parser import parse_request
from bids_app.execution.failures import ExitCode
from bids_app.slurm import cli, script

SBATCH = """#!/bin/bash
n=$(($(ls "$0".*.sh 2>/dev/null | wc -l) + 1))
cat > "$0.$n.sh"
printf '%s\\n' "$@" > "$0.$n.arguments"
echo "$n;cluster"
"""
ECHO = r"printf '%s\0'"


@dataclass
class Job:
    text: str
    arguments: list

    def directive(self, name):
        return re.search(f"#SBATCH --{name}=(.*)", self.text)[1]

    def request(self, task=0):
        """What the app is asked for, when the job was submitted with ECHO as its container."""
        environment = os.environ | {"SLURM_ARRAY_TASK_ID": str(task)}
        printed = subprocess.check_output(["bash", "-c", self.text], env=environment).decode()
        return parse_request(printed.split("\0")[:-1])


@pytest.fixture
def clients(tmp_path, monkeypatch):
    folder = tmp_path / "clients"
    folder.mkdir()
    for name, text in (("sbatch", SBATCH), ("squeue", "#!/bin/sh\n")):
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    return folder


@pytest.fixture
def submit(clients):
    def run(*arguments, code=0):
        for old in clients.glob("sbatch.*"):
            old.unlink()
        assert cli.main([*map(str, arguments), "--container", ECHO]) == code
        return [
            Job(file.read_text(), file.with_suffix(".arguments").read_text().splitlines())
            for file in sorted(clients.glob("sbatch.*.sh"))
        ]

    return run


def test_each_level_gets_its_own_options_intact(make_study, submit, tmp_path):
    study, out = make_study(3, n_runs=1), tmp_path / "it's $HOME; 100%"
    shared = ["--contrast", "less=-faces", "both='faces' + tapping", "--hdp-delay-range", 3, 8]
    others = ["--gmrf-nu", 1, "--hdp-atoms", 5, "--participant-label", "01", "03", "-v"]
    array, group = submit(study, out, "--methods", "gmrf", "hdp", *shared, *others)

    task = array.request(1)
    assert (task.output_dir, task.level, task.methods) == (out, "participant", ("gmrf", "hdp"))
    assert task.contrasts == ("less=-faces", "both='faces' + tapping")
    assert task.selection.participant_label == ("03",)
    assert (task.given["gmrf_nu"], task.given["hdp_delay_range"]) == (1, [3, 8])
    assert "hdp_atoms" not in task.given
    assert array.directive("array") == "0-1"

    last = group.request()
    assert (last.level, last.methods, last.given["hdp_atoms"]) == ("group", ("hdp",), 5)
    assert last.selection.participant_label == ("01", "03")
    assert "--dependency=afterok:1" in group.arguments


def test_requests_are_estimated_unless_given(make_study, submit, tmp_path):
    study = make_study(2, n_runs=1)
    (array,) = submit(study, tmp_path / "out", "--no-group")
    assert 500 < int(array.directive("mem").removesuffix("M")) <= 2000
    assert 10 < int(array.directive("time")) < 30
    own = ["--nprocs", 4, "--mem", "8G", "--max-running", 1, "--sbatch-args=-p short --time=5"]
    (array,) = submit(study, tmp_path / "out", "--no-group", *own)
    directives = [array.directive(name) for name in ("cpus-per-task", "mem", "array")]
    assert directives == ["4", "8000M", "0-1%1"]
    assert array.arguments[-3:] == ["-p", "short", "--time=5"]
    assert array.request().execution.nprocs == 4


def test_the_time_for_dlm_follows_its_model_and_its_regions(make_study, submit, tmp_path):
    study, spheres = make_study(n_runs=1, n_volumes=300), tmp_path / "spheres.tsv"
    rows = [f"r{k}\t{3 * (k % 8) - 15}\t{3 * (k // 8) - 12}\t0\t1" for k in range(40)]
    spheres.write_text("\n".join(["name\tx\ty\tz\tradius", *rows]))

    def minutes(*options):
        command = [study, tmp_path / "out", "--no-group", "--methods", "dlm", "--spheres", spheres]
        return int(submit(*command, *options)[0].directive("time"))

    # At 57 microseconds a sweep and volume, the paper's model can take 80 minutes for 40 regions.
    assert minutes() < 30 and minutes("--dlm-model", "paper") > 3 * 80
    assert minutes("--dlm-model", "paper", "--rois", "r1", "r2", "r3") < 15


def test_a_large_study_keeps_to_the_largest_array(make_study, submit, tmp_path, monkeypatch):
    monkeypatch.setattr(script, "_MOST_TASKS", 2)
    (array,) = submit(make_study(5, n_runs=1), tmp_path / "out", "--no-group")
    labels = [array.request(task).selection.participant_label for task in (0, 1)]
    assert (array.directive("array"), labels) == ("0-1", [("01", "02", "03"), ("04", "05")])


def test_only_what_is_missing_or_stale_is_submitted(make_study, submit, run_app, tmp_path):
    study, out = make_study(2, n_runs=1), tmp_path / "out"
    hdp = ["--methods", "hdp"]
    assert run_app(study, out, "participant", *hdp, "--participant-label", "01").code == 0
    array, _ = submit(study, out, *hdp)
    assert (array.directive("array"), array.request().given["participant_label"]) == ("0-0", ["02"])
    assert run_app(study, out, "participant", *hdp).code == 0
    (group,) = submit(study, out, *hdp)
    assert not any("dependency" in argument for argument in group.arguments)
    assert run_app(study, out, "group", *hdp).code == 0
    assert submit(study, out, *hdp) == []
    assert len(submit(study, out, *hdp, "--hdp-atoms", 5)) == 1
    assert submit(study, out, *hdp, "--high-pass", 0.01)[0].directive("array") == "0-1"


def test_a_faulty_subject_holds_back_the_group(make_study, submit, tmp_path, capfd):
    study = make_study(3, n_runs=1)
    (events,) = study.glob("sub-02/func/*_events.tsv")
    events.write_text("when\twhat\n1\tfaces\n")
    (array,) = submit(study, tmp_path / "out", "--methods", "hdp", code=ExitCode.DATA)
    assert array.request(1).selection.participant_label == ("03",)
    assert events.name in capfd.readouterr().err


def test_nothing_is_submitted_twice(study, submit, clients, tmp_path, capfd):
    (clients / "squeue").write_text("#!/bin/sh\necho 41\n")
    assert submit(study, tmp_path / "out", code=ExitCode.RESOURCES) == []
    assert "already in the queue: 41" in capfd.readouterr().err


def test_the_printed_script_submits_the_same(study, submit, clients, tmp_path, capfd):
    assert submit(study, tmp_path / "out", "--print") == []
    assert not (tmp_path / "out").exists()
    subprocess.run(["bash"], input=capfd.readouterr().out, text=True, check=True)
    printed = (clients / "sbatch.1.sh").read_text()
    assert [job.text for job in submit(study, tmp_path / "out")] == [printed]


@pytest.mark.parametrize(
    "line", ["a", "a b participant", "--methods bvs a b", "a b --dry-run", "a b --max-running 0"]
)
def test_a_wrong_command_line_is_a_usage_error(line, clients):
    with pytest.raises(SystemExit) as stop:
        cli.main(shlex.split(line))
    assert stop.value.code == ExitCode.USAGE


def test_a_stats_model_is_passed_on_and_decides_on_the_group(make_study, submit, tmp_path):
    run = {
        "Level": "Run",
        "Name": "run",
        "GroupBy": ["run", "subject"],
        "Transformations": {
            "Transformer": "pybids-transforms-v1",
            "Instructions": [
                {"Name": "Factor", "Input": ["trial_type"]},
                {"Name": "Convolve", "Input": ["trial_type.*"]},
            ],
        },
        "Model": {"Type": "glm", "X": ["trial_type.faces", "trial_type.tapping", 1]},
        "DummyContrasts": {"Test": "t", "Contrasts": ["trial_type.faces"]},
    }
    dataset = {
        "Level": "Dataset",
        "Name": "all",
        "GroupBy": ["contrast"],
        "Model": {"Type": "glm", "X": [1]},
        "DummyContrasts": {"Test": "t"},
    }
    study, model = make_study(3, n_runs=1), tmp_path / "model.json"
    for nodes in ([run], [run, dataset]):
        content = {"Name": "m", "BIDSModelVersion": "1.0.0", "Nodes": nodes}
        model.write_text(json.dumps(content | {"Input": {"subject": ["02", "03"]}}))
        jobs = submit(study, tmp_path / "out", "--model", model)
        assert [job.request().given["model"] for job in jobs] == [str(model)] * len(nodes)
        assert jobs[0].request().selection.participant_label == ("02",)


@pytest.mark.parametrize(
    ("theirs", "directive", "option"),
    [
        ("--mem-per-cpu=2G", "--mem=", "mem"),
        ("--mem-per-gpu 2G", "--mem=", "mem"),
        ("--cpus-per-gpu=2", "--cpus-per-task", "nprocs"),
        ("-c4", "--cpus-per-task", "nprocs"),
    ],
)
def test_a_users_request_replaces_ours(study, submit, tmp_path, theirs, directive, option):
    (array,) = submit(study, tmp_path / "out", f"--sbatch-args=--mem-bind=local {theirs}")
    assert f"#SBATCH {directive}" not in array.text and array.text.count("#SBATCH") == 4
    assert {"mem", "nprocs"} - array.request().given.keys() == {option}


@pytest.mark.parametrize(
    "text", ["a\nEND_OF_JOB\n)\nb", "a\r\n#SBATCH --time=1\t'é\"", "{x} $(b) `c`) \\"]
)
def test_any_text_stays_text(make_study, submit, tmp_path, monkeypatch, text):
    study, folder = make_study(2, n_runs=1), tmp_path / text
    folder.mkdir()
    monkeypatch.chdir(folder)
    comment = shlex.quote(f"--comment={text} --mem=1")
    jobs = submit(study, folder / "out", "--work-dir", text, f"--sbatch-args={comment}")
    assert len(jobs) == 2 and (folder / "out" / "logs").is_dir()
    for job in jobs:
        request = job.request()
        assert (request.output_dir, request.given["work_dir"]) == (folder / "out", text)
        assert int(job.directive("mem").removesuffix("M")) >= 1000


def test_memory_follows_null_maps_and_rows(study, submit, tmp_path):
    def asked(*options):
        (job,) = submit(study, tmp_path / "out", *options)
        return int(job.directive("mem").removesuffix("M"))

    many = ("--null-maps", 50_000, "--contrast")
    assert asked() <= 1500 < asked(*many, "x=faces") < asked(*many, "x=faces;tapping")
