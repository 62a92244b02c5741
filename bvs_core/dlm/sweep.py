"""One sweep of the Gibbs sampler for the dynamic linear model of Fuquene et al.

For region i at volume t, with its driving regressor x::

    y[i, t] = mean[i, t] + x[i, t] * theta[i, t] + N(0, 1 / lambda_y[i])               (1.4)
    theta[i, t] = sum_j phi[i, j] * x[j, t - 1] * theta[j, t - 1] + innovation[i, t]   (1.5)
    innovation[i, t] ~ N(0, 1 / (lambda_y[i] * lambda_theta[i] * omega[i, t]))         (2.6)

phi has the point-mass prior (2.1). The conditionals are listed in docs/models/dlm.md. They share
this file because a cached kernel must not call into another.

Shapes: n regions, T volumes of all runs end to end, R runs, K mean columns, D degrees of freedom.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.compute import kernel

DEGREES_OF_FREEDOM = np.array([3.0, 7.0, 15.0, 31.0, 63.0])
"""The values of nu. Each (nu + 1) / 2 is a power of two, so a Student density is a few squares."""

_STUDENT_CONSTANT = np.array(
    [math.gamma((nu + 1) / 2) / math.gamma(nu / 2) / math.sqrt(nu) for nu in DEGREES_OF_FREEDOM]
)
# These are Marsaglia and Tsang's constants for gamma draws of shape (nu + 1) / 2.
_GAMMA_CENTRE = (DEGREES_OF_FREEDOM + 1) / 2 - 1 / 3
_GAMMA_SPREAD = 1 / np.sqrt(9 * _GAMMA_CENTRE)
_N_DOF = len(DEGREES_OF_FREEDOM)
_kernel = kernel(fastmath={"reassoc", "contract", "arcp", "nsz"})
# Unsigned indices spare the innermost loops numba's test for negative ones.
_index = np.uint64


class Observations(NamedTuple):
    """The data, as the kernels want them."""

    series: Floats  # y (n, T), 0 at censored volumes
    drive: Floats  # x (n, T), 0 at censored volumes
    gate: Floats  # (n, T) x[t - 1], 0 at a run's first volume
    kept: Floats  # (T,) 1 or 0
    bounds: Ints  # (R + 1,) where each run starts
    basis: Floats  # (n, K, T) the mean's columns, orthonormal in each run, 0 at censored volumes
    ranks: Ints  # (R,) how many of them each run has


class Priors(NamedTuple):
    """Hyperparameters. Gamma distributions have a shape and a rate."""

    slab_shape: float
    slab_rate: float
    edges_present: float
    edges_absent: float
    learn_state_precision: bool
    local_weights: bool
    noise_shape: float = 0.001
    noise_rate: float = 0.001
    mean_precision: float = 0.0


class Parameters(NamedTuple):
    """The state of one chain. Kernels change the arrays in place."""

    states: Floats  # theta (n, T)
    mean: Floats  # (R, n, K) coefficients of the basis
    coupling: Floats  # phi (n, n), target by source, exactly 0 where an edge is absent
    slab_precision: Floats  # tau (n, n)
    edge_share: Floats  # pi (1,)
    noise_precision: Floats  # lambda_y (R, n)
    state_precision: Floats  # lambda_theta (n,)
    weights: Floats  # omega (n, T)
    dof_probabilities: Floats  # varphi (n, D)
    scale: Floats  # beta (n,)
    scale_rate: Floats  # xi (n,)


@_kernel
def run_sweeps(
    data: Observations, priors: Priors, now: Parameters, n_sweeps: int, rng: Generator
) -> Floats:
    """Sweep, and return the (n, n) sum of each edge's conditional probability."""
    n, length = now.states.shape
    inclusion = np.zeros((n, n))
    centred, precision = np.empty((n, length)), np.empty((n, length))
    lagged, scratch = np.empty((n, length)), np.empty((n, length))
    factor = np.empty((length, n, 2 * n + 1))
    counts = np.zeros((n, _N_DOF))
    _subtract_mean(data, now.mean, centred)
    for _ in range(n_sweeps):
        _innovation_precision(data.bounds, now, precision)
        draw_states(data, now, centred, precision, factor, rng)
        _lag(now.states, data.gate, lagged)
        _draw_coupling(now, lagged, precision, inclusion, rng)
        _draw_edge_priors(priors, now, rng)
        _square_innovations(now, lagged, scratch)
        if priors.local_weights:
            _draw_weights(data.bounds, now, scratch, counts, rng)
        _draw_noise_precision(data, priors, now, centred, scratch, rng)
        if priors.learn_state_precision:
            _draw_state_precision(data.bounds, now, scratch, counts, rng)
            _rescale_states(data, now, centred, rng)
            # This move is dear, so each sweep makes it for a third of the regions.
            for _ in range(math.ceil(n / 3)):
                _rescale_innovations(data, now, centred, int(rng.random() * n), rng)
        _draw_dof_probabilities(now.dof_probabilities, counts, rng)
        _draw_mean(data, priors, now, scratch[0], rng)
        _subtract_mean(data, now.mean, centred)
    return inclusion


