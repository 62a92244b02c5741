"""The palette of all pictures: colours of lines, and scales as tables."""

from functools import cache
from typing import Any

import numpy as np

INK, BLUE, ORANGE, GREY = "#1c2430", "#2166ac", "#d6604d", "#777777"
SERIES = (BLUE, "#e08214", "#1b9e77", "#c51b7d", "#7570b3", "#8c510a")
"""Colours that tell lines apart."""

N_COLOURS = 256

_RAMPS: dict[str, dict[float, str]] = {
    # Blue turns to red at 0 with no grey between, so that the weakest active voxels stand out too.
    "signed": {
        0: "b3f0ff",
        0.2: "1fb4ff",
        0.4999: "1e50e6",
        0.5: "dc1e0a",
        0.8: "ff9b00",
        1: "fff27a",
    },
    "positive": {0: "dc1e0a", 0.6: "ff9b00", 1: "fff27a"},
    "diverging": {0: "0b3a75", 0.25: "5a9fd0", 0.5: "f7f7f7", 0.75: "e8825f", 1: "7a0a1e"},
    "rising": {0: "1d1147", 0.35: "2a6a94", 0.7: "4cbb7c", 1: "f7ec55"},
    "hues": {0: "8a2be2", 0.2: "1fb4ff", 0.45: "4cdb7c", 0.7: "f7ec55", 1: "ff1e0a"},
    "grey": {0: "000000", 1: "ffffff"},
}


@cache
def colour_table(name: str) -> Any:
    """(N_COLOURS, 3) uint8, from low to high."""
    levels = np.linspace(0, 1, N_COLOURS)
    stops = np.array([list(bytes.fromhex(colour)) for colour in _RAMPS[name].values()])
    channels = [np.interp(levels, list(_RAMPS[name]), channel) for channel in stops.T]
    return np.rint(np.column_stack(channels)).astype(np.uint8)


def coloured(values: Any, limits: tuple[float, float], name: str) -> Any:
    """(..., 3) uint8 colours. Values beyond the limits take those of the ends.

    >>> coloured(np.array([0.0, 7.0]), (0, 1), "grey").tolist()
    [[0, 0, 0], [255, 255, 255]]
    """
    low, high = limits
    share = np.nan_to_num((values - low) / ((high - low) or 1))
    return colour_table(name)[np.clip(share * N_COLOURS, 0, N_COLOURS - 1).astype(np.uint8)]
