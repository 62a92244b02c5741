"""The shell script that submits the jobs. It needs only bash and Slurm's clients."""

import math
import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_app.options.request import Request
from bids_app.slurm.allocation import Allocation, group_allocation, subject_allocation
from bids_app.slurm.arguments import group_arguments, participant_arguments
from bids_app.slurm.work import Work
from bvs_fmri.files.digests import digest

# Slurm's default MaxArraySize is 1001.
_MOST_TASKS = 1000
# sbatch refuses two ways of asking for one resource, so any of these takes the place of our own.
# It also accepts the beginnings of long options.
_MEMORY = re.compile(r" --mem(-per-\w+)?[= ]")
_CORES = re.compile(r" (-c ?\d|--cpus-per-\w+[= ]|--tres-per-task[= ]\S*cpu)")

_START = """\
#!/bin/bash
set -euo pipefail
cd {folder}
queued=$(squeue --noheader --user="$(id -u)" --name={name},{name}-group --format=%F | sort -u)
if [[ -n $queued ]]; then
    echo "These jobs are already in the queue:" $queued "- wait for them, or scancel them." >&2
    exit 1
fi
mkdir -p {logs}
"""
_JOB = """
{kind}=$({sbatch} <<'END_OF_JOB'
#!/bin/bash
{directives}
{body}
END_OF_JOB
)
echo "Submitted job ${{{kind}%%;*}}: {summary}"
"""
# A group that lacks a subject by accident would look like a result.
_AFTER_SUBJECTS = ' --dependency="afterok:${subjects%%;*}" --kill-on-invalid-dep=yes'


@dataclass(frozen=True)
class Submission:
    """How to submit. ``command`` stands for ``bvs-fmri`` on the nodes."""

    command: Sequence[str]
    sbatch_arguments: Sequence[str] = ()
    subjects_per_task: int | None = None
    max_running: int | None = None

    def sets(self, resource: re.Pattern[str]) -> bool:
        """Whether the user asks for a resource, among these arguments or in sbatch's variables."""
        variables = [
            f"--{name.removeprefix('SBATCH_').lower().replace('_', '-')}={value}"
            for name, value in os.environ.items()
            if name.startswith("SBATCH_") and value
        ]
        words = [word.replace(" ", "_") for word in (*self.sbatch_arguments, *variables)]
        return resource.search(" ".join(["", *words])) is not None


def submission_script(request: Request, work: Work, how: Submission, folder: Path) -> str:
    """The script for this work. Relative paths among the options start from ``folder``."""
    name = f"bvs-fmri-{digest(participant_arguments(request), [p.subject for p in work.plans])[:6]}"
    logs = _quoted(str(request.output_dir / "logs"))
    script = _START.format(folder=_quoted(str(folder)), name=name, logs=logs)
    if work.outdated:
        script += _array_job(request, work, how, name)
    if work.group_methods:
        script += _group_job(request, work, how, f"{name}-group")
    return script


def _array_job(request: Request, work: Work, how: Submission, name: str) -> str:
    size = how.subjects_per_task or math.ceil(len(work.outdated) / _MOST_TASKS)
    tasks = [work.outdated[start : start + size] for start in range(0, len(work.outdated), size)]
    allocation = subject_allocation(request, tasks)
    labels = _quoted(*(" ".join(plan.subject for plan in task) for task in tasks))
    command = _command(request, how, participant_arguments(request), allocation)
    throttle = f"%{how.max_running}" if how.max_running else ""
    return _JOB.format(
        kind="subjects",
        sbatch=_sbatch(request, how, "slurm-%A_%a.out"),
        directives=_directives(how, name, allocation, f"--array=0-{len(tasks) - 1}{throttle}"),
        body=f"labels=({labels})\n{command} --participant-label ${{labels[SLURM_ARRAY_TASK_ID]}}",
        summary=f"{len(work.outdated)} subject(s) in {len(tasks)} task(s)",
    )


def _group_job(request: Request, work: Work, how: Submission, name: str) -> str:
    allocation = group_allocation(request, work.plans, work.group_methods)
    return _JOB.format(
        kind="group",
        sbatch=_sbatch(request, how, "slurm-%j.out") + (_AFTER_SUBJECTS if work.outdated else ""),
        directives=_directives(how, name, allocation),
        body=_command(request, how, group_arguments(request, work.group_methods), allocation),
        summary="the group",
    )


def _sbatch(request: Request, how: Submission, log_name: str) -> str:
    """The user's options are on the command line, where they override the directives."""
    logs = str(request.output_dir / "logs").replace("%", "%%")
    return _quoted("sbatch", "--parsable", f"--output={logs}/{log_name}", *how.sbatch_arguments)


def _directives(how: Submission, name: str, allocation: Allocation, *others: str) -> str:
    options = [f"--job-name={name}", *others]
    if not how.sets(_CORES):
        options.append(f"--cpus-per-task={allocation.cores}")
    if not how.sets(_MEMORY):
        options.append(f"--mem={allocation.megabytes}M")
    return "\n".join(f"#SBATCH {option}" for option in (*options, f"--time={allocation.minutes}"))


def _command(
    request: Request, how: Submission, arguments: Sequence[str], allocation: Allocation
) -> str:
    """A container may not see Slurm's variables, so the limits that are known are spelt out."""
    limits = []
    if request.execution.nprocs or not how.sets(_CORES):
        limits.append(f"--nprocs={allocation.cores}")
    if request.execution.mem or not how.sets(_MEMORY):
        limits.append(f"--mem={allocation.megabytes}")
    return f"exec {_quoted(*how.command, *arguments, *limits)}"


def _quoted(*words: str) -> str:
    """Words for bash, on one line, so that none can end a here-document or pass for a directive."""

    def escaped(word: str) -> str:
        characters = (chr(b) if bytes([b]).isalnum() else f"\\x{b:02x}" for b in os.fsencode(word))
        return f"$'{''.join(characters)}'"

    return " ".join(shlex.quote(word) if word.isprintable() else escaped(word) for word in words)
