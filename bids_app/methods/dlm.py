"""``--methods dlm``: connectivity between regions."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from bids_app.methods.method import GroupLevel, Method, covariate_files, within_of
from bids_app.options.general import GroupName
from bids_app.options.request import Request
from bvs_core.dlm import DLMSettings
from bvs_core.dlm.subject import check_designs
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_core.settings import Settings, option
from bvs_fmri.subjects.design import GroupDesignSettings
from bvs_fmri.subjects.within import WithinSettings

if TYPE_CHECKING:
    from bids_app.discovery.analysis import Analysis
    from bids_app.discovery.groups import GroupAnalysis
    from bvs_fmri.design.design_file import Design
    from bvs_fmri.space.regions import RegionSource
    from bvs_workflows.base import DescribedWorkflow

_GROUP_OPTIONS = ("dlm_edge_probability", "dlm_alpha", "dlm_model")


@dataclass(frozen=True, kw_only=True)
class RegionFlags(Settings):
    """Where the regions come from."""

    atlas: str | None = option(
        None,
        "label image in the space of the BOLD images; names come from the .tsv beside it, with "
        "the columns index and name",
        metavar="FILE",
    )
    spheres: str | None = option(
        None,
        "in place of an atlas, a table with the columns name, x, y, z and radius, in millimetres",
        metavar="FILE",
    )
    rois: tuple[str, ...] = option(
        (), "the regions to analyse, by name or atlas label (default: all)", metavar="NAME"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.atlas and self.spheres:
            raise InputError("Give either --atlas or --spheres, not both.")


@dataclass(frozen=True, kw_only=True)
class _GroupFlags(GroupName, WithinSettings, GroupDesignSettings):
    """The options of the group level."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_sessions("dlm")


def _source(request: Request) -> RegionSource:
    from bvs_fmri.space.regions import RegionSource

    flags = request.settings(RegionFlags)
    if not (flags.atlas or flags.spheres):
        raise InputError("The method dlm needs regions. Give --atlas FILE or --spheres FILE.")
    atlas, spheres = (Path(f).absolute() if f else None for f in (flags.atlas, flags.spheres))
    return RegionSource(atlas, None, spheres, flags.rois)


def _check(request: Request, analysis: Analysis, design: Design) -> None:
    regions = _source(request).read(analysis.space())
    try:
        check_designs(design.runs, len(regions), request.settings(DLMSettings, "dlm"))
    except InputError as error:
        raise InputError(f"{analysis.runs[0].events}: {error}") from error


def _seconds_per_volume(request: Request, analysis: Analysis) -> float:
    """The time of a fit whose chains run to their cap. The constants were measured on one core."""
    settings = request.settings(DLMSettings, "dlm")
    n_regions = len(_source(request).read(analysis.space()))
    sweeps = settings.chains * (settings.burn_in + settings.max_iterations)
    refits = settings.surrogates + 1
    if settings.follows_paper:
        sweeps += refits * settings.surrogate_iterations
        return sweeps * (1e-7 * n_regions + 1e-9 * n_regions**3)
    return sweeps * 1e-7 * n_regions + refits * (1e-5 + 1.5e-7 * n_regions**2)


def _workflow(request: Request, analysis: Analysis) -> DescribedWorkflow:
    from bvs_workflows.dlm import init_dlm_wf

    source = _source(request)
    return init_dlm_wf(
        atlas_file=source.files[0] if source.atlas else None,
        spheres_file=source.files[0] if source.spheres else None,
        rois=source.names,
        settings=request.settings(DLMSettings, "dlm"),
        smoothing=request.smoothing,
        **request.seeding(analysis.label),
    )


def _check_group(request: Request, group: GroupAnalysis) -> None:
    """The group level refits nothing, so the model's options must be those of the saved fits."""
    from bvs_fmri.methods.dlm.group import plan_designs
    from bvs_fmri.methods.dlm.saved import from_paper, open_coupling

    if len(group.subjects) < 2:
        raise InputError(
            f"Only subject {group.subjects[0]} has dlm results for {group.label}. A group needs "
            "at least 2."
        )
    saved = open_coupling(group.files("edges"), group.files("pairs"))
    asked, within = request.settings(GroupDesignSettings), within_of(request, group)
    designs = plan_designs(saved, request.participants_file, asked, within)
    # The tables tell the model, also where it was left to "auto" or the record does not name it.
    saved_model = "paper" if from_paper(designs[0].saved) else "regression"
    if request.settings(DLMSettings, "dlm").model not in ("auto", saved_model):
        raise InputError(
            f"The saved dlm results of subjects {listing(group.subjects)} were made with "
            f"--dlm-model {saved_model}. Run the participant level again, or drop that option."
        )
    for design in designs if request.execution.dry_run else ():
        print(design.describe(group.label))
    options = request.values(DLMSettings, prefix="dlm")
    fitted = {name: value for name, value in options.items() if name not in _GROUP_OPTIONS}
    DesignWarning.issue(*group.compare_options(fitted, request.given))


def _group_workflow(request: Request, group: GroupAnalysis) -> DescribedWorkflow:
    from bvs_workflows.dlm import init_dlm_group_wf

    workflow = init_dlm_group_wf(
        settings=request.settings(DLMSettings, "dlm"),
        design=request.settings(GroupDesignSettings),
        random_seed=request.random_seed,
        stream=group.label,
        within=within_of(request, group).within,
    )
    inputs = workflow.get_node("inputnode").inputs
    inputs.edges_files = [str(file) for file in group.files("edges")]
    if pairs := group.files("pairs"):
        inputs.pairs_files = [str(file) for file in pairs]
    if request.participants_file:
        inputs.participants_file = str(request.participants_file)
    return workflow


METHOD = Method(
    name="dlm",
    summary="connectivity between regions",
    settings=DLMSettings,
    workflow=_workflow,
    flags=RegionFlags,
    shares=(),
    files=lambda request, analysis: _source(request).files,
    check=_check,
    group=GroupLevel(
        workflow=_group_workflow,
        flags=_GroupFlags,
        files=covariate_files,
        check=_check_group,
    ),
    seconds_per_map_voxel=0.0,
    seconds_per_volume=_seconds_per_volume,
)
