"""Bayesian task-fMRI analysis on images and tables. Only the names in ``__all__`` are public.

The models take nilearn's arguments::

    model = FirstLevelModel(t_r=2, mask_img=mask).fit(run_imgs, events, confounds)
    result = model.infer("house - face", fdr=0.05)
    group = SecondLevelModel().fit(results).infer()
"""

from typing import TYPE_CHECKING

from bvs_core import __version__
from bvs_core.errors import (
    AnalysisWarning,
    CalibrationWarning,
    DesignWarning,
    FitWarning,
    InputError,
    InputWarning,
)
from bvs_fmri.exports import lazy_exports

if TYPE_CHECKING:
    from bvs_fmri.connectivity import ConnectivityModel
    from bvs_fmri.first_level import FirstLevelModel
    from bvs_fmri.results import Result
    from bvs_fmri.second_level import SecondLevelModel

__all__ = [
    "AnalysisWarning",
    "CalibrationWarning",
    "ConnectivityModel",
    "DesignWarning",
    "FirstLevelModel",
    "FitWarning",
    "InputError",
    "InputWarning",
    "Result",
    "SecondLevelModel",
    "__version__",
]
__getattr__ = lazy_exports(
    __name__,
    {
        "ConnectivityModel": "connectivity",
        "FirstLevelModel": "first_level",
        "Result": "results",
        "SecondLevelModel": "second_level",
    },
)
