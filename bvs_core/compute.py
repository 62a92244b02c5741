"""How numerical work is compiled, spread over threads and reported on."""

import pkgutil
import threading
import zlib
from collections import deque
from collections.abc import Callable, Iterable
from contextvars import copy_context
from functools import cache
from typing import Any, TypeAlias, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_thread = threading.local()

INTRINSICS = ("calibration/lanes.py", "bvs/replica_lanes.py")
"""The files whose code numba writes into the kernels of other files."""

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with a stage's name, the work done and the most work there can be."""


def no_progress(stage: str, done: int, total: int) -> None:
    """The default :data:`Progress`, which shows nothing."""


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile with ``numba.njit(**options)``, releasing the GIL and caching on disk if possible.

    numba notices changes to the caller's file alone, so a kernel calls only kernels of its own
    file, and the :data:`INTRINSICS`. Kernels never use ``parallel=True``: numba's thread pool is
    process-wide and breaks ``fork`` in a host pipeline. Use :func:`thread_map`.
    """
    import numba

    def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
        chosen = {"nogil": True, "error_model": "numpy", **options}
        # numba names its cache files after this, and numbers a kernel's versions without a lock.
        # Machines that share an installation could otherwise load each other's machine code.
        function.__qualname__ += f"_{_build_digest()}"
        try:
            return numba.njit(cache=True, **chosen)(function)
        except RuntimeError:  # numba raises this when it finds no writable cache folder.
            return numba.njit(**chosen)(function)

    return compiled


@cache
def _build_digest() -> str:
    """Tells apart the processors, and the versions of the intrinsics, that kernels are made for."""
    from llvmlite import binding
    from numba import config
    from numba.core.codegen import get_host_cpu_features

    name = getattr(config, "CPU_NAME", None) or binding.get_host_cpu_name()
    features = getattr(config, "CPU_FEATURES", None)
    if features is None:
        features = get_host_cpu_features()
    processor = f"{binding.get_process_triple()} {name} {features}".encode()
    sources = b"".join(pkgutil.get_data("bvs_core", file) or b"" for file in INTRINSICS)
    return f"{zlib.crc32(processor + sources):08x}"


def thread_map(
    function: Callable[[_Item], _Result],
    items: Iterable[_Item],
    n_threads: int,
    *,
    most_at_once: int | None = None,
) -> list[_Result]:
    """Apply a function to each item, in order.

    The way work is cut into items must not depend on ``n_threads``; then results do not either.

    ``function`` may call this again. All the calls then share the threads of the outermost one, so
    that an inner call takes up the threads that the outer one leaves idle.

    Parameters
    ----------
    function : callable
        The work on one item. It runs in parallel only while it releases the GIL.
    items : iterable
        The pieces of work.
    n_threads : int
        Threads to use. With 1, the work is done in the calling thread.
    most_at_once : int, optional
        A limit on the items in progress, for items that need much memory.
    """
    if n_threads <= 1:
        return [function(item) for item in items]
    outer = getattr(_thread, "team", None)
    _thread.team = team = outer or _Team(n_threads)
    try:
        return _Map(function, list(items), team).run(min(n_threads, most_at_once or n_threads))
    finally:
        _thread.team = outer


class _Abandoned(BaseException):
    """Ends work whose result nobody awaits, since the user has interrupted the program."""


class _Team:
    """What nested maps share. A thread works only while it holds one of the places."""

    def __init__(self, n_threads: int) -> None:
        self.free_places = threading.Semaphore(n_threads - 1)
        self.interrupted = False


class _Map:
    """One call of :func:`thread_map`. The calling thread works too."""

    def __init__(self, function: Callable[[Any], Any], items: list[Any], team: _Team) -> None:
        self._function, self._team = function, team
        self._waiting = deque(enumerate(items))
        self._results: list[Any] = [None] * len(items)
        self._errors: dict[int, BaseException] = {}
        self._helpers: list[threading.Thread] = []

    def run(self, n_threads: int) -> list[Any]:
        try:
            self._work(n_helpers=n_threads - 1)
            self._wait()
        except BaseException:
            self._team.interrupted = True
            for helper in self._helpers:
                helper.join()
            raise
        if self._errors:
            # That of the first item, as with one thread.
            raise self._errors[min(self._errors)]
        return self._results

    def _work(self, n_helpers: int) -> None:
        while not self._errors:
            if self._team.interrupted:
                raise _Abandoned
            try:
                index, item = self._waiting.popleft()
            except IndexError:
                return
            self._recruit(n_helpers)
            try:
                self._results[index] = self._function(item)
            except Exception as error:
                self._errors[index] = error

    def _recruit(self, n_helpers: int) -> None:
        for _ in range(min(n_helpers - len(self._helpers), len(self._waiting))):
            if not self._team.free_places.acquire(blocking=False):
                return
            helper = threading.Thread(target=copy_context().run, args=[self._help])
            helper.start()
            self._helpers.append(helper)

    def _help(self) -> None:
        _thread.team = self._team
        try:
            self._work(n_helpers=0)
        except BaseException as error:
            self._errors[-1] = error
        finally:
            self._team.free_places.release()

    def _wait(self) -> None:
        """Lend this thread's place to others until the helpers are done."""
        if self._helpers:
            self._team.free_places.release()
            for helper in self._helpers:
                helper.join()
            self._team.free_places.acquire()


def blocks(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into slices of at most ``size``."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
