"""Fitting several subjects at once, one to a process."""

import multiprocessing
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from itertools import islice
from pathlib import Path

from bids_app.execution.batches import Endings, run_batch, run_with_plugin
from bids_app.execution.failures import ExitCode, Failure, exit_code
from bids_app.execution.logs import start_worker
from bids_app.options.request import Request
from bids_app.planning.tasks import Batch


def run_batches(
    request: Request, batches: Sequence[Batch], n_workers: int, log_file: Path
) -> list[Failure]:
    """Run all batches. A killed worker or a lack of resources stops those that remain."""
    failures: list[Failure] = []
    unfinished = {batch.top_folder for batch in batches}
    if request.execution.use_plugin:
        endings = run_with_plugin(request, batches, n_workers, log_file)
    elif n_workers > 1:
        endings = _in_pool(request, batches, n_workers, log_file)
    else:
        endings = (([batch], run_batch(request, batch, log_file)) for batch in batches)
    with closing(endings):
        for ended, found in endings:
            failures += found
            unfinished -= {batch.top_folder for batch in ended}
            if exit_code(found) == ExitCode.RESOURCES:
                break
    return failures + [Failure.stopped(top_folder) for top_folder in sorted(unfinished)]


def _in_pool(request: Request, batches: Sequence[Batch], n_workers: int, log_file: Path) -> Endings:
    """Closing this kills the workers that are busy."""
    context, others = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(n_workers, context, start_worker, (request, log_file))
    waiting = iter(batches)
    running: dict[Future[list[Failure]], Batch] = {}
    try:
        while True:
            for batch in islice(waiting, n_workers - len(running)):
                running[pool.submit(run_batch, request, batch, log_file)] = batch
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                failures = future.result()
                yield [running.pop(future)], failures
    except BrokenProcessPool:
        lost = list(running.values()) or [batch]
        yield lost, [Failure.killed(batch.top_folder) for batch in lost]
    finally:
        if running:
            for process in set(multiprocessing.active_children()) - others:
                process.kill()
        pool.shutdown(cancel_futures=True)
