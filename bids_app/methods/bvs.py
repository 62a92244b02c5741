"""``--methods bvs``: spatial Bayesian variable selection."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from bids_app.discovery.index import functional_folders
from bids_app.methods.bvs_group import GROUP_LEVEL
from bids_app.methods.method import Method
from bids_app.options.request import Request
from bvs_core.bvs import BVSSettings
from bvs_core.errors import InputError, listing
from bvs_core.noise import NoiseSettings
from bvs_core.noise.f_contrast import integrated_noise_error
from bvs_core.settings import Settings, option
from bvs_fmri.files.companions import image_files
from bvs_fmri.files.names import is_bids_name, parse_name

if TYPE_CHECKING:
    from bids_app.discovery.analysis import Analysis
    from bvs_fmri.design.design_file import Design
    from bvs_workflows.base import DescribedWorkflow

_GREY_MATTER = "gm"


@dataclass(frozen=True, kw_only=True)
class PriorFlags(Settings):
    """Where the anatomical prior comes from."""

    bvs_prior: str | None = option(
        None,
        f"anatomical prior: an image of probabilities in the space of the BOLD data, or "
        f"'{_GREY_MATTER}' for fMRIPrep's grey-matter map; 0 excludes a voxel",
        metavar="FILE",
    )


def _prior_file(request: Request, analysis: Analysis) -> Path | None:
    chosen = request.settings(PriorFlags).bvs_prior
    if chosen is None:
        return None
    return _grey_matter(analysis) if chosen.lower() == _GREY_MATTER else Path(chosen).absolute()


def _grey_matter(analysis: Analysis) -> Path:
    """The subject's map in the analysis's space: of its session and resolution, if there is one."""
    from bvs_fmri.space import is_image

    wanted = analysis.entities
    folder = analysis.study.bold_root / f"sub-{wanted['sub']}"
    pattern = "anat/sub-*_label-GM_probseg.*"
    files = sorted(f for func in functional_folders(folder) for f in func.parent.glob(pattern))
    maps = {file: parse_name(file)[0] for file in files if is_image(file) and is_bids_name(file)}
    # fMRIPrep gives no space to maps in T1w space, nor to BOLD data in the scanner's.
    matching = [
        file
        for file, own in maps.items()
        if (own.get("space", "T1w"), own.get("cohort"))
        == (wanted.get("space"), wanted.get("cohort"))
    ]
    for key in ("ses", "res"):
        matching = [file for file in matching if maps[file].get(key) == wanted.get(key)] or matching
    if len({maps[file].get("ses") for file in matching}) != 1:
        raise InputError(
            f"{folder} has no single grey-matter map for {analysis.label}. Its maps are: "
            f"{listing(file.name for file in maps)}. Choose another --space, or give --bvs-prior a "
            "file."
        )
    return matching[0]


def _files(request: Request, analysis: Analysis) -> list[Path]:
    file = _prior_file(request, analysis)
    return image_files(file) if file else []


def _check(request: Request, analysis: Analysis, design: Design) -> None:
    from bvs_fmri.space.prior import read_prior

    for contrast in design.contrasts:
        if contrast.is_f and request.settings(NoiseSettings).noise_model == "ar1-bayes":
            raise integrated_noise_error(contrast)
    if file := _prior_file(request, analysis):
        read_prior(file, analysis.space())
    elif "bvs_prior_rate" in request.given:
        raise InputError("--bvs-prior-rate scales an anatomical prior. Give --bvs-prior too.")


def _workflow(request: Request, analysis: Analysis) -> DescribedWorkflow:
    from bvs_workflows.bvs import init_bvs_wf

    return init_bvs_wf(
        settings=request.settings(BVSSettings, "bvs"),
        decision=request.decision,
        calibration=request.calibration,
        labels_file=request.labels_file,
        prior_file=_prior_file(request, analysis),
        **request.seeding(analysis.label),
    )


METHOD = Method(
    name="bvs",
    summary="spatial Bayesian variable selection",
    settings=BVSSettings,
    workflow=_workflow,
    flags=PriorFlags,
    files=_files,
    check=_check,
    group=GROUP_LEVEL,
    seconds_per_map_voxel=3e-4,
    maps_f_contrasts=True,
)
