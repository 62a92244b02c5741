"""What a column of a design stands for. Names are made from this, and never taken apart."""

from dataclasses import dataclass
from enum import StrEnum

from bvs_core.arguments import checked


@checked()
@dataclass(frozen=True)
class Column:
    """The meaning of one task column, or of one of its derivatives.

    Parameters
    ----------
    condition
        The name of the trials.
    modulator
        The variable that scales their responses, if any.
    epoch
        The epoch that they belong to, counted from 1, if conditions are split.
    derivative
        "derivative" or "dispersion", for a derivative of the response.

    Examples
    --------
    >>> Column("face", modulator="rt", epoch=2).name
    'face_x_rtEpoch02'
    """

    condition: str
    modulator: str | None = None
    epoch: int | None = None
    derivative: str | None = None

    @property
    def series(self) -> str:
        """The name that all epochs of this column share."""
        return f"{self.condition}_x_{self.modulator}" if self.modulator else self.condition

    @property
    def name(self) -> str:
        """The name in design tables and contrasts."""
        name = self.series if self.epoch is None else f"{self.series}Epoch{self.epoch:02d}"
        return f"{name}_{self.derivative}" if self.derivative else name


class Nuisance(StrEnum):
    """The kinds of column that are fitted and not mapped."""

    DERIVATIVE = "derivative"
    DISPERSION = "dispersion"
    CONFOUND = "confound"
    DRIFT = "drift"
    LOW_PASS = "low_pass"
    CONSTANT = "constant"
