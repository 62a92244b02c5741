"""Edges in a population: their mean size, and the share of people who have them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bvs_core.arguments import checked
from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.dlm.settings import DLMSettings
from bvs_core.errors import InputError

_PREVALENCE_GRID = np.linspace(0, 1, 2001)


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class GroupEdges:
    """The edges of a group. Each array has the shape of one subject's edges.

    Attributes
    ----------
    effect, sd, lower, upper
        The mean of the subjects' effects, their standard deviation, and the mean's 95% t interval.
        Correlation that subjects share at rest moves the mean too, so it is no test of an edge.
    n_positive, n_negative
        The number of subjects in whom the edge is detected, by its sign.
    prevalence, prevalence_lower, prevalence_upper
        The share of the population in whom it would be detected, beyond false positives:
        posterior median and 95% interval.
    p_prevalence, p_familywise
        The chance of so many detections if nobody has the edge, alone and by Holm's method.
    supported
        True where ``p_familywise`` is at most ``alpha``.
    """

    effect: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    n_positive: Ints
    n_negative: Ints
    prevalence: Floats
    prevalence_lower: Floats
    prevalence_upper: Floats
    p_prevalence: Floats
    p_familywise: Floats
    supported: Bools


@checked(effect="subjects ...", ppi="subjects ...", p_surrogate="subjects ...")
def fit_group_edges(
    effect: Floats, ppi: Floats, p_surrogate: Floats, settings: DLMSettings | None = None
) -> GroupEdges:
    """Combine subjects' edges into their mean and their prevalence.

    An edge is detected in a subject where its probability and its own surrogate test both pass.
    That happens by chance with a probability of at most ``alpha``, so with prevalence g the
    detections are binomial with probability ``alpha + (1 - alpha) * g``. The prior on g is uniform.

    Parameters
    ----------
    effect, ppi, p_surrogate : (n_subjects, ...)
        The fields of these names of each subject's :class:`Edges`, stacked.
    settings : DLMSettings, optional
        Only the thresholds ``edge_probability`` and ``alpha`` are read.

    Returns
    -------
    GroupEdges
        The mean, the prevalence and the test of each edge.

    Raises
    ------
    InputError
        If there are fewer than 2 subjects, or one was fitted without surrogates.

    Examples
    --------
    >>> found = np.array([[1.0, 0.2]] * 6)
    >>> fit_group_edges(found, found, 1.01 - found).supported.tolist()
    [True, False]
    """
    settings = settings or DLMSettings()
    n_subjects = len(effect)
    if n_subjects < 2:
        raise InputError(f"A group needs the edges of at least 2 subjects, not {n_subjects}.")
    if not np.isfinite(p_surrogate).all():
        raise InputError("Prevalence needs the surrogate test. Fit every subject with surrogates.")
    detected = (ppi > settings.edge_probability) & (p_surrogate <= settings.alpha)
    counts = detected.sum(axis=0)
    mean, sd = effect.mean(axis=0), effect.std(axis=0, ddof=1)
    margin = special.stdtrit(n_subjects - 1, 0.975) * sd / np.sqrt(n_subjects)
    quantiles = _prevalence_quantiles(n_subjects, settings.alpha)[counts]
    p_value = special.bdtrc(counts - 1, n_subjects, settings.alpha)
    p_familywise = _holm(p_value)
    return GroupEdges(
        effect=mean,
        sd=sd,
        lower=mean - margin,
        upper=mean + margin,
        n_positive=(detected & (effect > 0)).sum(axis=0),
        n_negative=(detected & (effect <= 0)).sum(axis=0),
        prevalence=quantiles[..., 1],
        prevalence_lower=quantiles[..., 0],
        prevalence_upper=quantiles[..., 2],
        p_prevalence=p_value,
        p_familywise=p_familywise,
        supported=p_familywise <= settings.alpha,
    )


def _prevalence_quantiles(n_subjects: int, alpha: float) -> Floats:
    """(n_subjects + 1, 3) the 2.5%, 50% and 97.5% points for each number of detections."""
    counts = np.arange(n_subjects + 1)[:, None]
    rate = alpha + (1 - alpha) * (_PREVALENCE_GRID[1:] + _PREVALENCE_GRID[:-1]) / 2
    log_density = counts * np.log(rate) + (n_subjects - counts) * np.log1p(-rate)
    cumulative = special.softmax(log_density, axis=1).cumsum(axis=1)
    levels = [0.025, 0.5, 0.975]
    return np.array([np.interp(levels, np.r_[0, row], _PREVALENCE_GRID) for row in cumulative])


def _holm(p_values: Floats) -> Floats:
    order = np.argsort(p_values, axis=None)
    adjusted = np.empty(order.size)
    n_remaining = np.arange(order.size, 0, -1)
    adjusted[order] = np.maximum.accumulate(p_values.ravel()[order] * n_remaining)
    return np.minimum(adjusted, 1).reshape(p_values.shape)
