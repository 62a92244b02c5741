"""All pairs and edges as one family of two-sided tests, in a subject or in a group."""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats


@dataclass(frozen=True, eq=False)
class PValues:
    """(n_regions, n_regions) p-values: of each test alone, and among all of its family."""

    p_value: Floats
    p_familywise: Floats


def stack_family(pairs: Floats, edges: Floats, granger: Floats) -> Floats:
    """(n_tests,) from (n_regions, n_regions) values: each pair once, then both forms of edges."""
    return np.concatenate([pairs[np.triu_indices(len(pairs), 1)], edges.ravel(), granger.ravel()])


def split_family(values: Floats, n_regions: int) -> tuple[Floats, Floats, Floats]:
    """Undo :func:`stack_family`. The pairs are symmetric, with NaN on the diagonal."""
    first, second = np.triu_indices(n_regions, 1)
    pairs = np.full((n_regions, n_regions), np.nan)
    pairs[first, second] = pairs[second, first] = values[: len(first)]
    edges, granger = values[len(first) :].reshape(2, n_regions, n_regions)
    return pairs, edges, granger


def family_p_values(z: Floats, null: Floats, n_regions: int) -> tuple[PValues, PValues]:
    """Rank (n_tests,) scores among (n_null, n_tests) null ones, and among each row's largest.

    Return the p-values of the pairs and of the edges, which are NaN without null scores. An edge
    has the larger p-value of its two forms, and 1 if their signs differ.
    """
    _, edges, granger = split_family(z, n_regions)
    agree = np.sign(edges) * np.sign(granger) > 0

    def ranked(rivals: Floats) -> tuple[Floats, Floats]:
        p_values = (1 + np.sum(rivals >= np.abs(z), axis=0)) / (1 + len(rivals))
        of_pairs, *of_edges = split_family(p_values, n_regions)
        return of_pairs, np.where(agree, np.maximum(*of_edges), 1.0)

    if not len(null):
        untested = np.full((2, 2, n_regions, n_regions), np.nan)
        return PValues(*untested[0]), PValues(*untested[1])
    alone, among_all = ranked(np.abs(null)), ranked(np.abs(null).max(axis=1, keepdims=True))
    return PValues(alone[0], among_all[0]), PValues(alone[1], among_all[1])
