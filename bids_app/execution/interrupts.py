"""Ctrl-C: stopping at once, whatever is running.

nipype catches ``KeyboardInterrupt`` inside a node and goes on, and threads finish their kernels
before they stop. So the signal is remembered, and a deadline ends a process that lingers. That is
safe, since results survive a kill at any point.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from typing import Any

from bids_app.execution.failures import ExitCode
from bvs_fmri.progress import LOGGER

_SECONDS_TO_UNWIND = 1.0
_interrupted = threading.Event()


def run_interruptibly(command: Callable[[], int]) -> int:
    """The command's exit code, or 130 if it was interrupted."""
    is_ignored = signal.getsignal(signal.SIGINT) in (signal.SIG_IGN, None)
    if is_ignored or threading.current_thread() is not threading.main_thread():
        return command()
    others = set(multiprocessing.active_children())
    deadline = threading.Timer(_SECONDS_TO_UNWIND, os._exit, [ExitCode.INTERRUPTED])

    def stop(*_: Any) -> None:
        if not _interrupted.is_set():
            _interrupted.set()
            deadline.start()
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            LOGGER.error("Interrupted. Run the same command to resume.")
            raise KeyboardInterrupt

    previous = signal.signal(signal.SIGINT, stop)
    try:
        code = command()
        raise_if_interrupted()
    except BaseException:
        # Libraries turn an interrupt into errors of their own, such as ImportError.
        if not _interrupted.is_set():
            raise
        code = ExitCode.INTERRUPTED
    finally:
        deadline.cancel()
        _interrupted.clear()
        signal.signal(signal.SIGINT, previous)
    return code


def raise_if_interrupted() -> None:
    """Raise an interrupt again that a library has caught."""
    if _interrupted.is_set():
        raise KeyboardInterrupt
