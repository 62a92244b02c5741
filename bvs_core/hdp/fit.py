"""The joint fit of all subjects, from their summaries."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Bools, Floats
from bvs_core.calibration import Calibration, CalibrationSettings, NullMaps
from bvs_core.compute import Progress, no_progress
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph
from bvs_core.hdp.gibbs import fit_gibbs
from bvs_core.hdp.places import Expectation, SharedPlaces
from bvs_core.hdp.pooled import Tendency, effects_about_atoms, prior_log_odds, with_wide_atoms
from bvs_core.hdp.posterior import Atoms, VoxelPosterior
from bvs_core.hdp.prior import Prior, SubjectCurves
from bvs_core.hdp.rates import calibrate_subject
from bvs_core.hdp.settings import FitSettings
from bvs_core.hdp.summary import SubjectSummary
from bvs_core.hdp.variational import fit_variational
from bvs_core.seeds import DEFAULT_SEED

# Above this inclusion probability, the warnings call a voxel clearly active.
_CLEARLY_ACTIVE = 0.95
_FEWEST_TO_WARN_OF = 20


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class SubjectFit:
    """One subject's posterior maps, over the valid voxels of its summary.

    Attributes
    ----------
    ppi : (n_voxels,)
        The posterior probability that the voxel is active.
    effect, sd : (n_voxels,)
        Mean and standard deviation of the effect, zeros included, in percent signal change.
    mcse : (n_voxels,) or None
        The Monte Carlo error of ``ppi``. It is None under variational Bayes.
    delay, memory, variance : (n_voxels,)
        Posterior means of the response's delay in seconds, of the noise's long-memory exponent,
        and of its variance at the finest wavelet scale.
    calibration : Calibration, optional
        The error rates from the subject's null maps. Give it to ``DecisionRule.decide``.
    tendency : Tendency, optional
        In the pooled model, the subject's ``sparsity`` and ``conformity`` with the others.
    """

    ppi: Floats
    effect: Floats
    sd: Floats
    mcse: Floats | None
    delay: Floats
    memory: Floats
    variance: Floats
    calibration: Calibration | None = None
    tendency: Tendency | None = None


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class HDPFit:
    """The multi-subject model's posterior.

    Attributes
    ----------
    subjects : list of SubjectFit
        Each subject's maps, in the order of the summaries.
    atoms : Atoms
        The effect sizes that the subjects share, and their weights.
    prior : Prior
        The prior that was used, with automatic settings filled in.
    trace : (chain, iteration)
        The evidence lower bound (one row), or each chain's log likelihood ratio.
    diagnostics : dict
        Facts about convergence, under their sidecar keys.
    warnings : list of str
        What the user must know before trusting the maps.
    prevalence : (n_group_voxels,), optional
        Where places are pooled, the posterior mean share of people who have the voxel's effect.
    """

    subjects: list[SubjectFit]
    atoms: Atoms
    prior: Prior
    trace: Floats
    diagnostics: dict[str, Any]
    warnings: list[str]
    prevalence: Floats | None = None


@checked(summaries="subjects", graphs="subjects")
def fit_hdp(
    summaries: Sequence[SubjectSummary],
    graphs: Iterable[NeighbourGraph],
    settings: FitSettings | None = None,
    *,
    seed: int = DEFAULT_SEED,
    n_threads: int = 1,
    progress: Progress = no_progress,
    covered: Bools | None = None,
    calibration: CalibrationSettings | None = None,
) -> HDPFit:
    """Fit the multi-subject model to one contrast of all subjects.

    Parameters
    ----------
    summaries : sequence of SubjectSummary
        One for each subject, from :func:`summarise_subject`. Their voxels need not match.
    graphs : iterable of NeighbourGraph
        For each summary, the graph of its valid voxels.
    settings : FitSettings, optional
        The model, prior and engine. ``neighbours`` and ``clusters`` are not read here: they are
        for making the graphs and for :func:`describe_population`.
    seed : int
        The seed of MCMC. Variational Bayes draws no random numbers.
    n_threads : int
        Threads to use. The result does not depend on their number.
    progress : callable
        Called with a stage's name, the work done and the most work there can be.
    covered : (n_subjects, n_group_voxels) bool, optional
        Which of the group's voxels each summary holds, in order. By default, the summaries'
        ``valid``. If those differ in length, places are not pooled, and there is a warning.
    calibration : CalibrationSettings, optional
        The most null maps to use. By default, all that every summary holds.

    Returns
    -------
    HDPFit
        Each subject's maps and error rates, the shared effect sizes and the diagnostics.

    Raises
    ------
    InputError
        If there is no subject, a graph does not fit its summary, or the coupling is so strong that
        the prior would keep regions active without any signal.
    """
    settings = settings or FitSettings()
    if not summaries:
        raise InputError("The multi-subject model needs at least one subject.")
    n_maps, warnings = count_null_maps(
        [summary.z_map.null_maps.n_maps if summary.z_map else 0 for summary in summaries],
        calibration,
    )
    pooled = settings.is_pooled(calibrated=n_maps > 0)
    places = _shared_places(summaries, covered, warnings) if pooled else None
    prepared = []
    for index, (summary, graph) in enumerate(zip(summaries, graphs, strict=True)):
        progress("preparing subjects", index, len(summaries))
        expected = places.expected_of(index) if places else None
        prepared.append(_prepare(summary, graph, expected, settings, n_maps, n_threads))
    progress("preparing subjects", len(summaries), len(summaries))

    prior = Prior.of([each.plain for each in prepared], settings)
    if learned := [each.tendency.sparsity for each in prepared if each.tendency]:
        prior = replace(prior, sparsity=float(np.median(learned)))
    subjects = [each.fitted for each in prepared]
    if settings.engine == "vb":
        found = fit_variational(subjects, prior, settings, n_threads=n_threads, progress=progress)
    else:
        found = fit_gibbs(subjects, prior, settings, seed, n_threads=n_threads, progress=progress)
    fits = [_subject_fit(*each) for each in zip(summaries, prepared, found.subjects, strict=True)]
    warnings += [
        *found.warnings,
        *_coarse_atoms_warning(summaries, fits, len(found.atoms.value)),
        *_delay_warning(summaries, fits),
    ]
    prevalence = places.prevalence() if places else None
    return HDPFit(fits, found.atoms, prior, found.trace, found.diagnostics, warnings, prevalence)


def count_null_maps(
    held: Sequence[int], calibration: CalibrationSettings | None
) -> tuple[int, list[str]]:
    """How many null maps calibrate each subject, given each summary's number, and any warning."""
    wanted = max(held) if calibration is None else calibration.null_maps
    if min(held) >= wanted:
        return wanted, []
    if min(held):
        return min(held), [f"Only {min(held)} null maps are used, since a summary holds no more."]
    return 0, [
        f"{held.count(0)} of {len(held)} summaries hold no null maps, as those of release 0.1.0 "
        "never do. So no map is calibrated, there is no q or p_fwe, and the default model is the "
        "paper's, which does not pool places. Run the participant level again, with null maps."
    ]


