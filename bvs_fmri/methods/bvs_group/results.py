"""The files of one design across subjects."""

from dataclasses import replace

from bvs_core.decisions import DecisionRule
from bvs_core.design.contrasts import file_label
from bvs_core.group import GroupFit
from bvs_fmri.maps import ContrastFiles, Findings, Published, publish_findings
from bvs_fmri.subjects.design import GroupDesign


def publish_comparison(
    files: ContrastFiles, design: GroupDesign, fit: GroupFit, index: int, rule: DecisionRule
) -> Published:
    """Write the maps and the cluster table of one of the design's contrasts."""
    contrast, selection = design.contrasts[index], fit.selections[index]
    files = replace(files, entities={**files.entities, **design.entities_of(contrast)})
    files = replace(files, is_f=design.is_f(contrast))
    findings = Findings.of_selection(selection, rule, selection.calibration)
    files = files.with_metadata(
        GroupContrast=contrast.name,
        GroupContrastWeights=contrast.rows or contrast.weights,
        PriorRate=fit.prior_rates[index],
        SlabScale=selection.slab_scale,
        Coupling=float(selection.coupling.mean()),
        # Readers of these sidecars expect the rule as text.
        DecisionRule=findings.describe_rule(),
        Diagnostics=selection.convergence.as_metadata(),
    )
    published = publish_findings(files, findings)
    if selection.f_estimate:
        published.add_f_map(selection.f_estimate)
        return published
    add_map = published.files.add_map
    add_map("estimate", fit.estimates[index], "Mixed-effects estimate, before selection.")
    add_map("variance", fit.variances[index], "Variance of the estimate.", f"({files.units})^2")
    return published


def publish_design(files: ContrastFiles, design: GroupDesign, fit: GroupFit) -> None:
    """Write what the design's contrasts share."""
    files.add_map("tau", fit.between_sd, "Standard deviation of the effect between subjects.")
    for name, values in zip(
        design.group_names, () if fit.group_sd is None else fit.group_sd, strict=True
    ):
        description = f"Standard deviation of the effect between the subjects of {name}."
        files.add_map(file_label(f"tau {name}"), values, description)
    files.add_map("count", fit.counts, "Subjects that have the voxel; 0 if not analysed.", "count")
    rows = zip(design.subjects, design.matrix, strict=True)
    files.bundle.add_table(
        "design",
        {**files.entities, "contrast": files.contrast.label, "desc": files.bundle.step},
        {"Description": "The design across subjects.", "Units": "arbitrary"},
        ["participant_id", *design.columns],
        [[f"sub-{subject}", *row] for subject, row in rows],
    )
