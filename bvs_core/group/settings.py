"""Settings of the second-level model."""

from dataclasses import dataclass

from bvs_core.settings import Settings, option


@dataclass(frozen=True, kw_only=True)
class GroupSettings(Settings):
    """Which voxels are analysed, and what the prior assumes of their neighbours."""

    group_coverage: float = option(
        0.75,
        "analyse the voxels that at least this share of the subjects have",
        above=0,
        at_most=1,
        metavar="SHARE",
    )
    group_sparsity: str = option(
        "adaptive",
        "lower the prior odds of activation as far as differences between subjects are spatially "
        "smooth, or use the first level's prior as it is",
        choices=("adaptive", "none"),
    )
