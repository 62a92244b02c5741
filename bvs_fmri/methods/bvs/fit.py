"""Variable selection in one subject: from a first level to each contrast's maps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bvs_core.bvs import BVSSettings, Selection, fit_bvs
from bvs_core.design import Contrast
from bvs_core.errors import FitWarning, listing
from bvs_fmri.files.names import name_of
from bvs_fmri.inference import Inference
from bvs_fmri.maps import ContrastMaps, Findings, Mapped, add_findings
from bvs_fmri.methods.bvs import sections
from bvs_fmri.methods.bvs.text import describe_selection
from bvs_fmri.noise.first_level import FirstLevel
from bvs_fmri.outputs import Outputs
from bvs_fmri.progress import timed
from bvs_fmri.space import ImageSource
from bvs_fmri.space.prior import read_prior
from bvs_fmri.subjects.correlations import add_correlations


def select(
    first_level: FirstLevel,
    contrasts: Sequence[Contrast],
    settings: BVSSettings,
    inference: Inference,
    prior_image: ImageSource | None = None,
) -> Outputs:
    """Map where each contrast is active. ``prior_image`` holds probabilities, on any grid."""
    space, calibration = first_level.space, first_level.calibration(inference.calibration)
    inference = replace(inference, calibration=calibration).resolved()
    settings = settings.resolved(calibrated=calibration.null_maps > 0)
    labels, prior = inference.labels(space), read_prior(prior_image, space) if prior_image else None
    with timed("calibration and sampling"):
        fits = fit_bvs(
            first_level.pooled,
            contrasts,
            space.graph(settings.neighbours),
            settings,
            prior=prior,
            seed=inference.seed(),
            n_threads=inference.n_threads,
            progress=inference.progress,
            calibration=calibration,
        )
    outputs = Outputs(
        "bvs", *describe_selection(settings, inference, prior is not None, space.noun)
    )
    # The correlations take longest to write, so they come first.
    add_correlations(outputs, space, first_level.pooled, contrasts)
    metadata = {
        "ModelSettings": settings.as_metadata(),
        **first_level.described(),
        "RandomSeed": inference.random_seed,
        "AnatomicalPrior": prior_image and name_of(prior_image),
    }
    remedy = (
        "Raise BVSSettings.max_iterations and BVSSettings.burn_in; the mcse map shows the "
        f"{space.noun.plural} concerned."
    )
    mapped = {}
    for contrast, fit in zip(contrasts, fits, strict=True):
        FitWarning.issue(
            *fit.convergence.warnings(listing(fit.selected_with or [fit.name]), remedy)
        )
        maps = ContrastMaps(outputs, space, contrast, first_level.units, metadata, labels=labels)
        mapped[_add_maps(maps, fit, inference)] = fit
    outputs.reports += [
        partial(sections.findings, mapped, settings),
        partial(sections.checks, fits, settings, inference.random_seed, prior, space.noun),
    ]
    return outputs


def _add_maps(maps: ContrastMaps, fit: Selection, inference: Inference) -> Mapped:
    estimate = fit.estimate
    assert estimate is not None
    maps = maps.with_metadata(
        Theta={"Mean": fit.coupling.mean(), "SD": fit.coupling.std()},
        SlabScale=fit.slab_scale,
        Temper=fit.temper,
        SelectedWith=fit.selected_with,
        DegreesOfFreedom=estimate.dof,
        Diagnostics=fit.convergence.as_metadata(),
    )
    mapped = add_findings(maps, Findings.of_selection(fit, inference.rule, estimate))
    if estimate.signed:
        description = "Generalised least squares estimate of the effect, with no prior on it."
        mapped.maps.add_map("estimate", estimate.effect, description)
        description = "Sampling variance of the generalised least squares estimate."
        mapped.maps.add_map("variance", estimate.variance, description, f"({maps.units})^2")
    return mapped
