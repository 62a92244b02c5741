"""One contrast's unshrunk estimate: what every spatial model starts from, at either level."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Floats
from bvs_core.errors import InputError

__all__ = ["ContrastEstimate", "FEstimate"]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Estimate:
    """What an estimate of any rank knows of the data that it is from."""

    n_observations: int | None = None
    null_source: Callable[..., Any] | None = field(default=None, repr=False)

    def null_maps(self, n_maps: int, seed: int, n_threads: int = 1) -> Any:
        """Make maps of z that have this estimate's noise and no effect.

        Parameters
        ----------
        n_maps, seed, n_threads : int

        Returns
        -------
        NullMaps or None
            None if ``n_maps`` is 0.
        """
        if not n_maps:
            return None
        if not self.null_source:
            raise InputError("This estimate does not know its data, so it has no null maps.")
        return self.null_source(n_maps, seed=seed, n_threads=n_threads)


@checked()
@dataclass(frozen=True, eq=False)
class ContrastEstimate(_Estimate):
    """Generalised least squares for one contrast, with all other columns under a flat prior.

    These are sufficient for the contrast's effect beta and the noise variance s2. The likelihood
    is ``s2**(-(dof + 1) / 2) * exp(-(rss + precision * (beta - effect)**2) / (2 * s2))``.

    Attributes
    ----------
    effect : (n_voxels,)
        The estimate, in the units of the series.
    precision : (n_voxels,)
        The inverse of the estimate's sampling variance when the noise variance is 1.
    rss : (n_voxels,)
        The residual sum of squares of the whitened series.
    dof : float
        Residual degrees of freedom of the full model.
    n_observations, null_source : optional
        The volumes or subjects that were fitted, and what :meth:`null_maps` calls.
    """

    effect: Floats
    precision: Floats
    rss: Floats
    dof: float
    rank: ClassVar[int] = 1
    signed: ClassVar[bool] = True

    @property
    def statistic(self) -> Floats:
        """(n_voxels,) t, on ``dof`` degrees of freedom."""
        return self.effect / np.sqrt(self.variance)

    @property
    def variance(self) -> Floats:
        """(n_voxels,) the estimated sampling variance of ``effect``."""
        return self.rss / (self.dof * self.precision)


@checked()
@dataclass(frozen=True, eq=False)
class FEstimate(_Estimate):
    """Generalised least squares for the rows of an F contrast, taken together.

    Attributes
    ----------
    explained : (n_voxels,)
        The sum of squares that the rows explain beyond the rest of the design.
    rss : (n_voxels,)
        The residual sum of squares of the whitened series.
    size : (n_voxels,)
        The root mean square of the rows' estimates, in the units of the series.
    spread : (n_voxels,)
        The mean of the rows' sampling variances when the noise variance is 1.
    rank : int
        The number of independent rows.
    dof : float
        Residual degrees of freedom of the full model.
    n_observations, null_source : optional
        The volumes or subjects that were fitted, and what :meth:`null_maps` calls.
    """

    explained: Floats
    rss: Floats
    size: Floats
    spread: Floats
    rank: int
    dof: float
    signed: ClassVar[bool] = False

    @property
    def f(self) -> Floats:
        """(n_voxels,) the F statistic, on ``rank`` and ``dof`` degrees of freedom."""
        return self.explained * self.dof / (self.rank * self.rss)

    @property
    def effect(self) -> Floats:
        """(n_voxels,) ``size``."""
        return self.size

    @property
    def variance(self) -> Floats:
        """(n_voxels,) the mean of the rows' estimated sampling variances."""
        return self.spread * self.rss / self.dof

    statistic = f


Estimate: TypeAlias = ContrastEstimate | FEstimate
"""A contrast of any rank. Both kinds have the attributes that the spatial models read."""
