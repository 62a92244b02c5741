"""nipype interfaces, one for each stage. Only the names in ``__all__`` are public."""

from typing import TYPE_CHECKING

from bvs_interfaces.exports import lazy_exports

if TYPE_CHECKING:
    from bvs_interfaces.bvs import SpatialBVS
    from bvs_interfaces.derivatives.writer import DerivativesWriter
    from bvs_interfaces.design import HRFConvolution
    from bvs_interfaces.dlm import GroupConnectivity, ROIConnectivity
    from bvs_interfaces.gmrf import AdaptiveGMRF
    from bvs_interfaces.group.interface import GroupBVS
    from bvs_interfaces.hdp import MultiSubjectHDP, WaveletSummary
    from bvs_interfaces.mask import AnalysisMask
    from bvs_interfaces.prewhiten import Prewhiten
    from bvs_interfaces.readers.confounds import RegressorSettings
    from bvs_interfaces.report.interface import HTMLReport
    from bvs_interfaces.roi_timeseries import ROITimeSeries

__all__ = [
    "AdaptiveGMRF",
    "AnalysisMask",
    "DerivativesWriter",
    "GroupBVS",
    "GroupConnectivity",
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
        "AdaptiveGMRF": "gmrf",
        "AnalysisMask": "mask",
        "DerivativesWriter": "derivatives.writer",
        "GroupBVS": "group.interface",
        "GroupConnectivity": "dlm",
        "HRFConvolution": "design",
        "HTMLReport": "report.interface",
        "MultiSubjectHDP": "hdp",
        "Prewhiten": "prewhiten",
        "ROIConnectivity": "dlm",
        "ROITimeSeries": "roi_timeseries",
        "RegressorSettings": "readers.confounds",
        "SpatialBVS": "bvs",
        "WaveletSummary": "hdp",
    },
)
