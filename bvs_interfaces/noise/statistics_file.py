"""The whitened statistics of pooled runs, and the file that carries them between stages."""

from dataclasses import dataclass
from pathlib import Path

from bvs_core.errors import InputError
from bvs_core.noise import PooledStatistics, RunStatistics, pool_runs
from bvs_interfaces.files.storage import load_arrays, save_arrays
from bvs_interfaces.space import Space

_VERSION = 1
_ARRAYS = ("gram", "coefficients", "delay", "log_weight", "classes", "cross", "total", "variance")


@dataclass(frozen=True, eq=False)
class Statistics:
    """``units`` are those of effects. ``noise_model`` is the name of the model that whitened."""

    pooled: PooledStatistics
    units: str
    noise_model: str

    def save(self, path: Path) -> Path:
        """Write the statistics as ``.npz``."""
        arrays: dict[str, object] = {}
        runs = []
        for number, run in enumerate(self.pooled.runs):
            arrays |= {f"{number}_{name}": getattr(run, name) for name in _ARRAYS}
            arrays |= {f"{number}_map_{name}": values for name, values in run.maps.items()}
            runs.append(
                {
                    "Conditions": run.names,
                    "Maps": list(run.maps),
                    "Volumes": run.n_volumes,
                    "DegreesOfFreedom": run.dof,
                }
            )
        metadata = {"Units": self.units, "NoiseModel": self.noise_model, "Runs": runs}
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
                **{name: arrays[f"{number}_{name}"] for name in _ARRAYS},
            )
            for number, run in enumerate(metadata["Runs"])
        ]
        if runs[0].n_voxels != space.n_sites:
            raise InputError(
                f"{path} is of {runs[0].n_voxels} voxels and the mask has {space.n_sites}. Use "
                "the mask_file that Prewhiten gave with it."
            )
        return cls(pool_runs(runs), metadata["Units"], metadata["NoiseModel"])
