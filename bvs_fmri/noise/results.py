"""The files of prewhitening: the analysed voxels, and each run's noise parameters."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bvs_core.noise import NoiseSettings, RunStatistics
from bvs_fmri.bundle import Bundle
from bvs_fmri.files.names import run_entities
from bvs_fmri.space import Space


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
        "How much later the response is than the design's, as the voxel's neighbours show. It is "
        "0 where they do not respond.",
        "s",
        3.0,
    ),
}


def add_noise_maps(
    bundle: Bundle,
    space: Space,
    runs: Sequence[RunStatistics],
    bold_files: Sequence[str],
    settings: NoiseSettings,
) -> list[Path]:
    """Write the mask and each run's maps. Returns the maps."""
    sidecar = {"Description": "The voxels that were analysed.", "Type": "Brain"}
    space.add_map(bundle, "mask", {"desc": "brain"}, sidecar, np.ones(space.n_sites, dtype=bool))
    written = []
    for entities, run in zip(run_entities(bold_files), runs, strict=True):
        for name, values in run.maps.items():
            metadata: dict[str, object] = {
                "Description": PARAMETERS[name].description,
                "Units": PARAMETERS[name].units,
                "ModelSettings": settings.as_dict(),
                "NoiseModel": run.noise_model,
            }
            if run.shared is not None:
                metadata["SharedAutoregression"] = run.shared.tolist()
            named = {**entities, "stat": name, "desc": "noise"}
            written.append(space.add_map(bundle, "statmap", named, metadata, values))
    return written
