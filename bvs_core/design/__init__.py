"""First-level designs: responses, conditions, design matrices and contrasts."""

from bvs_core.design.columns import Column
from bvs_core.design.conditions import Condition
from bvs_core.design.contrasts import Contrast, parse_contrast
from bvs_core.design.matrix import RunDesign, build_design, build_designs
from bvs_core.design.settings import DesignSettings
from bvs_core.design.shape import ResponseShape

__all__ = [
    "Column",
    "Condition",
    "Contrast",
    "DesignSettings",
    "ResponseShape",
    "RunDesign",
    "build_design",
    "build_designs",
    "parse_contrast",
]
