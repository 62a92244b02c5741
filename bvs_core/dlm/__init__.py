"""Connectivity between regions: its change with the task, and the model of Fuquene et al."""

from bvs_core.dlm.coupling import fit_coupling
from bvs_core.dlm.fit import DLMFit, RunPaths, fit_dlm
from bvs_core.dlm.group import GroupEdges, fit_group_edges
from bvs_core.dlm.group_coupling import (
    CouplingEstimates,
    GroupChange,
    GroupCoupling,
    fit_group_coupling,
)
from bvs_core.dlm.results import Coupling, Edges, Pairs
from bvs_core.dlm.settings import DLMSettings

__all__ = [
    "Coupling",
    "CouplingEstimates",
    "DLMFit",
    "DLMSettings",
    "Edges",
    "GroupChange",
    "GroupCoupling",
    "GroupEdges",
    "Pairs",
    "RunPaths",
    "fit_coupling",
    "fit_dlm",
    "fit_group_coupling",
    "fit_group_edges",
]
