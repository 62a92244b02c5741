"""Connectivity in a group: the designs that would be fitted, and their tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Contrast
from bvs_core.dlm import DLMSettings, GroupEdges, fit_group_coupling, fit_group_edges
from bvs_core.errors import CalibrationWarning, InputError, listing
from bvs_fmri.inference import Inference
from bvs_fmri.methods.dlm import results, sections
from bvs_fmri.methods.dlm.saved import (
    from_paper,
    load_detections,
    load_estimates,
    read_sidecars,
    warn_of_different_meanings,
)
from bvs_fmri.methods.dlm.text import describe_group
from bvs_fmri.outputs import Outputs
from bvs_fmri.subjects.design import MEAN, GroupDesign, GroupDesignSettings
from bvs_fmri.subjects.formula import INTERCEPT
from bvs_fmri.subjects.saved import SavedResults
from bvs_fmri.subjects.specification import GroupSpecification
from bvs_fmri.subjects.within import WithinSettings


def compare_coupling(
    designs: Sequence[GroupDesign], edge_probability: float, alpha: float, inference: Inference
) -> Outputs:
    """Test the subjects' changes by sign flips, or count the edges of the paper's model."""
    rule, first = {"edge_probability": edge_probability, "alpha": alpha}, designs[0]
    settings = DLMSettings(surrogates=0, edge_probability=edge_probability, alpha=alpha)
    within = [text for design in designs for text in design.saved.rows[0].formed_by]
    outputs = Outputs(
        "dlm", *describe_group(settings, first.origin, within, from_paper(first.saved))
    )
    for design in designs:
        metadata = {
            "Regions": design.saved.rows[0].regions,
            "NumberOfSubjects": len(design.subjects),
            "ModelSettings": rule,
        }
        if from_paper(design.saved):
            _Analysis(outputs, design, settings, metadata).count()
        else:
            analysis = _Analysis(
                outputs, design, settings, metadata | {"RandomSeed": inference.random_seed}
            )
            analysis.flip(inference.seed("dlm", *design.entities.values()))
    return outputs


def plan_designs(
    saved: SavedResults,
    participants_file: Path | str | None,
    asked: GroupDesignSettings,
    within: WithinSettings | None = None,
) -> list[GroupDesign]:
    """Every design that would be fitted, checked."""
    within = within or WithinSettings()
    within.require_sessions("dlm")
    if from_paper(saved) and (within.within or asked != GroupDesignSettings()):
        raise InputError(
            f"{saved.rows[0].files[0].name} and the other subjects' edges came from the paper's "
            "model, whose estimates mix rest and task, so they take no group design and no "
            "contrast of sessions. Fit the subjects again with DLMSettings.model regression."
        )
    designs = []
    for table in [each.apply(saved) for each in within.parsed()] or [saved]:
        (comparable,) = table.by_contrast()
        designs += _designs_of(comparable, asked, participants_file)
        warn_of_different_meanings(read_sidecars(comparable))
    return designs


def _designs_of(
    saved: SavedResults, asked: GroupDesignSettings, participants_file: Path | str | None
) -> list[GroupDesign]:
    if len(saved.rows) < 2:
        raise InputError(f"A group needs at least 2 subjects, not only {saved.rows[0].files[0]}.")
    # Counts need no design, and two subjects have a mean although no design accepts so few.
    if from_paper(saved) or (asked == GroupDesignSettings() and len(saved.rows) == 2):
        columns: dict[str, Floats] = {INTERCEPT: np.ones(len(saved.rows))}
        mean = Contrast(MEAN, {INTERCEPT: 1.0})
        return [
            GroupDesign(saved, columns, [mean], dict(saved.rows[0].entities), (), "an intercept")
        ]
    return GroupSpecification.from_options(asked).designs([saved], participants_file)


@dataclass
class _Analysis:
    """Tests one design, and adds its tables and report sections to the outputs."""

    outputs: Outputs
    design: GroupDesign
    settings: DLMSettings
    metadata: dict[str, Any]

    def __post_init__(self) -> None:
        self.names = self.design.saved.rows[0].regions
        self.formed_by = self.design.saved.rows[0].formed_by

    def _count_detections(self) -> GroupEdges:
        effect, ppi, p_surrogate = load_detections(self.design.saved)
        counts = fit_group_edges(effect, ppi, p_surrogate, self.settings)
        self._add_matrix("prevalence", counts.prevalence, self.metadata, self.design.entities)
        return counts

    def count(self) -> None:
        """Test how many subjects have each edge of the paper's model."""
        outputs, counts, alpha = self.outputs, self._count_detections(), self.settings.alpha
        n_subjects = len(self.design.subjects)
        if alpha**n_subjects * counts.effect.size > alpha:
            CalibrationWarning.issue(
                f"Connectivity: {n_subjects} subjects are too few for any of {counts.effect.size} "
                "edges to be supported in the group."
            )
        table = results.add_group_edges(outputs, self.names, counts, self.metadata)
        self._add_matrix("effect", counts.effect, self.metadata, {})
        outputs.reports.append(
            partial(sections.counts_section, self.names, counts, n_subjects, self.settings, table)
        )

    def flip(self, seed: int) -> None:
        """Test each contrast of the subjects' changes."""
        outputs, design, names = self.outputs, self.design, self.names
        estimates = load_estimates(design.saved)
        # No subject has a test of the difference between its sessions, so there is none to count.
        counts = None if self.formed_by else self._count_detections()
        facts = {"Subjects": str(len(design.subjects))}
        if self.formed_by:
            facts["Within each subject"] = "; ".join(self.formed_by)
        for contrast in design.contrasts:
            vector = contrast.vector(list(design.columns))
            try:
                fit = fit_group_coupling(estimates, design.matrix, vector, self.settings, seed=seed)
            except InputError as error:
                raise InputError(f"The group contrast {contrast.name}: {error}") from error
            CalibrationWarning.issue(*fit.warnings)
            entities = design.entities_of(contrast)
            metadata = {
                **self.metadata,
                "Subjects": design.subjects,
                "DesignColumns": list(design.columns),
                "WithinSubjects": self.formed_by,
                "GroupContrast": contrast.name,
                "GroupContrastWeights": contrast.weights,
                "SignFlips": fit.n_flips,
            }
            pairs = {}
            if fit.pairs is not None:
                pairs[results.add_pairs(outputs, names, fit.pairs, metadata, entities)] = fit.pairs
            table = results.add_group_edges(
                outputs, names, counts, metadata, test=fit.edges, entities=entities
            )
            self._add_matrix("effect", fit.edges.change, metadata, entities)
            report = partial(
                sections.change_sections,
                names,
                pairs,
                {table: fit.edges},
                rule=f"A change is supported when it beats the largest, over all that is tested, "
                f"in {fit.n_flips:,} sign flips of the subjects (family-wise p at most "
                f"{self.settings.alpha:g}).",
                facts={**facts, "Contrast": contrast.expression()},
                alpha=self.settings.alpha,
                where=" in the group" + (f": {listing(entities.values())}" if entities else ""),
            )
            outputs.reports.append(report)

    def _add_matrix(
        self, stat: str, values: Floats, metadata: dict[str, Any], entities: dict[str, str]
    ) -> None:
        results.add_matrix(self.outputs, stat, self.names, values, metadata, entities)
