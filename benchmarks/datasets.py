"""Where the public datasets are. They are not part of the project."""

import os
from pathlib import Path

_BESIDE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared" / "data"


def real_data(name: str) -> Path:
    """The folder of one dataset, under ``$BVS_FMRI_DATA``."""
    folder = Path(os.environ.get("BVS_FMRI_DATA", _BESIDE_CHECKOUT)) / name
    if not folder.is_dir():
        raise FileNotFoundError(f"The dataset {name!r} is not under $BVS_FMRI_DATA.")
    return folder
