"""The haemodynamic response as the data show it: a person's, a voxel's or a region's."""

from bvs_core.response.learn import learn_response
from bvs_core.response.result import LearnedResponse

__all__ = ["LearnedResponse", "learn_response"]
