"""From BOLD runs to the whitened statistics that the voxelwise methods share."""

from nipype import Node

from bvs_core.noise import NoiseSettings
from bvs_core.noise.auto import SHARED_GRIDS
from bvs_core.noise.misfit import TASK_BAND
from bvs_core.noise.settings import NOISE_MODELS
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
    workflow = DescribedWorkflow(name, "noise", _describe(settings, smoothing))
    interface = Prewhiten(smoothing=smoothing, **as_inputs(settings))
    return workflow.around(Node(interface, "prewhiten", n_procs=num_threads), _INPUTS)


def _describe(settings: NoiseSettings, smoothing: float | None) -> str:
    smoothed = f"smoothed (Gaussian, {smoothing:g} mm FWHM)" if smoothing else "not smoothed"
    sentences = [
        f"Images were {smoothed}, and each voxel was scaled to percent of its mean unless that had "
        "been removed.",
        _describe_noise(settings.noise_model),
        "Where runs were pooled, they shared their effects and were weighted by their precision, "
        "and the variance of an effect was raised to allow for the error of those weights.",
    ]
    if settings.estimate_delay:
        sentences.append(
            "The response of each voxel was shifted by up to 3 s, as estimated in each run from "
            "the neighbouring voxels."
        )
    return " ".join(sentences)


def _describe_noise(model: str) -> str:
    if model == "auto":
        return (
            "The noise model was chosen for each run. Each voxel had AR(1) noise, estimated by "
            "restricted maximum likelihood, if that left the residuals' mean spectrum flat from "
            f"{TASK_BAND[0]:g} to {TASK_BAND[1]:g} Hz. Otherwise an autoregression common to all "
            "voxels was added, and each voxel's own AR(1) or ARMA(1,1) coefficients were estimated "
            "by the debiased Whittle likelihood."
        )
    if model == "white":
        estimated = ""
    elif model == "ar1-bayes":
        estimated = ", which was integrated out by quadrature"
    elif model in SHARED_GRIDS:
        estimated = ", with its own coefficients estimated by the debiased Whittle likelihood"
    else:
        estimated = ", estimated by restricted maximum likelihood"
    return f"Each voxel of each run had {NOISE_MODELS[model]}{estimated}."
