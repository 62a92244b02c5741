"""Adaptive smoothing in one subject: from a first level to each contrast's maps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bvs_core.calibration.subject import estimate_contrasts
from bvs_core.design import Contrast
from bvs_core.design.contrasts import only_t_contrasts
from bvs_core.errors import CalibrationWarning, FitWarning
from bvs_core.estimates import ContrastEstimate
from bvs_core.gmrf import GMRFSettings, SmoothedEffect, fit_gmrf
from bvs_core.gmrf.result import DEFAULT_RULE
from bvs_fmri.inference import Inference
from bvs_fmri.maps import ContrastMaps, Findings, Mapped, add_findings
from bvs_fmri.methods.gmrf import sections
from bvs_fmri.methods.gmrf.text import describe_smoothing
from bvs_fmri.noise.first_level import FirstLevel
from bvs_fmri.outputs import Outputs

# On real noise, lower thresholds mark more than 0.1% of a brain that did nothing.
_LOWEST_SAFE_THRESHOLD = 0.999
# A prior's scale that adds this share to the typical sum of squares is no longer vague.
_FELT_PRIOR_SHARE = 0.05


def smooth(
    first_level: FirstLevel,
    contrasts: Sequence[Contrast],
    settings: GMRFSettings,
    inference: Inference,
) -> Iterator[Outputs]:
    """The outputs of each contrast in turn, so that one fit is held at a time. Then the checks."""
    space, calibration = first_level.space, first_level.calibration(inference.calibration)
    inference = replace(inference, calibration=calibration).resolved(DEFAULT_RULE)
    contrasts, labels, graph = (
        only_t_contrasts(contrasts, "gmrf"),
        inference.labels(space),
        space.graph(),
    )
    metadata = {
        "ModelSettings": settings.as_dict(),
        **first_level.described(),
        "RandomSeed": inference.random_seed,
    }
    estimates, checks = estimate_contrasts(first_level.pooled, contrasts), sections.Checks(settings)
    for contrast, estimate in zip(contrasts, estimates, strict=True):
        assert isinstance(estimate, ContrastEstimate)
        seed, n_threads = inference.seed(contrast.name), inference.n_threads
        fit = fit_gmrf(
            estimate,
            graph,
            settings,
            seed=seed,
            n_threads=n_threads,
            progress=inference.progress,
            null_maps=estimate.null_maps(calibration.null_maps, seed, n_threads),
        )
        outputs, decided = Outputs("gmrf"), (fit.probability, fit.decide(inference.rule))
        maps = ContrastMaps(outputs, space, contrast, first_level.units, metadata, labels=labels)
        findings = Findings(
            inference.rule,
            fit.effect,
            fit.sd,
            *decided,
            calibration=fit.calibration,
            estimate=estimate,
        )
        mapped = add_findings(maps.with_metadata(Diagnostics=fit.as_metadata()), findings)
        _add_maps(mapped.maps, fit, settings.effect_size)
        _warn_of_fit(mapped, fit)
        outputs.reports.append(partial(sections.findings, mapped, fit, settings))
        checks.note(contrast.name, fit)
        yield outputs
    _warn_of_settings(settings, inference, float(np.median(estimates[0].rss)), space.noun.plural)
    text = describe_smoothing(settings, inference, space.noun)
    yield Outputs("gmrf", *text, reports=[checks.section])


def _add_maps(maps: ContrastMaps, fit: SmoothedEffect, effect_size: float) -> None:
    chance = "Posterior probability of an effect"
    maps.add_map("mcse", fit.mcse, "Monte Carlo standard error of the effect.")
    maps.add_map("pabove", fit.above, f"{chance} above {effect_size:g}.", "probability")
    maps.add_map("pbelow", fit.below, f"{chance} below {0 - effect_size:g}.", "probability")
    boundary = (
        f"Minus log10 of the smallest posterior mean weight between a {maps.space.noun} and its "
        "neighbours, or 0 if none is below 1. High values mark a jump in the effect."
    )
    maps.add_map("boundary", fit.boundary, boundary, "arbitrary")


def _warn_of_fit(mapped: Mapped, fit: SmoothedEffect) -> None:
    about, sites = f"Smoothing of {mapped.maps.contrast.name}", mapped.maps.space.noun.plural
    remedy = "Raise GMRFSettings.max_iterations and GMRFSettings.burn_in; the mcse map shows the"
    FitWarning.issue(*fit.warnings(about, f"{remedy} {sites} concerned."))
    active = mapped.findings.active
    if max(np.mean(active > 0), np.mean(active < 0)) > 0.5:
        FitWarning.issue(
            f"{about}: most of the mask is active with one sign. Smoothing makes even a tiny "
            "shared shift certain, so set GMRFSettings.effect_size to the smallest effect that "
            "matters."
        )
    if n_opposed := np.count_nonzero(active * fit.effect < 0):
        FitWarning.issue(
            f"{about}: {n_opposed:,} active {sites} have an effect of the other sign, because "
            "smoothing flattened an activation that is small or weak. The decisions hold, but do "
            "not report the effect there."
        )


def _warn_of_settings(
    settings: GMRFSettings, inference: Inference, typical_rss: float, sites: str
) -> None:
    if 2 * settings.noise_prior[1] > _FELT_PRIOR_SHARE * typical_rss:
        FitWarning.issue(
            "Smoothing: the noise is so small beside the scale of its prior that the sd maps are "
            "inflated. The defaults suit percent signal change; lower the scales in "
            "GMRFSettings.noise_prior and GMRFSettings.roughness_prior."
        )
    cut = inference.rule.threshold
    lenient = not inference.calibration.null_maps if cut is None else cut < _LOWEST_SAFE_THRESHOLD
    if lenient and not settings.effect_size:
        CalibrationWarning.issue(
            f"Smoothing: with no effect size, {inference.rule.describe()} marks many {sites} where "
            "there is only noise. Set GMRFSettings.effect_size, or use the default rule."
        )
