"""Fitting the regions of one subject: their coupling, and their activation over time.

The paper's model gives both. Otherwise the coupling comes from the regression, and the activation
from the paper's model of each region alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Floats
from bvs_core.chains import (
    RHAT_LIMIT,
    ChainSummary,
    Convergence,
    StoppingRule,
    effective_size,
    run_chains,
    split_rhat,
)
from bvs_core.compute import Progress, no_progress
from bvs_core.design.matrix import RunDesign
from bvs_core.dlm.chain import DLMChain, SideBySide
from bvs_core.dlm.coupling import regress_subject
from bvs_core.dlm.family import PValues
from bvs_core.dlm.results import Edges, Pairs
from bvs_core.dlm.runs import Run, driving_conditions, prepare_runs, residuals, without_nuisance
from bvs_core.dlm.settings import DLMSettings
from bvs_core.dlm.subject import SubjectSeries
from bvs_core.dlm.surrogates import surrogate_test
from bvs_core.seeds import DEFAULT_SEED, random_stream

_BAND = (0.025, 0.975)
_FEWEST_ITERATIONS = 4000
_FEWEST_VOLUMES_OFF = 0.1
_OFF_BELOW = 0.25
_REMEDY = (
    "Such data often admit several explanations: allow more iterations or chains, or choose "
    "fewer regions."
)

# For each set of regions that is fitted together, its chains.
_Chains = Sequence[Sequence[DLMChain]]


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class RunPaths:
    """One run over time. ``drive`` is (n_volumes,), the others are (n_volumes, n_regions).

    Attributes
    ----------
    drive
        The driving regressor x without any delay, with a peak of 1.
    adjusted, fitted
        The series and the model's fit, less drift, confounds and other conditions. NaN at censored
        volumes.
    activation, lower, upper
        The state (theta) plus the constant response to x, with a 95% band. Where x is 0, the data
        say nothing of it.
    weights
        Posterior means of the innovations' weights (omega). Values well below 1 mark a sudden
        change of activation.
    drives
        Each region's own regressor, which has its delay.
    """

    drive: Floats
    adjusted: Floats
    fitted: Floats
    activation: Floats
    lower: Floats
    upper: Floats
    weights: Floats
    drives: Floats | None = None


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class DLMFit:
    """One subject's coupling and activation.

    Attributes
    ----------
    regions : tuple of str
        The regions' names, in the order of the arrays.
    conditions : tuple of str
        The conditions whose sum drives the coupling.
    edges : Edges
        The coupling from one volume to the next, and its tests.
    paths : tuple of RunPaths
        Each run's activation over time.
    noise_variance : (n_runs, n_regions)
        Posterior median of the noise variance (1 / lambda_y), in the series' units squared.
    state_variance : (n_regions,)
        Posterior median of the innovations' variance (1 / lambda_theta), as a multiple of the
        noise variance.
    convergence : Convergence
        The Monte Carlo error and R-hat of the probabilities of the edges that the chains sample.
    warnings : tuple of str
        What the user must know before trusting the results.
    pairs : Pairs or None
        The coupling within a volume. The paper's model has none.
    delays : (n_regions,)
        The seconds by which each region's regressor is later than the design's.
    """

    regions: tuple[str, ...]
    conditions: tuple[str, ...]
    edges: Edges
    paths: tuple[RunPaths, ...]
    noise_variance: Floats
    state_variance: Floats
    convergence: Convergence
    warnings: tuple[str, ...]
    pairs: Pairs | None = None
    delays: Floats | None = None


@checked()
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
    """Fit the coupling that all runs of a subject share, and each run's activation over time.

    Priors apply to standardised series, so no probability depends on a region's units.

    Parameters
    ----------
    series : sequence of (n_volumes, n_regions) arrays
        Each run's regional series. Censored volumes may hold anything, NaN included.
    designs : sequence of RunDesign
        One for each run.
    settings : DLMSettings, optional
        The model, the driving conditions, the priors, the sampler and the surrogate test.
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
        The pairs and edges, each run's activation and the diagnostics.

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
    subject = SubjectSeries.of(series, designs, settings, regions)
    chains = _start_chains(subject, settings, seed)
    rule = StoppingRule(
        settings.tolerance, settings.burn_in, _FEWEST_ITERATIONS, settings.max_iterations
    )
    together = [SideBySide(each) for each in zip(*chains, strict=True)]
    summary = run_chains(together, rule, n_threads=n_threads, progress=progress)
    work: dict[str, Any] = {"seed": seed, "n_threads": n_threads, "progress": progress}
    if settings.follows_paper:
        edges, pairs = _paper_edges(subject, chains[0], summary, settings, **work), None
    else:
        coupling = regress_subject(subject, settings, **work)
        edges, pairs = coupling.edges, coupling.pairs
    noise = [np.median([c.noise_precision.draws for c in own], axis=(0, 1)) for own in chains]
    state = [np.median([c.state_precision.draws for c in own], axis=(0, 1)) for own in chains]
    undelayed = [run.drive[0] for run in prepare_runs(designs, settings, [0.0])]
    return DLMFit(
        regions=subject.names,
        conditions=driving_conditions(designs, settings),
        edges=edges,
        paths=_summarise_paths(chains, subject, undelayed),
        noise_variance=subject.scales**2 / np.hstack(noise),
        state_variance=1 / np.hstack(state),
        convergence=summary.convergence,
        warnings=(
            *_sampling_warnings(edges, summary.convergence, settings),
            *_design_warnings(subject.runs, settings),
        ),
        pairs=pairs,
        delays=subject.delays,
    )


