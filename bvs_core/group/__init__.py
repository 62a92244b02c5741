"""Comparisons across subjects: a mixed-effects model with spatial variable selection."""

from bvs_core.group.fit import GroupFit, fit_group
from bvs_core.group.settings import GroupSettings

__all__ = ["GroupFit", "GroupSettings", "fit_group"]
