"""Haemodynamic response functions, each with unit area so that a long block levels off at 1."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, xlogy

from bvs_core.arrays import Floats

POISSON_DELAY = 6.0
"""Seconds: the parameter of the Poisson response when none is estimated."""

_STEP = 0.01
_TIMES = np.arange(0, 40 + _STEP / 2, _STEP)


def _gamma(mean: float, scale: float) -> Floats:
    shape = mean / scale
    return np.exp(xlogy(shape - 1, _TIMES / scale) - _TIMES / scale - gammaln(shape)) / scale


def _poisson(delay: float) -> Floats:
    return np.exp(xlogy(_TIMES, delay) - delay - gammaln(_TIMES + 1))


_SHAPES: dict[str, Callable[[], Floats]] = {
    "canonical": lambda: _gamma(6, 1) - _gamma(16, 1) / 6,
    "glover": lambda: _gamma(6, 0.9) - 0.48 * _gamma(12, 0.9),
    "gamma": lambda: _gamma(6, 1),
    "poisson": lambda: _poisson(POISSON_DELAY),
}
HRF_NAMES = tuple(_SHAPES)
LEARNED = "learned"
"""In place of a name: the canonical response, with the delay and width that the data show."""


@dataclass(frozen=True, eq=False)
class Response:
    """A response function, tabulated every 10 ms for 40 s, and its integral."""

    density: Floats
    cumulative: Floats

    @classmethod
    def normalised(cls, shape: Floats) -> "Response":
        """The response of this shape with unit area."""
        area = np.concatenate([[0], np.cumsum(shape[1:] + shape[:-1]) * _STEP / 2])
        return cls(shape / area[-1], area / area[-1])

    def to_impulse(self, lag: Floats) -> Floats:
        """The signal ``lag`` seconds after an impulse of unit area."""
        return np.interp(lag, _TIMES, self.density, left=0, right=0)

    def to_step(self, lag: Floats) -> Floats:
        """The signal ``lag`` seconds after a stimulus is switched on."""
        return np.interp(lag, _TIMES, self.cumulative, left=0, right=1)


def peak_time(response: Response) -> float:
    """Seconds from an impulse to the highest point of a tabulated response."""
    return float(_TIMES[response.density.argmax()])


@lru_cache
def named_response(name: str) -> Response:
    """One of :data:`HRF_NAMES`."""
    return Response.normalised(_SHAPES[name]())


@lru_cache
def poisson_response(delay: float) -> Response:
    """``delay**t * exp(-delay) / t!`` for t in seconds (Zhang et al., equation 2.2)."""
    return Response.normalised(_poisson(delay))


@lru_cache
def dispersed_response(name: str, stretch: float) -> Response:
    """A named response, widened about its peak by the factor ``stretch``."""
    response = named_response(name)
    peak = peak_time(response)
    return Response.normalised(response.to_impulse(peak + (_TIMES - peak) / stretch))
