"""The statistics of bvs-fmri, on plain arrays.

The public names are those in ``__all__`` here and in each sub-package.
"""

from bvs_core.errors import (
    AnalysisWarning,
    CalibrationWarning,
    DesignWarning,
    FitWarning,
    InputError,
    InputWarning,
)

__version__ = "0.3.0"
__all__ = [
    "AnalysisWarning",
    "CalibrationWarning",
    "DesignWarning",
    "FitWarning",
    "InputError",
    "InputWarning",
    "__version__",
]
