"""A response that comes earlier or later than a named one, and is narrower or wider."""

import math
from dataclasses import dataclass

from bvs_core.arguments import checked
from bvs_core.arrays import Floats
from bvs_core.design.hrf import Response, peak_time
from bvs_core.errors import InputError


@checked()
@dataclass(frozen=True)
class ResponseShape:
    """How a response differs from a named one. The default is no difference.

    Parameters
    ----------
    delay
        Seconds by which its peak is later.
    width
        The factor by which it is stretched about its peak.
    area
        The level at which a long block's regressor settles.
    """

    delay: float = 0.0
    width: float = 1.0
    area: float = 1.0

    def __post_init__(self) -> None:
        if not (math.isfinite(self.delay + self.width + self.area) and self.width > 0 < self.area):
            raise InputError(f"{self} is no response. Give a positive width and area.")

    def apply(self, response: Response) -> Response:
        """Give a response this shape.

        Parameters
        ----------
        response
            A tabulated response of unit area.

        Returns
        -------
        Response
        """
        if (self.delay, self.width, self.area) == (0, 1, 1):
            return response
        return _Reshaped(response.density, response.cumulative, self, peak_time(response))


@dataclass(frozen=True, eq=False)
class _Reshaped(Response):
    """Reads the table on another clock, so that no part of an early or wide response is cut off."""

    shape: ResponseShape
    peak: float

    def to_impulse(self, lag: Floats) -> Floats:
        return super().to_impulse(self._table_time(lag)) * (self.shape.area / self.shape.width)

    def to_step(self, lag: Floats) -> Floats:
        return super().to_step(self._table_time(lag)) * self.shape.area

    def _table_time(self, lag: Floats) -> Floats:
        return self.peak + (lag - self.shape.delay - self.peak) / self.shape.width
