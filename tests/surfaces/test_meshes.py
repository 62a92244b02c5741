"""Meshes: which one is taken, its graph and pictures, and the samplers on it."""

import itertools
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull

from bvs_core import InputError
from bvs_core.bvs import BVSSettings, select_estimates
from bvs_core.bvs.signed import SignedSlab
from bvs_core.bvs.slab import Slab
from bvs_core.estimates import ContrastEstimate
from bvs_fmri.figures.views import side_views
from bvs_fmri.files.companions import own_anatomy
from bvs_fmri.space import load_space, open_space
from bvs_fmri.space.mesh.mesh import Mesh
from bvs_fmri.space.mesh.standard import standard_for
from bvs_interfaces import AnalysisMask


def space_of(brain, folder):
    meshes = [brain.write_mesh(folder / f"mesh.{side}.surf.gii", side) for side in "LR"]
    path = brain.write_cifti(folder / "map.dscalar.nii", brain.active)
    return open_space(path).on_meshes(meshes)


def neighbours(brain):
    """Which grayordinates share a triangle, or a face in one structure; and their whole degree."""
    models = brain.models
    steps = np.abs(models.voxel[:, None] - models.voxel).sum(axis=2)
    joined = (steps == 1) & (models.name[:, None] == models.name)
    degree = np.full(len(models), 6)
    for side, faces in brain.faces.items():
        on_mesh = np.zeros((len(brain.points[side]),) * 2, dtype=bool)
        for first, second in itertools.permutations(range(3), 2):
            on_mesh[faces[:, first], faces[:, second]] = True
        own = brain.of_side(side)
        joined[np.ix_(own, own)] = on_mesh[np.ix_(models.vertex[own], models.vertex[own])]
        degree[own] = on_mesh.sum(axis=1)[models.vertex[own]]
    return joined, degree


@settings(max_examples=8)
@given(n_vertices=st.integers(8, 60), seed=st.integers(0, 1000))
def test_edges_are_those_of_each_structure_alone(make_brain, tmp_path, n_vertices, seed):
    brain = make_brain(n_vertices, seed)
    kept = np.random.default_rng(seed).random(len(brain.models)) < 0.8
    space, (joined, degree) = space_of(brain, tmp_path).restrict(kept), neighbours(brain)
    graph, joined = space.graph(), joined[np.ix_(kept, kept)]
    np.testing.assert_array_equal(graph.adjacency.toarray(), joined)
    np.testing.assert_array_equal(graph.outside_weights, degree[kept] - joined.sum(axis=1))
    assert np.diff(graph.colours[graph.edges]).all()
    assert len(graph.nearest_edges) == len(graph.edges)
    within_two = (joined | (joined @ joined)) & ~np.eye(len(joined), dtype=bool)
    np.testing.assert_array_equal(space.wide_graph().adjacency.toarray() > 0, within_two)


@pytest.mark.parametrize("model", ["signed", "unsigned"])
def test_selection_on_a_small_irregular_mesh_matches_enumeration(make_brain, tmp_path, model):
    brain = make_brain(10, seed=3)
    own, (joined, degree) = brain.of_side("L"), neighbours(brain)
    joined, n = joined[np.ix_(own, own)], own.sum()
    outside = degree[own] - joined.sum(axis=1)
    assert outside.any() and np.ptp(degree[own]) > 1
    t = np.random.default_rng(0).normal(1.5, 3, n)
    estimate = ContrastEstimate(t / 2, np.full(n, 8.0), np.full(n, 40.0), 20)
    slab, signs = (SignedSlab(), [0, 1, -1]) if model == "signed" else (Slab(20), [0, 1])
    chosen = BVSSettings(model=model, theta=0.4, tolerance=0.004, max_iterations=40_000)
    if model == "unsigned":
        chosen = replace(chosen, slab_scale=20)
    (found,) = select_estimates([estimate], space_of(brain, tmp_path).restrict(own).graph(), chosen)

    states = np.array(list(itertools.product(signs, repeat=n)))
    first, second = np.nonzero(np.triu(joined))
    energy = np.abs(states[:, first] - states[:, second]).sum(axis=1) + np.abs(states) @ outside
    log_factor = np.vstack([np.zeros(n), slab.weigh(estimate)[0]])
    exact = special.softmax(log_factor[states, range(n)].sum(axis=1) - 0.4 * energy) @ abs(states)
    assert np.ptp(exact) > 0.5
    np.testing.assert_allclose(found.ppi, exact, atol=0.02)


def test_extents_are_areas_and_volumes(brain, tmp_path):
    space = space_of(brain, tmp_path)
    voxels = np.flatnonzero(brain.models.name == "CIFTI_STRUCTURE_THALAMUS_LEFT")
    assert space.extent(voxels) == ["THALAMUS_LEFT", 48, None, 384]
    areas = space.meshes()["L"].areas
    assert areas.sum() == pytest.approx(ConvexHull(brain.points["L"]).area, rel=1e-5)
    left = space.extent(np.flatnonzero(brain.of_side("L")))
    assert left[::2] == ["CORTEX_LEFT", pytest.approx(areas[brain.cortex["L"]].sum(), abs=0.1)]


