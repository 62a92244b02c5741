"""nipype workflow factories. Only the names in ``__all__`` are public.

Several factories take these arguments:

random_seed : int
    The seed of all random streams.
stream : str
    A label, such as the subject's, that sets this fit's streams apart.
num_threads : int
    Results do not depend on it.
name : str
    The workflow's name.

Settings that are left out take their defaults, and an empty rule stands for the method's own.
"""

from typing import TYPE_CHECKING

from bvs_fmri.exports import lazy_exports

if TYPE_CHECKING:
    from bvs_workflows.bvs import init_bvs_wf
    from bvs_workflows.bvs_group import init_bvs_group_wf
    from bvs_workflows.design import init_design_wf
    from bvs_workflows.dlm import init_dlm_group_wf, init_dlm_wf
    from bvs_workflows.gmrf import init_gmrf_wf
    from bvs_workflows.hdp import init_hdp_group_wf, init_hdp_wf
    from bvs_workflows.levels import init_group_wf, init_participant_wf
    from bvs_workflows.prewhiten import init_prewhiten_wf

_MODULES = {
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
}
__all__ = sorted(_MODULES)
__getattr__ = lazy_exports(__name__, _MODULES)
