"""Ctrl-C in a notebook, which must stop the work and not the kernel."""

import _thread
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType

# The second is where the C interface of a generator is made.
_UNSAFE_MODULES = ("ctypes", "namedtuple_interface", "numba.core.serialize")


@contextmanager
def interruptible() -> Iterator[None]:
    """Put off an interrupt that arrives while numba hands a random generator to a kernel.

    numba crashes if the Python code that it calls for that raises.
    """

    def stop(number: int, frame: FrameType | None) -> None:
        modules = {each.f_globals.get("__name__") for each, _ in walk_stack(frame)}
        if modules.isdisjoint(_UNSAFE_MODULES):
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