def test_views_show_the_near_side_with_the_top_up_and_the_front_rightly(brain):
    points = brain.points["L"] - np.float32([-35, 0, 0])
    views = side_views(Mesh(points, brain.faces["L"], "", points), 70, 100)
    for view, direction in zip(views, (-1, 1), strict=True):
        rows, columns = np.nonzero(view.vertices >= 0)
        x, y, z = points[view.vertices[rows, columns]].T
        assert np.mean(direction * x > 0) > 0.98
        assert (
            np.corrcoef(rows, z)[0, 1] < -0.98 and direction * np.corrcoef(columns, y)[0, 1] > 0.98
        )


def test_meshes_that_do_not_fit_are_refused(brain, make_brain, meshes, tmp_path):
    space = open_space(brain.write_cifti(tmp_path / "space-fsLR_bold.dtseries.nii", brain.series()))
    cases = {
        "needs a mesh of 600 vertices": [],
        "has 500 vertices": [make_brain(500).write_mesh(tmp_path / "lh.a.gii", "L"), meshes[1]],
        "is the only mesh": meshes[:1],
        "both of the left": [meshes[0], brain.write_mesh(tmp_path / "lh.b.gii", "L")],
        "have been swapped": [
            brain.write_mesh(tmp_path / f"c.{name}.gii", side) for name, side in ("LR", "RL")
        ],
        "inflated, flat or a sphere": [
            brain.write_mesh(tmp_path / "lh.d.gii", "L", GeometricType="Spherical"),
            meshes[1],
        ],
        "is in fsaverage": [
            brain.write_mesh(tmp_path / "hemi-L_space-fsaverage_e.surf.gii", "L"),
            meshes[1],
        ],
    }
    for message, files in cases.items():
        with pytest.raises(InputError, match=message):
            space.on_meshes(files).graph()


def test_a_mesh_with_the_right_count_and_another_order_is_refused(brain, meshes, tmp_path):
    bold = str(brain.write_cifti(tmp_path / "run.dtseries.nii", brain.series()))
    mask = AnalysisMask(bold_files=[bold], mesh_files=meshes)
    assert load_space(mask.run(cwd=str(tmp_path)).outputs.mask_file).n_sites == len(brain.models)
    brain.write_mesh(meshes[0], "L", order=np.random.default_rng(0).permutation(600))
    with pytest.raises(InputError, match=r"mesh\.L\.surf\.gii is not the mesh of"):
        mask.run(cwd=str(tmp_path))


@pytest.mark.parametrize(
    ("name", "n_vertices", "walls"),
    [("fsLR_den-32k", 32_492, (2796, 2776)), ("fsaverage5", 10_242, (730, 660))],
)
def test_standard_meshes_leave_out_the_medial_wall(make_brain, tmp_path, name, n_vertices, walls):
    ones = np.ones(n_vertices, np.float32)
    for side in "RL":
        path = tmp_path / f"hemi-{side}_space-{name}_map.func.gii"
        nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(ones)]).to_filename(path)
    grid = open_space(path)
    cortex = grid.find_brain(np.ones(grid.n_sites), np.ones(grid.n_sites))
    np.testing.assert_allclose((~cortex).reshape(2, -1).sum(axis=1), walls, atol=50)
    assert np.median(np.abs(grid.positions()[~cortex, 0])) < 15
    assert connected_components(grid.restrict(cortex).graph().adjacency)[0] == 2

    mesh = standard_for(grid.family, n_vertices).mesh("L")
    other = Mesh(mesh.coordinates, (mesh.faces * 7 + 1) % n_vertices, "")
    with pytest.raises(InputError, match="joins them otherwise"):
        grid.hemisphere("L").on_meshes([other.write(tmp_path / "other.surf.gii", "L")])


def test_a_subjects_mesh_is_that_of_its_space_density_and_session(tmp_path):
    names = [
        "ses-a/anat/sub-01_ses-a_hemi-L_midthickness.surf.gii",
        "ses-b/anat/sub-01_ses-b_acq-x_hemi-L_midthickness.surf.gii",
        "anat/sub-01_hemi-L_space-fsLR_den-32k_midthickness.surf.gii",
        "anat/sub-01_hemi-L_space-fsLR_den-59k_midthickness.surf.gii",
    ]
    paths = [tmp_path / "sub-01" / name for name in names]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()

    def found(space, side="L"):
        return own_anatomy(
            tmp_path / f"sub-01/ses-b/func/sub-01_ses-b_space-{space}_bold.gii", side
        )

    assert found("fsnative") == [paths[1]]
    assert found("fsLR_den-91k") == [paths[2]] and found("fsLR_den-170k") == [paths[3]]
    assert found("fsaverage5") == found("fsnative", "R") == []