@_kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for t in range(len(first)):
        total += first[t] * second[t]
    return total


@_kernel
def _add_multiple(total: Floats, multiple: float, term: Floats) -> None:
    for t in range(len(total)):
        total[t] += multiple * term[t]


@_kernel
def _subtract_mean(data: Observations, mean: Floats, centred: Floats) -> None:
    for i in range(len(centred)):
        for t in range(centred.shape[1]):
            centred[i, t] = data.series[i, t]
        for run in range(len(data.ranks)):
            start, stop = data.bounds[run], data.bounds[run + 1]
            for k in range(data.ranks[run]):
                column = data.basis[i, k, start:stop]
                _add_multiple(centred[i, start:stop], -mean[run, i, k], column)


@_kernel
def _innovation_precision(bounds: Ints, now: Parameters, precision: Floats) -> None:
    for run in range(len(bounds) - 1):
        for i in range(len(precision)):
            level = now.noise_precision[run, i] * now.state_precision[i]
            for t in range(_index(bounds[run]), _index(bounds[run + 1])):
                precision[i, t] = level * now.weights[i, t]


@_kernel
def _lag(states: Floats, gate: Floats, lagged: Floats) -> None:
    for i in range(len(states)):
        lagged[i, 0] = 0.0
        for t in range(gate.shape[1] - 1):
            lagged[i, t + 1] = gate[i, t + 1] * states[i, t]


@_kernel
def draw_states(
    data: Observations,
    now: Parameters,
    centred: Floats,
    precision: Floats,
    factor: Floats,
    rng: Generator,
) -> None:
    """Draw all states at once, through the Cholesky factor of their block-tridiagonal precision.

    ``factor[t, i]`` is one row: n entries for volume t - 1, then those for volume t with the
    reciprocal of the diagonal, and last the solved right-hand side.
    """
    n = len(centred)
    _factorise(data, now, centred, precision, factor, _index(n))
    states, length = now.states, len(factor)
    for t in range(length):
        for i in range(n):
            factor[t, i, 2 * n] += rng.standard_normal()
    for t in range(length - 1, -1, -1):
        for i in range(n - 1, -1, -1):
            u, v, size = _index(t), _index(i), _index(n)
            value = factor[u, v, size + size] * factor[u, v, size + v]
            states[v, u] = value
            for j in range(v):
                factor[u, j, size + size] -= factor[u, v, size + j] * value
            if t:
                for j in range(size):
                    factor[_index(t - 1), j, size + size] -= factor[u, v, j] * value


