"""The entry point of ``bvs-fmri``."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from functools import partial

from bids_app.command.caches import cache_variables
from bids_app.execution.interrupts import run_interruptibly


def prepare_environment() -> None:
    """Set up the process before libraries are imported. Workers inherit the variables."""
    # Importing makes many objects that live to the end. Scanning them for cycles, as they
    # come and again at exit, takes seconds.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # nipype would otherwise ask a server for its latest version.
    os.environ["NIPYPE_NO_ET"] = os.environ["NO_ET"] = "1"
    # All threads are our own, so that results do not depend on their number.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    os.environ.update(cache_variables(os.environ))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    return run_interruptibly(partial(_run, argv))


def _run(argv: Sequence[str] | None) -> int:
    prepare_environment()
    from bids_app.command.parser import parse_request

    request = parse_request(sys.argv[1:] if argv is None else argv)
    from bids_app.command.job import run_job

    return int(run_job(request))
