"""Error rates from null maps, which have the data's own noise and no effect.

A method gives each site a score. The same function scores the real map and the null maps, and
their comparison gives a false discovery rate for each site and a family-wise p for each cluster.
"""

from bvs_core.calibration.null_maps import NullMaps, t_to_z
from bvs_core.calibration.rates import calibrate
from bvs_core.calibration.result import Calibration
from bvs_core.calibration.settings import CalibrationSettings
from bvs_core.calibration.temper import choose_temper

__all__ = [
    "Calibration",
    "CalibrationSettings",
    "NullMaps",
    "calibrate",
    "choose_temper",
    "t_to_z",
]
