"""The files of prewhitening: the analysed voxels, and each run's noise parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bvs_core.noise import NoiseSettings
from bvs_fmri.files.names import run_entities
from bvs_fmri.noise.first_level import FirstLevel
from bvs_fmri.outputs import Map, Output
from bvs_fmri.space import ImageSource


class Parameter(NamedTuple):
    """How a voxelwise parameter is described and drawn."""

    label: str
    description: str
    units: str = "arbitrary"
    limit: float = 1.0


PARAMETERS = {
    "ar1": Parameter("AR coefficient, lag 1", "Autoregressive coefficient of the noise at lag 1."),
    "ar2": Parameter("AR coefficient, lag 2", "Autoregressive coefficient of the noise at lag 2."),
    "ma1": Parameter("MA coefficient", "Moving-average coefficient of the noise."),
    "delay": Parameter(
        "Delay (s)",
        "How much later the response is than the design's, as the {noun}'s neighbours show. It is "
        "0 where they do not respond.",
        "s",
        3.0,
    ),
}


def noise_maps(
    fitted: FirstLevel, images: Sequence[ImageSource], settings: NoiseSettings
) -> list[Output]:
    """The mask, and each run's maps."""
    space, everywhere = fitted.space, np.ones(fitted.space.n_sites, dtype=bool)
    sidecar = {"Description": f"The {space.noun.plural} that were analysed.", "Type": "Brain"}
    maps: list[Output] = [Map("mask", {"desc": "brain"}, sidecar, space, everywhere)]
    for entities, run in zip(run_entities(images), fitted.pooled.runs, strict=True):
        for name, values in run.maps.items():
            metadata: dict[str, object] = {
                "Description": PARAMETERS[name].description.format(noun=space.noun),
                "Units": PARAMETERS[name].units,
                "ModelSettings": settings.as_dict(),
                **fitted.described(),
                "NoiseModel": run.noise_model,
            }
            if run.shared is not None:
                metadata["SharedAutoregression"] = run.shared.tolist()
            named = {**entities, "stat": name, "desc": "noise"}
            maps.append(Map("statmap", named, metadata, space, values))
    return maps
