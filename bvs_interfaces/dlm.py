"""The interface that fits connectivity between one subject's regions."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.arrays import Floats
from bvs_core.compute import Progress
from bvs_core.design import DesignSettings, RunDesign
from bvs_core.design.settings import MID_VOLUME
from bvs_core.dlm import DLMSettings
from bvs_core.errors import InputError
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.design.design_file import Design
from bvs_fmri.design.reading import read_design, specify
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.specification import RunFiles
from bvs_fmri.methods.dlm.fit import connect
from bvs_fmri.methods.dlm.region_series import read_region_series
from bvs_interfaces.stage import (
    BundleOutputSpec,
    SeededInputSpec,
    Stage,
    settings_spec,
)

_SettingsSpec = settings_spec(DLMSettings, DesignSettings, RegressorSettings)
_TABLE_DESIGN_INPUTS = ("events_files", "confounds_files", "repetition_time", "start_time")


class _ROIConnectivityInputSpec(SeededInputSpec, _SettingsSpec):  # type: ignore[misc,valid-type]
    timeseries_files = InputMultiObject(
        File(exists=True),
        mandatory=True,
        desc="per run, a table with a column per region and a row per volume",
    )
    rois = InputMultiObject(traits.Str(), desc="the columns to analyse; by default all")
    units = traits.Str("arbitrary", usedefault=True, desc="of the series, for the sidecars")
    design_file = File(
        exists=True, desc="from HRFConvolution; in place of the inputs that describe the design"
    )
    events_files = InputMultiObject(File(exists=True), desc="BIDS events, per run")
    confounds_files = InputMultiObject(File(exists=True), desc="confounds, per run")
    repetition_time = traits.Range(low=0.0, exclude_low=True, value=None, desc="seconds")
    start_time = traits.Float(desc="seconds at the first volume (StartTime); by default its middle")


class _ROIConnectivityOutputSpec(BundleOutputSpec):
    edges_file = File(exists=True, desc="one row per ordered pair of regions")
    pairs_file = File(exists=True, desc="coupling within a volume; the paper's model has none")
    coupling_file = File(exists=True, desc="the edges' effects, targets by sources")
    probability_file = File(exists=True, desc="posterior probabilities, targets by sources")
    activation_files = traits.List(File(exists=True), desc="per run, paths with credible bands")


class ROIConnectivity(Stage):
    """Estimate how the task changes the coupling between regions, and test it on surrogates.

    The series come from :class:`ROITimeSeries` or from any table. Give either a ``design_file``,
    or ``events_files`` and a ``repetition_time``. Rows with a missing value are censored.

    Examples
    --------
    >>> connectivity = ROIConnectivity(repetition_time=2.0, conditions=["pain"])
    >>> connectivity.inputs.surrogates
    199
    """

    input_spec = _ROIConnectivityInputSpec
    output_spec = _ROIConnectivityOutputSpec
    step = "dlm"

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        paths = [Path(file) for file in self.inputs.timeseries_files]
        series = read_region_series(paths, self.optional("rois", ()))
        asked = self.settings(DLMSettings), self.inputs.units, self.inference(progress)
        bundle.add(connect(series, self._designs(paths, series.runs), *asked))
        return {
            **({"pairs_file": pairs[0]} if (pairs := bundle.files("pairs")) else {}),
            "edges_file": bundle.files("edges")[0],
            "coupling_file": bundle.files("relmat", stat="effect")[0],
            "probability_file": bundle.files("relmat", stat="ppi")[0],
            "activation_files": bundle.files("activation"),
        }

    def _designs(self, paths: Sequence[Path], series: Sequence[Floats]) -> list[RunDesign]:
        settings = self.settings(DesignSettings), self.settings(RegressorSettings)
        if self.optional("design_file"):
            described = any(self.optional(name) for name in _TABLE_DESIGN_INPUTS)
            if described or settings != (DesignSettings(), RegressorSettings()):
                raise InputError(
                    "design_file already holds the design. Give events, confounds and design "
                    "settings to HRFConvolution, or leave design_file out."
                )
            return Design.load(self.inputs.design_file, len(paths)).runs
        events = self.optional("events_files", [])
        confounds = self.optional("confounds_files") or [None] * len(paths)
        if not (self.optional("repetition_time") and len(events) == len(confounds) == len(paths)):
            raise InputError(
                "Give a design_file, or a repetition_time with one events file (and one confounds "
                f"file, if any) for each of the {len(paths)} tables."
            )
        step = self.inputs.repetition_time
        clock = step, self.optional("start_time", MID_VOLUME * step)
        runs = [
            RunFiles(path, Path(event), confound and Path(confound), *clock, n_volumes=len(values))
            for path, event, confound, values in zip(paths, events, confounds, series, strict=True)
        ]
        return read_design(runs, specify(*settings)).runs
