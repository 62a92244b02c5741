"""A voxel's likelihood as a sum of Student kernels, one for each delay and exponent."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.compute import kernel
from bvs_core.hdp.axes import Axis
from bvs_core.hdp.regression import NodeFits

DEPTH = 16.0
"""A curve is tabulated down to this many units of log likelihood below its peak."""

_MEMORY_DEPTH = 9.0
_f = np.float32


@dataclass(frozen=True, eq=False)
class Mixture:
    """Kernels ``exp(height) * (1 + sharpness * (b - effect)**2) ** (-(dof + 1) / 2)``.

    Arrays are (n_voxels, n_kernels), a kernel for each quadrature point. The top height is 0.
    """

    height: Floats
    sharpness: Floats
    effect: Floats
    rss: Floats
    delay: Floats
    memory: Floats
    dof: int


def mixture_of(fits: NodeFits, delay: Axis, memory: Axis) -> Mixture:
    """Move the fits from the common nodes to each voxel's own quadrature points."""
    n_voxels, power = len(fits.rss), (fits.dof + 1) / 2
    floor = 1e-3 * fits.rss.min(axis=1, keepdims=True)
    likeliest = (fits.log_scale - power * np.log(fits.rss)).max(axis=1).argmax(axis=1)
    along_delay = fits.rss[np.arange(n_voxels), :, likeliest] @ delay.scan
    along_delay = np.maximum(along_delay, floor.min(axis=2)).astype(np.float32)
    delays = delay.rule(-power * np.log(along_delay), DEPTH + 2)

    # The residual is interpolated as it is along the delay, and as a logarithm along the
    # long-memory exponent, because those are the forms in which it is smooth.
    effect = delays.interpolation @ fits.effect
    log_rss = np.log(np.maximum(delays.interpolation @ fits.rss, floor))
    log_precision = delays.interpolation @ np.log(fits.precision)
    height = delays.interpolation @ fits.log_scale - power * log_rss
    memories = memory.rule(height.max(axis=1) @ memory.scan, _MEMORY_DEPTH)

    across = np.ascontiguousarray(memories.interpolation.swapaxes(1, 2))
    height = height @ across + delays.log_weights[:, :, None] + memories.log_weights[:, None]
    height -= height.max(axis=(1, 2), keepdims=True)

    def flat(values: Floats) -> Floats:
        return np.broadcast_to(values, height.shape).astype(np.float32).reshape(n_voxels, -1)

    return Mixture(
        height=flat(height),
        sharpness=np.exp(flat((log_precision - log_rss) @ across)),
        effect=flat(effect @ across),
        rss=np.exp(flat(log_rss @ across)),
        delay=flat(delays.values[:, :, None]),
        memory=flat(memories.values[:, None]),
        dof=fits.dof,
    )


def window(mixture: Mixture, n_knots: int) -> tuple[Floats, Floats]:
    """The first knot and the spacing that cover every kernel down to :data:`DEPTH`."""
    room = mixture.height + np.float32(DEPTH)
    reach = np.sqrt(np.expm1(np.maximum(room, 0) * (2 / (mixture.dof + 1))) / mixture.sharpness)
    low = np.where(room > 0, mixture.effect - reach, np.inf).min(axis=1)
    high = np.where(room > 0, mixture.effect + reach, -np.inf).max(axis=1)
    return low, (high - low) / (n_knots - 1)


def tabulate(mixture: Mixture, start: Floats, step: Floats, n_knots: int) -> Floats:
    """(n_voxels, n_knots) the misfit of the summed kernels."""
    power = (mixture.dof + 1) / 2
    total = np.empty((len(start), n_knots), dtype=np.float32)
    _sum_kernels(mixture.height, mixture.sharpness, mixture.effect, (start, step), _f(power), total)
    log_total = np.log(total, dtype=float)
    return np.exp((log_total.max(axis=1, keepdims=True) - log_total) / power)


def parameter_means(mixture: Mixture) -> Floats:
    """(3, n_voxels, 2) delay, exponent and variance, with the effect at zero and free."""
    excess = mixture.sharpness * mixture.effect**2
    # Each case has the log factor by which it reweights the kernels, and the variance's mean.
    cases = [
        (
            -(mixture.dof + 1) / 2 * np.log(1 + excess),
            mixture.rss * (1 + excess) / (mixture.dof - 1),
        ),
        (-np.log(mixture.sharpness) / 2, mixture.rss / (mixture.dof - 2)),
    ]
    means = np.empty((3, len(excess), 2))
    for case, (log_factor, variance) in enumerate(cases):
        log_weights = mixture.height + log_factor
        weights = np.exp(np.maximum(log_weights - log_weights.max(axis=1, keepdims=True), -60))
        for row, values in enumerate((mixture.delay, mixture.memory, variance)):
            means[row, :, case] = np.vecdot(weights, values) / weights.sum(axis=1)
    return means


@kernel(fastmath=True)
def _sum_kernels(
    height: Floats,
    sharpness: Floats,
    effect: Floats,
    knots: tuple[Floats, Floats],
    power: float,
    total: Floats,
) -> None:
    start, step = knots
    for voxel in range(len(total)):
        heights, sharpnesses, effects = height[voxel], sharpness[voxel], effect[voxel]
        for knot in range(total.shape[1]):
            at, summed = start[voxel] + _f(knot) * step[voxel], _f(0)
            for k in range(len(heights)):
                excess = sharpnesses[k] * (effects[k] - at) * (effects[k] - at)
                summed += _exp(heights[k] - power * _log1p(excess))
            total[voxel, knot] = summed


# The library's exp and log1p would keep the compiler from vectorising the loop above.
@kernel(fastmath=True, inline="always")
def _log1p(x: Any) -> Any:
    """To 0.001% up to x = 100, and to 0.5% up to 10,000, by the series of the inverse tanh."""
    root = np.sqrt(_f(1) + x)
    fourth_root = np.sqrt(root)
    # This is (fourth_root - 1) / (fourth_root + 1), in a form that does not cancel.
    s = x / ((root + _f(1)) * (fourth_root + _f(1)) * (fourth_root + _f(1)))
    t = s * s
    series = _f(1 / 7) + t * (_f(1 / 9) + t * (_f(1 / 11) + t * _f(1 / 8)))
    return _f(8) * s * (_f(1) + t * (_f(1 / 3) + t * (_f(1 / 5) + t * series)))


@kernel(fastmath=True, inline="always")
def _exp(x: Any) -> Any:
    """To 0.02% from -20 to 0, and level below -60."""
    y = max(x, _f(-60)) * _f(1 / 64)
    value = _f(1 / 6) + y * (_f(1 / 24) + y * _f(1 / 120))
    value = _f(1) + y * (_f(1) + y * (_f(1 / 2) + y * value))
    for _ in range(6):
        value *= value
    return value
