"""Zhang et al.'s multi-subject model: a spiked hierarchical Dirichlet process over voxels' effects.

Each subject is reduced to a summary on its own. The group is then fitted jointly from those.
"""

from bvs_core.hdp.fit import HDPFit, SubjectFit, fit_hdp
from bvs_core.hdp.population import Population, describe_population
from bvs_core.hdp.settings import FitSettings, HDPSettings, SummarySettings
from bvs_core.hdp.summary import SubjectSummary, summarise_subject

__all__ = [
    "FitSettings",
    "HDPFit",
    "HDPSettings",
    "Population",
    "SubjectFit",
    "SubjectSummary",
    "SummarySettings",
    "describe_population",
    "fit_hdp",
    "summarise_subject",
]