@_kernel
def _factorise(
    data: Observations, now: Parameters, centred: Floats, precision: Floats, factor: Floats, n: int
) -> None:
    coupling, gate, drive = now.coupling, data.gate, data.drive
    by_source, weighted = coupling.T.copy(), np.empty(len(coupling))
    last = n + n
    for run in range(len(data.ranks)):
        noise = now.noise_precision[run]
        for volume in range(data.bounds[run], data.bounds[run + 1]):
            t, before = _index(volume), _index(max(volume - 1, 0))
            after = _index(min(volume + 1, len(factor) - 1))
            for i in range(n):
                onward = gate[i, after] if after > t else 0.0
                right = noise[i] * drive[i, t] * centred[i, t]
                for j in range(n):
                    entry = 0.0
                    if volume:
                        entry = -gate[j, t] * precision[i, t] * coupling[i, j]
                        for k in range(j):
                            entry -= factor[t, i, k] * factor[before, j, n + k]
                        entry *= factor[before, j, n + j]
                        right -= entry * factor[before, j, last]
                    factor[t, i, j] = entry
                    weighted[j] = onward * precision[j, after] * by_source[i, j]
                for j in range(i + _index(1)):
                    ahead, behind = 0.0, 0.0
                    for k in range(n):
                        ahead += weighted[k] * by_source[j, k]
                        behind += factor[t, i, k] * factor[t, j, k]
                    entry = gate[j, after] * ahead - behind
                    for k in range(j):
                        entry -= factor[t, i, n + k] * factor[t, j, n + k]
                    if j < i:
                        entry *= factor[t, j, n + j]
                        right -= entry * factor[t, j, last]
                    else:
                        observed = noise[i] * drive[i, t] ** 2
                        entry = 1 / math.sqrt(entry + precision[i, t] + observed)
                        factor[t, i, last] = right * entry
                    factor[t, i, n + j] = entry


@_kernel
def _draw_coupling(
    now: Parameters, lagged: Floats, precision: Floats, inclusion: Floats, rng: Generator
) -> None:
    """Regress each target on the gated states before it."""
    n, length = lagged.shape
    system, weighted = np.zeros((n + 1, n + 1)), np.empty(length)
    present = np.empty(n, dtype=np.bool_)
    log_odds = math.log(now.edge_share[0] / (1 - now.edge_share[0]))
    for i in range(n):
        for j in range(n):
            for t in range(length):
                weighted[t] = precision[i, t] * lagged[j, t]
            for k in range(j + 1):
                system[j, k] = system[k, j] = _dot(weighted, lagged[k])
            system[j, j] += now.slab_precision[i, j]
            system[j, n] = system[n, j] = _dot(weighted, now.states[i])
            present[j] = now.coupling[i, j] != 0
        _draw_indicators(system, present, now.slab_precision[i], log_odds, inclusion[i], rng)
        for j in range(n):
            now.coupling[i, j] = _draw_coefficient(system, j, rng) if present[j] else 0.0


@_kernel
def _draw_indicators(
    system: Floats, present: Bools, slab: Floats, log_odds: float, inclusion: Floats, rng: Generator
) -> None:
    """Draw one target's edges in turn, with all of its coefficients integrated out."""
    n = len(present)
    for j in range(n):
        if present[j]:
            _pivot(system, j)
    for j in range(n):
        diagonal = abs(system[j, j])
        variance = diagonal if present[j] else 1 / diagonal
        log_bayes_factor = (math.log(slab[j] * variance) + system[j, n] ** 2 / diagonal) / 2
        probability = 1 / (1 + math.exp(-log_odds - log_bayes_factor))
        inclusion[j] += probability
        if (rng.random() < probability) != present[j]:
            _pivot(system, j)
            present[j] = not present[j]


@_kernel
def _pivot(system: Floats, j: int) -> None:
    """The sweep operator, which moves coefficient j into the regression or out of it.

    Those that are in have minus their covariance in the matrix, and their mean in its last column.
    """
    diagonal = system[j, j]
    _eliminate(system, j)
    for k in range(len(system)):
        system[j, k] = system[k, j] = system[j, k] / abs(diagonal)
    system[j, j] = -1 / diagonal


