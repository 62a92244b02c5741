"""Settings of the calibration."""

from dataclasses import dataclass

from bvs_core.settings import MOST_DRAWS, Settings, option


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings(Settings):
    """How many null maps calibrate each map.

    Parameters
    ----------
    null_maps
        With 0, nothing is tempered or calibrated, and the probabilities are the model's own.
    """

    null_maps: int = option(
        256,
        "number of null maps, which have the data's own noise and no effect, from which error "
        "rates are estimated; with 0, maps are thresholded by the model's own probabilities",
        at_least=0,
        at_most=MOST_DRAWS,
        metavar="N",
    )
