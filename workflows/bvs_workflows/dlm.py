"""Connectivity between regions, in a subject and in a group."""

from collections.abc import Sequence
from pathlib import Path

from nipype import Merge, Node

from bvs_core.dlm import DLMSettings
from bvs_core.errors import listing
from bvs_core.seeds import DEFAULT_SEED
from bvs_interfaces.dlm.interface import GroupConnectivity, ROIConnectivity
from bvs_interfaces.dlm.timeseries import ROITimeSeries
from bvs_interfaces.space.regions import RegionSource
from bvs_interfaces.stage.base import as_inputs
from bvs_workflows.base import DescribedWorkflow, boundary, same

_CITATION = "Fúquene Patiño et al."
_REFERENCE = (
    "Fúquene Patiño JA, Betancourt B, Pereira JBM. A weakly informative prior for Bayesian "
    "dynamic model selection with applications in fMRI."
)
_SERIES_FIELDS = ("bold_files", "mask_file", "design_file", "background_file")
_FIT_FIELDS = ("edges_file", "coupling_file", "probability_file", "activation_files")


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
    *, settings: DLMSettings | None = None, name: str = "dlm_group_wf"
) -> DescribedWorkflow:
    """Combine subjects' edges. Of the settings, ``edge_probability`` and ``alpha`` are used.

    Parameters
    ----------
    settings : DLMSettings, optional
    name
        See :mod:`bvs_workflows`.

    Returns
    -------
    DescribedWorkflow

    Inputs
    ------
    edges_files
        One per subject.

    Outputs
    -------
    edges_file, coupling_file, prevalence_file
        Population mean and prevalence, as a table and as matrices.
    bundle
        All of these, and their report section.
    """
    settings = settings or DLMSettings()
    description = (
        f"Each subject's coupling came from the dynamic linear model of {_CITATION} An edge's "
        "population mean is the mean of the subjects' posterior means, with a t interval. It was "
        f"detected in a subject at a posterior probability above {settings.edge_probability:g} "
        f"and a surrogate p-value of at most {settings.alpha:g}. Its prevalence was estimated "
        "from the number of detections, allowing for false positives at that rate, under a "
        "uniform prior. It was supported when a binomial test of that number passed at a "
        f"family-wise level of {settings.alpha:g} by Holm's method."
    )
    workflow = DescribedWorkflow(name, "dlm", description, [_REFERENCE])
    interface = GroupConnectivity(edge_probability=settings.edge_probability, alpha=settings.alpha)
    return workflow.around(Node(interface, "group"), ["edges_files"])


def _describe(source: RegionSource, settings: DLMSettings, smoothing: float | None) -> str:
    kind = "the regions of the atlas" if source.atlas else "the spheres of"
    chosen = f" ({listing(source.names)})" if source.names else ""
    smoothed = f"smoothed by {smoothing:g} mm FWHM and " if smoothing else ""
    driving = listing(settings.conditions) if settings.conditions else "all conditions together"
    innovations = "Student's t" if settings.local_weights else "normal"
    variance = "a beta-prime prior on their variance"
    if settings.state_variance:
        variance = f"{settings.state_variance:g} times the noise variance"
    sentences = [
        f"BOLD series were {smoothed}averaged over {kind} {source.files[0].name}{chosen}.",
        f"The dynamic linear model of {_CITATION} was fitted to the standardised series, with one "
        f"coupling matrix for all runs, driven by {driving}.",
        "Each region had a constant response to each condition."
        if settings.constant_response
        else "",
        f"Activation varied over time, by {innovations} innovations with {variance}.",
        "Edges had point-mass priors, with a Gamma({:g}, {:g}) slab precision and a "
        "Beta({:g}, {:g}) share of edges.".format(*settings.slab_prior, *settings.edge_prior),
        f"{settings.chains} Gibbs chains ran, after a burn-in of {settings.burn_in}, until all "
        f"edge probabilities had a Monte Carlo error below {settings.tolerance:g} or for "
        f"{settings.max_iterations} iterations.",
    ]
    if settings.surrogates:
        sentences.append(
            f"The model was refitted to {settings.surrogates} surrogates, whose residuals were "
            "phase-randomised jointly over regions. An edge's statistic was the robust z-score of "
            "the task's effect on its lag-one dependence, weighted by the posterior mean of the "
            "coupling's sign. Edges were supported at a posterior probability above "
            f"{settings.edge_probability:g} and a family-wise p-value, from the largest statistic "
            f"of each surrogate, of at most {settings.alpha:g}."
        )
    return " ".join(filter(None, sentences))
