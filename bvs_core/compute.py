"""How numerical work is compiled, spread over threads and reported on."""

import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeAlias, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with a stage's name, the work done and the most work there can be."""


def no_progress(stage: str, done: int, total: int) -> None:
    """The default :data:`Progress`, which shows nothing."""


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile with numba, releasing the GIL and caching on disk where that is possible.

    numba notices changes to the caller's file alone, so a kernel calls only kernels of its own
    file. Kernels never use ``parallel=True``: numba's thread pool is process-wide and breaks
    ``fork`` in a host pipeline. Use :func:`thread_map`.

    Parameters
    ----------
    **options
        Further options of :func:`numba.njit`.

    Returns
    -------
    callable
        The decorator.
    """
    import numba

    def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
        chosen = {"nogil": True, "error_model": "numpy", **options}
        # numba names its cache files after this, and numbers a kernel's versions without a lock.
        # Machines that share an installation could otherwise load each other's machine code.
        function.__qualname__ += f"_{_processor_digest()}"
        try:
            return numba.njit(cache=True, **chosen)(function)
        except RuntimeError:  # numba raises this when it finds no writable cache folder.
            return numba.njit(**chosen)(function)

    return compiled


@cache
def _processor_digest() -> str:
    """Tells apart the processors that numba compiles differently for."""
    from llvmlite import binding
    from numba import config
    from numba.core.codegen import get_host_cpu_features

    name = getattr(config, "CPU_NAME", None) or binding.get_host_cpu_name()
    features = getattr(config, "CPU_FEATURES", None)
    if features is None:
        features = get_host_cpu_features()
    return f"{zlib.crc32(f'{binding.get_process_triple()} {name} {features}'.encode()):08x}"


def thread_map(
    function: Callable[[_Item], _Result], items: Iterable[_Item], n_threads: int
) -> list[_Result]:
    """Apply a function to each item, in order.

    The way work is cut into items must not depend on ``n_threads``; then results do not either.

    Parameters
    ----------
    function : callable
        The work on one item. It runs in parallel only while it releases the GIL.
    items : iterable
        The pieces of work.
    n_threads : int
        Threads to use. With 1, the work is done in the calling thread.

    Returns
    -------
    list
        The results, in the order of the items.
    """
    if n_threads <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(function, items))


def blocks(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into slices of at most ``size``."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