@_kernel
def _eliminate(system: Floats, j: int) -> None:
    for k in range(len(system)):
        if k != j:
            multiple = system[j, k] / system[j, j]
            for m in range(len(system)):
                system[k, m] -= multiple * system[j, m]


@_kernel
def _draw_coefficient(system: Floats, j: int, rng: Generator) -> float:
    """Draw coefficient j, and condition the others on it."""
    step = math.sqrt(-system[j, j]) * rng.standard_normal()
    value = system[j, -1] + step
    system[j, -1] = -step
    _eliminate(system, j)
    return value


@_kernel
def _draw_edge_priors(priors: Priors, now: Parameters, rng: Generator) -> None:
    n, n_present = len(now.coupling), 0
    for i in range(n):
        for j in range(n):
            present = now.coupling[i, j] != 0
            n_present += present
            rate = priors.slab_rate + now.coupling[i, j] ** 2 / 2
            now.slab_precision[i, j] = rng.standard_gamma(priors.slab_shape + present / 2) / rate
    share = rng.beta(priors.edges_present + n_present, priors.edges_absent + n * n - n_present)
    now.edge_share[0] = min(max(share, 1e-12), 1 - 1e-12)


@_kernel
def _square_innovations(now: Parameters, lagged: Floats, squares: Floats) -> None:
    n, length = lagged.shape
    for i in range(n):
        for t in range(length):
            squares[i, t] = now.states[i, t]
        for j in range(n):
            if now.coupling[i, j] != 0:
                _add_multiple(squares[i], -now.coupling[i, j], lagged[j])
        for t in range(length):
            squares[i, t] *= squares[i, t]


@_kernel
def _draw_weights(
    bounds: Ints, now: Parameters, squares: Floats, counts: Floats, rng: Generator
) -> None:
    """Draw each nu with its omega integrated out, then omega. ``counts`` (n, D) tallies nu."""
    n, length = squares.shape
    standardised, cumulative = np.empty(length), np.zeros((_N_DOF + 1, length))
    centre, spread = _GAMMA_CENTRE, _GAMMA_SPREAD
    for i in range(n):
        for run in range(len(bounds) - 1):
            level = now.noise_precision[run, i] * now.state_precision[i]
            for t in range(_index(bounds[run]), _index(bounds[run + 1])):
                standardised[t] = level * squares[i, t]
        _accumulate_student(standardised, now.dof_probabilities[i], cumulative)
        weights = now.weights[i]
        for t in range(length):
            # Counting the sums below the point finds nu's index without a branch.
            point, d = rng.random() * cumulative[_N_DOF, t], 0
            for k in range(1, _N_DOF):
                d += point > cumulative[k, t]
            counts[i, d] += 1
            # This is Marsaglia and Tsang's rejection sampler for a gamma variate.
            while True:
                normal = rng.standard_normal()
                cube, uniform = (1 + spread[d] * normal) ** 3, rng.random()
                if uniform < 1 - 0.0331 * normal**4 or (
                    cube > 0
                    and math.log(uniform) < normal**2 / 2 + centre[d] * (1 - cube + math.log(cube))
                ):
                    break
            weights[t] = 2 * centre[d] * cube / (DEGREES_OF_FREEDOM[d] + standardised[t])


@_kernel
def _accumulate_student(standardised: Floats, probabilities: Floats, cumulative: Floats) -> None:
    for d in range(_N_DOF):
        nu, height = DEGREES_OF_FREEDOM[d], probabilities[d] * _STUDENT_CONSTANT[d]
        below, row = cumulative[d], cumulative[d + 1]
        for t in range(len(row)):
            power = nu / (nu + standardised[t])
            # Squaring d + 1 times gives the power (nu + 1) / 2. A loop of fixed length vectorises.
            for k in range(_N_DOF):
                power *= power if k <= d else 1.0
            row[t] = below[t] + height * power


