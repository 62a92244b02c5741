"""What was learned of one person's response."""

from dataclasses import dataclass, field

from bvs_core.arguments import checked
from bvs_core.design.shape import ResponseShape
from bvs_core.response.event_locked import EventLocked

LONGEST_DELAY = 8.0
"""Seconds, either way."""

# The canonical response peaks at 5 s. One that peaks by 2 s, or from 9 s on, is not believed.
_TOO_EARLY, _TOO_LATE = -3.0, 4.0


@checked()
@dataclass(frozen=True, eq=False)
class LearnedResponse:
    """A response's shape, and the evidence for it.

    Attributes
    ----------
    shape
        How it differs from the named response. Without clear evidence, not at all.
    n_sampled, n_responding
        The voxels that were examined, and those of them that clearly respond at some delay.
    gain
        How much the best shape raised the log likelihood of each of the strongest voxels. It is
        None if too few respond.
    rival
        Another delay, in seconds, that fits about as well, as under periodic blocks.
    event_locked
        The strongest voxels' mean signal around the onsets, unless too few respond.
    """

    shape: ResponseShape = field(default_factory=ResponseShape)
    n_sampled: int = 0
    n_responding: int = 0
    gain: float | None = None
    rival: float | None = None
    event_locked: EventLocked | None = None

    @property
    def timing_warning(self) -> str | None:
        """What to tell the user of a delay that no physiology explains."""
        delay = self.shape.delay
        if _TOO_EARLY < delay < _TOO_LATE:
            return None
        amount = f"{'at least ' if abs(delay) >= LONGEST_DELAY else ''}{abs(delay):g} s"
        text = (
            f"The response comes {amount} {'later' if delay > 0 else 'earlier'} than the canonical "
            "one, which no physiology explains. Check the events' onsets: they must count from the "
            "first volume that the image holds. The maps were fitted with this delay."
        )
        if self.rival is not None:
            text += (
                f" The design is periodic, and a delay of {self.rival:+g} s fits about as well, so "
                "the effects' signs cannot be trusted until the onsets are right."
            )
        return text
