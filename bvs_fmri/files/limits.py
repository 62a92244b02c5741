"""The largest inputs that are accepted. All lie well above real use."""

from bvs_core.errors import InputError

GRID_VOXELS = 100_000_000
MASK_VOXELS = 10_000_000
SURFACE_VALUES = 2_000_000_000
VOLUMES = 20_000
CONDITIONS = 500
CONFOUNDS = 2_000
EVENTS = 100_000
ROWS = 1_000_000
COLUMNS = 20_000
TEXT_BYTES = 200_000_000
JSON_BYTES = 16_000_000
LINE_CHARACTERS = 2_000_000
TABLE_MEMORY = 450_000_000
VARIABLES = 2_000
VARIABLE_VALUES = 10_000_000
CONTRASTS = 2_000
SMOOTHING = 100.0
CORES = 4_096
MEGABYTES = 100_000_000
TASKS = 100_000


def within_limit(source: object, count: int, limit: int, things: str, remedy: str) -> None:
    """Refuse a source that has more ``things`` than the limit."""
    if count > limit:
        raise InputError(f"{source} has {count:,} {things}; the limit is {limit:,}. {remedy}")
