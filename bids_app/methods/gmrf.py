"""``--methods gmrf``: adaptive smoothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bids_app.methods.method import Method
from bids_app.options.request import Request
from bvs_core.gmrf import GMRFSettings

if TYPE_CHECKING:
    from bids_app.discovery.analysis import Analysis
    from bvs_workflows.base import DescribedWorkflow


def _workflow(request: Request, analysis: Analysis) -> DescribedWorkflow:
    from bvs_workflows.gmrf import init_gmrf_wf

    return init_gmrf_wf(
        settings=request.settings(GMRFSettings, "gmrf"),
        decision=request.decision,
        calibration=request.calibration,
        labels_file=request.labels_file,
        **request.seeding(analysis.label),
    )


METHOD = Method(
    name="gmrf",
    summary="adaptive smoothing that keeps edges",
    settings=GMRFSettings,
    workflow=_workflow,
)
