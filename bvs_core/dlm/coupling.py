"""Fitting the regression to one subject, and testing all its pairs and edges as one family."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bvs_core.arguments import checked
from bvs_core.arrays import Floats
from bvs_core.compute import Progress, no_progress
from bvs_core.design.matrix import RunDesign
from bvs_core.dlm.family import family_p_values, stack_family
from bvs_core.dlm.regression import Change, estimate_changes
from bvs_core.dlm.results import Coupling, Edges, Pairs
from bvs_core.dlm.settings import DLMSettings
from bvs_core.dlm.subject import SubjectSeries
from bvs_core.dlm.surrogates import over_surrogates
from bvs_core.errors import InputError
from bvs_core.seeds import DEFAULT_SEED

_NORMAL_975 = float(special.ndtri(0.975))
# The priors are integrated over these quantiles.
_LEVELS = (np.arange(200) + 0.5) / 200


@checked()
def fit_coupling(
    series: Sequence[Floats],
    designs: Sequence[RunDesign],
    settings: DLMSettings | None = None,
    *,
    regions: Sequence[str] | None = None,
    seed: int = DEFAULT_SEED,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> Coupling:
    """Estimate and test the coupling at rest and its change with the task.

    These are the pairs and edges of :func:`fit_dlm`, without the chains that it runs for the
    activation over time.

    Parameters
    ----------
    series, designs, settings, regions, seed, n_threads, progress
        As for :func:`fit_dlm`. The settings must not ask for the paper's model.

    Returns
    -------
    Coupling
        The pairs, the edges and the regions' delays.

    Examples
    --------
    >>> from bvs_core.design import Condition, build_design
    >>> design = build_design([Condition.of("task", range(20, 400, 80), 40)], np.arange(200) * 2.0)
    >>> series = np.random.default_rng(0).normal(size=(200, 2))
    >>> series[:, 1] += design.task[:, 0] * series[:, 0]
    >>> coupling = fit_coupling([series], [design])
    >>> bool(coupling.pairs.supported[0, 1]), bool(coupling.edges.supported.any())
    (True, False)
    """
    settings = settings or DLMSettings()
    if settings.follows_paper:
        raise InputError("These settings ask for the paper's model, which only fit_dlm fits.")
    subject = SubjectSeries.of(series, designs, settings, regions)
    return regress_subject(subject, settings, seed=seed, n_threads=n_threads, progress=progress)


def regress_subject(
    subject: SubjectSeries, settings: DLMSettings, *, seed: int, n_threads: int, progress: Progress
) -> Coupling:
    """The work of :func:`fit_coupling`, once the series are checked."""

    def scores(series: Sequence[Floats], rng: np.random.Generator) -> Floats:
        changes = estimate_changes(series, subject.runs)
        return stack_family(changes.pairs.z, changes.edges.z, changes.granger.z)

    series = subject.standardised
    found = estimate_changes(series, subject.runs)
    z = over_surrogates(
        scores, series, subject.runs, settings, seed=seed, n_threads=n_threads, progress=progress
    )
    pair_test, edge_test = family_p_values(z[0], z[1:], len(subject.names))
    pairs = Pairs(
        rest=found.pairs.rest,
        change=found.pairs.change,
        sd=found.pairs.sd,
        p_surrogate=pair_test.p_value,
        p_familywise=pair_test.p_familywise,
        supported=pair_test.p_familywise <= settings.alpha,
    )
    change, sd = found.edges.change * subject.units, found.edges.sd * subject.units
    edges = Edges(
        ppi=change_probabilities(found.edges, settings),
        effect=change,
        sd=sd,
        lower=change - _NORMAL_975 * sd,
        upper=change + _NORMAL_975 * sd,
        p_surrogate=edge_test.p_value,
        p_familywise=edge_test.p_familywise,
        supported=edge_test.p_familywise <= settings.alpha,
        mcse=np.zeros_like(change),
        rhat=np.ones_like(change),
        ess=np.full_like(change, np.inf),
        rest=found.edges.rest * subject.units,
        change=change,
        change_granger=found.granger.change * subject.units,
    )
    return Coupling(pairs, edges, subject.delays)


def change_probabilities(edges: Change, settings: DLMSettings) -> Floats:
    """The probability that each standardised change is not 0, under the paper's prior (2.1).

    The estimates are taken as normal and independent. The slab's precision and the share of
    edges that change are integrated out.
    """
    shape, rate = settings.slab_prior
    precisions = special.gammaincinv(shape, _LEVELS) / rate
    shrinkage = 1 / (1 + precisions * np.maximum(edges.sd.reshape(-1, 1) ** 2, 1e-12))
    given_precision = (np.log1p(-shrinkage) + shrinkage * edges.z.reshape(-1, 1) ** 2) / 2
    log_bayes_factor = special.logsumexp(given_precision, axis=1, b=1 / len(_LEVELS))

    shares = np.clip(special.betaincinv(*settings.edge_prior, _LEVELS), 1e-12, 1 - 1e-12)
    log_odds = special.logit(shares) + log_bayes_factor[:, None]
    log_likelihood = np.sum(np.log1p(-shares) + np.logaddexp(0, log_odds), axis=0)
    probability = special.expit(log_odds) @ special.softmax(log_likelihood)
    return np.minimum(probability, 1).reshape(edges.z.shape)
