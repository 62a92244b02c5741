"""Spatial Bayesian variable selection for one set of pooled runs."""

from pathlib import Path

from nipype import Node

from bvs_core.bvs import BVSSettings
from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.seeds import DEFAULT_SEED
from bvs_fmri.inference import Inference
from bvs_fmri.methods.bvs.text import describe_selection
from bvs_fmri.space import VOXELS
from bvs_interfaces.bvs import SpatialBVS
from bvs_interfaces.stage import as_inputs
from bvs_workflows.base import DescribedWorkflow, set_files

_INPUTS = ("statistics_file", "mask_file", "design_file", "background_file")


def init_bvs_wf(
    *,
    settings: BVSSettings | None = None,
    decision: DecisionRule | None = None,
    prior_file: Path | str | None = None,
    random_seed: int = DEFAULT_SEED,
    stream: str = "",
    num_threads: int = 1,
    name: str = "bvs_wf",
    calibration: CalibrationSettings | None = None,
    labels_file: Path | str | None = None,
) -> DescribedWorkflow:
    """Map where each of the design's contrasts is active.

    Parameters
    ----------
    settings : BVSSettings, optional
    decision : DecisionRule, optional
    prior_file : path, optional
        An image of prior probabilities, such as of grey matter.
    random_seed, stream, num_threads, name
        See :mod:`bvs_workflows`.
    calibration : CalibrationSettings, optional
        The number of null maps.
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
    ppi_files, effect_files, sd_files, active_files, q_files, cluster_files
        One per contrast. The other outputs of ``SpatialBVS`` are passed on too.
    bundle
        All maps, cluster tables and report sections.
    """
    settings, decision = settings or BVSSettings(), decision or DecisionRule()
    calibration = calibration or CalibrationSettings()
    inference = Inference(decision, calibration, labels_file).resolved()
    fitted = settings.resolved(calibrated=calibration.null_maps > 0)
    text = describe_selection(fitted, inference, prior_file is not None, VOXELS)
    chosen = as_inputs(settings, decision, calibration)
    interface = SpatialBVS(random_seed=random_seed, stream=stream, **chosen)
    select = Node(interface, "select", n_procs=num_threads)
    set_files(select, prior_file=prior_file, labels_file=labels_file)
    return DescribedWorkflow(name, "bvs", *text).around(select, _INPUTS)
