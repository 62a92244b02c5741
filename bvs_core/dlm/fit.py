"""Fitting the dynamic linear model to the regions of one subject."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.chains import (
    RHAT_LIMIT,
    Convergence,
    StoppingRule,
    effective_size,
    run_chains,
    split_rhat,
)
from bvs_core.compute import Progress, no_progress
from bvs_core.design.matrix import RunDesign
from bvs_core.dlm.chain import DLMChain
from bvs_core.dlm.runs import (
    Run,
    checked_series,
    driving_conditions,
    prepare_runs,
    region_scales,
    residuals,
    without_nuisance,
)
from bvs_core.dlm.settings import DLMSettings
from bvs_core.dlm.surrogates import SurrogateTest, check_testable, surrogate_test
from bvs_core.errors import InputError
from bvs_core.seeds import DEFAULT_SEED, random_stream

_BAND = (0.025, 0.975)
_FEWEST_ITERATIONS = 4000
_FEWEST_VOLUMES_OFF = 0.1
_OFF_BELOW = 0.25
_REMEDY = (
    "Such data often admit several explanations: allow more iterations or chains, or choose "
    "fewer regions."
)


@dataclass(frozen=True, eq=False)
class Edges:
    """The coupling between one subject's regions.

    Each array is (n_regions, n_regions): entry [i, j] is the influence of source j on target i.

    Attributes
    ----------
    ppi, mcse
        The posterior probability that the edge is present, and its Monte Carlo error.
    effect, sd, lower, upper
        The coupling (phi) in the units of the series: its mean, standard deviation and 95%
        interval, zeros included.
    p_surrogate, p_familywise
        The surrogate test's p-value, alone and among all edges. It is NaN without surrogates.
    supported
        True where ``ppi`` exceeds ``edge_probability`` and ``p_familywise`` is at most ``alpha``.
    rhat, ess
        Split R-hat and effective sample size of phi's stored draws.
    """

    ppi: Floats
    effect: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    p_surrogate: Floats
    p_familywise: Floats
    supported: Bools
    mcse: Floats
    rhat: Floats
    ess: Floats


@dataclass(frozen=True, eq=False)
class RunPaths:
    """One run over time. ``drive`` is (n_volumes,), the others are (n_volumes, n_regions).

    Attributes
    ----------
    drive
        The driving regressor x, with a peak of 1.
    adjusted, fitted
        The series and the model's fit, less drift, confounds and other conditions. NaN at censored
        volumes.
    activation, lower, upper
        The state (theta) plus the constant response to x, with a 95% band. Where x is 0, the data
        say nothing of it.
    weights
        Posterior means of the innovations' weights (omega). Values well below 1 mark a sudden
        change of activation.
    """

    drive: Floats
    adjusted: Floats
    fitted: Floats
    activation: Floats
    lower: Floats
    upper: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class DLMFit:
    """The posterior of the dynamic linear model.

    Attributes
    ----------
    regions : tuple of str
        The regions' names, in the order of the arrays.
    conditions : tuple of str
        The conditions whose sum drives the coupling.
    edges : Edges
        The coupling between the regions, and its tests.
    paths : tuple of RunPaths
        Each run's activation over time.
    noise_variance : (n_runs, n_regions)
        Posterior median of the noise variance (1 / lambda_y), in the series' units squared.
    state_variance : (n_regions,)
        Posterior median of the innovations' variance (1 / lambda_theta), as a multiple of the
        noise variance.
    convergence : Convergence
        The Monte Carlo error and R-hat of the edges' probabilities.
    warnings : tuple of str
        What the user must know before trusting the edges.
    """

    regions: tuple[str, ...]
    conditions: tuple[str, ...]
    edges: Edges
    paths: tuple[RunPaths, ...]
    noise_variance: Floats
    state_variance: Floats
    convergence: Convergence
    warnings: tuple[str, ...]


def fit_dlm(
    series: Sequence[Floats],
    designs: Sequence[RunDesign],
    settings: DLMSettings | None = None,
    *,
    regions: Sequence[str] | None = None,
    seed: int = DEFAULT_SEED,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> DLMFit:
    """Fit one coupling matrix to all runs of a subject.

    Priors apply to standardised series, so no probability depends on a region's units.

    Parameters
    ----------
    series : sequence of (n_volumes, n_regions) arrays
        Each run's regional series. Censored volumes may hold anything, NaN included.
    designs : sequence of RunDesign
        One for each run.
    settings : DLMSettings, optional
        The driving conditions, the priors, the sampler and the surrogate test.
    regions : sequence of str, optional
        The regions' names. By default they are ``region1``, ``region2`` and so on.
    seed : int
        The seed of the chains and of the surrogates.
    n_threads : int
        Threads to use. The result does not depend on their number.
    progress : callable
        Called with a stage's name, the work done and the most work there can be.

    Returns
    -------
    DLMFit
        The edges, each run's activation and the diagnostics.

    Raises
    ------
    InputError
        If the series do not fit the designs, a region is constant or repeats another, the runs are
        too short, or the driving conditions are absent or never off.

    Examples
    --------
    >>> from bvs_core.design import Condition, build_design
    >>> design = build_design([Condition.of("task", [20, 100, 180], 40)], np.arange(120) * 2.0)
    >>> series = np.random.default_rng(0).normal(size=(120, 2)) + design.task
    >>> fit = fit_dlm([series], [design], DLMSettings(surrogates=19, max_iterations=1000))
    >>> fit.edges.supported.tolist()
    [[False, False], [False, False]]
    """
    settings = settings or DLMSettings()
    if not designs or len(series) != len(designs) or np.ndim(series[0]) != 2:
        raise InputError("Give one (n_volumes, n_regions) array and one design for each run.")
    names = tuple(regions or (f"region{k + 1}" for k in range(np.shape(series[0])[1])))
    runs = prepare_runs(designs, settings)
    series = checked_series(series, runs, names)
    if settings.surrogates:
        check_testable(runs, len(names))
    scales = region_scales(series, runs)
    standardised = [values / scales for values in series]

    streams = [random_stream(seed, "dlm", "chain", k) for k in range(settings.chains)]
    chains = [DLMChain(standardised, runs, settings, rng) for rng in streams]
    rule = StoppingRule(
        settings.tolerance, settings.burn_in, _FEWEST_ITERATIONS, settings.max_iterations
    )
    summary = run_chains(chains, rule, n_threads=n_threads, progress=progress)
    # The target's scale over the source's takes the coupling back to the units of the series.
    coupling = np.array([chain.coupling.draws for chain in chains]) * (scales[:, None] / scales)
    untested = np.full((len(names), len(names)), np.nan)
    test = SurrogateTest(p_value=untested, p_familywise=untested.copy())
    if settings.surrogates:
        effect = coupling.mean(axis=(0, 1))
        test = surrogate_test(
            standardised, runs, effect, settings, seed=seed, n_threads=n_threads, progress=progress
        )
    edges = _summarise_edges(coupling, summary.mean, summary.mcse, test, settings)
    noise = np.median([chain.noise_precision.draws for chain in chains], axis=(0, 1))
    state = np.median([chain.state_precision.draws for chain in chains], axis=(0, 1))
    return DLMFit(
        regions=names,
        conditions=driving_conditions(designs, settings),
        edges=edges,
        paths=_summarise_paths(chains, series, runs, scales),
        noise_variance=scales**2 / noise,
        state_variance=1 / state,
        convergence=summary.convergence,
        warnings=tuple(_warnings(edges, summary.convergence, runs, settings)),
    )


def check_designs(designs: Sequence[RunDesign], n_regions: int, settings: DLMSettings) -> None:
    """Raise what :func:`fit_dlm` would raise of these designs, before any series is read."""
    runs = prepare_runs(designs, settings)
    if settings.surrogates:
        check_testable(runs, n_regions)


def _summarise_edges(
    coupling: Floats, ppi: Floats, mcse: Floats, test: SurrogateTest, settings: DLMSettings
) -> Edges:
    """Summarise the draws of the coupling, which are (chain, draw, target, source)."""
    shape = coupling.shape[2:]
    traces = np.moveaxis(coupling.reshape(*coupling.shape[:2], -1), 2, 0)
    lower, upper = np.quantile(coupling, _BAND, axis=(0, 1))
    ppi = ppi.reshape(shape)
    return Edges(
        ppi=ppi,
        effect=coupling.mean(axis=(0, 1)),
        sd=coupling.std(axis=(0, 1)),
        lower=lower,
        upper=upper,
        p_surrogate=test.p_value,
        p_familywise=test.p_familywise,
        supported=(ppi > settings.edge_probability) & (test.p_familywise <= settings.alpha),
        mcse=mcse.reshape(shape),
        rhat=np.reshape([split_rhat(trace) for trace in traces], shape),
        ess=np.reshape([effective_size(trace) for trace in traces], shape),
    )


def _summarise_paths(
    chains: Sequence[DLMChain], series: Sequence[Floats], runs: Sequence[Run], scales: Floats
) -> tuple[RunPaths, ...]:
    paths, bounds = [], chains[0].data.bounds
    weights = np.mean([chain.weight_sum / chain.n_recorded for chain in chains], axis=0)
    activation = np.mean([chain.activation_sum / chain.n_recorded for chain in chains], axis=0)
    for values, run, start, stop in zip(series, runs, bounds, bounds[1:], strict=False):
        draws = [draw[:, start:stop].T for chain in chains for draw in chain.activation.draws]
        lower, upper = np.quantile(draws, _BAND, axis=0, overwrite_input=True) * scales
        mean, adjusted = activation[:, start:stop].T * scales, without_nuisance(values, run)
        paths.append(
            RunPaths(
                drive=run.drive,
                adjusted=adjusted,
                fitted=adjusted - residuals(values - run.drive[:, None] * mean, run.basis),
                activation=mean,
                lower=lower,
                upper=upper,
                weights=weights[:, start:stop].T,
            )
        )
    return tuple(paths)


def _warnings(
    edges: Edges, convergence: Convergence, runs: Sequence[Run], settings: DLMSettings
) -> list[str]:
    found = convergence.warnings("Connectivity", _REMEDY)
    unsettled = np.count_nonzero(edges.rhat > RHAT_LIMIT)
    if unsettled and not convergence.n_disagreeing:
        found.append(
            f"Connectivity: the chains disagree on the size of {unsettled} edges (R-hat up to "
            f"{edges.rhat.max():.3g}). {_REMEDY}"
        )
    if not settings.surrogates:
        found.append(
            "Connectivity: the surrogate test is off, so no edge is called supported. The model "
            "alone takes resting correlation for task coupling."
        )
    off = np.mean(np.concatenate([np.abs(run.drive[run.kept]) for run in runs]) < _OFF_BELOW)
    if off < _FEWEST_VOLUMES_OFF:
        found.append(
            f"Connectivity: the driving regressor is off in only {off:.0%} of the volumes, so "
            "coupling can hardly be told from noise. Choose fewer driving conditions."
        )
    return found