@dataclass(frozen=True, eq=False)
class _Prepared:
    """A subject with its own curves, the same as the engines take it, and what was learned."""

    plain: SubjectCurves
    fitted: SubjectCurves
    calibration: Calibration | None
    tendency: Tendency | None


def _prepare(
    summary: SubjectSummary,
    graph: NeighbourGraph,
    expected: Expectation | None,
    settings: FitSettings,
    n_maps: int,
    n_threads: int,
) -> _Prepared:
    """Calibrate one subject, whose null maps are in memory only here, and set its prior odds."""
    subject, z, rates = SubjectCurves.of(summary.curves, graph), _z(summary), None
    if n_maps and summary.z_map:
        null_maps = NullMaps(summary.z_map.null_maps.codes[:n_maps])
        shared = expected.shared if expected else None
        rates = calibrate_subject(
            z, null_maps, graph, shared, errors=summary.z_map.error, n_threads=n_threads
        )
    if not settings.is_pooled(calibrated=n_maps > 0):
        return _Prepared(subject, subject, rates, None)
    temper = rates.temper if rates else 1.0
    tendency = Tendency.of(z, expected, settings.sparsity, temper)
    log_odds = prior_log_odds(tendency, expected, rates, graph)
    fitted = with_wide_atoms(subject, log_odds, temper)
    return _Prepared(subject, fitted, rates, tendency)


