"""Settings of the temporal noise model."""

from dataclasses import dataclass

from bvs_core.settings import Settings, option

NOISE_MODELS = {
    "auto": "the simplest noise model that whitened the run",
    "white": "white noise",
    "ar1": "AR(1) noise",
    "ar1-bayes": "AR(1) noise with a uniform prior on its coefficient",
    "ar2": "AR(2) noise",
    "ma1": "MA(1) noise",
    "arma11": "ARMA(1,1) noise",
    "ar1-shared": "AR(1) noise and an autoregression common to all {noun.plural}",
    "arma11-shared": "ARMA(1,1) noise and an autoregression common to all {noun.plural}",
}
"""Each model's name, and the words for it. ``{noun}`` stands for what sites are called."""


@dataclass(frozen=True, kw_only=True)
class NoiseSettings(Settings):
    """What is estimated for each voxel and run before any spatial model sees the data.

    Parameters
    ----------
    noise_model
        One of ``NOISE_MODELS``. ``auto`` chooses for each run.
    estimate_delay
        Whether each voxel's response is shifted by a delay that its neighbours show.
    """

    noise_model: str = option(
        "auto",
        "temporal noise of each voxel and run; auto takes the first of ar1, ar1-shared and "
        "arma11-shared that fits the run; the shared models add an autoregression common to all "
        "voxels; ar1-bayes integrates the coefficient out, the others plug in an estimate",
        choices=tuple(NOISE_MODELS),
    )
    estimate_delay: bool = option(
        False,
        "estimate the haemodynamic delay of each voxel from its neighbours, and shift its HRF by "
        "that",
    )
