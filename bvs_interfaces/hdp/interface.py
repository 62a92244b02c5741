"""The interfaces of the multi-subject model: each subject's summary, and the joint fit."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.arrays import Floats
from bvs_core.compute import Progress
from bvs_core.decisions import DecisionRule
from bvs_core.errors import InputError
from bvs_core.hdp import FitSettings, SummarySettings, summarise_subject
from bvs_core.hdp.fit import DEFAULT_RULE
from bvs_interfaces.design.design_file import Design
from bvs_interfaces.files.names import parse_name
from bvs_interfaces.hdp import sections
from bvs_interfaces.hdp.results import GroupResult, add_maps, add_summary, add_tables
from bvs_interfaces.hdp.summary_file import SummaryFile, checked_label, open_summaries
from bvs_interfaces.space import load_space, open_space
from bvs_interfaces.space.runs import common_units, read_run
from bvs_interfaces.stage.base import (
    BundleOutputSpec,
    SeededInputSpec,
    Stage,
    ThreadedInputSpec,
    settings_spec,
)
from bvs_interfaces.stage.bundle import Bundle

_SummarySpec = settings_spec(SummarySettings)
_FitSpec = settings_spec(FitSettings)
_DecisionSpec = settings_spec(DecisionRule)


class _WaveletSummaryInputSpec(ThreadedInputSpec, _SummarySpec):  # type: ignore[misc,valid-type]
    bold_files = InputMultiObject(File(exists=True), mandatory=True, desc="one subject's runs")
    design_file = File(exists=True, mandatory=True, desc="from HRFConvolution")
    mask_file = File(exists=True, mandatory=True, desc="the voxels to analyse")
    background_file = File(exists=True, desc="an image to draw maps on")
    subject = traits.Str(desc="the subject's label; by default, that in the first run's name")
    smoothing = traits.Range(low=0.0, value=0.0, usedefault=True, desc="FWHM in millimetres")
    report = traits.Bool(True, usedefault=True, desc="whether to draw the report's sections")


class _WaveletSummaryOutputSpec(BundleOutputSpec):
    summary_files = traits.List(File(exists=True), desc="one per contrast, for MultiSubjectHDP")


class WaveletSummary(Stage):
    """Reduce one subject's runs to a likelihood curve for each voxel and contrast.

    >>> summary = WaveletSummary(subject="01", delay_range=(3.0, 8.0))
    >>> summary.inputs.memory_range
    (0.0, 1.0)
    """

    input_spec = _WaveletSummaryInputSpec
    output_spec = _WaveletSummaryOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        bundle, settings = Bundle("hdp", folder), self.settings(SummarySettings)
        bold_files, subject = list(self.inputs.bold_files), self._subject()
        design, space = Design.load(self.inputs.design_file), load_space(self.inputs.mask_file)
        if len(bold_files) != len(design.runs):
            raise InputError(
                f"{self.inputs.design_file} has {len(design.runs)} runs, not {len(bold_files)}. "
                "Give the same runs to every step."
            )
        units: list[str] = []

        def series() -> Iterator[Floats]:
            for bold_file, run_design in zip(bold_files, design.runs, strict=True):
                run = read_run(bold_file, space, run_design.kept, self.inputs.smoothing)
                bundle.warn(*run.warnings)
                units.append(run.units)
                common_units(units, bold_files)
                yield run.data

        summaries = summarise_subject(
            series(),
            design.runs,
            design.contrasts,
            settings,
            n_threads=self.inputs.num_threads,
            progress=progress,
        )
        space = space.restrict(summaries[0].valid)
        files = [
            add_summary(bundle, subject, contrast, units[0], settings, summary, space)
            for contrast, summary in zip(design.contrasts, summaries, strict=True)
        ]
        if self.inputs.report:
            background = self.optional("background_file")
            bundle.sections += sections.summary_sections(
                files, summaries, space, background, folder
            )
        return {"summary_files": [file.path for file in files], "bundle": bundle.save()}

    def _subject(self) -> str:
        first = self.inputs.bold_files[0]
        subject = self.optional("subject") or parse_name(first)[0].get("sub")
        if not subject:
            raise InputError(f"The name of {first} holds no subject. Set the input 'subject'.")
        return checked_label(subject)


class _MultiSubjectHDPInputSpec(SeededInputSpec, _FitSpec, _DecisionSpec):  # type: ignore[misc,valid-type]
    summary_files = InputMultiObject(
        traits.Either(File(exists=True), traits.List(File(exists=True))),
        mandatory=True,
        desc="from WaveletSummary, for all subjects and contrasts: in one list or a list each",
    )
    background_file = File(exists=True, desc="an image on the subjects' grid, to draw maps on")
    report = traits.Bool(True, usedefault=True, desc="whether to draw the report's sections")


class _MultiSubjectHDPOutputSpec(BundleOutputSpec):
    ppi_files = traits.List(File(exists=True), desc="by contrast, then by subject's label")
    effect_files = traits.List(File(exists=True), desc="in the same order")
    sd_files = traits.List(File(exists=True), desc="in the same order")
    active_files = traits.List(File(exists=True), desc="in the same order")
    group_effect_files = traits.List(File(exists=True), desc="mean effect, by contrast")
    prevalence_files = traits.List(File(exists=True), desc="by contrast")
    atoms_files = traits.List(File(exists=True), desc="atoms and their weights, by contrast")
    membership_files = traits.List(File(exists=True), desc="subjects' clusters, by contrast")


class MultiSubjectHDP(Stage):
    """Fit Zhang et al.'s model to all subjects at once, one contrast at a time.

    Contrasts are taken in the order of their labels. The default decision is a Bayesian false
    discovery rate of 0.01 within each subject.

    >>> model = MultiSubjectHDP(fdr=0.05)
    >>> model.inputs.engine, model.inputs.atoms
    ('vb', 20)
    """

    input_spec = _MultiSubjectHDPInputSpec
    output_spec = _MultiSubjectHDPOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        bundle = Bundle("hdp", folder)
        nested = [[item] if isinstance(item, str) else item for item in self.inputs.summary_files]
        warnings: list[str] = []
        contrasts = open_summaries([path for paths in nested for path in paths], warnings)
        background = self.optional("background_file")
        if background and not open_space(background).same_grid(contrasts[0][0].grid):
            raise InputError(f"{background} is not on the subjects' grid. Resample it, or drop it.")
        bundle.warn(*warnings)
        outputs: dict[str, list[Path]] = {}
        for files in contrasts:
            for name, paths in self._fit_contrast(files, bundle, progress).items():
                outputs.setdefault(name, []).extend(paths)
        return {**outputs, "bundle": bundle.save()}

    def _fit_contrast(
        self, files: list[SummaryFile], bundle: Bundle, progress: Progress
    ) -> dict[str, list[Path]]:
        name = files[0].contrast.name
        result = GroupResult.fitted(
            files,
            self.settings(FitSettings),
            self.settings(DecisionRule).otherwise(DEFAULT_RULE),
            seed=self.seed(name),
            n_threads=self.inputs.num_threads,
            progress=progress,
        )
        bundle.warn(*(f"Contrast {name}: {warning}" for warning in result.fit.warnings))
        metadata = {**result.metadata(), "RandomSeed": self.inputs.random_seed}
        maps = add_maps(bundle, result, metadata)
        atoms, membership = add_tables(bundle, result, metadata)
        if self.inputs.report:
            background = self.optional("background_file")
            bundle.sections += sections.group_sections(
                result, atoms, membership, background, bundle.folder
            )
        return {**maps, "atoms_files": [atoms], "membership_files": [membership]}
