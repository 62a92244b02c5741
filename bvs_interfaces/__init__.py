"""nipype interfaces, one for each stage. Only the names in ``__all__`` are public."""

from typing import TYPE_CHECKING

from bvs_interfaces.exports import lazy_exports

if TYPE_CHECKING:
    from bvs_interfaces.bvs.interface import SpatialBVS
    from bvs_interfaces.bvs_group.interface import GroupBVS
    from bvs_interfaces.derivatives.writer import DerivativesWriter
    from bvs_interfaces.design.interface import HRFConvolution
    from bvs_interfaces.design.settings import RegressorSettings
    from bvs_interfaces.dlm.group import GroupConnectivity
    from bvs_interfaces.dlm.interface import ROIConnectivity
    from bvs_interfaces.dlm.timeseries import ROITimeSeries
    from bvs_interfaces.gmrf.interface import AdaptiveGMRF
    from bvs_interfaces.hdp.interface import MultiSubjectHDP, WaveletSummary
    from bvs_interfaces.noise.interface import Prewhiten
    from bvs_interfaces.report.interface import HTMLReport
    from bvs_interfaces.space.interface import AnalysisMask
    from bvs_interfaces.subjects.design import GroupDesignSettings

_MODULES = {
    "AdaptiveGMRF": "gmrf.interface",
    "AnalysisMask": "space.interface",
    "DerivativesWriter": "derivatives.writer",
    "GroupBVS": "bvs_group.interface",
    "GroupConnectivity": "dlm.group",
    "GroupDesignSettings": "subjects.design",
    "HRFConvolution": "design.interface",
    "HTMLReport": "report.interface",
    "MultiSubjectHDP": "hdp.interface",
    "Prewhiten": "noise.interface",
    "ROIConnectivity": "dlm.interface",
    "ROITimeSeries": "dlm.timeseries",
    "RegressorSettings": "design.settings",
    "SpatialBVS": "bvs.interface",
    "WaveletSummary": "hdp.interface",
}
__all__ = sorted(_MODULES)
__getattr__ = lazy_exports(__name__, _MODULES)
