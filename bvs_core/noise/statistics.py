"""All that the spatial models need to know of one run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.noise.regression import Regression
from bvs_core.noise.residuals import Residuals, join_residuals


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class RunStatistics:
    """Cross-products of a run, after whitening and then projecting the nuisance columns out.

    Noise parameters and delays lie on a grid, whose points are called classes. Voxels of one
    class share a Gram matrix, so memory per voxel is linear in the number of conditions.

    Each voxel has one or more nodes. The first is at its estimated class. Any others complete a
    quadrature rule over the noise parameter.

    Attributes
    ----------
    names
        The conditions.
    gram : (n_classes, n_conditions, n_conditions)
        X'X.
    coefficients : (n_classes, 3)
        The two autoregressive coefficients and the moving-average one.
    delay : (n_classes,)
        Seconds by which the response is later than the design's.
    log_weight : (n_classes,)
        The part of the log marginal likelihood that depends on the class alone, and its log prior.
    classes : (n_nodes, n_voxels) int32
    cross : (n_nodes, n_voxels, n_conditions) float32
        X'y.
    total : (n_nodes, n_voxels)
        y'y.
    variance : (n_voxels,)
        Of the innovations, with all conditions fitted.
    maps
        Each estimated parameter by name, (n_voxels,).
    n_volumes
        The volumes that were fitted.
    dof
        ``n_volumes`` less the rank of the nuisance columns.
    residuals
        What null maps are made from. Statistics that an earlier release stored have none.
    shared : (n_lags,)
        The coefficients of an autoregression that all voxels have besides their own, if any.
    noise_model
        The model that was fitted, which is never ``auto``.
    """

    names: tuple[str, ...]
    gram: Floats
    coefficients: Floats
    delay: Floats
    log_weight: Floats
    classes: Ints
    cross: Floats
    total: Floats
    variance: Floats
    maps: Mapping[str, Floats]
    n_volumes: int
    dof: int
    residuals: Residuals | None = None
    shared: Floats | None = None
    noise_model: str | None = None

    @property
    def n_voxels(self) -> int:
        """The number of voxels."""
        return self.classes.shape[1]

    @property
    def n_nodes(self) -> int:
        """1 for a plug-in noise model, else the length of the quadrature rule."""
        return self.classes.shape[0]

    def regression(self, delay: float = 0.0) -> Regression:
        """The design that was fitted, at the nearest delay that occurs.

        Parameters
        ----------
        delay
            In seconds.

        Returns
        -------
        Regression
            Only statistics with ``residuals`` have it.
        """
        assert self.residuals is not None
        return self.residuals.regression(self.names, delay)

    def select(self, voxels: Bools | Ints) -> "RunStatistics":
        """The statistics of some of the voxels.

        Parameters
        ----------
        voxels
            A boolean for each voxel, or the indices of those to keep.

        Returns
        -------
        RunStatistics
        """
        return replace(
            self,
            classes=self.classes[:, voxels],
            cross=self.cross[:, voxels],
            total=self.total[:, voxels],
            variance=self.variance[voxels],
            maps={name: values[voxels] for name, values in self.maps.items()},
            residuals=self.residuals and self.residuals.select(voxels),
        )


def join_voxels(parts: Sequence[RunStatistics]) -> RunStatistics:
    """One run's statistics from those of several sets of its voxels, in the order given."""
    offsets = np.cumsum([0, *(len(part.gram) for part in parts[:-1])], dtype=np.int32)
    residuals = [part.residuals for part in parts if part.residuals]
    return replace(
        parts[0],
        gram=np.concatenate([part.gram for part in parts]),
        coefficients=np.concatenate([part.coefficients for part in parts]),
        delay=np.concatenate([part.delay for part in parts]),
        log_weight=np.concatenate([part.log_weight for part in parts]),
        classes=np.hstack([part.classes + at for part, at in zip(parts, offsets, strict=True)]),
        cross=np.hstack([part.cross for part in parts]),
        total=np.hstack([part.total for part in parts]),
        variance=np.hstack([part.variance for part in parts]),
        maps={name: np.hstack([part.maps[name] for part in parts]) for name in parts[0].maps},
        residuals=join_residuals(residuals) if residuals else None,
    )


def by_class(classes: Ints) -> Iterator[tuple[int, Ints]]:
    """Each class that occurs in a (n,) array, with the ascending positions where it does."""
    order = np.argsort(classes, kind="stable")
    starts = np.flatnonzero(np.diff(classes[order])) + 1
    for members in np.split(order, starts) if len(order) else ():
        yield int(classes[members[0]]), members


def generalised_inverse(gram: Floats) -> Floats:
    """Invert (..., p, p) Gram matrices. One run alone need not identify all its conditions."""
    length = np.sqrt(np.einsum("...ii->...i", gram))
    scale = np.divide(1, length, out=np.zeros_like(length), where=length > 0)
    outer = scale[..., :, None] * scale[..., None, :]
    return np.linalg.pinv(gram * outer, rcond=1e-11, hermitian=True) * outer
