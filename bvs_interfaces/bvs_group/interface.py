"""The interface of the second-level model."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.bvs import BVSSettings
from bvs_core.compute import Progress
from bvs_core.decisions import DecisionRule
from bvs_core.errors import InputError
from bvs_core.group import GroupSettings, fit_group
from bvs_interfaces.bvs_group.results import GroupResults
from bvs_interfaces.stage.base import BundleOutputSpec, SeededInputSpec, Stage, settings_spec
from bvs_interfaces.stage.bundle import Bundle
from bvs_interfaces.subjects.design import GroupDesign, GroupDesignSettings
from bvs_interfaces.subjects.maps import load_maps, open_maps
from bvs_interfaces.subjects.specification import GroupSpecification

_SPECS = [settings_spec(c) for c in (GroupDesignSettings, GroupSettings, BVSSettings, DecisionRule)]
_OUTPUTS = ("ppi", "effect", "sd", "active", "clusters")


class _GroupBVSInputSpec(*_SPECS, SeededInputSpec):  # type: ignore[misc]
    estimate_files = InputMultiObject(
        File(exists=True),
        mandatory=True,
        desc="unshrunk first-level estimates, with sub-<label> and contrast-<label> in their names",
    )
    variance_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="their variances, named alike; 0 outside the mask"
    )
    participants_file = File(exists=True, desc="participants.tsv, for a design with covariates")
    background_file = File(exists=True, desc="an image on the same grid, to draw maps on")
    model = traits.Either(
        File(exists=True),
        traits.Dict(),
        desc="a BIDS Stats Model or its content, whose Dataset nodes take the formula's place",
    )


class _GroupBVSOutputSpec(BundleOutputSpec):
    ppi_files = traits.List(File(exists=True), desc="posterior probabilities of inclusion")
    effect_files = traits.List(File(exists=True), desc="posterior means")
    sd_files = traits.List(File(exists=True), desc="posterior standard deviations")
    active_files = traits.List(File(exists=True), desc="decisions, with the effect's sign")
    clusters_files = traits.List(File(exists=True), desc="cluster tables")


class GroupBVS(Stage):
    """Compare subjects' estimates in a mixed-effects model with spatial variable selection.

    Each output has a file for every pair of a first-level and a group contrast.

    >>> group = GroupBVS(group_formula="0 + group + center(age)")
    >>> group.inputs.group_contrast = ["diff=group[patient]-group[control]"]
    """

    input_spec = _GroupBVSInputSpec
    output_spec = _GroupBVSOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        bundle = Bundle("bvs", folder)
        designs = plan_designs(
            self.inputs.estimate_files,
            self.inputs.variance_files,
            self.optional("participants_file"),
            self.settings(GroupDesignSettings),
            bundle.warnings,
            self.optional("model"),
        )
        files = [each for design in designs for each in self._fit(design, bundle, progress)]
        outputs = {f"{name}_files": [each[name] for each in files] for name in _OUTPUTS}
        return {**outputs, "bundle": bundle.save()}

    def _fit(
        self, design: GroupDesign, bundle: Bundle, progress: Progress
    ) -> list[dict[str, Path]]:
        settings, selection = self.settings(GroupSettings), self.settings(BVSSettings)
        space, estimates, variances = load_maps(design.saved)
        fit = fit_group(
            estimates,
            variances,
            design.matrix,
            {c.name: c.vector(list(design.columns)) for c in design.contrasts},
            space.graph(selection.neighbours),
            settings,
            selection,
            seed=self.seed(design.saved.contrast.name, *design.entities.values()),
            n_threads=self.inputs.num_threads,
            progress=progress,
        )
        metadata = {
            "ModelSettings": {**selection.as_dict(), **settings.as_dict()},
            "RandomSeed": self.inputs.random_seed,
        }
        analysed, background = space.restrict(fit.analysed), self.optional("background_file")
        results = GroupResults(bundle, design, fit, analysed, metadata, background)
        rule = self.settings(DecisionRule)
        files = [results.add_contrast(index, rule) for index in range(len(design.contrasts))]
        results.add_checks()
        return files


def plan_designs(
    estimate_files: Sequence[Path | str],
    variance_files: Sequence[Path | str],
    participants_file: Path | str | None,
    asked: GroupDesignSettings,
    warnings: list[str],
    model: Path | str | Mapping[str, Any] | None = None,
) -> list[GroupDesign]:
    """Every design that would be fitted, checked. Of images, only headers are read."""
    notes: list[str] = []
    saved = open_maps(estimate_files, variance_files).by_contrast(notes)
    if model is None:
        designs = GroupSpecification.from_options(asked).designs(saved, participants_file, notes)
    elif asked != GroupDesignSettings():
        raise InputError("A model takes the place of the group's formula and contrasts. Give one.")
    else:
        from bvs_interfaces.design.stats_model.model import read_model

        designs = read_model(model).group_designs(saved, participants_file, notes)
    warnings += [note for note in dict.fromkeys(notes) if note not in warnings]
    return designs
