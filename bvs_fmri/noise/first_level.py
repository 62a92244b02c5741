"""A fitted first level, and the file that carries its statistics between stages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bvs_core.calibration import CalibrationSettings
from bvs_core.design import RunDesign
from bvs_core.errors import CalibrationWarning, InputError
from bvs_core.noise import PooledStatistics, RunStatistics, pool_runs
from bvs_core.noise.checks import SMOOTH_CORRELATION
from bvs_core.noise.residuals import Residuals
from bvs_fmri.files.storage import load_arrays, save_arrays
from bvs_fmri.response.fit import UsedResponse
from bvs_fmri.space import Space

# Version 2 adds each run's model, residuals and shared coefficients, and the smoothness.
# Version 3 adds the response.
_VERSION = 3
_ARRAYS = ("gram", "coefficients", "delay", "log_weight", "classes", "cross", "total", "variance")
_RESIDUAL_ARRAYS = ("codes", "scale", "kept", "nuisance", "delays", "task")


@dataclass(frozen=True, eq=False)
class FirstLevel:
    """The whitened statistics of pooled runs, from which every contrast is estimated.

    Attributes
    ----------
    space
        The sites that are valid in every run.
    units
        Those of effects.
    noise_model
        The name of the model that whitened. Where runs differ, the names are joined by commas.
    neighbour_correlation
        That of the residuals. Files of version 1 do not have it.
    response
        That of the regressors. Files before version 3 do not have it.
    designs
        Each run's, as fitted. Files do not have them.
    """

    space: Space
    pooled: PooledStatistics
    units: str
    noise_model: str
    neighbour_correlation: float | None = None
    response: UsedResponse | None = None
    designs: Sequence[RunDesign] = ()

    def described(self) -> dict[str, Any]:
        """What the sidecars of its results say of it."""
        response = self.response.as_metadata() if self.response else {}
        return {"NoiseModel": self.noise_model, **response}

    def calibration(self, asked: CalibrationSettings) -> CalibrationSettings:
        """The null maps that can be made. If there are none, it warns of what that means."""
        if asked.null_maps and self.pooled.has_residuals:
            return asked
        if asked.null_maps:
            CalibrationWarning.issue(
                "The statistics file holds no residuals to make null maps from, so the maps are "
                "not calibrated. Run Prewhiten again with this release."
            )
        if (correlation := self.neighbour_correlation or 0) > SMOOTH_CORRELATION:
            CalibrationWarning.issue(
                f"The residuals are spatially smooth: those of neighbours correlate at "
                f"{correlation:.2f}. Without null maps the spatial models take noise as "
                f"independent between {self.space.noun.plural}, so their probabilities will be too "
                "high and some clusters false. Raise CalibrationSettings.null_maps above 0."
            )
        return CalibrationSettings(null_maps=0)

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
            **self.described(),
            "NeighbourCorrelation": self.neighbour_correlation,
            "Runs": runs,
        }
        return save_arrays(path, "statistics", _VERSION, metadata, arrays)

    @classmethod
    def load(cls, path: Path | str, space: Space) -> "FirstLevel":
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
            space,
            pool_runs(runs),
            metadata["Units"],
            metadata["NoiseModel"],
            metadata.get("NeighbourCorrelation"),
            UsedResponse.stored_in(metadata),
        )


def _residuals(arrays: Mapping[str, Any], prefix: str) -> Residuals | None:
    if f"{prefix}codes" not in arrays:
        return None
    return Residuals(**{name: arrays[prefix + name] for name in _RESIDUAL_ARRAYS})
