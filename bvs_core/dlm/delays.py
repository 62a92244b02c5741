"""How late each region responds to the task, so that it can have a regressor of its own."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bvs_core.arrays import Floats
from bvs_core.design.matrix import RunDesign
from bvs_core.noise.delay import log_evidence_of_response
from bvs_core.noise.regression import Regression

_LARGEST_STEP = 0.5
_PRIOR_SDS_IN_LIMIT = 2.0
# A region is taken to respond with these prior odds, so that noise alone moves few delays.
_LOG_ODDS_OF_RESPONSE = np.log(0.01)


def region_delays(series: Sequence[Floats], designs: Sequence[RunDesign], limit: float) -> Floats:
    """(n_regions,) posterior mean delays in seconds, to a tenth, within ``limit`` either way.

    Runs share the delay and have their own amplitudes and AR(1) noise. The prior is normal, and
    a region without a clear response keeps a delay of 0.
    """
    if limit == 0:
        return np.zeros(series[0].shape[1])
    delays = np.linspace(-limit, limit, 2 * math.ceil(limit / _LARGEST_STEP) + 1)
    evidence = np.zeros((len(delays), series[0].shape[1]))
    for values, design in zip(series, map(_without_derivatives, designs), strict=True):
        # The noise models expect values of about the size of percent signal change.
        kept = values[design.kept]
        standardised = (values - kept.mean(axis=0)) / kept.std(axis=0)
        for row, delay in zip(evidence, delays, strict=True):
            row += log_evidence_of_response(standardised, Regression.of(design, delay), 1)
    log_prior = -((_PRIOR_SDS_IN_LIMIT * delays[:, None] / limit) ** 2) / 2
    log_posterior = log_prior + np.logaddexp(0, _LOG_ODDS_OF_RESPONSE + evidence)
    mean = delays @ special.softmax(log_posterior, axis=0)
    # Adding 0 turns a negative zero into a plain one.
    return np.clip(mean.round(1), -limit, limit) + 0.0


def _without_derivatives(design: RunDesign) -> RunDesign:
    """The response's derivative would absorb the delay that is to be estimated."""
    derivatives = {replace(c.column, derivative="derivative").name for c in design.conditions}
    columns = [k for k, name in enumerate(design.nuisance_names) if name in derivatives]
    names = tuple(name for name in design.nuisance_names if name not in derivatives)
    return replace(design, nuisance_names=names, nuisance=np.delete(design.nuisance, columns, 1))
