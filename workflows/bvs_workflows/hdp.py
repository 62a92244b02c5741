"""The multi-subject model: a subject's summary, and the group's joint fit."""

from dataclasses import fields
from pathlib import Path

from nipype import Node

from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.hdp import FitSettings, SummarySettings
from bvs_core.hdp.rates import rule_for
from bvs_core.noise import NoiseSettings
from bvs_core.seeds import DEFAULT_SEED
from bvs_core.settings import Settings
from bvs_fmri.inference import Inference
from bvs_fmri.methods.hdp.text import describe_fit, describe_summary
from bvs_fmri.space import VOXELS
from bvs_interfaces.hdp import MultiSubjectHDP, WaveletSummary
from bvs_interfaces.stage import as_inputs
from bvs_workflows.base import DescribedWorkflow, set_files

_SUMMARY_INPUTS = ("bold_files", "design_file", "mask_file", "background_file")
_GROUP_INPUTS = ("summary_files", "background_file")


def init_hdp_wf(
    *,
    settings: SummarySettings | None = None,
    subject: str = "",
    smoothing: float | None = None,
    calibration: CalibrationSettings | None = None,
    random_seed: int = DEFAULT_SEED,
    stream: str = "",
    num_threads: int = 1,
    name: str = "hdp_wf",
    noise_model: str = NoiseSettings.noise_model,
) -> DescribedWorkflow:
    """Summarise one subject's pooled runs.

    Parameters
    ----------
    settings : SummarySettings, optional
    subject : str
        By default, the label in the runs' names.
    smoothing : float, optional
        Gaussian FWHM in millimetres.
    calibration : CalibrationSettings, optional
        The null maps that each summary holds.
    noise_model : str
        That of ``NoiseSettings``. It whitens the runs for z and the null maps.
    random_seed, stream, num_threads, name
        See :mod:`bvs_workflows`.

    Returns
    -------
    DescribedWorkflow

    Inputs
    ------
    bold_files
        One per run.
    design_file, mask_file, background_file
        From :func:`init_design_wf`. ``background_file`` is optional.

    Outputs
    -------
    summary_files
        One per contrast, for :func:`init_hdp_group_wf`.
    bundle
        The same, and their report section.
    """
    settings = settings or SummarySettings()
    workflow = DescribedWorkflow(name, "hdp", *describe_summary(settings, smoothing, VOXELS))
    chosen = as_inputs(_fields_of(settings, SummarySettings), calibration or CalibrationSettings())
    interface = WaveletSummary(
        subject=subject,
        smoothing=smoothing or 0.0,
        noise_model=noise_model,
        random_seed=random_seed,
        stream=stream,
        **chosen,
    )
    summary = Node(interface, "summary", n_procs=num_threads)
    return workflow.around(summary, _SUMMARY_INPUTS)


def init_hdp_group_wf(
    *,
    settings: FitSettings | None = None,
    decision: DecisionRule | None = None,
    calibration: CalibrationSettings | None = None,
    response: str | None = None,
    random_seed: int = DEFAULT_SEED,
    stream: str = "",
    num_threads: int = 1,
    name: str = "hdp_group_wf",
    labels_file: Path | str | None = None,
) -> DescribedWorkflow:
    """Fit all subjects jointly. With ``HDPSettings``, ``description`` covers the summaries too.

    Parameters
    ----------
    settings : FitSettings, optional
    decision : DecisionRule, optional
    calibration : CalibrationSettings, optional
        The null maps to use, which the summaries must hold.
    response : str, optional
        The name of the summaries' response, for the workflow's ``description``.
    random_seed, stream, num_threads, name
        See :mod:`bvs_workflows`.
    labels_file : path, optional
        An atlas that names the clusters: a label image in the space of the data.

    Returns
    -------
    DescribedWorkflow

    Inputs
    ------
    summary_files
        From :func:`init_hdp_wf`, for all subjects.
    background_file
        Optional: an image on their grid, to draw maps on.

    Outputs
    -------
    ppi_files, effect_files, sd_files, active_files, q_files
        By contrast, then by subject.
    group_effect_files, prevalence_files, atoms_files, membership_files
        By contrast.
    bundle
        These, all other maps and tables, and their report sections.
    """
    settings, calibration = settings or FitSettings(), calibration or CalibrationSettings()
    decision = decision or DecisionRule()
    rule = rule_for(decision, settings, calibration.null_maps)
    inference = Inference(rule, calibration, labels_file)
    summaries = settings if isinstance(settings, SummarySettings) else None
    workflow = DescribedWorkflow(
        name, "hdp", *describe_fit(settings, inference, summaries, response, VOXELS)
    )
    chosen = as_inputs(_fields_of(settings, FitSettings), decision, calibration)
    interface = MultiSubjectHDP(random_seed=random_seed, stream=stream, **chosen)
    fit = Node(interface, "fit", n_procs=num_threads)
    return workflow.around(set_files(fit, labels_file=labels_file), _GROUP_INPUTS)


def _fields_of(settings: Settings, base: type[Settings]) -> Settings:
    return base(**{field.name: getattr(settings, field.name) for field in fields(base)})
