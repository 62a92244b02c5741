"""Showing progress: a bar on a terminal, and plain log lines elsewhere."""

import logging
import multiprocessing
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

LOGGER = logging.getLogger("bvs_fmri")
_SECONDS_BEFORE_BAR, _SECONDS_BETWEEN_LINES = 1.0, 5.0


@contextmanager
def timed(work: str) -> Iterator[None]:
    """Write to the log file how long some work took."""
    start = time.perf_counter()
    yield
    LOGGER.debug("%s took %.3f s", work, time.perf_counter() - start)


@contextmanager
def computing(bar: bool | None = None) -> Iterator["ProgressDisplay"]:
    """Show a block's progress. It holds BLAS to one thread, whose sums must keep their order."""
    with threadpool_limits(1), closing(ProgressDisplay(bar)) as progress:
        yield progress


class ProgressDisplay:
    """A :data:`bvs_core.compute.Progress` that stays silent on short work.

    By default it draws a ``bar`` on a terminal alone, and writes to the log elsewhere.
    """

    def __init__(self, bar: bool | None = None) -> None:
        # Bars from several workers would overwrite each other.
        is_alone = multiprocessing.parent_process() is None
        is_watched = sys.stderr.isatty() and LOGGER.isEnabledFor(logging.INFO)
        self._use_bar = is_alone and (is_watched if bar is None else bar)
        self._bar: Any = None
        self._stage = ""
        self._last_line = time.monotonic()

    def __call__(self, stage: str, done: int, total: int) -> None:
        if self._use_bar:
            self._draw(stage, done, total)
        elif time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            LOGGER.info("%s: %d of at most %d", stage, done, total)

    def _draw(self, stage: str, done: int, total: int) -> None:
        from tqdm import tqdm

        if stage != self._stage:
            self.close()
            self._stage, self._bar = (
                stage,
                tqdm(desc=stage, total=total, leave=False, delay=_SECONDS_BEFORE_BAR),
            )
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None:
            self._bar.close()
