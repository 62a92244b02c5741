"""The maps of an unshrunk estimate, under nilearn's names and under ours."""

from collections.abc import Callable
from typing import Any

from scipy import special

from bvs_core.arrays import Floats
from bvs_core.calibration.f_maps import z_of
from bvs_core.errors import InputError, listing
from bvs_core.estimates import Estimate
from bvs_fmri.space import Space


def _p_value(estimate: Estimate) -> Floats:
    """One-sided, as nilearn's is."""
    if estimate.signed:
        return special.stdtr(estimate.dof, -estimate.statistic)
    return special.fdtrc(estimate.rank, estimate.dof, estimate.statistic)


NILEARN_MAPS: dict[str, Callable[[Estimate], Floats]] = {
    "z_score": z_of,
    "stat": lambda estimate: estimate.statistic,
    "p_value": _p_value,
    "effect_size": lambda estimate: estimate.effect,
    "effect_variance": lambda estimate: estimate.variance,
}
OWN_NAMES = {"z": "z_score", "estimate": "effect_size", "variance": "effect_variance"}
_INFERRED = ("active", "q", "ppi", "effect", "sd", "mcse", "tau", "count", "F")


def plain_image(space: Space, estimate: Estimate, output_type: str) -> Any:
    """One of those maps as an image, or for "all" a dictionary of nilearn's."""
    if output_type == "all":
        return {name: plain_image(space, estimate, name) for name in NILEARN_MAPS}
    values = NILEARN_MAPS[OWN_NAMES.get(output_type, output_type)](estimate)
    # A p of 0 would make the whole background look active.
    return space.image(values, outside=1 if output_type == "p_value" else 0)


def is_plain(output_type: str) -> bool:
    """Whether a map needs no spatial model."""
    return output_type in (*NILEARN_MAPS, *OWN_NAMES, "all")


def require_map(output_type: str) -> None:
    """Refuse a name that no map of the default method has, before any sampling."""
    if output_type not in _INFERRED:
        known = listing([*NILEARN_MAPS, "all", *OWN_NAMES, *_INFERRED])
        raise InputError(f"output_type={output_type!r} is not known. Give one of: {known}.")
