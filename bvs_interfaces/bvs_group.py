"""The interface of the second-level model."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings

from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.bvs import BVSSettings
from bvs_core.calibration import CalibrationSettings
from bvs_core.calibration.group import SplitDesign
from bvs_core.compute import Progress
from bvs_core.decisions import DecisionRule
from bvs_core.errors import InputError, listing
from bvs_core.group import GroupSettings, fit_group
from bvs_core.group.hotelling import fit_joint_mean
from bvs_core.group.planning import NOT_CALIBRATED, NullPlan, plan_null_maps
from bvs_core.settings import options_of
from bvs_fmri.bundle import Bundle
from bvs_fmri.figures.brain import painter_of
from bvs_fmri.files.digests import change_digest
from bvs_fmri.maps import ContrastFiles
from bvs_fmri.methods.bvs_group.results import publish_comparison, publish_design
from bvs_fmri.methods.bvs_group.sections import ComparisonReport
from bvs_fmri.space.user_mask import read_user_mask
from bvs_fmri.subjects.design import GroupDesign, GroupDesignSettings
from bvs_fmri.subjects.foreign import MapRow, files_of, open_foreign_maps
from bvs_fmri.subjects.joint import load_joint_maps
from bvs_fmri.subjects.maps import load_maps, open_maps, unused_variances
from bvs_fmri.subjects.specification import GroupSpecification
from bvs_fmri.subjects.spread import SpreadSettings, with_variance_groups
from bvs_fmri.subjects.within import WithinSettings
from bvs_interfaces.findings import FindingsOutputSpec, LabelsInputSpec, labels_of
from bvs_interfaces.stage import (
    SeededInputSpec,
    Stage,
    file_list,
    settings_spec,
)

_SettingsSpec = settings_spec(
    GroupDesignSettings,
    WithinSettings,
    SpreadSettings,
    GroupSettings,
    BVSSettings,
    DecisionRule,
    CalibrationSettings,
)


class _GroupBVSInputSpec(_SettingsSpec, SeededInputSpec, LabelsInputSpec):  # type: ignore[misc,valid-type]
    estimate_files = InputMultiObject(
        File(exists=True),
        mandatory=True,
        xor=["maps"],
        desc="unshrunk first-level estimates, with sub-<label> and contrast-<label> in their names",
    )
    variance_files = InputMultiObject(
        File(exists=True),
        mandatory=True,
        xor=["maps"],
        desc="their variances, named alike; 0 outside the mask",
    )
    correlations_files = traits.List(
        File(exists=True), desc="from SpatialBVS, for a contrast within subjects of their contrasts"
    )
    maps = traits.List(
        traits.Dict(traits.Str, traits.Str),
        xor=["estimate_files", "variance_files"],
        desc="in place of those files, another tool's maps: for each, its participant_id, contrast "
        "and estimate, and optionally its variance and session",
    )
    participants_file = File(exists=True, desc="participants.tsv, for a design with covariates")
    background_file = File(exists=True, desc="an image on the same grid, to draw maps on")
    mesh_files = traits.List(
        File(exists=True),
        desc="for surface data, the group's midthickness; by default the mesh that the subjects "
        "share, or else the standard one, or else the mean of theirs",
    )
    user_mask_file = File(exists=True, desc="analyse only where this is positive; on any grid")
    model = traits.Either(
        File(exists=True),
        traits.Dict(),
        desc="a BIDS Stats Model or its content, whose Dataset nodes take the formula's place",
    )
    # The trait called model is the stats model, so that field of BVSSettings needs another name.
    selection_model = settings_spec(BVSSettings).class_traits()["model"]

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        """The cache key, extended by all files of the maps, since a path may name only one."""
        described, key = super().get_hashval(hash_method)
        digests = [change_digest(file) for file in files_of(self.maps or ()) if file.is_file()]
        return described, hashlib.sha256(repr([key, digests]).encode()).hexdigest()[:32]


class _GroupBVSOutputSpec(FindingsOutputSpec):
    ppi_files = file_list("posterior probabilities of inclusion")
    clusters_files = file_list("the same as cluster_files")


class GroupBVS(Stage):
    """Compare subjects' estimates in a mixed-effects model with spatial variable selection.

    Inputs
    ------
    estimate_files, variance_files
        One of each per subject and first-level contrast.
    maps
        Another tool's maps, in their place.
    within, correlations_files
        Optional: contrasts within subjects, and what carries variances through those.
    group_variance
        Which groups have their own variance between subjects.
    participants_file, model, background_file
        Optional: covariates, a BIDS Stats Model, and an image to draw maps on.
    mesh_files
        Optional, for surface data.
    user_mask_file
        Optional; a region to keep to, which is resampled to the maps' grid.
    labels_file
        Optional; an atlas that names the clusters.
    The fields of ``GroupDesignSettings``, ``GroupSettings``, ``BVSSettings`` and ``DecisionRule``
    selection_model
        The field ``model`` of ``BVSSettings``.
    null_maps
        The most null maps for each contrast.

    Outputs
    -------
    ppi_files, effect_files, sd_files, active_files, cluster_files, peak_files
        One file for every pair of a first-level and a group contrast.
    q_files
        One for each of those that has null maps.
    bundle
        All maps, tables and report sections.

    Examples
    --------
    >>> group = GroupBVS(group_formula="0 + group + center(age)")
    >>> group.inputs.group_contrast = ["diff=group[patient]-group[control]"]
    """

    input_spec = _GroupBVSInputSpec
    output_spec = _GroupBVSOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        bundle = Bundle("bvs", folder)
        designs = plan_designs(
            self.optional("estimate_files", []),
            self.optional("variance_files", []),
            self.optional("participants_file"),
            self.settings(GroupDesignSettings),
            bundle.warnings,
            self.optional("model"),
            correlations_files=self.optional("correlations_files", []),
            maps=self.optional("maps", []),
            within=self.settings(WithinSettings),
            spread=self.settings(SpreadSettings),
        )
        plans = plan_calibration(
            designs,
            self.settings(GroupSettings),
            self.settings(CalibrationSettings),
            self.settings(DecisionRule),
        )
        bundle.warn(*(plan.warning for plan in plans if plan.warning))
        for design in designs:
            self._fit(design, bundle, progress)
        outputs = self.output_spec.values_from(bundle)
        return {**outputs, "clusters_files": outputs["cluster_files"]}

    def _selection(self) -> BVSSettings:
        values = {
            each.name: self.optional(each.name, each.default) for each in options_of(BVSSettings)
        }
        return BVSSettings(**{**values, "model": self.inputs.selection_model})

    def _fit(self, design: GroupDesign, bundle: Bundle, progress: Progress) -> None:
        settings, selection = self.settings(GroupSettings), self._selection()
        calibration, rule = self.settings(CalibrationSettings), self.settings(DecisionRule)
        bundle.names.update(design.columns, design.group_names, (c.name for c in design.contrasts))
        is_joint = design.saved.contrast.is_f
        space, estimates, variances = (load_joint_maps if is_joint else load_maps)(design.saved)
        space = space.on_meshes(self.optional("mesh_files", ()))
        space.add_geometry(bundle)
        if user_mask := self.optional("user_mask_file"):
            keep = read_user_mask(user_mask, space)
            space = space.restrict(keep)
            estimates, variances = estimates[..., keep], variances[..., keep]
        labels = labels_of(self, space)
        models = space.graph(selection.neighbours), settings, selection
        options: dict[str, Any] = {
            "seed": self.seed(design.saved.contrast.name, *design.entities.values()),
            "n_threads": self.inputs.num_threads,
            "progress": progress,
            "calibration": calibration,
            "decision": rule,
        }
        with catch_warnings():
            # The bundle already has this warning.
            filterwarnings("ignore", f".*{NOT_CALIBRATED}")
            if is_joint:
                name = design.contrasts[0].name
                fit = fit_joint_mean(estimates, variances, name, *models, **options)
            else:
                weights = {c.name: design.weights_of(c) for c in design.contrasts}
                regression = estimates, variances, design.matrix, weights
                fit = fit_group(*regression, *models, groups=design.groups, **options)
        metadata = {
            "Subjects": design.subjects,
            "DesignColumns": list(design.columns),
            "WithinSubjects": design.saved.rows[0].formed_by,
            "FirstLevelVariances": design.saved.has_variances,
            "VarianceGroups": design.group_names,
            "NeighbourCorrelation": fit.correlation,
            "RandomSeed": self.inputs.random_seed,
        }
        space, saved = space.restrict(fit.analysed), design.saved
        files = ContrastFiles(bundle, space, saved.contrast, saved.units, metadata, design.entities)
        files = replace(files, labels=labels)
        report = ComparisonReport(
            bundle, painter_of(space, self.optional("background_file")), design, fit
        )
        for index, found in enumerate(fit.selections):
            used = selection.resolved(calibrated=found.calibration is not None)
            own = files.with_metadata(ModelSettings={**used.as_metadata(), **settings.as_dict()})
            published = publish_comparison(own, design, fit, index, rule)
            report.add_findings(published, index)
            report.add_influence(published, index, (estimates, variances))
        used = selection.resolved(calibrated=fit.selections[0].calibration is not None)
        files = files.with_metadata(ModelSettings={**used.as_metadata(), **settings.as_dict()})
        publish_design(files, design, fit)
        report.add_checks(settings, saved.units)


def plan_designs(
    estimate_files: Sequence[Path | str],
    variance_files: Sequence[Path | str],
    participants_file: Path | str | None,
    asked: GroupDesignSettings,
    warnings: list[str],
    model: Path | str | Mapping[str, Any] | None = None,
    *,
    correlations_files: Sequence[Path | str] = (),
    maps: Sequence[MapRow] = (),
    within: WithinSettings | None = None,
    spread: SpreadSettings | None = None,
) -> list[GroupDesign]:
    """Every design that would be fitted, checked. Of images, only headers are read."""
    notes: list[str] = []
    if maps:
        saved = open_foreign_maps(maps, notes)
    else:
        saved = open_maps(estimate_files, variance_files, correlations_files)
    contrasts = within.parsed() if within else []
    taken = {row.label.lower() for row in saved.rows}
    if twice := [c.name for c in contrasts if c.over == "contrast" and c.label.lower() in taken]:
        raise InputError(
            f"{listing(twice)} is a first-level contrast already. Give the contrast within "
            "subjects another name."
        )
    if model is None:
        steps = [contrasts] if contrasts else []
        specification = replace(GroupSpecification.from_options(asked), steps=steps)
        designs = specification.plan(saved, participants_file, notes)
    elif asked != GroupDesignSettings() or contrasts:
        raise InputError("A model takes the place of the group's formula and contrasts. Give one.")
    else:
        from bvs_fmri.design.stats_model.model import read_model

        designs = read_model(model).group_designs(saved, participants_file, notes)
    spread = spread or SpreadSettings()
    designs = [with_variance_groups(each, spread, participants_file, notes) for each in designs]
    notes += filter(None, (unused_variances(design.saved) for design in designs))
    warnings += [note for note in dict.fromkeys(notes) if note not in warnings]
    return designs


def plan_calibration(
    designs: Sequence[GroupDesign],
    settings: GroupSettings,
    calibration: CalibrationSettings,
    rule: DecisionRule,
) -> list[NullPlan]:
    """The null maps that each contrast of each design would get, checked against the rule."""
    return [
        plan_null_maps(
            f"{design.title}, {contrast.name}",
            SplitDesign.of(design.matrix, design.weights_of(contrast)),
            settings,
            calibration,
            rule,
        )
        for design in designs
        for contrast in design.contrasts
    ]
