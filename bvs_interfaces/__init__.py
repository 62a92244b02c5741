"""nipype interfaces, one for each stage. Only the names in ``__all__`` are public."""

from typing import TYPE_CHECKING

from bvs_interfaces.exports import lazy_exports

if TYPE_CHECKING:
    from bvs_interfaces.bvs.interface import SpatialBVS
    from bvs_interfaces.derivatives.writer import DerivativesWriter
    from bvs_interfaces.design import HRFConvolution
    from bvs_interfaces.dlm.interface import GroupConnectivity, ROIConnectivity
    from bvs_interfaces.dlm.timeseries import ROITimeSeries
    from bvs_interfaces.gmrf.interface import AdaptiveGMRF
    from bvs_interfaces.group.design import GroupDesignSettings
    from bvs_interfaces.group.interface import GroupBVS
    from bvs_interfaces.hdp.interface import MultiSubjectHDP, WaveletSummary
    from bvs_interfaces.mask import AnalysisMask
    from bvs_interfaces.noise.interface import Prewhiten
    from bvs_interfaces.readers.confounds import RegressorSettings
    from bvs_interfaces.report.interface import HTMLReport

__all__ = [
    "AdaptiveGMRF",
    "AnalysisMask",
    "DerivativesWriter",
    "GroupBVS",
    "GroupConnectivity",
    "GroupDesignSettings",
    "HRFConvolution",
    "HTMLReport",
    "MultiSubjectHDP",
    "Prewhiten",
    "ROIConnectivity",
    "ROITimeSeries",
    "RegressorSettings",
    "SpatialBVS",
    "WaveletSummary",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "AdaptiveGMRF": "gmrf.interface",
        "AnalysisMask": "mask",
        "DerivativesWriter": "derivatives.writer",
        "GroupBVS": "group.interface",
        "GroupConnectivity": "dlm.interface",
        "GroupDesignSettings": "group.design",
        "HRFConvolution": "design",
        "HTMLReport": "report.interface",
        "MultiSubjectHDP": "hdp.interface",
        "Prewhiten": "noise.interface",
        "ROIConnectivity": "dlm.interface",
        "ROITimeSeries": "dlm.timeseries",
        "RegressorSettings": "readers.confounds",
        "SpatialBVS": "bvs.interface",
        "WaveletSummary": "hdp.interface",
    },
)
