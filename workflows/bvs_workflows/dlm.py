"""Connectivity between regions, in a subject and in a group."""

from collections.abc import Sequence
from pathlib import Path

from nipype import Merge, Node

from bvs_core.dlm import DLMSettings
from bvs_core.seeds import DEFAULT_SEED
from bvs_fmri.methods.dlm.text import describe_coupling, describe_group, describe_regions
from bvs_fmri.space.regions import RegionSource, names_beside
from bvs_fmri.subjects.design import GroupDesignSettings
from bvs_fmri.subjects.within import WithinSettings
from bvs_interfaces.dlm import ROIConnectivity
from bvs_interfaces.dlm_group import GroupConnectivity
from bvs_interfaces.regions import ROITimeSeries
from bvs_interfaces.stage import as_inputs
from bvs_workflows.base import DescribedWorkflow, boundary, same, set_files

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
    text, references = describe_coupling(settings)
    workflow = DescribedWorkflow(
        name, "dlm", f"{describe_regions(source, smoothing)} {text}", references
    )
    inputnode = boundary("inputnode", _SERIES_FIELDS)
    outputnode = boundary("outputnode", ["timeseries_files", *_FIT_FIELDS, "bundle"])

    series = Node(ROITimeSeries(rois=list(rois), smoothing=smoothing or 0.0), "series")
    # The atlas's names are an input of their own, so that nipype notices a change in them.
    names = names_beside(atlas) if atlas else None
    set_files(series, atlas_file=atlas, atlas_names_file=names, spheres_file=spheres)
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
        Whether the edges will be those of the paper's model, for ``description`` alone. By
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
    columns = f"the design {design.group_formula}" if design.group_formula else "an intercept"
    workflow = DescribedWorkflow(
        name, "dlm", *describe_group(settings, columns, within, from_paper)
    )
    interface = GroupConnectivity(
        edge_probability=settings.edge_probability,
        alpha=settings.alpha,
        random_seed=random_seed,
        stream=stream,
        **as_inputs(design, repeated),
    )
    return workflow.around(Node(interface, "group"), _GROUP_INPUTS)
