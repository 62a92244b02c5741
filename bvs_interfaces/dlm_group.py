"""The interface that tests connectivity in a group."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.arrays import Floats
from bvs_core.compute import Progress
from bvs_core.design import Contrast
from bvs_core.dlm import DLMSettings, GroupEdges, fit_group_coupling, fit_group_edges
from bvs_core.errors import InputError, listing
from bvs_fmri.bundle import Bundle
from bvs_fmri.methods.dlm import results, sections
from bvs_fmri.methods.dlm.saved import (
    differences_in_meaning,
    from_paper,
    load_detections,
    load_estimates,
    open_coupling,
)
from bvs_fmri.subjects.design import MEAN, GroupDesign, GroupDesignSettings
from bvs_fmri.subjects.formula import INTERCEPT
from bvs_fmri.subjects.saved import SavedResults
from bvs_fmri.subjects.specification import GroupSpecification
from bvs_fmri.subjects.within import WithinSettings
from bvs_interfaces.stage import (
    BundleOutputSpec,
    SeededInputSpec,
    Stage,
    file_list,
    settings_spec,
)

_DesignSpec = settings_spec(GroupDesignSettings, WithinSettings)


class _GroupConnectivityInputSpec(SeededInputSpec, _DesignSpec):  # type: ignore[misc,valid-type]
    edges_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="from ROIConnectivity, per subject and session"
    )
    pairs_files = InputMultiObject(
        File(exists=True), desc="the same subjects' pairs; without them, only edges are tested"
    )
    participants_file = File(exists=True, desc="participants.tsv, for a design with covariates")
    edge_probability = traits.Float(
        DLMSettings.edge_probability, usedefault=True, desc="that a detected edge exceeds"
    )
    alpha = traits.Float(
        DLMSettings.alpha, usedefault=True, desc="level of each subject's test, and of the group's"
    )


class _GroupConnectivityOutputSpec(BundleOutputSpec):
    edges_files = file_list("for each group contrast, every edge's estimate, test and prevalence")
    pairs_files = file_list("for each group contrast, every pair's estimate and test")
    edges_file = File(exists=True, desc="the first of edges_files")
    coupling_file = File(exists=True, desc="its effects, targets by sources")
    prevalence_file = File(
        exists=True, desc="prevalences, targets by sources, unless sessions are compared"
    )


class GroupConnectivity(Stage):
    """Test the subjects' changes in coupling by sign flips, and estimate each edge's prevalence.

    Edges of the paper's model are tested by counting the subjects who have them, and take no
    design.

    Inputs
    ------
    edges_files, pairs_files
        From :class:`ROIConnectivity`, one of each per subject. The pairs are optional.
    within
        Contrasts of sessions, as in ``WithinSettings``. The files are then one per subject and
        session, with ``sub-<label>`` and ``ses-<label>`` in their names.
    participants_file
        For a design with covariates. The other files then need ``sub-<label>`` in their names.
    edge_probability, alpha
        As in ``DLMSettings``.
    The fields of ``GroupDesignSettings``

    Outputs
    -------
    edges_files, pairs_files
        One table for each group contrast.
    edges_file, coupling_file, prevalence_file
        The first contrast's edges as a table and as a matrix, and the prevalences. A contrast of
        sessions has no prevalences.
    bundle
        All of these, and their report sections.

    Examples
    --------
    >>> GroupConnectivity(group_formula="group + center(age)").inputs.alpha
    0.05
    """

    input_spec = _GroupConnectivityInputSpec
    output_spec = _GroupConnectivityOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        bundle = Bundle("dlm", folder)
        rule = {"edge_probability": self.inputs.edge_probability, "alpha": self.inputs.alpha}
        designs = plan_designs(
            self.inputs.edges_files,
            self.optional("pairs_files", []),
            self.optional("participants_file"),
            self.settings(GroupDesignSettings),
            bundle.warnings,
            self.settings(WithinSettings),
        )
        for design in designs:
            metadata = {
                "Regions": design.saved.rows[0].regions,
                "NumberOfSubjects": len(design.subjects),
                "ModelSettings": rule,
            }
            analysis = _Analysis(bundle, design, DLMSettings(surrogates=0, **rule), metadata)
            if from_paper(design.saved):
                analysis.count()
            else:
                metadata["RandomSeed"] = self.inputs.random_seed
                analysis.flip(self.seed("dlm", *design.entities.values()))

        def files(suffix: str, stat: str | None = None) -> list[str]:
            products = [p for p in bundle.products if p.entities.get("stat") == stat]
            return [product.file for product in products if product.suffix == suffix]

        prevalences = files("relmat", "prevalence")
        return {
            "edges_files": files("edges"),
            "pairs_files": files("pairs"),
            "edges_file": files("edges")[0],
            "coupling_file": files("relmat", "effect")[0],
            **({"prevalence_file": prevalences[0]} if prevalences else {}),
            "bundle": bundle.save(),
        }


def plan_designs(
    edges_files: Sequence[Path | str],
    pairs_files: Sequence[Path | str],
    participants_file: Path | str | None,
    asked: GroupDesignSettings,
    warnings: list[str],
    within: WithinSettings | None = None,
) -> list[GroupDesign]:
    """Every design that would be fitted, checked."""
    saved = open_coupling([Path(f) for f in edges_files], [Path(f) for f in pairs_files])
    within, notes = within or WithinSettings(), list[str]()
    within.require_sessions("dlm")
    if from_paper(saved) and (within.within or asked != GroupDesignSettings()):
        raise InputError(
            f"{saved.rows[0].files[0].name} and the other subjects' edges came from the paper's "
            "model, whose estimates mix rest and task, so they take no group design and no "
            "contrast of sessions. Fit the subjects again with DLMSettings.model regression."
        )
    designs = []
    for table in [each.apply(saved, notes) for each in within.parsed()] or [saved]:
        (comparable,) = table.by_contrast(notes)
        designs += _designs_of(comparable, asked, participants_file, notes)
        notes += differences_in_meaning(comparable)
    warnings += [note for note in dict.fromkeys(notes) if note not in warnings]
    return designs


def _designs_of(
    saved: SavedResults,
    asked: GroupDesignSettings,
    participants_file: Path | str | None,
    notes: list[str],
) -> list[GroupDesign]:
    if len(saved.rows) < 2:
        raise InputError(f"A group needs at least 2 subjects, not only {saved.rows[0].files[0]}.")
    # Counts need no design, and two subjects have a mean although no design accepts so few.
    if from_paper(saved) or (asked == GroupDesignSettings() and len(saved.rows) == 2):
        columns: dict[str, Floats] = {INTERCEPT: np.ones(len(saved.rows))}
        mean = Contrast(MEAN, {INTERCEPT: 1.0})
        return [GroupDesign(saved, columns, [mean], dict(saved.rows[0].entities))]
    return GroupSpecification.from_options(asked).designs([saved], participants_file, notes)


@dataclass
class _Analysis:
    """Tests one design, and adds its tables and report sections to the bundle."""

    bundle: Bundle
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
        bundle, counts, alpha = self.bundle, self._count_detections(), self.settings.alpha
        n_subjects = len(self.design.subjects)
        if alpha**n_subjects * counts.effect.size > alpha:
            bundle.warn(
                f"Connectivity: {n_subjects} subjects are too few for any of {counts.effect.size} "
                "edges to be supported in the group."
            )
        table = results.add_group_edges(bundle, self.names, counts, self.metadata)
        self._add_matrix("effect", counts.effect, self.metadata, {})
        bundle.sections.append(
            sections.counts_section(self.names, counts, n_subjects, self.settings, table)
        )

    def flip(self, seed: int) -> None:
        """Test each contrast of the subjects' changes."""
        bundle, design, names = self.bundle, self.design, self.names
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
            bundle.warn(*fit.warnings)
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
                pairs[results.add_pairs(bundle, names, fit.pairs, metadata, entities)] = fit.pairs
            table = results.add_group_edges(
                bundle, names, counts, metadata, test=fit.edges, entities=entities
            )
            self._add_matrix("effect", fit.edges.change, metadata, entities)
            bundle.sections += sections.change_sections(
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

    def _add_matrix(
        self, stat: str, values: Floats, metadata: dict[str, Any], entities: dict[str, str]
    ) -> None:
        results.add_matrix(self.bundle, stat, self.names, values, metadata, entities)
