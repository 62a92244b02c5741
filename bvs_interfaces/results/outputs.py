"""The outputs through which other pipelines get a voxelwise method's files."""

from typing import Any

from bvs_interfaces.stage.base import BundleOutputSpec, file_list
from bvs_interfaces.stage.bundle import Bundle, Product


class FindingsOutputSpec(BundleOutputSpec):
    """The files that all voxelwise methods write. A method adds lists named ``<stat>_files``."""

    effect_files = file_list("posterior means, by contrast")
    sd_files = file_list("posterior standard deviations, by contrast")
    active_files = file_list("decisions, with the effect's sign, by contrast")
    q_files = file_list("calibrated false discovery rates, by contrast; none without null maps")
    cluster_files = file_list("cluster tables, by contrast")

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
        return "cluster_files" if kind == "clusters" else f"{kind.lower()}_files"
