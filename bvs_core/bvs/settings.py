"""Settings of spatial Bayesian variable selection."""

from dataclasses import dataclass, replace
from typing import Any

from bvs_core.errors import InputError
from bvs_core.graph import DEFAULT_NEIGHBOURS, NEIGHBOURHOODS
from bvs_core.settings import MOST_CHAINS, Settings, Unset, given, option

_THETA_MAX = 2.0
# Under tempered evidence whole clusters are in doubt, and 0.02 would take six times as long.
_SIGNED_TOLERANCE, _UNSIGNED_TOLERANCE = 0.05, 0.02


@dataclass(frozen=True, kw_only=True)
class BVSSettings(Settings):
    """The priors, and how long to sample.

    Parameters
    ----------
    neighbours
        For whoever builds the graph. A fit refuses any number but the default and its graph's.
    model, slab, slab_scale, selection
        The model is signed unless one of these asks for what only the unsigned model has.
    boundary, theta, theta_max, prior_rate
        The spatial prior. The signed model learns its coupling only if ``theta_max`` is given.
    temper
        The factor on every log Bayes factor.
    chains, tolerance, stopping, burn_in, max_iterations
        The sampling. Unless a tolerance is given, the field holds the unsigned model's, and the
        signed model uses its own. :meth:`resolved` shows what a fit uses.
    """

    neighbours: int = option(
        DEFAULT_NEIGHBOURS,
        "neighbours of a voxel: 6, 18 or 26 in the volume, or 4, 8 or 12 within its slice",
        choices=NEIGHBOURHOODS,
    )
    boundary: str = option(
        "inactive",
        "count neighbours outside the mask as inactive, or leave them out as Lee et al. do",
        choices=("inactive", "free"),
    )
    theta: float | None = option(
        None,
        "fix the strength of the spatial prior, the coupling between neighbours; by default the "
        "signed model sets it from the noise's smoothness, and the unsigned model learns it",
        at_least=0,
        at_most=100,
    )
    theta_max: float | None = option(
        Unset(_THETA_MAX),
        f"learn the coupling, under a uniform prior up to this bound (unsigned: {_THETA_MAX:g})",
        above=0,
        at_most=100,
    )
    slab: str = option(
        "auto",
        "prior of an active effect in the unsigned model: centred on zero with a learned scale g, "
        "or that of Lee et al., centred on the estimate with g equal to the number of volumes; "
        "auto is one-sided in the signed model, and otherwise learned",
        choices=("auto", "learned", "paper"),
    )
    slab_scale: float | None = option(
        None, "fix the slab's scale g, in the unsigned model", above=0, metavar="G"
    )
    selection: str = option(
        "auto",
        "joint selects all conditions together, in the unsigned model only; separate tests each "
        "with the others in the model, as a GLM does; auto is joint in the unsigned model, and "
        "otherwise separate",
        choices=("auto", "joint", "separate"),
    )
    prior_rate: float = option(
        0.5,
        "with an anatomical prior, the chance of activation where the prior's image is 1, before "
        "neighbours are counted",
        above=0,
        below=1,
        metavar="P",
    )
    chains: int = option(
        2, "Markov chains, from dispersed starts", at_least=2, at_most=MOST_CHAINS, metavar="N"
    )
    tolerance: float | None = option(
        Unset(_UNSIGNED_TOLERANCE),
        "stop when every probability's Monte Carlo error is within this (signed: "
        f"{_SIGNED_TOLERANCE:g}; unsigned: {_UNSIGNED_TOLERANCE:g})",
        above=0,
    )
    stopping: str = option(
        "absolute",
        "measure the tolerance in probability, or in posterior standard deviations as Gong and "
        "Flegal do",
        choices=("absolute", "relative"),
    )
    burn_in: int = option(60, "iterations that each chain discards", at_least=8, metavar="N")
    max_iterations: int = option(
        5000, "most iterations of each chain, after the burn-in", at_least=8, metavar="N"
    )
    model: str = option(
        "auto",
        "signed: a voxel is negative, inactive or positive; unsigned: it is inactive or active, "
        "as in Lee et al.; auto is signed, unless an option of the unsigned model is given or "
        "there are neither null maps nor a temper",
        choices=("auto", "signed", "unsigned"),
    )
    temper: float | None = option(
        None,
        "fix the factor on every log Bayes factor, which allows for noise that neighbours share; "
        "it is otherwise chosen on the null maps, and is 1 without them",
        above=0,
        at_most=1,
        metavar="W",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.theta is not None and self.theta > self.theta_limit:
            raise InputError(
                f"theta is {self.theta:g}, above theta_max of {self.theta_limit:g}. "
                "Raise theta_max."
            )
        if self.model == "signed" and self._unsigned_options:
            raise InputError(
                f"{self._unsigned_options[0]} has a meaning only in the unsigned model. "
                "Leave it out, or leave out the choice of the signed model."
            )

    def resolved(self, *, calibrated: bool) -> "BVSSettings":
        """The settings that a fit uses, with the model and the tolerance filled in.

        Parameters
        ----------
        calibrated
            Whether the fit has null maps. Without them or a temper, ``auto`` is the unsigned model,
            since the signed one takes far more noise for activation unless it is tempered.

        Returns
        -------
        BVSSettings
        """
        signed = self.signed and (calibrated or self.model == "signed" or self.temper is not None)
        tolerance = given(self.tolerance) or (_SIGNED_TOLERANCE if signed else _UNSIGNED_TOLERANCE)
        return replace(self, model="signed" if signed else "unsigned", tolerance=tolerance)

    def as_metadata(self) -> dict[str, Any]:
        """Resolved settings for a sidecar, from which the same fit can be made again.

        Returns
        -------
        dict
            As from :meth:`as_dict`, but ``theta_max`` is None if the signed model was given none.
        """
        theta_max = given(self.theta_max) if self.signed else self.theta_limit
        return {**self.as_dict(), "theta_max": theta_max}

    @property
    def signed(self) -> bool:
        """Whether these settings give the signed model, if there are null maps."""
        return self.model != "unsigned" and not self._unsigned_options

    @property
    def joint(self) -> bool:
        """Whether these settings select conditions together."""
        return not self.signed and self.selection != "separate"

    @property
    def learns_theta(self) -> bool:
        """Whether these settings learn the coupling from the map."""
        return self.theta is None and (not self.signed or given(self.theta_max) is not None)

    @property
    def theta_limit(self) -> float:
        """The largest coupling."""
        return self.theta_max or _THETA_MAX

    @property
    def _unsigned_options(self) -> list[str]:
        asked = {
            f"The slab '{self.slab}'": self.slab != "auto",
            "A slab scale": self.slab_scale is not None,
            "Joint selection": self.selection == "joint",
        }
        return [name for name, is_asked in asked.items() if is_asked]
