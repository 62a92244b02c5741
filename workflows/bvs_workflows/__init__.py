"""nipype workflow factories. Only the names in ``__all__`` are public."""

from typing import TYPE_CHECKING

from bvs_interfaces.exports import lazy_exports

if TYPE_CHECKING:
    from bvs_workflows.bvs import init_bvs_wf
    from bvs_workflows.bvs_group import init_bvs_group_wf
    from bvs_workflows.design import init_design_wf
    from bvs_workflows.dlm import init_dlm_group_wf, init_dlm_wf
    from bvs_workflows.gmrf import init_gmrf_wf
    from bvs_workflows.hdp import init_hdp_group_wf, init_hdp_wf
    from bvs_workflows.levels import init_group_wf, init_participant_wf
    from bvs_workflows.prewhiten import init_prewhiten_wf

__all__ = [
    "init_bvs_group_wf",
    "init_bvs_wf",
    "init_design_wf",
    "init_dlm_group_wf",
    "init_dlm_wf",
    "init_gmrf_wf",
    "init_group_wf",
    "init_hdp_group_wf",
    "init_hdp_wf",
    "init_participant_wf",
    "init_prewhiten_wf",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "init_bvs_wf": "bvs",
        "init_design_wf": "design",
        "init_dlm_group_wf": "dlm",
        "init_dlm_wf": "dlm",
        "init_gmrf_wf": "gmrf",
        "init_bvs_group_wf": "bvs_group",
        "init_group_wf": "levels",
        "init_hdp_group_wf": "hdp",
        "init_hdp_wf": "hdp",
        "init_participant_wf": "levels",
        "init_prewhiten_wf": "prewhiten",
    },
)
