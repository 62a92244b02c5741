"""nipype interfaces, one for each stage. Only the names in ``__all__`` are public."""

from typing import TYPE_CHECKING

from bvs_fmri.exports import lazy_exports

if TYPE_CHECKING:
    from bvs_fmri.design.settings import RegressorSettings
    from bvs_fmri.subjects.design import GroupDesignSettings
    from bvs_interfaces.bvs import SpatialBVS
    from bvs_interfaces.bvs_group import GroupBVS
    from bvs_interfaces.design import HRFConvolution
    from bvs_interfaces.dlm import ROIConnectivity
    from bvs_interfaces.dlm_group import GroupConnectivity
    from bvs_interfaces.gmrf import AdaptiveGMRF
    from bvs_interfaces.hdp import MultiSubjectHDP, WaveletSummary
    from bvs_interfaces.mask import AnalysisMask
    from bvs_interfaces.prewhiten import Prewhiten
    from bvs_interfaces.regions import ROITimeSeries
    from bvs_interfaces.report import HTMLReport
    from bvs_interfaces.writer import DerivativesWriter

_MODULES = {
    "AdaptiveGMRF": "gmrf",
    "AnalysisMask": "mask",
    "DerivativesWriter": "writer",
    "GroupBVS": "bvs_group",
    "GroupConnectivity": "dlm_group",
    "GroupDesignSettings": "bvs_group",
    "HRFConvolution": "design",
    "HTMLReport": "report",
    "MultiSubjectHDP": "hdp",
    "Prewhiten": "prewhiten",
    "ROIConnectivity": "dlm",
    "ROITimeSeries": "regions",
    "RegressorSettings": "design",
    "SpatialBVS": "bvs",
    "WaveletSummary": "hdp",
}
__all__ = sorted(_MODULES)
__getattr__ = lazy_exports(__name__, _MODULES)
