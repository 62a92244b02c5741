"""The input and the outputs that the interfaces of all voxelwise methods share."""

from typing import Any

from nipype.interfaces.base import File

from bvs_fmri.bundle import Bundle, Product
from bvs_fmri.space import Labels, Space, read_labels
from bvs_interfaces.stage import BundleOutputSpec, Stage, StageInputSpec, file_list


class LabelsInputSpec(StageInputSpec):
    """The atlas that names the clusters."""

    labels_file = File(
        exists=True,
        desc="an atlas that names the clusters: a label image in the space of the data, on any "
        "grid, with its names in a .tsv beside it or in the file itself",
    )


def labels_of(stage: Stage, space: Space) -> Labels | None:
    """That atlas of a stage, if it has one, on the grid of a space."""
    file = stage.optional("labels_file")
    return read_labels(file, space) if file else None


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
        """Save a bundle, and return it with its files sorted into the lists, in their order."""
        outputs: dict[str, Any] = {"bundle": bundle.save(), "q_files": []}
        for product in bundle.products:
            if (name := cls.list_for(product)) in cls.class_trait_names():
                outputs.setdefault(name, []).append(product.file)
        return outputs

    @classmethod
    def list_for(cls, product: Product) -> str:
        """The name of the list that a file belongs in, whether or not there is such a list."""
        kind = product.entities.get("stat", product.suffix)
        return {"clusters": "cluster", "peaks": "peak"}.get(kind, kind.lower()) + "_files"
