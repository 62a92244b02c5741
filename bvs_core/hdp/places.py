"""Where subjects are active together: a prevalence for each voxel, learned across subjects.

A voxel is of one kind. Either no effect is shared there, or a share of all people (the prevalence)
has an effect of one sign and of about one size, in standard errors. The kinds' frequencies are
learned from all voxels by maximum likelihood. Subjects are independent, so that their evidence at
one voxel needs no temper.

What a subject is told of a voxel comes from the other subjects alone, the frequencies included.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.calibration.null_maps import Z_STEP, NullMaps
from bvs_core.compute import blocks

PREVALENCES = (0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0)
SIZES = (1.25, 2.0, 3.2, 5.0, 7.5)
SIZE_SPREAD = 1 / 3
"""The standard deviation of the active subjects' effects at a voxel, over their mean."""
OWN_RATE = 0.005
"""The chance of an effect that is a subject's own, which says nothing of the other subjects."""

_SHARED_FROM = 0.25
# The frequencies are learned from the voxels that look most shared, and a sample of the others.
_N_LIKELIEST, _N_SAMPLED = 2000, 3000
_EM_ITERATIONS = 100
_LOG_FLOOR = -60.0
_BLOCK = 2048


@dataclass(frozen=True, eq=False)
class Expectation:
    """What the other subjects say of one subject's voxels. All are (n_voxels,).

    Attributes
    ----------
    prevalence
        The posterior mean prevalence, which is the chance that one more subject is active.
    bayes_factor
        For the subject's z, of the effect that the others share against no effect.
    shared
        The chance that a quarter or more of all people share an effect of one sign, with that sign.
    """

    prevalence: Floats
    bayes_factor: Floats
    shared: Floats


class SharedPlaces:
    """The evidence of all subjects for each kind, at each of the group's voxels.

    Parameters
    ----------
    z : sequence of arrays
        Each subject's map, over its own voxels.
    covered : (n_subjects, n_voxels) bool
        Which of the group's voxels those are.
    """

    def __init__(self, z: Sequence[Floats], covered: Bools) -> None:
        self._codes, self._covered = [_table_rows(each) for each in z], covered
        log_likelihood = _kinds().log_likelihood
        self._total = np.zeros((covered.shape[1], log_likelihood.shape[1]), np.float32)
        for codes, inside in zip(self._codes, covered, strict=True):
            self._total[inside] += log_likelihood[codes]

    def prevalence(self) -> Floats:
        """(n_voxels,) the posterior mean prevalence, given all subjects."""
        likelihood = _scaled(self._total.copy())
        frequencies = _frequencies(likelihood)
        return likelihood @ (frequencies * _kinds().prevalence) / (likelihood @ frequencies)

    def expected_of(self, subject: int) -> Expectation:
        """What all subjects but one say of that subject's voxels."""
        kinds, codes = _kinds(), self._codes[subject]
        likelihood = self._total[self._covered[subject]]
        likelihood -= kinds.log_likelihood[codes]
        frequencies = _frequencies(_scaled(likelihood))
        active = frequencies * kinds.prevalence
        signs = [frequencies * (kinds.side == side) for side in (1, -1)]
        total, expected, positive, negative = np.array([frequencies, active, *signs]) @ likelihood.T
        factor = np.empty(len(codes))
        for block in blocks(len(codes), _BLOCK):
            factor[block] = (likelihood[block] * kinds.bayes_factor[codes[block]]) @ active
        return Expectation(expected / total, factor / expected, (positive - negative) / total)


def own_bayes_factor(z: Floats) -> Floats:
    """(n_voxels,) of a clear effect of either sign against none."""
    return _kinds().own_bayes_factor[_table_rows(z)]


@dataclass(frozen=True, eq=False)
class _Kinds:
    """Tables with a row for each rounded z, and a column for each kind. Kind 0 shares nothing."""

    prevalence: Floats
    side: Floats  # The effect's sign, or 0 if too few have it for the place to count as shared.
    bayes_factor: Floats
    log_likelihood: Floats
    own_bayes_factor: Floats


@cache
def _kinds() -> _Kinds:
    z = Z_STEP * np.arange(-128, 128)[:, None]
    shared = [(p, sign * size) for p in PREVALENCES for size in SIZES for sign in (1, -1)]
    prevalence, size = np.array([(0.0, 0.0), *shared]).T
    variance = 1 + (SIZE_SPREAD * size) ** 2
    factor = np.exp((z**2 - (z - size) ** 2 / variance) / 2) / np.sqrt(variance)
    own = factor[:, np.abs(size) > 3].mean(axis=1)
    unshared = (1 - OWN_RATE + OWN_RATE * own)[:, None]
    # No subject's evidence against a kind is unbounded, since any of them may differ.
    ratio = 1 - (1 - OWN_RATE) * prevalence * (1 - factor / unshared)
    # Sums of these are exact in float32, so taking a subject out leaves no trace of it.
    log_likelihood = np.rint(np.log(ratio) * 1024) / 1024
    side = np.sign(size) * (prevalence >= _SHARED_FROM)
    tables = prevalence, side, factor, log_likelihood, own
    return _Kinds(*(table.astype(np.float32) for table in tables))


def _table_rows(z: Floats) -> Ints:
    return (NullMaps.encode(z).astype(np.int16) + 128).astype(np.uint8)


def _scaled(log_likelihood: Floats) -> Floats:
    """Turn (n_voxels, n_kinds) logs into likelihoods whose largest is 1, in place."""
    log_likelihood -= log_likelihood.max(axis=1, keepdims=True)
    np.maximum(log_likelihood, np.float32(_LOG_FLOOR), out=log_likelihood)
    return np.exp(log_likelihood, out=log_likelihood)


def _frequencies(likelihood: Floats) -> Floats:
    """(n_kinds,) by expectation-maximisation, from a start at which little is shared."""
    order = np.argsort(likelihood[:, 0], kind="stable")
    likeliest, rest = order[:_N_LIKELIEST], order[_N_LIKELIEST:]
    stride = len(rest) // _N_SAMPLED + 1
    rows = likelihood[np.r_[likeliest, rest[stride // 2 :: stride]]]
    counts = np.where(np.arange(len(rows)) < len(likeliest), 1, stride).astype(np.float32)
    n_kinds = rows.shape[1]
    frequencies = np.r_[0.99, np.full(n_kinds - 1, 0.01 / (n_kinds - 1))].astype(np.float32)
    for _ in range(_EM_ITERATIONS):
        # One voxel's worth is spread over the kinds, so that none is ever ruled out.
        voxels = frequencies * ((counts / (rows @ frequencies)) @ rows) + np.float32(1 / n_kinds)
        frequencies = voxels / voxels.sum()
    return frequencies
