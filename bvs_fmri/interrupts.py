"""Ctrl-C in a notebook, which must stop the work and not the kernel."""

import _thread
import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def interruptible() -> Iterator[None]:
    """Put off an interrupt that arrives in ``ctypes.cast``, for a moment.

    numba calls that to hand a random generator to a kernel, and crashes if it raises.
    """

    def stop(number: int, frame: FrameType | None) -> None:
        if frame is None or frame.f_code is not ctypes.cast.__code__:
            raise KeyboardInterrupt
        threading.Timer(0.001, _thread.interrupt_main).start()

    is_plain = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_plain or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
