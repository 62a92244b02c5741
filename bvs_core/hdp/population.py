"""Maps of the whole group, and the clustering of its subjects (Zhang et al., section 4.2).

A voxel outside a subject's mask is missing for that subject, never zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.errors import InputError
from bvs_core.hdp.fit import SubjectFit

_MOST_AUTOMATIC_CLUSTERS = 10
# A merge must be this many times higher than the one before it to separate clusters.
_SMALLEST_GAP = 1.5


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class Population:
    """The group at each voxel. Means are over the subjects that cover the voxel.

    Attributes
    ----------
    coverage : (n_voxels,)
        The number of those subjects.
    effect, prevalence, detected : (n_voxels,)
        Mean effect, mean inclusion probability, and the share of subjects declared active.
    linkage : (n_subjects - 1, 4)
        Ward's tree, as :func:`scipy.cluster.hierarchy.linkage` gives it.
    membership : (n_subjects,)
        Each subject's cluster, from 1 for the largest.
    cluster_effects : (n_clusters, n_voxels)
        Each cluster's mean of the effects that were declared active.
    """

    coverage: Ints
    effect: Floats
    prevalence: Floats
    detected: Floats
    linkage: Floats
    membership: Ints
    cluster_effects: Floats


@checked(fits="subjects", decisions="subjects _", covered="subjects voxels")
def describe_population(
    fits: Sequence[SubjectFit],
    decisions: Sequence[Ints],
    covered: Bools,
    n_clusters: int | None = None,
) -> Population:
    """Average the subjects' maps, and cluster the subjects by their active effects.

    Parameters
    ----------
    fits : sequence of SubjectFit
        The ``subjects`` of an :class:`HDPFit`.
    decisions : sequence of arrays
        For each subject, a value for each voxel of its fit that is not 0 where it is active, as
        ``DecisionRule.decide`` gives.
    covered : (n_subjects, n_voxels) bool
        Which of the group's voxels each subject's fit holds, in order.
    n_clusters : int, optional
        The number of clusters. By default the tree is cut at its widest gap, if it has a clear one.

    Returns
    -------
    Population
        The group's maps and the clusters.

    Raises
    ------
    InputError
        If there are fewer subjects than clusters.
    """
    check_cluster_count(len(fits), n_clusters)
    if not [len(f.effect) for f in fits] == [*map(np.size, decisions)] == [*covered.sum(axis=1)]:
        raise InputError("fits, decisions and covered differ in their voxels. Give each the same.")
    found = [fit.effect * (active != 0) for fit, active in zip(fits, decisions, strict=True)]
    linkage = _ward_tree(found, covered)
    membership = _cut(linkage, n_clusters or _natural_count(linkage))
    clusters = [np.flatnonzero(membership == label) for label in np.unique(membership)]
    return Population(
        coverage=covered.sum(axis=0),
        effect=_mean([fit.effect for fit in fits], covered),
        prevalence=_mean([fit.ppi for fit in fits], covered),
        detected=_mean([active != 0 for active in decisions], covered),
        linkage=linkage,
        membership=membership,
        cluster_effects=np.array([_mean([found[i] for i in c], covered[c]) for c in clusters]),
    )


def check_cluster_count(n_subjects: int, n_clusters: int | None) -> None:
    """Refuse more clusters than subjects, which can be known before the fit."""
    if n_clusters is not None and n_clusters > n_subjects:
        raise InputError(f"{n_subjects} subjects cannot form {n_clusters} clusters. Ask for fewer.")


def _mean(maps: Sequence[np.ndarray], covered: Bools) -> Floats:
    total = np.zeros(covered.shape[1])
    for values, inside in zip(maps, covered, strict=True):
        total[inside] += values
    return total / np.maximum(covered.sum(axis=0), 1)


def _ward_tree(maps: Sequence[Floats], covered: Bools) -> Floats:
    """Ward's tree. A missing voxel is given the others' mean, so that masks make no clusters."""
    from scipy.cluster.hierarchy import linkage

    if len(maps) < 2:
        return np.empty((0, 4))
    mean = _mean(maps, covered)
    centred = np.zeros(covered.shape, dtype=np.float32)
    for row, values, inside in zip(centred, maps, covered, strict=True):
        row[inside] = values - mean[inside]
    varying = centred[:, centred.any(axis=0)].astype(float)
    products = varying @ varying.T
    first, second = np.triu_indices(len(maps), 1)
    squares = products[first, first] + products[second, second] - 2 * products[first, second]
    return linkage(np.sqrt(np.maximum(squares, 0)), method="ward")


def _natural_count(linkage: Floats) -> int:
    """Cut where a merge is highest beside the one before it. With no such gap, do not cut."""
    n_subjects, last_first = len(linkage) + 1, linkage[::-1, 2]
    heights = last_first[: min(_MOST_AUTOMATIC_CLUSTERS, n_subjects // 2)]
    heights = heights[heights > 1e-6 * heights.max(initial=0)]
    gaps = heights[:-1] / heights[1:]
    # A cut in the first gap, just below the last merge, leaves 2 clusters.
    return int(gaps.argmax()) + 2 if gaps.max(initial=0) >= _SMALLEST_GAP else 1


def _cut(linkage: Floats, n_clusters: int) -> Ints:
    """Make all but the last merges, and number the clusters by size."""
    n_subjects = len(linkage) + 1
    node = np.arange(n_subjects)
    for merge, children in enumerate(linkage[: n_subjects - n_clusters, :2]):
        node[np.isin(node, children)] = n_subjects + merge
    _, first, labels, sizes = np.unique(
        node, return_index=True, return_inverse=True, return_counts=True
    )
    # Of two clusters of one size, that with the earlier subject comes first.
    largest_first = np.lexsort((first, -sizes))
    return np.argsort(largest_first)[labels] + 1
