"""One contrast's unshrunk estimate: what smoothing and group models start from."""

from dataclasses import dataclass

from bvs_core.arguments import checked
from bvs_core.arrays import Floats

__all__ = ["ContrastEstimate", "FEstimate"]


@checked()
@dataclass(frozen=True, eq=False)
class ContrastEstimate:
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
    """

    effect: Floats
    precision: Floats
    rss: Floats
    dof: float

    @property
    def variance(self) -> Floats:
        """(n_voxels,) the estimated sampling variance of ``effect``."""
        return self.rss / (self.dof * self.precision)


@checked()
@dataclass(frozen=True, eq=False)
class FEstimate:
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
    """

    explained: Floats
    rss: Floats
    size: Floats
    spread: Floats
    rank: int
    dof: float

    @property
    def f(self) -> Floats:
        """(n_voxels,) the F statistic, on ``rank`` and ``dof`` degrees of freedom."""
        return self.explained * self.dof / (self.rank * self.rss)
