"""Fitting several subjects at once, one to a process."""

import multiprocessing
import os
import threading
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from pathlib import Path

from bids_app.execution.failures import ExitCode, Failure, exit_code
from bids_app.execution.logs import start_logging
from bids_app.execution.tasks import Batch, run_batch
from bids_app.options.request import Request

KILLED = (
    "Its worker process, or one beside it, was killed, most often for lack of memory. "
    "Ask for more memory or lower --nprocs, and run the same command again."
)


def run_batches(
    request: Request, batches: Sequence[Batch], n_workers: int, log_file: Path
) -> list[Failure]:
    """Run all batches. A killed worker or a lack of resources stops those that remain."""
    failures: list[Failure] = []
    unfinished = {batch.top_folder for batch in batches}
    if n_workers > 1:
        _run_in_pool(request, batches, n_workers, log_file, failures, unfinished)
    else:
        for batch in batches:
            failures += run_batch(request, batch)
            unfinished.remove(batch.top_folder)
            if exit_code(failures) == ExitCode.RESOURCES:
                break
    return failures + [Failure.stopped(top_folder) for top_folder in sorted(unfinished)]


def _run_in_pool(
    request: Request,
    batches: Sequence[Batch],
    n_workers: int,
    log_file: Path,
    failures: list[Failure],
    unfinished: set[str],
) -> None:
    context, others = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(n_workers, context, start_worker, (request.verbosity, log_file))
    waiting = iter(batches)
    running: dict[Future[list[Failure]], str] = {}
    try:
        while unfinished and exit_code(failures) != ExitCode.RESOURCES:
            for batch in islice(waiting, n_workers - len(running)):
                running[pool.submit(run_batch, request, batch)] = batch.top_folder
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                failures += future.result()
                unfinished.remove(running.pop(future))
    except BrokenProcessPool:
        top_folders = list(running.values()) or sorted(unfinished)[:1]
        failures += [Failure(top_folder, ExitCode.RESOURCES, KILLED) for top_folder in top_folders]
        unfinished.difference_update(top_folders)
    finally:
        for process in set(multiprocessing.active_children()) - others if running else ():
            process.kill()
        pool.shutdown(cancel_futures=True)


def start_worker(verbosity: int, log_file: Path) -> None:
    """Set up a process of a pool."""
    start_logging(verbosity, log_file)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """An orphan would go on holding locks that the next run needs."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(ExitCode.INTERRUPTED)