@_kernel
def _draw_noise_precision(
    data: Observations,
    priors: Priors,
    now: Parameters,
    centred: Floats,
    squares: Floats,
    rng: Generator,
) -> None:
    """Draw lambda_y. It scales the innovations too, so both kinds of error count."""
    for run in range(len(data.ranks)):
        start, stop = data.bounds[run], data.bounds[run + 1]
        shape = priors.noise_shape + (data.kept[start:stop].sum() + stop - start) / 2
        for i in range(len(centred)):
            innovations = _dot(now.weights[i, start:stop], squares[i, start:stop])
            total = now.state_precision[i] * innovations
            for t in range(_index(start), _index(stop)):
                total += (centred[i, t] - data.drive[i, t] * now.states[i, t]) ** 2
            rate = priors.noise_rate + total / 2
            now.noise_precision[run, i] = rng.standard_gamma(shape) / rate


@_kernel
def _draw_state_precision(
    bounds: Ints, now: Parameters, squares: Floats, counts: Floats, rng: Generator
) -> None:
    """Draw lambda_theta and its beta-prime hierarchy, whose own nu is added to ``counts``."""
    n, length = squares.shape
    for i in range(n):
        product = now.state_precision[i] * now.scale[i]
        d, total = 0, 0.0
        # nu is drawn in one pass, with rho integrated out: each value replaces the choice so far
        # with its share of the mass so far.
        for k in range(_N_DOF):
            shape = (DEGREES_OF_FREEDOM[k] - 1) / 2
            mass = now.dof_probabilities[i, k] * shape * (product / (1 + product)) ** shape
            total += mass
            if rng.random() * total < mass:
                d = k
        counts[i, d] += 1
        shape = (DEGREES_OF_FREEDOM[d] - 1) / 2
        rho = rng.standard_gamma(1 + shape) / (1 + product)
        rate = rho * now.scale[i]
        for run in range(len(bounds) - 1):
            span = slice(bounds[run], bounds[run + 1])
            rate += now.noise_precision[run, i] * _dot(now.weights[i, span], squares[i, span]) / 2
        now.state_precision[i] = rng.standard_gamma(shape + length / 2) / rate
        rate = now.scale_rate[i] + rho * now.state_precision[i]
        now.scale[i] = rng.standard_gamma(1 + shape) / rate
        now.scale_rate[i] = rng.standard_gamma(2.0) / (1 + now.scale[i])


@_kernel
def _draw_dof_probabilities(probabilities: Floats, counts: Floats, rng: Generator) -> None:
    """Draw varphi, whose prior is the uniform Dirichlet, and clear the counts."""
    for i in range(len(counts)):
        total = 0.0
        for d in range(_N_DOF):
            probabilities[i, d] = rng.standard_gamma(1 + counts[i, d])
            total += probabilities[i, d]
        for d in range(_N_DOF):
            probabilities[i, d] /= total
            counts[i, d] = 0


@_kernel
def _rescale_states(data: Observations, now: Parameters, centred: Floats, rng: Generator) -> None:
    """Stretch each region's path together with its variance and its edges.

    The standardised innovations stay as they are, so this moves freely along the ridge on which
    the Gibbs steps crawl when the states are small beside the noise.
    """
    n = len(centred)
    for i in range(n):
        slope, curvature, inverse, power = 0.0, 0.0, 0.0, 0.0
        for run in range(len(data.ranks)):
            noise = now.noise_precision[run, i]
            for t in range(_index(data.bounds[run]), _index(data.bounds[run + 1])):
                signal = data.drive[i, t] * now.states[i, t]
                slope += noise * signal * (centred[i, t] - signal)
                curvature += noise * signal * signal
        for j in range(n):
            if j != i:
                incoming = now.slab_precision[i, j] * now.coupling[i, j] ** 2
                slope, curvature = slope - incoming, curvature + incoming
                inverse += now.slab_precision[j, i] * now.coupling[j, i] ** 2
                power += int(now.coupling[i, j] != 0) - int(now.coupling[j, i] != 0)
        stretch = _stretch_variance(now, i, slope, curvature, inverse, power, rng)
        for t in range(centred.shape[1]):
            now.states[i, t] *= stretch
        for j in range(n):
            now.coupling[i, j] *= stretch
            now.coupling[j, i] /= stretch


