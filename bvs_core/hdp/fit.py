"""The joint fit of all subjects, from their summaries."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.compute import Progress, no_progress
from bvs_core.decisions import DecisionRule
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph
from bvs_core.hdp.gibbs import fit_gibbs
from bvs_core.hdp.posterior import Atoms, VoxelPosterior
from bvs_core.hdp.prior import Prior, Subject
from bvs_core.hdp.settings import FitSettings
from bvs_core.hdp.summary import SubjectSummary
from bvs_core.hdp.variational import fit_variational
from bvs_core.seeds import DEFAULT_SEED

DEFAULT_RULE = DecisionRule(fdr=0.01)
"""The paper's decision: a Bayesian false discovery rate within each subject."""

# Above this inclusion probability, the warnings call a voxel clearly active.
_CLEARLY_ACTIVE = 0.95
_FEWEST_TO_WARN_OF = 20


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
    """

    ppi: Floats
    effect: Floats
    sd: Floats
    mcse: Floats | None
    delay: Floats
    memory: Floats
    variance: Floats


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
    """

    subjects: list[SubjectFit]
    atoms: Atoms
    prior: Prior
    trace: Floats
    diagnostics: dict[str, Any]
    warnings: list[str]


def fit_hdp(
    summaries: Sequence[SubjectSummary],
    graphs: Iterable[NeighbourGraph],
    settings: FitSettings | None = None,
    *,
    seed: int = DEFAULT_SEED,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> HDPFit:
    """Fit Zhang et al.'s model to one contrast of all subjects.

    Parameters
    ----------
    summaries : sequence of SubjectSummary
        One for each subject, from :func:`summarise_subject`. Their voxels need not match.
    graphs : iterable of NeighbourGraph
        For each summary, the graph of its valid voxels.
    settings : FitSettings, optional
        The prior and the engine. ``neighbours`` and ``clusters`` are not read here: they are for
        making the graphs and for :func:`describe_population`.
    seed : int
        The seed of MCMC. Variational Bayes draws no random numbers.
    n_threads : int
        Threads to use. The result does not depend on their number.
    progress : callable
        Called with a stage's name, the work done and the most work there can be.

    Returns
    -------
    HDPFit
        Each subject's maps, the shared effect sizes and the diagnostics.

    Raises
    ------
    InputError
        If there is no subject, a graph does not fit its summary, or the coupling is so strong that
        the prior would keep regions active without any signal.
    """
    settings = settings or FitSettings()
    if not summaries:
        raise InputError("The multi-subject model needs at least one subject.")
    subjects = [Subject.of(s.curves, graph) for s, graph in zip(summaries, graphs, strict=True)]
    prior = Prior.of(subjects, settings)
    if settings.engine == "vb":
        found = fit_variational(subjects, prior, settings, n_threads=n_threads, progress=progress)
    else:
        found = fit_gibbs(subjects, prior, settings, seed, n_threads=n_threads, progress=progress)
    fits = [_subject_fit(*pair) for pair in zip(summaries, found.subjects, strict=True)]
    warnings = [
        *found.warnings,
        *_coarse_atoms_warning(summaries, fits, len(found.atoms.value)),
        *_delay_warning(summaries, fits),
    ]
    return HDPFit(fits, found.atoms, prior, found.trace, found.diagnostics, warnings)


def _subject_fit(summary: SubjectSummary, voxels: VoxelPosterior) -> SubjectFit:
    # Column 0 holds the mean if the voxel is inactive, and column 1 the mean if it is active.
    delay, memory, variance = (
        means[:, 0] + voxels.ppi * (means[:, 1] - means[:, 0])
        for means in (summary.delay, summary.memory, summary.variance)
    )
    return SubjectFit(voxels.ppi, voxels.effect, voxels.sd, voxels.mcse, delay, memory, variance)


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
        f"In {astray.mean():.0%} of the clearly active voxels, the effect lies over 4 standard "
        f"errors from the voxel's own estimate: {n_atoms} atoms are too coarse for these data, and "
        "the sd maps are too small there. Raise HDPSettings.atoms, or lower HDPSettings.min_effect."
    ]


def _delay_warning(summaries: Sequence[SubjectSummary], fits: Sequence[SubjectFit]) -> list[str]:
    ranges = [summary.delay_range for summary in summaries]
    low, high = np.min(ranges), np.max(ranges)
    delays = np.concatenate([fit.delay[fit.ppi > _CLEARLY_ACTIVE] for fit in fits])
    if low == high or len(delays) < _FEWEST_TO_WARN_OF:
        return []
    middle = float(np.median(delays))
    if min(middle - low, high - middle) > 0.2 * (high - low):
        return []
    return [
        f"The clearly active voxels have a median delay of {middle:.1f} s, near an end of the "
        f"range {low:g} to {high:g} s. Check the events' timing, or widen HDPSettings.delay_range."
    ]
