"""The interface that reduces BOLD runs to whitened sufficient statistics."""

from dataclasses import dataclass, replace
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from bvs_core.arrays import Bools
from bvs_core.compute import Progress, thread_map
from bvs_core.design import RunDesign
from bvs_core.errors import InputError
from bvs_core.noise import NoiseSettings, RunStatistics, pool_runs, prewhiten
from bvs_core.noise.checks import ResidualChecks, check_residuals
from bvs_fmri.bundle import Bundle
from bvs_fmri.design.design_file import Design
from bvs_fmri.figures.brain import painter_of
from bvs_fmri.noise.results import add_noise_maps
from bvs_fmri.noise.sections import add_noise_section
from bvs_fmri.noise.statistics_file import Statistics
from bvs_fmri.progress import timed
from bvs_fmri.space import Space, load_space
from bvs_fmri.space.runs import RUNS_AT_ONCE, MaskedRun, RunReader
from bvs_interfaces.stage import (
    BundleOutputSpec,
    RunsInputSpec,
    Stage,
    ThreadedInputSpec,
    settings_spec,
)


class _PrewhitenInputSpec(settings_spec(NoiseSettings), RunsInputSpec, ThreadedInputSpec):  # type: ignore[misc]
    """The settings of the noise model, beside the files."""


class _PrewhitenOutputSpec(BundleOutputSpec):
    statistics_file = File(exists=True, desc="sufficient statistics, for the spatial models")
    mask_file = File(exists=True, desc="the voxels that are valid in every run")
    noise_maps = traits.List(File(exists=True), desc="each run's noise parameters and delays")


@dataclass(frozen=True, eq=False)
class _FittedRun:
    statistics: RunStatistics
    checks: ResidualChecks
    valid: Bools


class Prewhiten(Stage):
    """Read runs in turn, estimate their noise, and keep their whitened statistics.

    Inputs
    ------
    bold_files, design_file, mask_file
        The runs, their design from :class:`HRFConvolution`, and the voxels to analyse.
    smoothing, background_file
        Optional.
    The fields of ``NoiseSettings``

    Outputs
    -------
    statistics_file, mask_file
        For the spatial models. The mask holds the voxels that are valid in every run. The
        statistics include the residuals that null maps need, at one byte per voxel and volume.
    noise_maps
        Each run's noise parameters.
    bundle
        The mask, those maps, and the report's checks of the noise model.

    Examples
    --------
    >>> prewhiten = Prewhiten(noise_model="ar2")
    >>> prewhiten.inputs.estimate_delay
    False
    """

    input_spec = _PrewhitenInputSpec
    output_spec = _PrewhitenOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        files = self.inputs.bold_files
        design = Design.load(self.inputs.design_file, len(files))
        space, bundle = load_space(self.inputs.mask_file), Bundle("noise", folder)
        reader = RunReader(space, bundle, self.optional("smoothing"), self.inputs.num_threads)
        with timed("reading and whitening"):
            runs = self._fit_all(files, design, reader, progress)

        valid = np.all([run.valid for run in runs], axis=0)
        if not valid.any():
            raise InputError(
                f"No {space.noun.singular} of {self.inputs.mask_file} varies in every run. "
                "Check it."
            )
        checks = [run.checks for run in runs]
        if not valid.all():
            # One run at a time, so that the residuals of all runs are never held twice.
            for index, run in enumerate(runs):
                runs[index] = replace(run, statistics=run.statistics.select(valid))
        pooled = pool_runs([run.statistics for run in runs])
        models = ", ".join(dict.fromkeys(str(run.noise_model) for run in pooled.runs))
        correlation = float(np.mean([each.neighbour_correlation for each in checks]))
        statistics = Statistics(pooled, reader.units, models, correlation)
        analysed = space.restrict(valid)
        painter = painter_of(analysed, self.optional("background_file"))
        add_noise_section(bundle, statistics, checks, design.runs[0], space, painter)
        settings = self.settings(NoiseSettings)
        return {
            "statistics_file": statistics.save(folder / "statistics.npz"),
            "mask_file": analysed.save(folder),
            "noise_maps": add_noise_maps(bundle, analysed, statistics.pooled.runs, files, settings),
            "bundle": bundle.save(),
        }

    def _fit_all(
        self, files: list[str], design: Design, reader: RunReader, progress: Progress
    ) -> list[_FittedRun]:
        """With several threads, a run is read while the one before it is fitted."""
        fitted: dict[int, _FittedRun] = {}
        unread, reading = iter(range(len(files))), Lock()

        def fit_next(_: str) -> None:
            # Runs are read in their order, and so are the reader's warnings.
            with reading:
                index = next(unread)
                progress("whitening runs", len(fitted), len(files))
                with timed("reading a run"):
                    run = reader.read(files[index], design.runs[index].kept)
            fitted[index] = self._fit(files[index], run, design.runs[index], reader.space)

        thread_map(fit_next, files, self.inputs.num_threads, most_at_once=RUNS_AT_ONCE)
        progress("whitening runs", len(files), len(files))
        return [fitted[index] for index in range(len(files))]

    def _fit(self, file: str, run: MaskedRun, design: RunDesign, space: Space) -> _FittedRun:
        settings, faces = self.settings(NoiseSettings), space.graph()
        graph = space.wide_graph() if settings.estimate_delay else None
        try:
            statistics = prewhiten(
                run.data, design, settings, graph=graph, n_threads=self.inputs.num_threads
            )
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
        edges = faces.edges if run.valid.all() else faces.edges[run.valid[faces.edges].all(axis=1)]
        checks = check_residuals(run.data, design, statistics, edges)
        return _FittedRun(statistics, checks, run.valid)
