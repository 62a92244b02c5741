"""The whitened statistics of pooled runs, and the file that carries them between stages."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bvs_core.errors import InputError
from bvs_core.noise import PooledStatistics, RunStatistics, pool_runs
from bvs_core.noise.residuals import Residuals
from bvs_fmri.files.storage import load_arrays, save_arrays
from bvs_fmri.space import Space

# Version 2 adds each run's model, residuals and shared coefficients, and the smoothness.
_VERSION = 2
_ARRAYS = ("gram", "coefficients", "delay", "log_weight", "classes", "cross", "total", "variance")
_RESIDUAL_ARRAYS = ("codes", "scale", "kept", "nuisance", "delays", "task")


@dataclass(frozen=True, eq=False)
class Statistics:
    """Pooled runs, and what the spatial models need to say of them.

    Attributes
    ----------
    units
        Those of effects.
    noise_model
        The name of the model that whitened. Where runs differ, the names are joined by commas.
    neighbour_correlation
        That of the residuals. Files of version 1 do not have it.
    """

    pooled: PooledStatistics
    units: str
    noise_model: str
    neighbour_correlation: float | None = None

    def save(self, path: Path) -> Path:
        """Write the statistics as ``.npz``."""
        arrays: dict[str, object] = {}
        runs = []
        for number, run in enumerate(self.pooled.runs):
            arrays |= {f"{number}_{name}": getattr(run, name) for name in _ARRAYS}
            arrays |= {f"{number}_map_{name}": values for name, values in run.maps.items()}
            if run.residuals is not None:
                for name in _RESIDUAL_ARRAYS:
                    arrays[f"{number}_residuals_{name}"] = getattr(run.residuals, name)
            if run.shared is not None:
                arrays[f"{number}_shared"] = run.shared
            runs.append(
                {
                    "Conditions": run.names,
                    "Maps": list(run.maps),
                    "Volumes": run.n_volumes,
                    "DegreesOfFreedom": run.dof,
                    "NoiseModel": run.noise_model,
                }
            )
        metadata = {
            "Units": self.units,
            "NoiseModel": self.noise_model,
            "NeighbourCorrelation": self.neighbour_correlation,
            "Runs": runs,
        }
        return save_arrays(path, "statistics", _VERSION, metadata, arrays)

    @classmethod
    def load(cls, path: Path | str, space: Space) -> "Statistics":
        """Read what :meth:`save` wrote for the voxels of ``space``."""
        metadata, arrays = load_arrays(path, "statistics", _VERSION)
        runs = [
            RunStatistics(
                names=tuple(run["Conditions"]),
                maps={name: arrays[f"{number}_map_{name}"] for name in run["Maps"]},
                n_volumes=run["Volumes"],
                dof=run["DegreesOfFreedom"],
                residuals=_residuals(arrays, f"{number}_residuals_"),
                shared=arrays.get(f"{number}_shared"),
                noise_model=run.get("NoiseModel", metadata["NoiseModel"]),
                **{name: arrays[f"{number}_{name}"] for name in _ARRAYS},
            )
            for number, run in enumerate(metadata["Runs"])
        ]
        if runs[0].n_voxels != space.n_sites:
            raise InputError(
                f"{path} is of {runs[0].n_voxels} voxels and the mask has {space.n_sites}. Use "
                "the mask_file that Prewhiten gave with it."
            )
        return cls(
            pool_runs(runs),
            metadata["Units"],
            metadata["NoiseModel"],
            metadata.get("NeighbourCorrelation"),
        )


def _residuals(arrays: Mapping[str, Any], prefix: str) -> Residuals | None:
    if f"{prefix}codes" not in arrays:
        return None
    return Residuals(**{name: arrays[prefix + name] for name in _RESIDUAL_ARRAYS})
