"""The interface that turns events and confounds into a design."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.compute import Progress
from bvs_core.design import DesignSettings
from bvs_core.design.settings import MID_VOLUME
from bvs_core.errors import InputError, collecting
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.design.outputs import design_outputs
from bvs_fmri.design.reading import read_design, specify
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.specification import RunFiles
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
        traits.Float(),
        desc="seconds at the first volume (StartTime); one, or one per run; by default its middle",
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

    Examples
    --------
    >>> convolution = HRFConvolution(repetition_times=2.0, contrasts=["diff=house-face"])
    >>> convolution.inputs.hrf
    'learned'
    >>> convolution.inputs.confounds = ["motion24", "wmcsf"]
    """

    input_spec = _HRFConvolutionInputSpec
    output_spec = _HRFConvolutionOutputSpec
    step = "design"

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        settings, runs = (
            (self.settings(DesignSettings), self.settings(RegressorSettings)),
            self._runs(),
        )
        specification = specify(*settings, self.optional("contrasts", []), self.optional("model"))
        # The command has logged these warnings, when it checked its plan.
        with collecting(bundle.warnings):
            design = read_design(runs, specification)
        bundle.add(design_outputs(design, runs, specification))
        design_file = design.save(bundle.drawing.folder / "design.npz")
        return {"design_file": design_file, "design_tables": bundle.files("design")}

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
            steps := per_run("repetition_times"),
            per_run("start_times")
            if self.optional("start_times")
            else [MID_VOLUME * s for s in steps],
        )
        extra = per_run("extra_confounds_files", (), shared=False)
        return [
            RunFiles(*fields, extra_confounds=tuple(map(Path, files)))
            for fields, files in zip(zip(*columns, strict=True), extra, strict=True)
        ]
