"""The interface that tests connectivity in a group."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.compute import Progress
from bvs_core.dlm import DLMSettings
from bvs_core.errors import collecting
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.methods.dlm.group import compare_coupling, plan_designs
from bvs_fmri.methods.dlm.saved import (
    open_coupling,
)
from bvs_fmri.subjects.design import GroupDesignSettings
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
    design. Covariates need ``sub-<label>`` in the files' names, and ``within`` ``ses-<label>`` too.

    Examples
    --------
    >>> GroupConnectivity(group_formula="group + center(age)").inputs.alpha
    0.05
    """

    input_spec = _GroupConnectivityInputSpec
    output_spec = _GroupConnectivityOutputSpec
    step = "dlm"

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        files = self.inputs.edges_files, self.optional("pairs_files", [])
        asked = self.settings(GroupDesignSettings), self.settings(WithinSettings)
        # The command has logged these warnings, when it checked its plan.
        with collecting(bundle.warnings):
            saved = open_coupling(*(list(map(Path, each)) for each in files))
            designs = plan_designs(saved, self.optional("participants_file"), *asked)
        rule = self.inputs.edge_probability, self.inputs.alpha
        bundle.add(compare_coupling(designs, *rule, self.inference(progress)))
        prevalences = bundle.files("relmat", stat="prevalence")
        return {
            "edges_files": bundle.files("edges"),
            "pairs_files": bundle.files("pairs"),
            "edges_file": bundle.files("edges")[0],
            "coupling_file": bundle.files("relmat", stat="effect")[0],
            **({"prevalence_file": prevalences[0]} if prevalences else {}),
        }
