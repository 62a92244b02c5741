"""Null maps of a contrast across subjects, by flipping the signs of their residuals.

The model without the contrast is fitted, and each subject's whole map of residuals gets a random
sign (Freedman and Lane's scheme, with flips for permutations). Every subject keeps its own spread
and smoothness, so groups may differ in both. The statistic is the t of weighted least squares,
or its F for a contrast of several rows.

For a plain mean the residuals are the estimates themselves, and the test is exact if they are
symmetric about zero. With other columns in the design it is approximate. Rows that have a mean of
their own in twos or threes, as in a paired design, get one sign: their residuals mirror each other,
so separate signs would cancel half of them, and the null maps would have far too light a tail.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from bvs_core.arrays import Floats, Ints
from bvs_core.calibration.f_maps import encode_f, f_to_z
from bvs_core.calibration.null_maps import NullMaps, t_to_z
from bvs_core.compute import blocks, thread_map
from bvs_core.design.contrasts import row_space
from bvs_core.seeds import random_stream

_VALUES_PER_BLOCK = 500_000
# Residuals below this share of the estimates' sum of squares are rounding errors.
_SMALLEST_RESIDUAL = 1e-6
_MOST_NUMBERED = 62
# The residuals of a pair correlate at -1, and those of three rows at -1/2.
_LARGEST_SET, _TIED = 3, -0.4
_SITES_FOR_SPREADS, _SPREAD_ROUNDS = 2000, 2


@dataclass(frozen=True, eq=False)
class SplitDesign:
    """A design as orthonormal columns: those that remain without a contrast, and the contrast's.

    Attributes
    ----------
    reduced : (n_subjects, n_columns - rank)
    tested : (n_subjects,), or (n_subjects, rank) for an F contrast
    """

    reduced: Floats
    tested: Floats

    @classmethod
    def of(cls, design: Floats, vector: Floats) -> "SplitDesign":
        """Split a (n_subjects, n_columns) design of full rank by weights, or by rows of them."""
        basis, triangle = np.linalg.qr(design)
        rotated = np.linalg.solve(triangle.T, np.transpose(vector))
        if rotated.ndim == 2:
            rows = row_space(rotated.T)
            return cls(basis @ null_space(rows), basis @ rows.T)
        return cls(basis @ null_space(rotated[None]), basis @ rotated / np.linalg.norm(rotated))

    @property
    def informative(self) -> Ints:
        """The subjects that enter the contrast's estimate, such as one group's for its mean."""
        return np.flatnonzero(self.tested_leverage > 1e-16)

    @cached_property
    def leaders(self) -> Ints:
        """(n_subjects,) the row whose sign each row takes, which is its own if it is unmatched."""
        leaders, reduced = np.arange(len(self.tested)), self.reduced
        sds = np.sqrt(np.maximum(1 - np.square(reduced).sum(axis=1), 1e-12))
        for row in self.informative[::-1]:
            members = -reduced @ reduced[row] < _TIED * sds * sds[row]
            members[row] = True
            has_own_mean = np.allclose(reduced @ (members @ reduced), members, atol=1e-6)
            if has_own_mean and members.sum() <= _LARGEST_SET:
                leaders[members] = row
        return leaders

    @property
    def independent(self) -> Ints:
        """The informative subjects that have a sign of their own."""
        return np.unique(self.leaders[self.informative])

    @property
    def tested_leverage(self) -> Floats:
        """(n_subjects,) each subject's leverage on the contrast's columns."""
        return np.square(self.tested).reshape(len(self.tested), -1).sum(axis=1)


def count_flips(n_subjects: int) -> int:
    """The flips that give new maps. Flipping every subject only mirrors a map."""
    return 2 ** (n_subjects - 1) - 1


def draw_flips(design: SplitDesign, n_maps: int, seed: int) -> Floats:
    """(n_maps, n_subjects) signs. No row repeats or mirrors another, or the real map.

    ``n_maps`` is at most :func:`count_flips` of the independent subjects.
    """
    rng = random_stream(seed, "sign flips")
    flips = rng.choice([-1.0, 1.0], (n_maps, len(design.tested)))
    first, *others = design.independent
    # With more subjects than an integer has bits, random rows do not repeat.
    if len(others) <= _MOST_NUMBERED:
        numbers = 1 + rng.choice(count_flips(1 + len(others)), n_maps, replace=False)
        bits = (numbers[:, None] >> np.arange(len(others))) & 1
        flips[:, first], flips[:, others] = 1, 1 - 2 * bits
    return flips[:, design.leaders]


def flipped_maps(
    estimates: Floats, weights: Floats, design: SplitDesign, flips: Floats, n_threads: int = 1
) -> tuple[Floats, NullMaps]:
    """The z of a contrast, and that of each flip.

    Parameters
    ----------
    estimates, weights : (n_subjects, n_sites)
        A weight of 0 marks a site that the subject lacks. Weights must come from the model without
        the contrast, so that the real signs play no part in them.
    design
    flips : (n_maps, n_subjects)
    n_threads

    Returns
    -------
    z : (n_sites,)
    null_maps : NullMaps
    """
    columns, signs = np.column_stack([design.reduced, design.tested]), flips.astype(np.float32)
    z = np.empty(estimates.shape[1])
    codes = np.empty((len(flips), len(z)), np.int8)
    spreads = _subject_spreads(estimates, weights, design.reduced)
    rank = design.tested.shape[1] if design.tested.ndim == 2 else None

    def fill(sites: slice) -> None:
        root = np.sqrt(weights[:, sites].T)
        dof = np.count_nonzero(root, axis=1) - columns.shape[1]
        basis, triangle = np.linalg.qr(root[:, :, None] * columns)
        basis[:, :, -1] *= np.sign(triangle[:, -1:, -1])
        residuals, shrinkage = _residuals(estimates[:, sites].T, root / spreads, design.reduced)
        residuals *= spreads
        real = _statistics(np.ones((1, len(columns))), residuals, basis, dof, rank)[0]
        null = _statistics(signs, residuals / shrinkage, basis, dof, rank)
        for each in np.unique(dof):
            alike = slice(None) if np.all(dof == each) else dof == each
            if rank is None:
                z[sites][alike] = t_to_z(real[alike], each)
                codes[:, sites][:, alike] = NullMaps.encode(null[:, alike], each)
            else:
                z[sites][alike] = f_to_z(real[alike], rank, each)
                codes[:, sites][:, alike] = encode_f(null[:, alike], rank, each)

    size = max(1, _VALUES_PER_BLOCK // (columns.shape[1] * max(flips.shape)))
    thread_map(fill, blocks(len(z), size), n_threads)
    return z, NullMaps(codes, shaped_by_effects=True, one_sided=rank is not None)


def _subject_spreads(estimates: Floats, weights: Floats, reduced: Floats) -> Floats:
    """(n_subjects,) the size of each subject's weighted residuals over the whole map.

    Flips are valid as far as residuals are the subjects' own errors. If the reduced model's fit
    ignored these spreads, a small and noisy group would pass a share of its errors to the others,
    whose flips would cancel it, and the null maps would be too weak.
    """
    sites = slice(None, None, max(1, estimates.shape[1] // _SITES_FOR_SPREADS))
    root = np.sqrt(weights[:, sites].T)
    spreads = np.ones(len(estimates))
    for _ in range(_SPREAD_ROUNDS if reduced.size else 0):
        residuals, shrinkage = _residuals(estimates[:, sites].T, root / spreads, reduced)
        expected = np.sum(shrinkage**2, axis=0, where=root > 0)
        # One site of typical spread is added, for a subject that the design fits exactly.
        typical = np.square(residuals).sum() / expected.sum() or 1.0
        spreads *= np.sqrt((np.square(residuals).sum(axis=0) / typical + 1) / (expected + 1))
    return spreads


def _residuals(estimates: Floats, root: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """Weighted least squares at each site, with (n_sites, n_subjects) square roots of weights.

    Return the weighted residuals, and the factor by which fitting has shrunk each one.
    """
    values = root * np.where(root > 0, estimates, 0)
    basis = np.linalg.qr(root[:, :, None] * columns)[0]
    residuals = values - np.einsum("vsc,vc->vs", basis, np.einsum("vsc,vs->vc", basis, values))
    # Where the fit is exact, rounding errors must not pass for data.
    residuals[np.linalg.norm(residuals, axis=1) < 1e-10 * np.linalg.norm(values, axis=1)] = 0
    return residuals, np.sqrt(np.maximum(1 - np.square(basis).sum(axis=2), 1e-8))


def _statistics(
    signs: Floats, residuals: Floats, basis: Floats, dof: Ints, rank: int | None
) -> Floats:
    """(n_maps, n_sites) the t of the last column of an orthonormal (n_sites, n_subjects, n) basis.

    With a ``rank``, it is the F of that many last columns. Flips leave the sum of squares alone, so
    all maps take one matrix product.
    """
    length = np.linalg.norm(residuals, axis=1, keepdims=True)
    terms = basis * (residuals / np.where(length > 0, length, 1))[:, :, None]
    fitted = signs @ np.ascontiguousarray(terms.T, signs.dtype)
    left = np.maximum(1 - np.square(fitted).sum(axis=0), _SMALLEST_RESIDUAL)
    if rank is not None:
        return np.square(fitted[-rank:]).mean(axis=0) * dof.astype(signs.dtype) / left
    return fitted[-1] * np.sqrt(dof.astype(signs.dtype) / left)
