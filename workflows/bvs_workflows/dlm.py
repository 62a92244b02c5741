"""Connectivity between regions, in a subject and in a group."""

from collections.abc import Sequence
from pathlib import Path

from nipype import Merge, Node

from bvs_core.dlm import DLMSettings
from bvs_core.dlm.group_coupling import MOST_FLIPS
from bvs_core.errors import listing
from bvs_core.seeds import DEFAULT_SEED
from bvs_fmri.space.regions import RegionSource
from bvs_fmri.subjects.design import GroupDesignSettings
from bvs_fmri.subjects.within import WithinSettings
from bvs_interfaces.dlm import ROIConnectivity
from bvs_interfaces.dlm_group import GroupConnectivity
from bvs_interfaces.regions import ROITimeSeries
from bvs_interfaces.stage import as_inputs
from bvs_workflows.base import DescribedWorkflow, boundary, same

_CITATION = "Fúquene Patiño et al."
_REFERENCE = (
    "Fúquene Patiño JA, Betancourt B, Pereira JBM. A weakly informative prior for Bayesian "
    "dynamic model selection with applications in fMRI."
)
_SERIES_FIELDS = ("bold_files", "mask_file", "design_file", "background_file")
_GROUP_INPUTS = ("edges_files", "pairs_files", "participants_file")
_FIT_FIELDS = ("edges_file", "pairs_file", "coupling_file", "probability_file", "activation_files")


def init_dlm_wf(
    *,
    atlas_file: Path | str | None = None,
    spheres_file: Path | str | None = None,
    rois: Sequence[str] = (),
    settings: DLMSettings | None = None,
    smoothing: float | None = None,
    random_seed: int = DEFAULT_SEED,
    stream: str = "",
    num_threads: int = 1,
    name: str = "dlm_wf",
) -> DescribedWorkflow:
    """Average pooled runs over the regions of an atlas or over spheres, and fit their coupling.

    Parameters
    ----------
    atlas_file : path, optional
        A label image. Names come from the ``.tsv`` beside it.
    spheres_file : path, optional
        In its place, a table with the columns name, x, y, z and radius.
    rois : list of str
        The regions to analyse. By default, all.
    settings : DLMSettings, optional
    smoothing : float, optional
        Gaussian FWHM in millimetres.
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
    timeseries_files, activation_files
        One per run.
    edges_file, coupling_file, probability_file
        The edges as a table and as matrices.
    pairs_file
        The coupling within a volume, unless the paper's model is chosen.
    bundle
        All of these, and their report sections.
    """
    settings = settings or DLMSettings()
    atlas, spheres = (
        Path(file).absolute() if file else None for file in (atlas_file, spheres_file)
    )
    source = RegionSource(atlas, None, spheres, rois)
    workflow = DescribedWorkflow(name, "dlm", _describe(source, settings, smoothing), [_REFERENCE])
    inputnode = boundary("inputnode", _SERIES_FIELDS)
    outputnode = boundary("outputnode", ["timeseries_files", *_FIT_FIELDS, "bundle"])

    # The atlas's names are an input of their own, so that nipype notices a change in them.
    fields = ("atlas_file", "atlas_names_file") if atlas else ("spheres_file",)
    files = dict(zip(fields, source.files, strict=False))
    series = Node(ROITimeSeries(rois=list(rois), smoothing=smoothing or 0.0, **files), "series")
    fit = Node(
        ROIConnectivity(random_seed=random_seed, stream=stream, **as_inputs(settings)),
        "connectivity",
        n_procs=num_threads,
    )
    bundles = Node(Merge(2), "bundles", run_without_submitting=True)
    workflow.connect(
        [
            (inputnode, series, same(*_SERIES_FIELDS)),
            (inputnode, fit, same("design_file")),
            (series, fit, same("timeseries_files", "units")),
            (series, bundles, [("bundle", "in1")]),
            (fit, bundles, [("bundle", "in2")]),
            (series, outputnode, same("timeseries_files")),
            (fit, outputnode, same(*_FIT_FIELDS)),
            (bundles, outputnode, [("out", "bundle")]),
        ]
    )
    return workflow


def init_dlm_group_wf(
    *,
    settings: DLMSettings | None = None,
    name: str = "dlm_group_wf",
    design: GroupDesignSettings | None = None,
    from_paper: bool | None = None,
    random_seed: int = DEFAULT_SEED,
    stream: str = "",
    within: Sequence[str] = (),
) -> DescribedWorkflow:
    """Test the subjects' changes in coupling, or count the edges of the paper's model.

    Parameters
    ----------
    settings : DLMSettings, optional
        Only ``edge_probability`` and ``alpha`` are used.
    design : GroupDesignSettings, optional
        The formula and its contrasts. By default, the mean.
    from_paper : bool, optional
        Whether the edges will be those of the paper's model, for the methods text alone. By
        default that describes both tests.
    within : list of str
        Contrasts of each subject's sessions, such as ``change=session[post]-session[pre]``.
    random_seed, stream, name
        See :mod:`bvs_workflows`.

    Returns
    -------
    DescribedWorkflow

    Inputs
    ------
    edges_files, pairs_files
        One of each per subject, or with ``within`` per subject and session. The pairs are
        optional.
    participants_file
        Needed by a design with covariates.

    Outputs
    -------
    edges_files, pairs_files
        One table for each group contrast.
    edges_file, coupling_file, prevalence_file
        The first contrast's edges as a table and as a matrix, and the prevalences. A contrast of
        sessions has no prevalences.
    bundle
        All of these, and their report sections.
    """
    settings, design = settings or DLMSettings(), design or GroupDesignSettings()
    repeated = WithinSettings(within=tuple(within))
    description = _describe_group(settings, design, repeated, from_paper)
    references = [] if from_paper is False or within else [_REFERENCE]
    workflow = DescribedWorkflow(name, "dlm", description, references)
    interface = GroupConnectivity(
        edge_probability=settings.edge_probability,
        alpha=settings.alpha,
        random_seed=random_seed,
        stream=stream,
        **as_inputs(design, repeated),
    )
    return workflow.around(Node(interface, "group"), _GROUP_INPUTS)


