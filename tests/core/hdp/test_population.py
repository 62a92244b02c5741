import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster import hierarchy

from bvs_core.errors import InputError
from bvs_core.hdp import SubjectFit, describe_population


def describe(effects, covered=None, n_clusters=None):
    """Effects above 0.5 in size count as active, with probability 0.9; others have 0.1."""
    covered = np.ones(effects.shape, dtype=bool) if covered is None else covered
    own = [effect[inside] for effect, inside in zip(effects, covered, strict=True)]
    fits = [SubjectFit(np.where(abs(e) > 0.5, 0.9, 0.1), e, e, None, e, e, e) for e in own]
    return describe_population(
        fits, [np.sign(e) * (abs(e) > 0.5) for e in own], covered, n_clusters
    )


def test_means_are_over_the_subjects_that_cover_a_voxel():
    covered = np.array([[1, 1, 0], [1, 0, 0]], dtype=bool)
    group = describe(np.array([[2.0, 4, 9], [0.2, 9, 9]]), covered)
    assert group.coverage.tolist() == [2, 1, 0]
    np.testing.assert_allclose(group.effect, [1.1, 4, 0])
    np.testing.assert_allclose(group.prevalence, [0.5, 0.9, 0])
    np.testing.assert_allclose(group.detected, [0.5, 1, 0])
    np.testing.assert_allclose(group.cluster_effects, [[1, 4, 0]])


@given(st.integers(2, 12), st.integers(0, 99), st.data())
def test_the_tree_and_its_cut_are_wards(n_subjects, seed, data):
    effects = np.random.default_rng(seed).uniform(1, 3, (n_subjects, 20))
    n_clusters = data.draw(st.integers(1, n_subjects))
    group = describe(effects, n_clusters=n_clusters)
    tree = hierarchy.linkage(effects, "ward")
    np.testing.assert_allclose(group.linkage, tree, rtol=1e-5)
    expected = hierarchy.cut_tree(tree, n_clusters).ravel()
    assert len(set(zip(expected, group.membership, strict=True))) == n_clusters
    assert (np.diff(np.bincount(group.membership)[1:]) <= 0).all()


def test_patterns_are_found_and_a_uniform_group_is_left_whole():
    pattern = np.repeat([0, 1, 2], [6, 5, 4])
    sizes = np.random.default_rng(0).uniform(1, 2, (15, 90))
    effects = sizes * (np.arange(90) // 30 == pattern[:, None])
    assert describe(effects).membership.tolist() == (pattern + 1).tolist()
    assert set(describe(sizes).membership) == {1}
    assert set(describe(0 * sizes).membership) == {1}


def test_masks_do_not_make_clusters():
    effects = np.random.default_rng(0).uniform(4, 5, (12, 200))
    covered = np.ones(effects.shape, dtype=bool)
    covered[:6, :40] = False
    assert set(describe(effects, covered).membership) == {1}


def test_one_subject_is_one_cluster_and_cannot_be_two():
    assert describe(np.ones((1, 3))).membership.tolist() == [1]
    with pytest.raises(InputError, match="cannot form 2 clusters"):
        describe(np.ones((1, 3)), n_clusters=2)
