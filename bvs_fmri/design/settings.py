"""The options that choose a design's columns."""

from dataclasses import dataclass

from bvs_core.errors import InputError
from bvs_core.settings import Settings, option
from bvs_fmri.files import limits


@dataclass(frozen=True, kw_only=True)
class RegressorSettings(Settings):
    """Which columns of the confounds and events files enter the design.

    Parameters
    ----------
    confounds
        Columns, patterns and named sets, or "none". By default, the six motion parameters.
    fd_threshold
        Volumes with a framewise displacement above this many millimetres are left out.
    dummy_scans
        How many first volumes are left out. By default, those marked as non-steady-state.
    modulators
        Events columns that scale the responses, each as COLUMN or CONDITION:COLUMN.
    condition_column
        The events column that names the conditions. By default, ``trial_type``.
    """

    confounds: tuple[str, ...] | None = option(
        None,
        "columns, patterns such as 'rot_*', the sets motion6, motion24, compcor and wmcsf, or "
        "none (default: motion6, with a warning where it is missing)",
        metavar="NAME",
    )
    fd_threshold: float | None = option(
        None, "leave out volumes with a framewise displacement above this", above=0, metavar="MM"
    )
    dummy_scans: int | None = option(
        None,
        "leave out the first N volumes (default: those that the confounds mark non-steady-state)",
        at_least=0,
        at_most=limits.VOLUMES,
        metavar="N",
    )
    modulators: tuple[str, ...] = option(
        (),
        "parametric modulators: columns of the events files, as COLUMN or CONDITION:COLUMN",
        metavar="COLUMN",
    )
    condition_column: str | None = option(
        None, "the events column that names the conditions (default: trial_type)", metavar="COLUMN"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.confounds and "none" in self.confounds and len(self.confounds) > 1:
            raise InputError("confounds cannot be 'none' and something else as well.")
