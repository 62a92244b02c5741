"""The inputs of the methods that start from prewhitened statistics."""

from dataclasses import dataclass, replace
from typing import Any

from nipype.interfaces.base import File

from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.design import Contrast
from bvs_core.estimates import ContrastEstimate
from bvs_core.settings import Settings
from bvs_fmri.bundle import Bundle
from bvs_fmri.design.design_file import Design
from bvs_fmri.figures.brain import painter_of
from bvs_fmri.figures.painter import Painter
from bvs_fmri.maps import ContrastFiles
from bvs_fmri.noise.sections import uncalibrated_warnings
from bvs_fmri.noise.statistics_file import Statistics
from bvs_fmri.space import Labels, Space, load_space
from bvs_interfaces.findings import LabelsInputSpec, labels_of
from bvs_interfaces.stage import SeededInputSpec, Stage, settings_spec

_DecidingSpec = settings_spec(DecisionRule, CalibrationSettings)


class WhitenedInputSpec(_DecidingSpec, SeededInputSpec, LabelsInputSpec):  # type: ignore[misc,valid-type]
    """The files of a voxelwise fit, its seed, its decision rule and its number of null maps."""

    statistics_file = File(exists=True, mandatory=True, desc="from Prewhiten")
    mask_file = File(exists=True, mandatory=True, desc="from Prewhiten")
    design_file = File(exists=True, mandatory=True, desc="from HRFConvolution; names the contrasts")
    background_file = File(exists=True, desc="an image on the mask's grid, to draw maps on")


@dataclass(frozen=True, eq=False)
class Whitened:
    """What those files hold. ``metadata`` is what every sidecar says of the fit."""

    space: Space
    painter: Painter
    statistics: Statistics
    contrasts: list[Contrast]
    calibration: CalibrationSettings
    metadata: dict[str, Any]
    labels: Labels | None = None

    @classmethod
    def read(cls, stage: Stage, bundle: Bundle, settings: Settings) -> "Whitened":
        """Read the inputs of a stage that fits a model with these settings."""
        space = load_space(stage.inputs.mask_file)
        labels = labels_of(stage, space)
        statistics = Statistics.load(stage.inputs.statistics_file, space)
        calibration = stage.settings(CalibrationSettings)
        if calibration.null_maps and not statistics.pooled.has_residuals:
            calibration = CalibrationSettings(null_maps=0)
            bundle.warn(
                f"{stage.inputs.statistics_file} holds no residuals to make null maps from, so the "
                "maps are not calibrated. Run Prewhiten again with this release."
            )
        if not calibration.null_maps:
            bundle.warn(*uncalibrated_warnings(statistics))
        metadata = {
            "ModelSettings": settings.as_dict(),
            "NoiseModel": statistics.noise_model,
            "RandomSeed": stage.inputs.random_seed,
        }
        painter = painter_of(space, stage.optional("background_file"))
        contrasts = Design.load(stage.inputs.design_file).contrasts
        return cls(space, painter, statistics, contrasts, calibration, metadata, labels)

    def estimates(self) -> list[ContrastEstimate]:
        """The unshrunk estimate of each contrast that is not an F contrast."""
        pooled = self.statistics.pooled
        return pooled.contrasts([c.vector(pooled.names) for c in self.contrasts if not c.is_f])

    def files(self, bundle: Bundle, contrast: Contrast) -> ContrastFiles:
        """What adds a contrast's files to a bundle."""
        units = self.statistics.units
        files = ContrastFiles(bundle, self.space, contrast, units, self.metadata)
        return replace(files, is_f=contrast.is_f, labels=self.labels)