@_kernel
def _rescale_innovations(
    data: Observations, now: Parameters, centred: Floats, source: int, rng: Generator
) -> None:
    """Stretch one region's innovations and their variance, and let all paths follow.

    Without this a variance that the data hardly bound takes thousands of sweeps to cross its range.
    """
    n, length = centred.shape
    states, coupling = now.states, now.coupling
    # The echo is the share of the states that these innovations cause.
    echo = np.zeros((length + 1, n))
    slope, curvature = 0.0, 0.0
    for run in range(len(data.ranks)):
        for volume in range(data.bounds[run], data.bounds[run + 1]):
            t, before = _index(volume), _index(max(volume - 1, 0))
            innovation = states[source, t]
            for j in range(n):
                innovation -= data.gate[j, t] * coupling[source, j] * states[j, before]
            for i in range(n):
                value = innovation if i == source else 0.0
                for j in range(n):
                    value += coupling[i, j] * data.gate[j, t] * echo[t, j]
                echo[t + _index(1), i] = value
                weighted = now.noise_precision[run, i] * data.drive[i, t] * value
                slope += weighted * (centred[i, t] - data.drive[i, t] * states[i, t])
                curvature += weighted * data.drive[i, t] * value
    if curvature < 1e12:  # Beyond that the coupling is explosive, and no stretch is possible.
        stretch = _stretch_variance(now, source, slope, curvature, 0.0, 0.0, rng)
        for i in range(n):
            for volume in range(length):
                states[i, volume] += (stretch - 1) * echo[volume + 1, i]


@_kernel
def _stretch_variance(
    now: Parameters,
    i: int,
    slope: float,
    curvature: float,
    inverse: float,
    power: float,
    rng: Generator,
) -> float:
    """Slice-sample a stretch c, and multiply region i's state variance and its scale by c**2.

    Apart from the prior of that scale, log(c) has the log density
    ``slope * (c - 1) - curvature * (c - 1)**2 / 2 - inverse / c**2 / 2 + power * log(c)``.
    """
    inverse, power = inverse + 2 * now.scale_rate[i], power - 2
    level = math.log(1 - rng.random()) - inverse / 2
    low = -3 * rng.random()
    high = low + 3
    for _ in range(100):
        log_c = low + (high - low) * rng.random()
        c = math.exp(log_c)
        quadratic = (slope - curvature * (c - 1) / 2) * (c - 1)
        if quadratic - inverse / c**2 / 2 + power * log_c >= level:
            now.state_precision[i] /= c**2
            now.scale[i] *= c**2
            now.scale_rate[i] /= c**2
            return c
        low, high = (log_c, high) if log_c < 0 else (low, log_c)
    return 1.0


@_kernel
def _draw_mean(
    data: Observations, priors: Priors, now: Parameters, residual: Floats, rng: Generator
) -> None:
    """Draw drift, confounds and constant responses: independent, as the basis is orthonormal."""
    for i in range(len(now.states)):
        for t in range(len(residual)):
            residual[t] = data.series[i, t] - data.drive[i, t] * now.states[i, t]
        for run in range(len(data.ranks)):
            span = slice(data.bounds[run], data.bounds[run + 1])
            noise = now.noise_precision[run, i]
            variance = 1 / (noise + priors.mean_precision)
            for k in range(data.ranks[run]):
                centre = variance * noise * _dot(data.basis[i, k, span], residual[span])
                now.mean[run, i, k] = centre + math.sqrt(variance) * rng.standard_normal()
