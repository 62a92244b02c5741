"""Connectivity between regions: the dynamic linear model of Fuquene et al."""

from bvs_core.dlm.fit import DLMFit, Edges, RunPaths, fit_dlm
from bvs_core.dlm.group import GroupEdges, fit_group_edges
from bvs_core.dlm.settings import DLMSettings

__all__ = ["DLMFit", "DLMSettings", "Edges", "GroupEdges", "RunPaths", "fit_dlm", "fit_group_edges"]
