"""The inputs and the outputs that the interfaces of all voxelwise methods share."""

from typing import Any

from nipype.interfaces.base import File

from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.design import Contrast
from bvs_fmri.derivatives.bundle import Bundle, Product
from bvs_fmri.design.design_file import Design
from bvs_fmri.noise.first_level import FirstLevel
from bvs_fmri.space import load_space
from bvs_interfaces.stage import (
    BundleOutputSpec,
    SeededInputSpec,
    StageInputSpec,
    file_list,
    settings_spec,
)


class LabelsInputSpec(StageInputSpec):
    """The atlas that names the clusters."""

    labels_file = File(
        exists=True,
        desc="an atlas that names the clusters: a label image in the space of the data, on any "
        "grid, with its names in a .tsv beside it or in the file itself",
    )


_DecidingSpec = settings_spec(DecisionRule, CalibrationSettings)


class WhitenedInputSpec(_DecidingSpec, SeededInputSpec, LabelsInputSpec):  # type: ignore[misc,valid-type]
    """The files of a voxelwise fit, its seed, its decision rule and its number of null maps."""

    statistics_file = File(exists=True, mandatory=True, desc="from Prewhiten")
    mask_file = File(exists=True, mandatory=True, desc="from Prewhiten")
    design_file = File(exists=True, mandatory=True, desc="from HRFConvolution; names the contrasts")
    background_file = File(exists=True, desc="an image on the mask's grid, to draw maps on")

    def load(self) -> tuple[FirstLevel, list[Contrast]]:
        """What those files hold."""
        first_level = FirstLevel.load(self.statistics_file, load_space(self.mask_file))
        return first_level, Design.load(self.design_file).contrasts


class FindingsOutputSpec(BundleOutputSpec):
    """The files that all voxelwise methods write. A method adds lists named ``<stat>_files``."""

    effect_files = file_list("posterior means, by contrast")
    sd_files = file_list("posterior standard deviations, by contrast")
    active_files = file_list("decisions, with the effect's sign, by contrast")
    q_files = file_list("calibrated false discovery rates, by contrast; none without null maps")
    cluster_files = file_list("cluster tables, by contrast")
    peak_files = file_list("tables of the clusters' local maxima, by contrast")

    @classmethod
    def values_from(cls, bundle: Bundle) -> dict[str, Any]:
        """A bundle's files, sorted into the lists in their order."""
        outputs: dict[str, Any] = {"q_files": []}
        for product in bundle.products:
            if (name := cls.list_for(product)) in cls.class_trait_names():
                outputs.setdefault(name, []).append(product.file)
        return outputs

    @classmethod
    def list_for(cls, product: Product) -> str:
        """The name of the list that a file belongs in, whether or not there is such a list."""
        kind = product.entities.get("stat", product.suffix)
        return {"clusters": "cluster", "peaks": "peak"}.get(kind, kind.lower()) + "_files"
