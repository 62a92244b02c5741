"""The design's response at any delay.

The Poisson response has the delay as its parameter (Zhang et al., equation 2.2). Any other keeps
its shape and is moved in time until it peaks at the delay, so that effects keep their unit.
"""

from collections.abc import Sequence

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design.hrf import POISSON_DELAY, named_response, poisson_response
from bvs_core.design.matrix import RunDesign
from bvs_core.errors import InputError, listing
from bvs_core.hdp.settings import SummarySettings

POISSON = "poisson"


def response_of(designs: Sequence[RunDesign]) -> str:
    """The name of the response that all runs have."""
    names = sorted({design.hrf for design in designs})
    if len(names) != 1:
        raise InputError(f"A subject's runs need one response, but have: {listing(names)}.")
    if len({design.shape for design in designs}) > 1:
        raise InputError("A subject's runs need one response. Give each design the same shape.")
    return names[0]


def usual_delay(response: str) -> float:
    """The delay in seconds of a named response, as designs have it."""
    if response == POISSON:
        return POISSON_DELAY
    times = np.arange(200) / 10
    return float(times[named_response(response).to_impulse(times).argmax()])


def task_at(design: RunDesign, delay: float) -> Floats:
    """(n_volumes, n_conditions) the task columns under the design's response at a delay."""
    if design.hrf == POISSON:
        return design.task_with(design.shape.apply(poisson_response(float(delay))))
    return design.task_with(shift=delay - usual_delay(design.hrf))


def delay_range_for(designs: Sequence[RunDesign], settings: SummarySettings) -> tuple[float, float]:
    """The delays to integrate over. A derivative of the response takes the place of them all."""
    if not any(design.has_derivatives for design in designs):
        return settings.delay_range
    fixed = (usual_delay(response_of(designs)),) * 2
    if settings.delay_range not in (SummarySettings.delay_range, fixed):
        raise InputError(
            "A delay cannot be estimated while the response's derivative absorbs it. Use either "
            "HDPSettings.delay_range or DesignSettings.hrf_derivatives."
        )
    return fixed
