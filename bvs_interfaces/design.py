"""The interface that turns events and confounds into a design."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.compute import Progress
from bvs_core.design import DesignSettings
from bvs_core.design.estimability import variance_inflation
from bvs_core.errors import InputError, listing
from bvs_fmri.bundle import LEFT_OUT, Bundle, Section
from bvs_fmri.design.design_file import Design
from bvs_fmri.design.figures import design_figure
from bvs_fmri.design.motion import framewise_displacement
from bvs_fmri.design.reading import read_design, specify
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.specification import RunFiles
from bvs_fmri.files.names import run_entities
from bvs_interfaces.stage import BundleOutputSpec, Stage, settings_spec

_DesignSpec = settings_spec(DesignSettings)
_RegressorSpec = settings_spec(RegressorSettings)


class _HRFConvolutionInputSpec(_DesignSpec, _RegressorSpec):  # type: ignore[misc,valid-type]
    bold_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="the runs to pool; only headers are read"
    )
    events_files = InputMultiObject(File(exists=True), mandatory=True, desc="BIDS events, per run")
    confounds_files = InputMultiObject(
        traits.Either(None, File(exists=True)), desc="confounds per run; None for a run without"
    )
    extra_confounds_files = traits.List(
        traits.List(File(exists=True)),
        desc="per run, a list of further tables of confounds, with a row for each volume",
    )
    repetition_times = InputMultiObject(
        traits.Range(low=0.0, exclude_low=True), mandatory=True, desc="seconds; one, or one per run"
    )
    start_times = InputMultiObject(
        traits.Float(), desc="seconds at the first volume (StartTime); one, or one per run"
    )
    contrasts = InputMultiObject(
        traits.Str(), desc="each as NAME=EXPR; with none, each condition is mapped"
    )
    model = traits.Either(
        File(exists=True),
        traits.Dict(),
        desc="a BIDS Stats Model or its content, in place of contrasts, confounds and hrf",
    )


class _HRFConvolutionOutputSpec(BundleOutputSpec):
    design_file = File(exists=True, desc="designs and contrasts, for the later stages")
    design_tables = traits.List(File(exists=True), desc="each run's design matrix, as TSV")


class HRFConvolution(Stage):
    """Convolve the events of pooled runs, add confounds and drift, and check the design.

    Parameters
    ----------
    **inputs
        The runs' ``bold_files``, ``events_files`` and ``repetition_times``; the fields of
        ``DesignSettings`` and ``RegressorSettings``; and ``contrasts`` or a ``model``.
        ``HRFConvolution.help()`` describes them all.

    Returns
    -------
    design_file
        The designs and contrasts, for the later stages.
    design_tables
        Each run's design matrix.
    bundle
        The tables and the report's section, for ``DerivativesWriter``.

    Examples
    --------
    >>> convolution = HRFConvolution(repetition_times=2.0, contrasts=["diff=house-face"])
    >>> convolution.inputs.hrf
    'canonical'
    >>> convolution.inputs.confounds = ["motion24", "wmcsf"]
    """

    input_spec = _HRFConvolutionInputSpec
    output_spec = _HRFConvolutionOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        runs, bundle = self._runs(), Bundle("design", folder)
        specification = specify(
            self.settings(DesignSettings),
            self.settings(RegressorSettings),
            self.optional("contrasts", []),
            self.optional("model"),
        )
        design = read_design(runs, specification, bundle.warnings)
        bundle.names.update(design.names, (contrast.name for contrast in design.contrasts))
        tables = _add_tables(bundle, design, runs)
        bundle.sections.append(_section(design, runs, folder))
        design_file = design.save(folder / "design.npz")
        return {"design_file": design_file, "design_tables": tables, "bundle": bundle.save()}

    def _runs(self) -> list[RunFiles]:
        count = len(self.inputs.bold_files)

        def per_run(name: str, default: Any = None, *, shared: bool = True) -> list[Any]:
            values = list(self.optional(name) or [default] * count)
            if len(values) != count and not (shared and len(values) == 1):
                raise InputError(f"There are {count} runs and {len(values)} {name}. Give one each.")
            return values if len(values) == count else values * count

        columns = (
            map(Path, self.inputs.bold_files),
            map(Path, per_run("events_files", shared=False)),
            [file and Path(file) for file in per_run("confounds_files", shared=False)],
            per_run("repetition_times"),
            per_run("start_times", 0.0),
        )
        extra = per_run("extra_confounds_files", (), shared=False)
        return [
            RunFiles(*fields, extra_confounds=tuple(map(Path, files)))
            for fields, files in zip(zip(*columns, strict=True), extra, strict=True)
        ]


def _add_tables(bundle: Bundle, design: Design, runs: Sequence[RunFiles]) -> list[Path]:
    tables = []
    labels = run_entities([run.bold for run in runs])
    for entities, files, run in zip(labels, runs, design.runs, strict=True):
        metadata = {
            "Description": "Design matrix, with one row per volume. Rows with censored = 1 are "
            "left out of the fit.",
            "Units": "arbitrary",
            "RepetitionTime": files.repetition_time,
            "StartTime": files.start_time,
            "Conditions": run.names,
        }
        header = [*run.names, *run.nuisance_names, "censored"]
        rows = np.column_stack([run.task, run.nuisance, ~run.kept]).tolist()
        tables.append(bundle.add_table("design", entities, metadata, header, rows))
    return tables


def _section(design: Design, runs: Sequence[RunFiles], folder: Path) -> Section:
    volumes = sum(len(run.kept) for run in design.runs)
    kept = sum(int(run.kept.sum()) for run in design.runs)
    inflation = max(variance_inflation(run).max() for run in design.runs)
    facts = {
        "Runs": str(len(design.runs)),
        "Volumes fitted": f"{kept:,} of {volumes:,}",
        "Conditions": listing(design.names),
        "Largest variance inflation": f"{inflation:.1f}",
    }
    measures: dict[str, float] = {"Volumes": volumes, LEFT_OUT: volumes - kept}
    if (moved := framewise_displacement([run.confounds for run in runs])) is not None:
        facts["Framewise displacement"] = f"mean {moved.mean():.2f} mm, at most {moved.max():.2f}"
        measures |= {"Mean FD (mm)": moved.mean(), "Largest FD (mm)": moved.max()}
    caption = (
        "Left: the design matrix of the first run, each column scaled to its range, with "
        "volumes that are left out in orange. Right: correlations between its conditions once "
        "the nuisance columns are removed."
    )
    figure = design_figure(design.runs[0], folder / "design.svg")
    return Section("Design", "checks", facts=facts, figures=[(figure, caption)], measures=measures)
