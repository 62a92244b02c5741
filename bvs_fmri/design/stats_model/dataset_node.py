"""A model's Dataset nodes, as specifications of designs across subjects."""

from typing import Any

from bvs_core.errors import DesignWarning, listing
from bvs_fmri.design.stats_model.instructions import read_instructions
from bvs_fmri.design.stats_model.schema import (
    Json,
    read_contrasts,
    unsupported_options,
    with_intercept,
)
from bvs_fmri.design.stats_model.transformations import transform
from bvs_fmri.design.stats_model.variables import Variables
from bvs_fmri.files.table import Table
from bvs_fmri.problems import Problems
from bvs_fmri.subjects.formula import INTERCEPT, formula_variables
from bvs_fmri.subjects.participants import covariate
from bvs_fmri.subjects.specification import GroupSpecification

_KEPT_APART = ("contrast", "session", "task", "space")


def read_dataset_node(node: Json, filters: dict[str, list[Any]]) -> GroupSpecification:
    """Check a node, with a line in the error for each thing that is not supported."""
    model = node["Model"]
    problems = Problems(unsupported_options(model.get("Options", {})))
    if model["Type"] != "glm":
        problems.errors.append(
            f"the Type {model['Type']} is not supported across subjects. Use glm, which is fitted "
            "with mixed effects."
        )
    if "HRF" in model:
        problems.errors.append("an HRF is not supported across subjects. Remove it.")
    for where, keys, refused in (
        ("GroupBy", node["GroupBy"], {"subject", "run"}),
        ("a Filter on", filters, {"session", "task", "space", "run"}),
    ):
        if found := sorted(refused.intersection(keys)):
            problems.errors.append(f"{where} {listing(found)} is not supported here. Use Input.")
    with problems.noting():
        formula_variables(model.get("Formula", "1"))
    instructions = read_instructions(node, problems)
    for instruction in instructions:
        if instruction["Name"] == "Convolve":
            problems.errors.append("Convolve is not supported across subjects. Remove it.")
        if instruction.get("ReplaceNa", "off") != "off":
            problems.errors.append("ReplaceNa is not supported: a covariate is never filled in.")
    contrasts, dummies = read_contrasts(node, INTERCEPT, problems)
    problems.raise_errors()
    formula, x = model.get("Formula"), with_intercept(model["X"], INTERCEPT)
    used = list(formula_variables(formula)) if formula else [n for n in x if n != INTERCEPT]

    def transformed(table: Table) -> dict[str, Any]:
        variables = Variables(table, covariate, wording=repr(node))
        for instruction in instructions:
            transform(variables, instruction)
        if absent := sorted(variables.absent_levels):
            DesignWarning.issue(
                f"Node {node['Name']!r}: no subject has {listing(absent)}. Check the spelling."
            )
        if formula:
            return {name: variables[name].values for name in used}
        return {n: variables.numbers(n) for p in used for n in variables.matching([p]) or [p]}

    return GroupSpecification(
        variables=transformed,
        reads_participants=bool(used or instructions),
        formula=formula,
        contrasts=contrasts,
        mapped=dummies,
        intercept=INTERCEPT in x,
        node=node["Name"],
        filters=filters,
        split_by=[name for name in node["GroupBy"] if name not in _KEPT_APART],
    )