def _z(summary: SubjectSummary) -> Floats:
    curves = summary.curves
    return summary.z_map.z if summary.z_map else curves.estimate / curves.standard_error


def _shared_places(
    summaries: Sequence[SubjectSummary], covered: Bools | None, warnings: list[str]
) -> SharedPlaces | None:
    if len(summaries) == 1:
        return None
    if covered is None:
        if len({len(summary.valid) for summary in summaries}) > 1:
            warnings.append("Places are not pooled: the voxels differ, and covered was not given.")
            return None
        covered = np.array([summary.valid for summary in summaries])
    covered = np.asarray(covered, dtype=bool)
    if covered.ndim != 2 or covered.sum(axis=1).tolist() != [len(s.curves) for s in summaries]:
        raise InputError("covered needs a row for each summary, which marks as many voxels.")
    return SharedPlaces([_z(summary) for summary in summaries], covered)


def _subject_fit(
    summary: SubjectSummary, prepared: _Prepared, voxels: VoxelPosterior
) -> SubjectFit:
    if prepared.tendency:
        voxels = effects_about_atoms(voxels, summary.curves)
    # Column 0 holds the mean if the voxel is inactive, and column 1 the mean if it is active.
    delay, memory, variance = (
        means[:, 0] + voxels.ppi * (means[:, 1] - means[:, 0])
        for means in (summary.delay, summary.memory, summary.variance)
    )
    maps = voxels.ppi, voxels.effect, voxels.sd, voxels.mcse, delay, memory, variance
    return SubjectFit(*maps, calibration=prepared.calibration, tendency=prepared.tendency)


def _coarse_atoms_warning(
    summaries: Sequence[SubjectSummary], fits: Sequence[SubjectFit], n_atoms: int
) -> list[str]:
    """A voxel takes the nearest atom however far that is, and its sd does not show it."""
    by_subject = []
    for summary, fit in zip(summaries, fits, strict=True):
        far = np.abs(summary.curves.estimate - fit.effect) > 4 * summary.curves.standard_error
        by_subject.append(far[fit.ppi > _CLEARLY_ACTIVE])
    astray = np.concatenate(by_subject)
    if astray.sum() < _FEWEST_TO_WARN_OF or astray.mean() < 0.02:
        return []
    return [
        f"In {astray.mean():.0%} of the clear activation, the effect lies over 4 standard errors "
        f"from the subject's own estimate: {n_atoms} atoms are too coarse for these data, and the "
        "sd maps are too small there. Raise HDPSettings.atoms, or lower HDPSettings.min_effect."
    ]


def _delay_warning(summaries: Sequence[SubjectSummary], fits: Sequence[SubjectFit]) -> list[str]:
    # Subjects' ranges lie about their own responses, so each is compared with its own.
    delays = [fit.delay[fit.ppi > _CLEARLY_ACTIVE] for fit in fits]
    ranges = np.repeat([s.delay_range for s in summaries], list(map(len, delays)), axis=0)
    if len(ranges) < _FEWEST_TO_WARN_OF or (ranges[:, 0] == ranges[:, 1]).any():
        return []
    low, high = np.median(ranges, axis=0)
    place = np.median((np.concatenate(delays) - ranges[:, 0]) / np.ptp(ranges, axis=1))
    if 0.2 < place < 0.8:
        return []
    middle = float(np.median(np.concatenate(delays)))
    return [
        f"The clear activation has a median delay of {middle:.1f} s, near an end of the "
        f"range {low:g} to {high:g} s. Check the events' timing, or widen HDPSettings.delay_range."
    ]
