"""A response that comes earlier or later than a named one, and is narrower or wider."""

from dataclasses import dataclass

from bvs_core.arrays import Floats
from bvs_core.design.hrf import Response, peak_time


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
        if self == ResponseShape():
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
