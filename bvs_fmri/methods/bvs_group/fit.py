"""Variable selection across subjects: from checked designs to each contrast's maps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bvs_core.arrays import Floats
from bvs_core.bvs import BVSSettings
from bvs_core.decisions import DecisionRule
from bvs_core.design.contrasts import file_label
from bvs_core.errors import FitWarning, prefixing
from bvs_core.group import GroupFit, GroupSettings, fit_group
from bvs_core.group.hotelling import fit_joint_mean
from bvs_fmri.inference import LEE, Inference
from bvs_fmri.maps import ContrastMaps, Findings, Mapped, add_findings
from bvs_fmri.methods.bvs_group import influence, sections
from bvs_fmri.methods.bvs_group.plan import check_null_maps
from bvs_fmri.methods.bvs_group.text import describe_comparison
from bvs_fmri.outputs import Outputs
from bvs_fmri.space import ImageSource, Space
from bvs_fmri.space.user_mask import read_user_mask
from bvs_fmri.subjects.design import GroupDesign
from bvs_fmri.subjects.foreign import sources_of
from bvs_fmri.subjects.joint import load_joint_maps
from bvs_fmri.subjects.maps import load_maps


def compare(
    designs: Sequence[GroupDesign],
    settings: GroupSettings,
    selection: BVSSettings,
    inference: Inference,
    meshes: Sequence[Path | str] = (),
    user_mask: ImageSource | None = None,
) -> Iterator[Outputs]:
    """The outputs of each design in turn, and then the methods text of them all."""
    check_null_maps(designs, settings, inference.calibration, inference.rule)
    null_maps = set()
    for design in designs:
        space, *data = load_subjects(design, meshes, user_mask)
        labels, fit = (
            inference.labels(space),
            _fit(design, space, data, settings, selection, inference),
        )
        metadata = {
            "Sources": sources_of(design.saved.rows),
            "Subjects": design.subjects,
            "DesignColumns": list(design.columns),
            "WithinSubjects": design.saved.rows[0].formed_by,
            "FirstLevelVariances": design.saved.has_variances,
            "VarianceGroups": design.group_names,
            "NeighbourCorrelation": fit.correlation,
            "RandomSeed": inference.random_seed,
        }
        outputs, space, saved = Outputs("bvs"), space.restrict(fit.analysed), design.saved
        outputs.add_geometry(space)
        maps = ContrastMaps(
            outputs, space, saved.contrast, saved.units, metadata, design.entities, labels
        )
        by_contrast = []
        for index, found in enumerate(fit.selections):
            null_maps.add(n_maps := found.calibration.n_null_maps if found.calibration else 0)
            used = selection.resolved(calibrated=n_maps > 0).as_metadata() | settings.as_dict()
            by_contrast.append(own := maps.with_metadata(ModelSettings=used))
            mapped = _add_contrast(own, design, fit, index, inference.rule.resolved(n_maps))
            outputs.reports.append(partial(sections.findings, mapped, design, fit, index))
            influence.add_influence(mapped, design, fit, index, data)
        _add_design(by_contrast[0], design, fit)
        sections.warn_of_subjects(design, fit, settings, space.noun)
        outputs.reports.append(partial(sections.checks, design, fit, space))
        yield outputs
    text = describe_comparison(
        designs, settings, selection, inference, null_maps, user_mask, space.noun
    )
    yield Outputs("bvs", text, [LEE])


def load_subjects(
    design: GroupDesign, meshes: Sequence[Path | str], user_mask: ImageSource | None
) -> tuple[Space, Floats, Floats]:
    """The sites to analyse, and the subjects' estimates and variances there."""
    space, estimates, variances = (load_joint_maps if design.saved.contrast.is_f else load_maps)(
        design.saved
    )
    space = space.on_meshes(meshes)
    if not user_mask:
        return space, estimates, variances
    keep = read_user_mask(user_mask, space)
    return space.restrict(keep), estimates[..., keep], variances[..., keep]


def _fit(
    design: GroupDesign,
    space: Space,
    data: Sequence[Floats],
    settings: GroupSettings,
    selection: BVSSettings,
    inference: Inference,
) -> GroupFit:
    (estimates, variances), models = data, (space.graph(selection.neighbours), settings, selection)
    options: dict[str, Any] = {
        "seed": inference.seed(design.saved.contrast.name, *design.entities.values()),
        "n_threads": inference.n_threads,
        "progress": inference.progress,
        "calibration": inference.calibration,
        "decision": inference.rule,
    }
    with prefixing(f"{design.title}, "):
        if design.saved.contrast.is_f:
            return fit_joint_mean(
                estimates, variances, design.contrasts[0].name, *models, **options
            )
        weights = {contrast.name: design.weights_of(contrast) for contrast in design.contrasts}
        return fit_group(
            estimates, variances, design.matrix, weights, *models, groups=design.groups, **options
        )


def _add_contrast(
    maps: ContrastMaps, design: GroupDesign, fit: GroupFit, index: int, rule: DecisionRule
) -> Mapped:
    contrast, selection = design.contrasts[index], fit.selections[index]
    findings = Findings.of_selection(selection, rule, selection.estimate)
    maps = replace(maps, entities=design.entities_of(contrast)).with_metadata(
        GroupContrast=contrast.name,
        GroupContrastWeights=contrast.rows or contrast.weights,
        PriorRate=fit.prior_rates[index],
        SlabScale=selection.slab_scale,
        Coupling=float(selection.coupling.mean()),
        # Readers of these sidecars expect the rule as text.
        DecisionRule=findings.describe_rule(),
        Diagnostics=selection.convergence.as_metadata(),
    )
    mapped = add_findings(maps, findings)
    if findings.signed:
        add_map = mapped.maps.add_map
        add_map("estimate", fit.estimates[index], "Mixed-effects estimate, before selection.")
        add_map("variance", fit.variances[index], "Variance of the estimate.", f"({maps.units})^2")
    title = f"{design.title}, {contrast.name}"
    FitWarning.issue(*selection.convergence.warnings(title, "Allow more iterations."))
    return mapped


def _add_design(maps: ContrastMaps, design: GroupDesign, fit: GroupFit) -> None:
    """What the design's contrasts share."""
    maps.add_map("tau", fit.between_sd, "Standard deviation of the effect between subjects.")
    for name, values in zip(
        design.group_names, () if fit.group_sd is None else fit.group_sd, strict=True
    ):
        description = f"Standard deviation of the effect between the subjects of {name}."
        maps.add_map(file_label(f"tau {name}"), values, description)
    description = f"Subjects that have the {maps.space.noun}; 0 if not analysed."
    maps.add_map("count", fit.counts, description, "count")
    sources = maps.metadata["Sources"]
    maps.outputs.add_table(
        "design",
        {**maps.entities, "contrast": maps.contrast.label, "desc": "bvs"},
        {"Description": "The design across subjects.", "Units": "arbitrary", "Sources": sources},
        ["participant_id", *design.columns],
        [[f"sub-{name}", *row] for name, row in zip(design.subjects, design.matrix, strict=True)],
    )
