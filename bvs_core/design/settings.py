"""Settings of the first-level design."""

from dataclasses import dataclass

from bvs_core.design.hrf import HRF_NAMES, LEARNED
from bvs_core.errors import InputError
from bvs_core.settings import Settings, option

MID_VOLUME = 0.5
"""The share of the repetition time at which a volume counts as taken, unless more is known."""


@dataclass(frozen=True, kw_only=True)
class DesignSettings(Settings):
    """How events become regressors, and which drift is removed.

    Parameters
    ----------
    hrf
        The response: "canonical", "glover", "gamma" or "poisson". "learned" is the canonical one
        until ``learn_response`` gives it a delay and a width, as the models and interfaces do.
    hrf_derivatives
        How many of its derivatives are nuisance regressors: 1 for time, 2 for dispersion too.
    high_pass
        The cut-off of the cosine drift model in Hz; 0 is off.
    epochs
        The number of epochs that each condition is split into, or "repetition".
    low_pass
        A cut-off in Hz. The cosines above it are nuisance regressors too.
    no_screening
        Keeps the models and interfaces from adapting the design to spikes and filters in a run.
    """

    hrf: str = option(
        LEARNED,
        "haemodynamic response function; learned is the canonical double gamma with the delay and "
        "width that the runs show, if they show them clearly",
        choices=(LEARNED, *HRF_NAMES),
    )
    hrf_derivatives: int = option(
        0,
        "HRF derivatives to add as nuisance regressors: 1 for the temporal derivative, 2 for the "
        "dispersion derivative too",
        choices=(0, 1, 2),
    )
    high_pass: float = option(
        1 / 128,
        "high-pass cut-off of the cosine drift model; 1/128 Hz is SPM's 128 s, and 0 turns it off",
        at_least=0,
        at_most=1000,
        metavar="HZ",
    )
    epochs: str | None = option(
        None,
        "map the change over time: split each condition into N epochs, or by 'repetition'",
        metavar="N",
    )
    low_pass: float | None = option(
        None,
        "also remove frequencies above this, for bvs and gmrf; the noise models need no such "
        "filter, and it costs degrees of freedom",
        above=0,
        at_most=1000,
        metavar="HZ",
    )
    no_screening: bool = option(
        False,
        "do not look in the series for spikes, repeated volumes and earlier filters; blank volumes "
        "are still left out",
    )

    def __post_init__(self) -> None:
        if isinstance(self.epochs, int):
            object.__setattr__(self, "epochs", str(self.epochs))
        super().__post_init__()
        if self.low_pass is not None and self.low_pass <= self.high_pass:
            raise InputError(
                f"low_pass is {self.low_pass:g} Hz, which leaves nothing above the high-pass "
                f"cut-off of {self.high_pass:g} Hz. Raise it."
            )
        epochs = self.epochs or "repetition"
        if epochs != "repetition" and not (epochs.isdecimal() and 2 <= float(epochs) <= 500):
            raise InputError(f"epochs must be 'repetition' or from 2 to 500, not {epochs!r}.")