def _start_chains(subject: SubjectSeries, settings: DLMSettings, seed: int) -> _Chains:
    def start(series: Sequence[Floats], runs: Sequence[Run], *labels: int) -> list[DLMChain]:
        streams = (random_stream(seed, "dlm", "chain", k, *labels) for k in range(settings.chains))
        return [DLMChain(series, runs, settings, rng) for rng in streams]

    series, runs = subject.standardised, subject.runs
    if settings.follows_paper:
        return [start(series, runs)]
    return [
        start([values[:, [i]] for values in series], [run.of_region(i) for run in runs], i)
        for i in range(len(subject.names))
    ]


def _paper_edges(
    subject: SubjectSeries,
    chains: Sequence[DLMChain],
    summary: ChainSummary,
    settings: DLMSettings,
    **work: Any,
) -> Edges:
    """Summarise the draws of phi, and test them. ``work`` goes to :func:`surrogate_test`."""
    coupling = np.array([chain.coupling.draws for chain in chains]) * subject.units
    effect = coupling.mean(axis=(0, 1))
    test = PValues(*np.full((2, *effect.shape), np.nan))
    if settings.surrogates:
        test = surrogate_test(subject.standardised, subject.runs, effect, settings, **work)
    shape = effect.shape
    traces = np.moveaxis(coupling.reshape(*coupling.shape[:2], -1), 2, 0)
    lower, upper = np.quantile(coupling, _BAND, axis=(0, 1))
    ppi = summary.mean.reshape(shape)
    return Edges(
        ppi=ppi,
        effect=effect,
        sd=coupling.std(axis=(0, 1)),
        lower=lower,
        upper=upper,
        p_surrogate=test.p_value,
        p_familywise=test.p_familywise,
        supported=(ppi > settings.edge_probability) & (test.p_familywise <= settings.alpha),
        mcse=summary.mcse.reshape(shape),
        rhat=np.reshape([split_rhat(trace) for trace in traces], shape),
        ess=np.reshape([effective_size(trace) for trace in traces], shape),
    )


def _summarise_paths(
    chains: _Chains, subject: SubjectSeries, undelayed: Sequence[Floats]
) -> tuple[RunPaths, ...]:
    weights, activation, bands = [], [], []
    for own in chains:
        weights.append(np.mean([chain.weight_sum / chain.n_recorded for chain in own], axis=0))
        activation.append(np.mean([c.activation_sum / c.n_recorded for c in own], axis=0))
        draws = [draw for chain in own for draw in chain.activation.draws]
        bands.append(np.quantile(draws, _BAND, axis=0, overwrite_input=True))
    paths, bounds = [], chains[0][0].data.bounds
    for number, (values, run) in enumerate(zip(subject.series, subject.runs, strict=True)):
        span = slice(bounds[number], bounds[number + 1])
        lower, upper = np.concatenate(bands, axis=1)[..., span].mT * subject.scales
        mean = np.concatenate(activation)[:, span].T * subject.scales
        adjusted = without_nuisance(values, run)
        paths.append(
            RunPaths(
                drive=undelayed[number],
                adjusted=adjusted,
                fitted=adjusted - residuals(values - run.drive.T * mean, run.basis),
                activation=mean,
                lower=lower,
                upper=upper,
                weights=np.concatenate(weights)[:, span].T,
                drives=run.drive.T,
            )
        )
    return tuple(paths)


def _sampling_warnings(edges: Edges, convergence: Convergence, settings: DLMSettings) -> list[str]:
    if not settings.follows_paper:
        remedy = "Allow more iterations or chains. The pairs and edges do not depend on them."
        return convergence.warnings("Activation over time", remedy)
    found = convergence.warnings("Connectivity", _REMEDY)
    unsettled = np.count_nonzero(edges.rhat > RHAT_LIMIT)
    if unsettled and not convergence.n_disagreeing:
        found.append(
            f"Connectivity: the chains disagree on the size of {unsettled} edges (R-hat up to "
            f"{edges.rhat.max():.3g}). {_REMEDY}"
        )
    return found


def _design_warnings(runs: Sequence[Run], settings: DLMSettings) -> list[str]:
    found = []
    if not settings.surrogates:
        found.append(
            "Connectivity: the surrogate test is off, so nothing is called supported. A posterior "
            "probability alone does not show that coupling changes with the task."
        )
    off = np.mean(np.abs(np.hstack([run.drive[:, run.kept] for run in runs])) < _OFF_BELOW)
    if off < _FEWEST_VOLUMES_OFF:
        found.append(
            f"Connectivity: the driving regressor is off in only {off:.0%} of the volumes, so "
            "coupling can hardly be told from noise. Choose fewer driving conditions."
        )
    return found
