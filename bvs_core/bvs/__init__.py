"""Spatial Bayesian variable selection (Lee, Jones, Caffo and Bassett, 2014)."""

from bvs_core.bvs.fit import fit_bvs, select_estimates
from bvs_core.bvs.result import Selection
from bvs_core.bvs.settings import BVSSettings

__all__ = ["BVSSettings", "Selection", "fit_bvs", "select_estimates"]
