"""Runs that are read once and used twice: to learn the response, and to be fitted with it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.compute import Progress, no_progress
from bvs_core.design import RunDesign
from bvs_fmri.progress import timed
from bvs_fmri.space import ImageSource
from bvs_fmri.space.runs import RUNS_AT_ONCE, MaskedRun, RunReader


class HeldRuns(ExitStack):
    """An analysis's runs. Iterating gives their series, which are read unless they are held.

    If there are more runs than may be in memory, their masked series wait in temporary files in
    ``scratch``, or in the system's folder for those. The files have no name, so they go even if the
    process is killed. A run that finds no room there is read again.
    """

    def __init__(
        self,
        reader: RunReader,
        images: Sequence[ImageSource],
        designs: Sequence[RunDesign],
        scratch: Path | None = None,
    ) -> None:
        super().__init__()
        self._reader, self._images, self._designs, self._scratch = reader, images, designs, scratch
        self._in_memory: dict[int, MaskedRun] = {}
        self._on_disk: dict[int, tuple[IO[bytes], Bools]] = {}

    def __iter__(self) -> Iterator[Floats]:
        return (self.take(index).data for index in range(len(self._images)))

    def preview(self, progress: Progress = no_progress) -> Iterator[Floats]:
        """Read each run, and hold it until it is taken."""
        for index in range(len(self._images)):
            progress("reading runs", index, len(self._images))
            yield self._hold(index, self.take(index))
        progress("reading runs", len(self._images), len(self._images))

    def take(self, index: int) -> MaskedRun:
        """One run, which is held no longer."""
        kept = self._designs[index].kept
        if index in self._in_memory:
            return self._in_memory.pop(index)
        if index in self._on_disk:
            file, valid = self._on_disk.pop(index)
            with file:
                file.seek(0)
                return MaskedRun(np.load(file), valid)
        with timed("reading a run"):
            return self._reader.read(self._images[index], kept)

    def _hold(self, index: int, run: MaskedRun) -> Floats:
        if len(self._images) <= RUNS_AT_ONCE:
            self._in_memory[index] = run
            return run.data
        with suppress(OSError), ExitStack() as unfinished:
            file = unfinished.enter_context(TemporaryFile(dir=self._scratch))
            np.save(file, run.data)
            file.flush()
            self._on_disk[index] = file, run.valid
            self.push(unfinished.pop_all())
        return run.data
