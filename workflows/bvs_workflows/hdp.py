"""The multi-subject model: a subject's summary, and the group's joint fit."""

from dataclasses import fields
from pathlib import Path

from nipype import Node

from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.hdp import FitSettings, SummarySettings
from bvs_core.hdp.rates import rule_for
from bvs_core.hdp.response import POISSON
from bvs_core.seeds import DEFAULT_SEED
from bvs_core.settings import Settings
from bvs_interfaces.hdp import MultiSubjectHDP, WaveletSummary
from bvs_interfaces.stage import as_inputs
from bvs_workflows.base import RESIDUAL_NULL_MAPS, DescribedWorkflow, describe_decision

_CITATION = "Zhang et al. (2016)"
_REFERENCE = (
    "Zhang L, Guindani M, Versace F, Engelmann JM, Vannucci M (2016). A spatiotemporal "
    "nonparametric Bayesian model of multi-subject fMRI data."
)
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
    smoothed = f"BOLD series were smoothed by {smoothing:g} mm FWHM. " if smoothing else ""
    description = (
        f"{smoothed}Each contrast was summarised for the multi-subject model of {_CITATION}. "
        f"{_describe_likelihood(settings, None)}"
    )
    workflow = DescribedWorkflow(name, "hdp", description, [_REFERENCE])
    chosen = as_inputs(_fields_of(settings, SummarySettings), calibration or CalibrationSettings())
    interface = WaveletSummary(
        subject=subject,
        smoothing=smoothing or 0.0,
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
    """Fit all subjects jointly. With ``HDPSettings``, the methods text covers the summaries too.

    Parameters
    ----------
    settings : FitSettings, optional
    decision : DecisionRule, optional
    calibration : CalibrationSettings, optional
        The null maps to use, which the summaries must hold.
    response : str, optional
        The name of the summaries' response, for the methods text.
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
    description = _describe_fit(settings, rule, calibration.null_maps, response)
    workflow = DescribedWorkflow(name, "hdp", description, [_REFERENCE])
    chosen = as_inputs(_fields_of(settings, FitSettings), decision, calibration)
    interface = MultiSubjectHDP(random_seed=random_seed, stream=stream, **chosen)
    fit = Node(interface, "fit", n_procs=num_threads)
    workflow.name_clusters(fit, labels_file)
    return workflow.around(fit, _GROUP_INPUTS)


def _fields_of(settings: Settings, base: type[Settings]) -> Settings:
    return base(**{field.name: getattr(settings, field.name) for field in fields(base)})


def _describe_likelihood(settings: SummarySettings, response: str | None) -> str:
    def prior(low: float, high: float) -> str:
        return f"fixed at {low:g}" if low == high else f"uniform from {low:g} to {high:g}"

    delay = f"time to peak of the {response} response" if response else "delay of the response"
    if response == POISSON:
        delay = "delay of the Poisson response"
    unless = "" if response else ", unless a derivative of the response stood in for it"
    return (
        f"Each voxel had its own {delay} ({prior(*settings.delay_range)} s{unless}), "
        "and long-memory noise in the wavelet domain (Daubechies, 4 vanishing moments) with its "
        f"own exponent ({prior(*settings.memory_range)}) and variance. These, the nuisance "
        "regressors and the effects outside the contrast were integrated out."
    )


def _describe_fit(
    settings: FitSettings, rule: DecisionRule, n_null_maps: int, response: str | None
) -> str:
    pooled = settings.is_pooled(calibrated=n_null_maps > 0)
    gap = "the median standard error" if settings.min_effect is None else f"{settings.min_effect:g}"
    slab = f"of {settings.slab_variance:g}" if settings.slab_variance else "scaled to the data"
    engine = "mean-field variational Bayes" if settings.engine == "vb" else "two Gibbs chains"
    model = "an extension of the model" if pooled else "the model"
    sentences = [
        f"All subjects were fitted jointly with {model} of {_CITATION}, one contrast at a time.",
        _describe_likelihood(settings, response) if isinstance(settings, SummarySettings) else "",
        "Effects had a spike-and-slab prior whose slab was a hierarchical Dirichlet process, with "
        f"concentrations of {settings.subject_concentration:g} within and "
        f"{settings.group_concentration:g} across subjects, truncated to {settings.atoms} atoms.",
        f"Atoms had a normal prior with a variance {slab}, and were no smaller than {gap}.",
        "A voxel's effect was normal about its atom, with its standard error as the standard "
        "deviation."
        if pooled
        else "",
        *_describe_activation(settings, pooled, calibrated=n_null_maps > 0),
        f"The posterior was computed by {engine}.",
        "Decisions were made within each subject.",
        "Each subject's prewhitened z was tested twice: over the whole map, and at the voxels "
        "where the other subjects shared an effect. Error rates were corrected for both tests."
        if pooled and n_null_maps and rule.threshold is None
        else "",
        describe_decision(rule, n_null_maps, RESIDUAL_NULL_MAPS),
        "Subjects were clustered by Ward's method on their active effects.",
    ]
    return " ".join(filter(None, sentences))


def _describe_activation(settings: FitSettings, pooled: bool, *, calibrated: bool) -> list[str]:
    coupling = "0.3 (scaled down beyond six nearest neighbours)"
    if settings.coupling is not None:
        coupling = f"{settings.coupling:g}"
    sparsity = f"sparsity {settings.sparsity:g}"
    if pooled:
        sparsity = f"a sparsity that was learned for each subject (at most {settings.sparsity:g})"
    sentences = [
        f"Activation had a Markov random field prior over {settings.neighbours} neighbours, with "
        f"{sparsity} and coupling {coupling}."
    ]
    if pooled:
        sentences.append(
            "A prevalence was learned for each voxel across subjects by empirical Bayes. A "
            "subject's prior chance of activation rose with the prevalence among the other "
            "subjects, by a factor that was learned for that subject."
        )
    if pooled and calibrated:
        sentences.append(
            "It also rose with the share of a voxel's neighbours that were active at a calibrated "
            "false discovery rate of 0.05, and the coupling was tempered for the noise that "
            "neighbours share."
        )
    return sentences
