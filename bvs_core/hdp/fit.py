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
from bvs_core.hdp import gibbs, variational
from bvs_core.hdp.posterior import Atoms, VoxelPosterior
from bvs_core.hdp.prior import Prior, Subject
from bvs_core.hdp.settings import FitSettings
from bvs_core.hdp.summary import SubjectSummary
from bvs_core.seeds import DEFAULT_SEED

DEFAULT_RULE = DecisionRule(fdr=0.01)
"""The paper's decision: a Bayesian false discovery rate within each subject."""

_SURE = 0.95
_FEWEST_TO_WARN_OF = 20


@dataclass(frozen=True, eq=False)
class SubjectFit:
    """One subject's posterior maps, all (n_voxels,) over the valid voxels of its summary.

    ``mcse`` is the Monte Carlo error of ``ppi``, and None under variational Bayes.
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
    prior
        The prior that was used, with automatic settings filled in.
    trace : (chain, iteration)
        The evidence lower bound (one row), or each chain's log likelihood ratio.
    diagnostics
        Facts about convergence, under their sidecar names.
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
    """Fit Zhang et al.'s model to one contrast. ``graphs`` join each summary's valid voxels.

    Variational Bayes draws no random numbers, so only MCMC reads the seed.
    """
    settings = settings or FitSettings()
    if not summaries:
        raise InputError("The multi-subject model needs at least one subject.")
    subjects = [Subject.of(s.curves, graph) for s, graph in zip(summaries, graphs, strict=True)]
    prior = Prior.of(subjects, settings)
    engine: Any = variational if settings.engine == "vb" else gibbs
    tolerance = settings.tolerance or engine.TOLERANCE
    cap = settings.max_iterations or engine.MAX_ITERATIONS
    if settings.engine == "vb":
        found = variational.fit_variational(subjects, prior, tolerance, cap, n_threads, progress)
    else:
        found = gibbs.fit_gibbs(subjects, prior, tolerance, cap, seed, n_threads, progress)
    fits = [_subject_fit(*pair) for pair in zip(summaries, found.subjects, strict=True)]
    warnings = [
        *found.warnings,
        *_coarse_atoms_warning(summaries, fits, len(found.atoms.value)),
        *_delay_warning(summaries, fits),
    ]
    return HDPFit(fits, found.atoms, prior, found.trace, found.diagnostics, warnings)


def _subject_fit(summary: SubjectSummary, voxels: VoxelPosterior) -> SubjectFit:
    delay, memory, variance = (
        means[:, 0] + voxels.ppi * (means[:, 1] - means[:, 0])
        for means in (summary.delay, summary.memory, summary.variance)
    )
    return SubjectFit(voxels.ppi, voxels.effect, voxels.sd, voxels.mcse, delay, memory, variance)


def _coarse_atoms_warning(
    summaries: Sequence[SubjectSummary], fits: Sequence[SubjectFit], n_atoms: int
) -> list[str]:
    """A voxel takes the nearest atom however far that is, and its sd does not show it."""
    astray = np.concatenate(
        [
            (np.abs(s.curves.estimate - fit.effect) > 4 * s.curves.standard_error)[fit.ppi > _SURE]
            for s, fit in zip(summaries, fits, strict=True)
        ]
    )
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
    delays = np.concatenate([fit.delay[fit.ppi > _SURE] for fit in fits])
    if low == high or len(delays) < _FEWEST_TO_WARN_OF:
        return []
    middle = float(np.median(delays))
    if min(middle - low, high - middle) > 0.2 * (high - low):
        return []
    return [
        f"The clearly active voxels have a median delay of {middle:.1f} s, near an end of the "
        f"range {low:g} to {high:g} s. Check the events' timing, or widen HDPSettings.delay_range."
    ]
