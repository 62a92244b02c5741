"""Local maxima, and the names that an atlas gives to clusters."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.reporting import get_clusters_table
from scipy import ndimage
from scipy.spatial.distance import cdist, pdist

from bvs_core import InputError
from bvs_fmri.maps.clusters import PEAK_DISTANCE, Clusters
from bvs_fmri.space import read_labels
from bvs_fmri.space.volume.space import VolumeSpace

AFFINE = np.array([[-2.0, 0, 0, 20], [0, 3, 0, -21], [0, 0, 4, -16], [0, 0, 0, 1]])
SPACE = VolumeSpace.of_image(nib.Nifti1Image(np.zeros((21, 15, 9)), AFFINE))
X, Y, Z = SPACE.positions().T


def frame(table):
    columns, rows = table
    return pd.DataFrame(rows, columns=list(columns))


def write_atlas(folder, names="index\tname\n3\tleft\n40\tright\n7\tabsent\n", scale=1, shift=0):
    """1 mm voxels in another orientation: 3 left of x = -5, 40 right of x = 5, 9 between."""
    affine = np.array([[0, 0, 1.0, -29.8 + shift], [1, 0, 0, -30], [0, -1, 0, 30], [0, 0, 0, 1]])
    x = np.broadcast_to(np.arange(60) - 29.8, (60, 60, 60))
    labels = scale * np.select([x < -5, x > 5], [3, 40], 9)
    nib.save(nib.Nifti1Image(labels.astype(np.float32), affine), folder / "atlas.nii")
    if names:
        (folder / "atlas.tsv").write_text(names)
    return folder / "atlas.nii"


def test_local_maxima_are_nilearns():
    bumps = {(-14, -12, -8): 9, (0, 0, 0): 8, (14, 12, 8): 7, (14, -12, 0): 6}
    z = 1 + sum(
        height * np.exp(-cdist(SPACE.positions(), [centre])[:, 0] / 5)
        for centre, height in bumps.items()
    )
    z[-1] = 0
    peaks = frame(Clusters(SPACE, 1 * (z > 0.5), np.ones_like(z), z).peaks())
    expected = get_clusters_table(nib.Nifti1Image(SPACE.volume(z), AFFINE), 0.5)
    assert len(peaks) == 4 and set(peaks.cluster) == {1}
    theirs = expected[["X", "Y", "Z", "Peak Stat"]].to_numpy(float)
    np.testing.assert_allclose(peaks[["x", "y", "z", "evidence"]], theirs, rtol=1e-3)


@given(st.integers(0, 999), st.floats(0, 1.5))
def test_peaks_are_maxima_far_apart_and_none_is_missed(seed, threshold):
    z = np.random.default_rng(seed).normal(size=SPACE.n_sites) * (np.abs(X) < 9) * (Z > 0)
    clusters = Clusters(SPACE, np.sign(z).astype(int) * (np.abs(z) > threshold), z, np.abs(z))
    peaks = frame(clusters.peaks())
    assert set(peaks.cluster) == set(range(1, len(clusters.members) + 1))
    for rank, sites in enumerate(clusters.members[:3], start=1):
        own = np.zeros(SPACE.n_sites)
        own[sites] = np.abs(z[sites])
        is_maximum = (ndimage.maximum_filter(own.reshape(SPACE.shape), 3).ravel() == own) & (
            own > 0
        )
        listed = peaks[peaks.cluster == rank][["x", "y", "z"]].to_numpy()
        distances = cdist(listed, SPACE.positions()[is_maximum])
        assert (distances.min(axis=1) == 0).all() and (pdist(listed) >= PEAK_DISTANCE).all()
        assert (distances.min(axis=0) < PEAK_DISTANCE).all()
        assert listed[0].tolist() == SPACE.positions()[own.argmax()].tolist()


def test_an_atlas_on_another_grid_names_clusters_and_peaks(tmp_path):
    space = SPACE.restrict(Z < 10)
    x, y, _ = space.positions().T
    active = np.select([(y > 6) & (x > -10) & (x <= 10), (y < -6) & (x == 0)], [1, -1])
    effect = active * (30 + x)
    labels = read_labels(write_atlas(tmp_path), space)
    clusters = Clusters(space, active, effect, np.abs(active) * (30 - x), labels)
    table, peaks = frame(clusters.table(np.abs(active))), frame(clusters.peaks())
    assert table.peak_region[0] == "right" and table.regions[0] == "right (30%); left (20%)"
    assert table.iloc[1][["peak_region", "regions"]].isna().all()
    assert set(peaks[peaks.cluster == 1].peak_region) == {"left"}


def test_regions_without_a_table_go_by_their_numbers(tmp_path):
    labels = read_labels(write_atlas(tmp_path, names=None), SPACE)
    named = np.array(labels.names)[labels.at(SPACE)]
    np.testing.assert_array_equal(named, np.select([X < -5, X > 5], ["3", "40"], "9"))


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ({"scale": 0.5}, "holds fractions"),
        ({"scale": 0, "names": None}, "only zeros"),
        ({"scale": 2}, "none of the indices in .*atlas.tsv"),
        ({"shift": 200}, "labels no voxel that is analysed"),
        ({"names": "index\tname\n3\ta\n3\tb\n"}, "repeated"),
    ],
)
def test_an_atlas_that_cannot_name_anything_is_refused(fault, said, tmp_path):
    with pytest.raises(InputError, match=said):
        read_labels(write_atlas(tmp_path, **fault), SPACE)
