"""Traits that the methods which start from prewhitened statistics have in common."""

from typing import Any

from nipype.interfaces.base import File, traits

from bvs_core.decisions import DecisionRule
from bvs_interfaces.stage.base import SeededInputSpec, settings_spec

_DecisionSpec = settings_spec(DecisionRule)


class WhitenedInputSpec(_DecisionSpec, SeededInputSpec):  # type: ignore[misc,valid-type]
    """The files of a voxelwise fit, its seed and its decision rule."""

    statistics_file = File(exists=True, mandatory=True, desc="from Prewhiten")
    mask_file = File(exists=True, mandatory=True, desc="from Prewhiten")
    design_file = File(exists=True, mandatory=True, desc="from HRFConvolution; names the contrasts")
    background_file = File(exists=True, desc="an image on the mask's grid, to draw maps on")


def per_contrast(description: str) -> Any:
    """An output with one file for each contrast."""
    return traits.List(File(exists=True), desc=f"{description}, one per contrast")
