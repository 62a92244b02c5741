"""The file with the correlations between the estimates of one subject's contrasts."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Contrast
from bvs_core.noise import PooledStatistics
from bvs_core.noise.correlation import contrast_correlations
from bvs_fmri.files.storage import damaged, load_arrays, save_arrays
from bvs_fmri.outputs import Outputs, Stored
from bvs_fmri.space import Space, restore_space

SUFFIX = "correlations"
# The file grows with the square of the number of contrasts, and would soon outweigh their maps.
MOST_CONTRASTS = 16

_FORMAT = ("contrast correlations", 1)
_STEPS = np.iinfo(np.int16).max


def add_correlations(
    outputs: Outputs, space: Space, statistics: PooledStatistics, contrasts: Sequence[Contrast]
) -> None:
    """Add the file, if there are between 2 and ``MOST_CONTRASTS`` t contrasts."""
    contrasts = [contrast for contrast in contrasts if not contrast.is_f]
    if not 2 <= len(contrasts) <= MOST_CONTRASTS:
        return
    sidecar = {
        "Description": "For each pair of contrasts, the correlation of their estimates at each "
        f"{space.noun}, times {_STEPS}. The group level reads it for contrasts within subjects.",
        "Units": "arbitrary",
        "Contrasts": [contrast.label for contrast in contrasts],
    }
    write = partial(_write, space, statistics, contrasts)
    outputs.files.append(Stored(SUFFIX, {"desc": outputs.step}, sidecar, ".npz", write))


def _write(
    space: Space, statistics: PooledStatistics, contrasts: Sequence[Contrast], path: Path
) -> None:
    vectors = np.array([contrast.vector(statistics.names) for contrast in contrasts])
    codes = np.rint(contrast_correlations(statistics, vectors) * _STEPS).astype(np.int16)
    labels, (geometry, arrays) = [contrast.label for contrast in contrasts], space.stored()
    metadata = {**geometry, "Contrasts": labels, "SpaceArrays": list(arrays)}
    pairs = zip(*np.triu_indices(len(labels), 1), strict=True)
    arrays |= {f"pair{i}_{j}": values for (i, j), values in zip(pairs, codes, strict=True)}
    save_arrays(path, *_FORMAT, metadata, arrays, compress=True)


def read_correlation(path: Path, labels: tuple[str, str], space: Space) -> Floats:
    """(n_sites,) the correlation of two contrasts, at sites within the subject's mask."""
    metadata = load_arrays(path, *_FORMAT, names=[])[0]
    try:
        name = "pair{}_{}".format(*sorted(map(metadata["Contrasts"].index, labels)))
        arrays = load_arrays(path, *_FORMAT, names=[name, *metadata["SpaceArrays"]])[1]
        stored = restore_space(metadata, arrays)
        values = arrays[name][space.within(stored)] / _STEPS
        if len(values) < space.n_sites:
            raise ValueError("its mask is too small")
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise damaged(path, f"it does not fit the maps of {' and '.join(labels)}") from error
    return values
