"""Integrating over a parameter whose posterior may be far narrower than its prior.

Regressions are run at a few Chebyshev nodes only. Their results are smooth in the delay and in
the long-memory exponent, so they can be interpolated to quadrature nodes of each voxel's own,
placed where that voxel's posterior lies.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from bvs_core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Rule:
    """A quadrature rule for each voxel.

    Attributes
    ----------
    values, log_weights : (n_voxels, n_points)
        The parameter, and the log of its prior mass up to a constant for each voxel.
    interpolation : (n_voxels, n_points, n_nodes)
        Takes a function from the axis's nodes to these points.
    """

    values: Floats
    log_weights: Floats
    interpolation: Floats


@dataclass(frozen=True, eq=False)
class Axis:
    """A parameter with a uniform prior, handled as a position in [-1, 1].

    The position is linear in ``parameter ** (1 / power)``. The defaults are those of a fixed
    parameter.

    Attributes
    ----------
    low, high : float
        The ends of the prior.
    n_nodes : int
        Chebyshev nodes, at which the regressions are run.
    n_scanned : int
        Equal cells, which are searched for each voxel's posterior.
    n_points : int
        Points of each voxel's quadrature rule.
    """

    low: float
    high: float
    power: int = 1
    n_nodes: int = 1
    n_scanned: int = 1
    n_points: int = 1

    @classmethod
    def of_shift(cls, low: float, high: float) -> "Axis":
        """The delay of a response that keeps its shape."""
        if low == high:
            return cls(low, high)
        n_nodes, n_points = 4 + math.ceil(high - low), 7 + math.ceil(1.25 * (high - low))
        return cls(low, high, n_nodes=n_nodes, n_scanned=256, n_points=n_points)

    @classmethod
    def of_delay(cls, low: float, high: float) -> "Axis":
        """The Poisson delay, spaced by its square root, which is the response's width."""
        if low == high:
            return cls(low, high)
        span = math.sqrt(high) - math.sqrt(low)
        n_nodes, n_points = 6 + math.ceil(4 * span), 6 + math.ceil(6 * span)
        return cls(low, high, power=2, n_nodes=n_nodes, n_scanned=256, n_points=n_points)

    @classmethod
    def of_memory(cls, low: float, high: float) -> "Axis":
        """The long-memory exponent."""
        if low == high:
            return cls(low, high)
        return cls(low, high, n_nodes=3 + math.ceil(3 * (high - low)), n_scanned=64, n_points=8)

    @property
    def nodes(self) -> Floats:
        """(n_nodes,) the parameter's values at which functions of it must be given."""
        return self._root(chebyshev.chebpts1(self.n_nodes)) ** self.power

    @cached_property
    def scan(self) -> Floats:
        """(n_nodes, n_scanned) takes a function from the nodes to the centres of equal cells."""
        return self._interpolation((2 * np.arange(self.n_scanned) + 1) / self.n_scanned - 1).T

    def rule(self, log_density: Floats, depth: float) -> Rule:
        """Gauss-Legendre rules over the cells within ``depth`` of each voxel's peak.

        ``log_density`` is (n_voxels, n_scanned).
        """
        inside = log_density >= log_density.max(axis=1, keepdims=True) - depth
        first = np.maximum(inside.argmax(axis=1) - 0.5, 0)
        last = self.n_scanned - np.maximum(inside[:, ::-1].argmax(axis=1) - 0.5, 0)
        # Most voxels share a few windows, so a rule is made once for each distinct one. The two
        # ends are packed into a complex number, which np.unique sorts faster than rows.
        windows, which = np.unique(first + 1j * last, return_inverse=True)
        points, weights = self._gauss_legendre
        starts, stops = windows.real[:, None], windows.imag[:, None]
        cells = starts + (stops - starts) * (points + 1) / 2
        positions = 2 * cells / self.n_scanned - 1
        root = self._root(positions)
        log_weights = np.log(weights * root ** (self.power - 1))
        interpolation = self._interpolation(positions)
        return Rule((root**self.power)[which], log_weights[which], interpolation[which])

    @cached_property
    def _gauss_legendre(self) -> tuple[Floats, Floats]:
        return legendre.leggauss(self.n_points)

    @cached_property
    def _to_coefficients(self) -> Floats:
        nodes = chebyshev.chebpts1(self.n_nodes)
        return np.linalg.inv(chebyshev.chebvander(nodes, self.n_nodes - 1))

    def _interpolation(self, positions: Floats) -> Floats:
        return chebyshev.chebvander(positions, self.n_nodes - 1) @ self._to_coefficients

    def _root(self, positions: Floats) -> Floats:
        low, high = self.low ** (1 / self.power), self.high ** (1 / self.power)
        return low + (high - low) * (positions + 1) / 2
