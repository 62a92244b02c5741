"""Adaptive smoothing for one set of pooled runs."""

from pathlib import Path

from nipype import Node

from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.gmrf import GMRFSettings
from bvs_core.gmrf.result import DEFAULT_RULE
from bvs_core.seeds import DEFAULT_SEED
from bvs_fmri.inference import Inference
from bvs_fmri.methods.gmrf.text import describe_smoothing
from bvs_fmri.space import VOXELS
from bvs_interfaces.gmrf import AdaptiveGMRF
from bvs_interfaces.stage import as_inputs
from bvs_workflows.base import DescribedWorkflow, set_files

_INPUTS = ("statistics_file", "mask_file", "design_file", "background_file")


def init_gmrf_wf(
    *,
    settings: GMRFSettings | None = None,
    decision: DecisionRule | None = None,
    random_seed: int = DEFAULT_SEED,
    stream: str = "",
    num_threads: int = 1,
    name: str = "gmrf_wf",
    calibration: CalibrationSettings | None = None,
    labels_file: Path | str | None = None,
) -> DescribedWorkflow:
    """Smooth the effects of each of the design's contrasts, keeping their edges.

    Parameters
    ----------
    settings : GMRFSettings, optional
    decision : DecisionRule, optional
    random_seed, stream, num_threads, name
        See :mod:`bvs_workflows`.
    calibration : CalibrationSettings, optional
    labels_file : path, optional
        An atlas that names the clusters: a label image in the space of the data.

    Returns
    -------
    DescribedWorkflow

    Inputs
    ------
    statistics_file, mask_file
        From :func:`init_prewhiten_wf`.
    design_file, background_file
        From :func:`init_design_wf`. ``background_file`` is optional.

    Outputs
    -------
    effect_files, sd_files, pabove_files, pbelow_files, active_files, boundary_files
        One per contrast.
    q_files
        One per contrast, or none without null maps.
    bundle
        All maps, cluster tables and report sections.
    """
    settings = settings or GMRFSettings()
    calibration = calibration or CalibrationSettings()
    decision = decision or DecisionRule()
    inference = Inference(decision, calibration, labels_file).resolved(DEFAULT_RULE)
    workflow = DescribedWorkflow(name, "gmrf", *describe_smoothing(settings, inference, VOXELS))
    interface = AdaptiveGMRF(
        random_seed=random_seed, stream=stream, **as_inputs(settings, decision, calibration)
    )
    smooth = Node(interface, "smooth", n_procs=num_threads)
    return workflow.around(set_files(smooth, labels_file=labels_file), _INPUTS)
