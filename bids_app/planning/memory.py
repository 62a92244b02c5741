"""The peak memory of a fit. The constants were measured, and rounded up."""

from bids_app.methods import method_named
from bids_app.options.request import Request
from bvs_fmri.design.design_file import Design
from bvs_fmri.space import Space
from bvs_fmri.space.runs import RUNS_AT_ONCE

# The interpreter and libraries, two runs' masked series, and the samplers' state.
_BASE_MEGABYTES = 500
_BYTES_PER_SAMPLE = 5
_BYTES_PER_MAP_VOXEL = 400
_BYTES_PER_CHAIN_VOXEL = 200
# Calibration keeps all runs' residuals, briefly twice, and two contrasts' null maps.
_BYTES_PER_RESIDUAL = 2
_NULL_CONTRASTS = 2
# Each null map has a regressor for each row of a contrast. They are drawn a run at a time.
_BYTES_PER_DRAWN_VOLUME = 64
_BYTES_PER_KEPT_VOLUME = 16
_BYTES_PER_NULL_MAP = 20_000


def subject_megabytes(request: Request, space: Space, design: Design) -> float:
    """What one analysis needs."""
    lengths = sorted(len(run.kept) for run in design.runs)
    per_voxel = (_BYTES_PER_SAMPLE + space.buffered_bytes) * sum(lengths[-RUNS_AT_ONCE:])
    per_voxel += _BYTES_PER_MAP_VOXEL * max(len(design.contrasts), len(design.names))
    per_null_map = 0
    if methods := [m for m in map(method_named, request.methods) if m.calibrated]:
        chains = max(getattr(request.settings(m.settings, m.name), "chains", 0) for m in methods)
        per_voxel += _BYTES_PER_RESIDUAL * sum(lengths) + _BYTES_PER_CHAIN_VOXEL * chains
        # A method that decides at the group level saves the null maps of all contrasts.
        saved = len(design.contrasts) * any(m.participant_fields for m in methods)
        rows = max((len(contrast.rows or [1]) for contrast in design.contrasts), default=1)
        per_row = _BYTES_PER_DRAWN_VOLUME * lengths[-1] + _BYTES_PER_KEPT_VOLUME * sum(lengths)
        per_null_map = (rows + 1) * per_row + (_NULL_CONTRASTS + saved) * space.n_sites
        per_null_map += _BYTES_PER_NULL_MAP
    null_maps = per_null_map * request.calibration.null_maps
    return _BASE_MEGABYTES + (space.n_sites * per_voxel + null_maps) / 1e6
