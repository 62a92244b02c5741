"""The interface of the second-level model."""

import hashlib
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.bvs import BVSSettings
from bvs_core.calibration import CalibrationSettings
from bvs_core.compute import Progress
from bvs_core.decisions import DecisionRule
from bvs_core.errors import collecting
from bvs_core.group import GroupSettings
from bvs_core.settings import options_of
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.files.digests import content_digest
from bvs_fmri.methods.bvs_group.fit import compare
from bvs_fmri.methods.bvs_group.plan import plan_designs
from bvs_fmri.subjects.design import GroupDesignSettings
from bvs_fmri.subjects.foreign import files_of, open_foreign_maps
from bvs_fmri.subjects.maps import open_maps
from bvs_fmri.subjects.spread import SpreadSettings
from bvs_fmri.subjects.within import WithinSettings
from bvs_interfaces.findings import FindingsOutputSpec, LabelsInputSpec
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
        digests = [content_digest(file) for file in files_of(self.maps or ()) if file.is_file()]
        return described, hashlib.sha256(repr([key, digests]).encode()).hexdigest()[:32]


class _GroupBVSOutputSpec(FindingsOutputSpec):
    ppi_files = file_list("posterior probabilities of inclusion")
    clusters_files = file_list("the same as cluster_files")


class GroupBVS(Stage):
    """Compare subjects' estimates in a mixed-effects model with spatial variable selection.

    There is a file of each kind for every pair of a first-level and a group contrast.
    ``selection_model`` is the field ``model`` of ``BVSSettings``.

    Examples
    --------
    >>> group = GroupBVS(group_formula="0 + group + center(age)")
    >>> group.inputs.group_contrast = ["diff=group[patient]-group[control]"]
    """

    input_spec = _GroupBVSInputSpec
    output_spec = _GroupBVSOutputSpec
    step = "bvs"

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        files = (self.optional(f"{k}_files", []) for k in ("estimate", "variance", "correlations"))
        maps, inference = self.optional("maps"), self.inference(progress)
        # The command has logged these warnings, when it checked its plan.
        with collecting(bundle.warnings):
            designs = plan_designs(
                open_foreign_maps(maps) if maps else open_maps(*files),
                self.optional("participants_file"),
                self.settings(GroupDesignSettings),
                self.optional("model"),
                self.settings(WithinSettings),
                self.settings(SpreadSettings),
            )
        chosen = {
            each.name: self.optional(each.name, each.default) for each in options_of(BVSSettings)
        }
        selection = BVSSettings(**{**chosen, "model": self.inputs.selection_model})
        geometry = self.optional("mesh_files", ()), self.optional("user_mask_file")
        for outputs in compare(
            designs, self.settings(GroupSettings), selection, inference, *geometry
        ):
            bundle.add(outputs, self.inputs.num_threads)
        values = self.output_spec.values_from(bundle)
        return {**values, "clusters_files": values["cluster_files"]}
