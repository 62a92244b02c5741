"""Settings of the temporal noise model."""

from dataclasses import dataclass

from bvs_core.settings import Settings, option

NOISE_MODELS = {
    "white": "white noise",
    "ar1": "AR(1) noise",
    "ar1-bayes": "AR(1) noise with a uniform prior on its coefficient",
    "ar2": "AR(2) noise",
    "ma1": "MA(1) noise",
    "arma11": "ARMA(1,1) noise",
}
"""Each model's name, and the words for it."""


@dataclass(frozen=True, kw_only=True)
class NoiseSettings(Settings):
    """What is estimated for each voxel and run before any spatial model sees the data."""

    noise_model: str = option(
        "ar1",
        "temporal noise of each voxel and run; ar1-bayes integrates the coefficient out, the "
        "others plug in an estimate",
        choices=tuple(NOISE_MODELS),
    )
    estimate_delay: bool = option(
        False, "shift the response of each voxel by a delay that a first pass estimates"
    )