def _describe_group(
    settings: DLMSettings,
    design: GroupDesignSettings,
    within: WithinSettings,
    from_paper: bool | None,
) -> str:
    columns = f"the design {design.group_formula}" if design.group_formula else "an intercept"
    flips = (
        "the subjects' changes in coupling entered an unweighted linear model with "
        f"{columns}. Each contrast was tested on up to {MOST_FLIPS} sign flips of the reduced "
        "model's residuals, against the largest statistic over all pairs and edges, at a "
        f"family-wise level of {settings.alpha:g}. An edge had to pass in both its forms."
    )
    if within.within:
        expressions = "; ".join(f"{each.name} = {each.expression()}" for each in within.parsed())
        return (
            "Coupling from pairwise regressions was first combined within each subject "
            f"({expressions}). Then {flips}"
        )
    counts = (
        "an edge's population mean was the mean of the subjects' posterior means, with a t "
        "interval. It was supported when a binomial test of its number of detections passed at a "
        f"family-wise level of {settings.alpha:g} by Holm's method."
    )
    sentences = [
        f"An edge was detected in a subject at a posterior probability above "
        f"{settings.edge_probability:g} and a surrogate p-value of at most {settings.alpha:g}. Its "
        "prevalence was estimated from the number of detections, allowing for false positives at "
        "that rate, under a uniform prior."
    ]
    if not from_paper:
        sentences.insert(0, f"With coupling from pairwise regressions, {flips}")
    if from_paper is not False:
        sentences.append(f"With edges from the dynamic linear model of {_CITATION}, {counts}")
    return " ".join(sentences)


def _describe(source: RegionSource, settings: DLMSettings, smoothing: float | None) -> str:
    kind = "the regions of the atlas" if source.atlas else "the spheres of"
    chosen = f" ({listing(source.names)})" if source.names else ""
    smoothed = f"smoothed by {smoothing:g} mm FWHM and " if smoothing else ""
    driving = listing(settings.conditions) if settings.conditions else "all conditions together"
    sentences = [
        f"BOLD series were {smoothed}averaged over {kind} {source.files[0].name}{chosen}.",
        f"Coupling was driven by {driving}, and shared by all runs.",
    ]
    if settings.delay_limit:
        sentences.append(
            "Each region's regressor had its own delay, estimated from its response within "
            f"{settings.delay_limit:g} s either way."
        )
    if settings.follows_paper:
        sentences += _describe_sampler(settings, "the standardised series")
        sentences += _describe_paper_test(settings)
    else:
        sentences += _describe_regression(settings)
        sentences += _describe_sampler(settings, "each region alone, for its activation over time")
    return " ".join(sentences)


def _describe_regression(settings: DLMSettings) -> list[str]:
    sentences = [
        "The design was regressed out, with copies of the response 2 s early and late and four "
        "transients at onsets and offsets. Each pair of regions was whitened by one AR(2) filter.",
        "For an edge, the target was regressed on the source's previous volume, alone and times "
        "the regressor, once given the source's present volume and once given the target's "
        "previous one.",
        "Coupling within a volume was the correlation of the two regions' errors in the latter "
        "form, with a Fisher transform linear in the regressor.",
    ]
    if settings.surrogates:
        sentences.append(
            "The robust z-score of each change was compared with the largest over all pairs and "
            f"edges in {settings.surrogates} surrogates, whose residuals were phase-randomised "
            f"jointly over regions, at a two-sided family-wise level of {settings.alpha:g}. An "
            "edge had to pass in both forms."
        )
    return sentences


def _describe_sampler(settings: DLMSettings, data: str) -> list[str]:
    innovations = "Student's t" if settings.local_weights else "normal"
    variance = "a beta-prime prior on their variance"
    if settings.state_variance:
        variance = f"{settings.state_variance:g} times the noise variance"
    sentences = [f"The dynamic linear model of {_CITATION} was fitted to {data}."]
    if settings.constant_response:
        sentences.append("Each region had a constant response to each condition.")
    return [
        *sentences,
        f"Activation varied over time, by {innovations} innovations with {variance}.",
        "Edges had point-mass priors, with a Gamma({:g}, {:g}) slab precision and a "
        "Beta({:g}, {:g}) share of edges.".format(*settings.slab_prior, *settings.edge_prior),
        f"{settings.chains} Gibbs chains ran, after a burn-in of {settings.burn_in}, until all "
        f"edge probabilities had a Monte Carlo error below {settings.tolerance:g} or for "
        f"{settings.max_iterations} iterations.",
    ]


def _describe_paper_test(settings: DLMSettings) -> list[str]:
    if not settings.surrogates:
        return []
    return [
        f"The model was refitted to {settings.surrogates} surrogates, whose residuals were "
        "phase-randomised jointly over regions. An edge's statistic was the robust z-score of "
        "the task's effect on its lag-one dependence, weighted by the posterior mean of the "
        "coupling's sign. Edges were supported at a posterior probability above "
        f"{settings.edge_probability:g} and a family-wise p-value, from the largest statistic "
        f"of each surrogate, of at most {settings.alpha:g}."
    ]
