"""From BOLD runs to the whitened statistics that the voxelwise methods share."""

from nipype import Node

from bvs_core.noise import NoiseSettings
from bvs_fmri.noise.text import describe_whitening
from bvs_fmri.space import VOXELS
from bvs_interfaces.prewhiten import Prewhiten
from bvs_interfaces.stage import as_inputs
from bvs_workflows.base import DescribedWorkflow

_INPUTS = ("bold_files", "design_file", "mask_file", "background_file")


def init_prewhiten_wf(
    *,
    settings: NoiseSettings | None = None,
    smoothing: float | None = None,
    num_threads: int = 1,
    name: str = "prewhiten_wf",
) -> DescribedWorkflow:
    """Estimate the noise of runs that are to be pooled, and whiten them.

    Parameters
    ----------
    settings : NoiseSettings, optional
    smoothing : float, optional
        Gaussian FWHM in millimetres.
    num_threads, name
        See :mod:`bvs_workflows`.

    Returns
    -------
    DescribedWorkflow

    Inputs
    ------
    bold_files
        One per run, in the design's order.
    design_file, mask_file, background_file
        From :func:`init_design_wf`. ``background_file`` is optional.

    Outputs
    -------
    statistics_file, mask_file
        For the spatial models. The mask holds the voxels that are valid in every run.
    bundle
        That mask, maps of the noise parameters, and the model checks.
    """
    settings = settings or NoiseSettings()
    workflow = DescribedWorkflow(name, "noise", describe_whitening(settings, smoothing, VOXELS))
    interface = Prewhiten(smoothing=smoothing, **as_inputs(settings))
    return workflow.around(Node(interface, "prewhiten", n_procs=num_threads), _INPUTS)
