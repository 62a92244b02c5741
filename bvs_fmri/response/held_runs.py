"""Runs that are read once and used twice: to learn the response, and to be fitted with it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.compute import Progress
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
        self, reader: RunReader, images: Sequence[ImageSource], scratch: Path | None = None
    ) -> None:
        super().__init__()
        self._reader, self._images, self._scratch = reader, images, scratch
        self._kept: dict[int, Bools] = {}
        self._in_memory: dict[int, MaskedRun] = {}
        self._on_disk: dict[int, tuple[IO[bytes], Bools]] = {}

    def __iter__(self) -> Iterator[Floats]:
        return (self.take(index).data for index in range(len(self._images)))

    def read(
        self, designs: Sequence[RunDesign], progress: Progress, unfiltered_for: str = ""
    ) -> list[RunDesign]:
        """Read and hold every run. Return the designs, as they suit the series."""
        suited = []
        for index, (image, given) in enumerate(zip(self._images, designs, strict=True)):
            progress("reading runs", index, len(designs))
            with timed("reading a run"):
                run, design = self._reader.read_for(image, given, unfiltered_for)
            self._hold(index, run)
            suited.append(design)
            del run
        progress("reading runs", len(designs), len(designs))
        return suited

    def preview(self) -> Iterator[Floats]:
        """Each run's series, which stay held."""
        return (self._run(index).data for index in range(len(self._images)))

    def take(self, index: int) -> MaskedRun:
        """One run, which is held no longer."""
        run = self._run(index)
        self._in_memory.pop(index, None)
        if index in self._on_disk:
            self._on_disk.pop(index)[0].close()
        return run

    def _run(self, index: int) -> MaskedRun:
        if index in self._in_memory:
            return self._in_memory[index]
        if index in self._on_disk:
            file, valid = self._on_disk[index]
            file.seek(0)
            return MaskedRun(np.load(file), valid, self._kept[index])
        with timed("reading a run"):
            return self._reader.read(self._images[index], self._kept[index])

    def _hold(self, index: int, run: MaskedRun) -> None:
        self._kept[index] = run.kept
        if len(self._images) <= RUNS_AT_ONCE:
            self._in_memory[index] = run
            return
        with suppress(OSError), ExitStack() as unfinished:
            file = unfinished.enter_context(TemporaryFile(dir=self._scratch))
            np.save(file, run.data)
            file.flush()
            self._on_disk[index] = file, run.valid
            self.push(unfinished.pop_all())
