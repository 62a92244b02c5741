"""Settings of the second-level model."""

from dataclasses import dataclass

from bvs_core.settings import Settings, option


@dataclass(frozen=True, kw_only=True)
class GroupSettings(Settings):
    """Which voxels are analysed, and what the prior assumes of their neighbours.

    Parameters
    ----------
    group_coverage
        The share of the subjects that must have a voxel.
    group_sparsity
        When an approximate prior stands in for the calibration by null maps.
    """

    group_coverage: float = option(
        0.75,
        "analyse the voxels that at least this share of the subjects have",
        above=0,
        at_most=1,
        metavar="SHARE",
    )
    group_sparsity: str = option(
        "auto",
        "a rough stand-in for null maps, which lowers the prior odds of activation when "
        "differences between subjects are spatially smooth; auto uses it only for a map without "
        "null maps, adaptive uses it in place of them, and none never uses it",
        choices=("auto", "adaptive", "none"),
    )
