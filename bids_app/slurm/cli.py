"""The entry point of ``bvs-fmri-slurm``."""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from bids_app.cli import prepare_environment
from bids_app.execution.interrupts import run_interruptibly

_NOT_FOR_JOBS = ("dry_run", "reports_only", "use_plugin")


def build_parser() -> argparse.ArgumentParser:
    """The options that are not passed on to ``bvs-fmri``."""
    parser = argparse.ArgumentParser(
        prog="bvs-fmri-slurm",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR [options] [options of bvs-fmri]",
        description="Submit an array job over the subjects whose results are missing or stale, "
        "and a group job that starts when they have all succeeded.",
        epilog="--nprocs (default: 1) and --mem (default: estimated) are requested for each job.",
        allow_abbrev=False,
    )
    parser.add_argument("--print", action="store_true", help="print the script; submit nothing")
    parser.add_argument("--no-group", action="store_true", help="submit the subjects only")
    parser.add_argument(
        "--container",
        type=shlex.split,
        metavar="COMMAND",
        help="what starts the image, such as 'apptainer run --cleanenv --bind /data bvs-fmri.sif'",
    )
    parser.add_argument(
        "--sbatch-args",
        type=shlex.split,
        default=[],
        metavar="ARGS",
        help="further options of sbatch, as in --sbatch-args='--partition=short --time=2:00:00'",
    )
    parser.add_argument(
        "--subjects-per-task",
        type=count,
        metavar="N",
        help="subjects in each task of the array (default: 1, or more to keep to 1000 tasks)",
    )
    parser.add_argument("--max-running", type=count, metavar="N", help="tasks to run at once")
    return parser


def count(text: str) -> int:
    """A number of subjects or of tasks."""
    from bvs_fmri.files.limits import TASKS

    if not 1 <= int(text) <= TASKS:
        raise argparse.ArgumentTypeError(f"must be at least 1 and at most {TASKS:,}, not {text}")
    return int(text)


def main(argv: Sequence[str] | None = None) -> int:
    """Submit or print what the study still needs, and return an exit code."""
    return run_interruptibly(partial(_run, argv))


def _run(argv: Sequence[str] | None) -> int:
    parser = build_parser()
    own, passed_on = parser.parse_known_args(argv)
    folders, options = passed_on[:2], passed_on[2:]
    if len(folders) < 2 or any(folder.startswith("-") for folder in folders):
        parser.error("BIDS_DIR and OUTPUT_DIR must come before the options of bvs-fmri.")
    if options[:1] in (["participant"], ["group"]):
        parser.error(f"Leave out {options[0]!r}: both levels are submitted, unless --no-group.")

    # Jobs inherit sbatch's environment, and must choose cache folders for their own nodes.
    environment = dict(os.environ)
    prepare_environment()
    from bids_app.command.parser import parse_request
    from bids_app.execution.failures import ExitCode, Failure
    from bids_app.execution.logs import start_logging
    from bids_app.options.request import flag
    from bids_app.options.stats_model import with_model
    from bids_app.slurm.script import Submission, submission_script
    from bids_app.slurm.work import find_work
    from bvs_fmri.progress import LOGGER

    request = parse_request([*folders, "participant", *options])
    if refused := [flag(name) for name in _NOT_FOR_JOBS if name in request.given]:
        parser.error(f"{refused[0]} is for bvs-fmri itself. To see the jobs, use --print.")
    if not own.print and not shutil.which("sbatch"):
        parser.error("sbatch is not on the PATH. Run this on a login node, or use --print.")
    start_logging(request)
    try:
        request = with_model(request)
        work = find_work(request, with_group=not own.no_group)
    except Exception as error:
        failure = Failure.of("", error)
        LOGGER.error("%s", failure.message)
        LOGGER.debug("%s", failure.detail)
        return failure.code

    if work.outdated or work.group_methods:
        command = own.container or [sys.executable, "-m", "bids_app"]
        how = Submission(command, own.sbatch_args, own.subjects_per_task, own.max_running)
        script = submission_script(request, work, how, Path.cwd())
        if own.print:
            print(script, end="")
        elif subprocess.run(["bash"], input=script, text=True, env=environment).returncode:
            return ExitCode.RESOURCES
    else:
        LOGGER.info("There is nothing to submit.")
    return ExitCode.DATA if work.faulty else ExitCode.SUCCESS
