"""The interfaces of the multi-subject model: each subject's summary, and the joint fit."""

from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.calibration import CalibrationSettings
from bvs_core.compute import Progress
from bvs_core.decisions import DecisionRule
from bvs_core.design.contrasts import only_t_contrasts
from bvs_core.errors import InputError, collecting
from bvs_core.hdp import FitSettings, SummarySettings
from bvs_core.noise.settings import NOISE_MODELS, NoiseSettings
from bvs_fmri.derivatives.bundle import Bundle, Product
from bvs_fmri.design.design_file import Design
from bvs_fmri.files.limits import SMOOTHING
from bvs_fmri.files.names import checked_label, parse_name
from bvs_fmri.methods.hdp.fit import fit_jointly, summarise
from bvs_fmri.methods.hdp.summary_file import open_summaries
from bvs_fmri.space import load_space, open_space
from bvs_fmri.space.runs import RunReader
from bvs_interfaces.findings import FindingsOutputSpec, LabelsInputSpec
from bvs_interfaces.stage import (
    BundleOutputSpec,
    RunsInputSpec,
    SeededInputSpec,
    Stage,
    file_list,
    settings_spec,
)


class _WaveletSummaryInputSpec(
    RunsInputSpec,
    SeededInputSpec,
    settings_spec(SummarySettings, CalibrationSettings),  # type: ignore[misc]
):
    subject = traits.Str(desc="the subject's label; by default, that in the first run's name")
    smoothing = traits.Range(0.0, SMOOTHING, 0.0, usedefault=True, desc="FWHM in millimetres")
    noise_model = traits.Enum(
        NoiseSettings.noise_model,
        list(NOISE_MODELS),
        usedefault=True,
        desc="whitens the runs for z and its null maps, as in Prewhiten",
    )
    report = traits.Bool(True, usedefault=True, desc="whether to draw the report's sections")


class _WaveletSummaryOutputSpec(BundleOutputSpec):
    summary_files = traits.List(File(exists=True), desc="one per contrast, for MultiSubjectHDP")


class WaveletSummary(Stage):
    """Reduce one subject's runs to a likelihood curve for each voxel and contrast, and null maps.

    Examples
    --------
    >>> summary = WaveletSummary(subject="01", delay_range=(3.0, 8.0))
    >>> summary.inputs.memory_range
    (0.0, 1.0)
    """

    input_spec = _WaveletSummaryInputSpec
    output_spec = _WaveletSummaryOutputSpec
    step = "hdp"

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        files, subject = list(self.inputs.bold_files), self._subject()
        design = Design.load(self.inputs.design_file, len(files))
        # The command has logged this warning, when it checked its plan.
        with collecting(bundle.warnings):
            only_t_contrasts(design.contrasts, self.step)
        reader = RunReader(load_space(self.inputs.mask_file), self.inputs.smoothing)
        settings, inference = self.settings(SummarySettings), self.inference(progress)
        _, outputs = summarise(
            subject,
            files,
            design,
            reader,
            settings,
            inference,
            self.inputs.noise_model,
            bundle.drawing.folder,
        )
        bundle.add(outputs, report=self.inputs.report)
        return {"summary_files": bundle.files("summary")}

    def _subject(self) -> str:
        first = self.inputs.bold_files[0]
        subject = self.optional("subject") or parse_name(first)[0].get("sub")
        if not subject:
            raise InputError(f"The name of {first} holds no subject. Set the input 'subject'.")
        return checked_label(subject)


class _MultiSubjectHDPInputSpec(
    SeededInputSpec,
    LabelsInputSpec,
    settings_spec(FitSettings, DecisionRule, CalibrationSettings),  # type: ignore[misc]
):
    summary_files = InputMultiObject(
        traits.Either(File(exists=True), traits.List(File(exists=True))),
        mandatory=True,
        desc="from WaveletSummary, for all subjects and contrasts: in one list or a list each",
    )
    background_file = File(exists=True, desc="an image on the subjects' grid, to draw maps on")
    report = traits.Bool(True, usedefault=True, desc="whether to draw the report's sections")


class _MultiSubjectHDPOutputSpec(FindingsOutputSpec):
    ppi_files = file_list("posterior probabilities, by contrast and then by subject's label")
    group_effect_files = file_list("mean effect, by contrast")
    prevalence_files = file_list("by contrast")
    atoms_files = file_list("atoms and their weights, by contrast")
    membership_files = file_list("subjects' clusters, by contrast")

    @classmethod
    def list_for(cls, product: Product) -> str:
        name = super().list_for(product)
        of_group = "sub" not in product.entities
        return "group_effect_files" if of_group and name == "effect_files" else name


class MultiSubjectHDP(Stage):
    """Fit the multi-subject model to all subjects at once, one contrast at a time.

    Files are in the order of the contrasts' labels, and then of the subjects'. The default decision
    is a calibrated false discovery rate of 0.05 within each subject, or without null maps a
    Bayesian one of 0.01.

    Examples
    --------
    >>> model = MultiSubjectHDP(fdr=0.05)
    >>> model.inputs.engine, model.inputs.atoms
    ('vb', 20)
    """

    input_spec = _MultiSubjectHDPInputSpec
    output_spec = _MultiSubjectHDPOutputSpec
    step = "hdp"

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        nested = [[item] if isinstance(item, str) else item for item in self.inputs.summary_files]
        contrasts = open_summaries([path for paths in nested for path in paths])
        background = self.optional("background_file")
        if background and not open_space(background).same_grid(contrasts[0][0].grid):
            raise InputError(f"{background} is not on the subjects' grid. Resample it, or drop it.")
        for files in contrasts:
            outputs = fit_jointly(files, self.settings(FitSettings), self.inference(progress))
            bundle.add(outputs, self.inputs.num_threads, report=self.inputs.report)
        return self.output_spec.values_from(bundle)
