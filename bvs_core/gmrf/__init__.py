"""Adaptive smoothing with a Gaussian Markov random field: effect maps that keep their edges."""

from bvs_core.gmrf.fit import fit_gmrf
from bvs_core.gmrf.result import SmoothedEffect
from bvs_core.gmrf.score import calibrate_gmrf
from bvs_core.gmrf.settings import GMRFSettings

__all__ = ["GMRFSettings", "SmoothedEffect", "calibrate_gmrf", "fit_gmrf"]
