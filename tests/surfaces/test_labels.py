"""Atlases that name the clusters of surface data, and users' names among the words for sites."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bvs_core import InputError
from bvs_fmri.space import open_space, read_labels


def test_each_hemisphere_of_a_gifti_atlas_has_its_own_regions(brain, tmp_path):
    space = open_space(brain.write_cifti(tmp_path / "a.dscalar.nii", brain.active))
    on_top = brain.positions[:, 2] > 10
    labels = read_labels(brain.write_gifti(tmp_path / "hemi-{}_a.label.gii", on_top), space)
    named = np.array([*labels.names, ""])[labels.at(space)]
    sides = [on_top & brain.of_side(side) for side in "LR"]
    np.testing.assert_array_equal(named, np.select(sides, ["L_1", "R_1"], ""))

    nib.save(nib.Nifti1Image(np.ones((3, 3, 3)), np.eye(4)), tmp_path / "volume.nii")
    with pytest.raises(InputError, match="is not CIFTI or GIFTI"):
        read_labels(tmp_path / "volume.nii", space)
    with pytest.raises(InputError, match=r"a\.dscalar\.nii"):
        read_labels(tmp_path / "a.dscalar.nii", open_space(tmp_path / "volume.nii"))


def test_users_names_are_not_reworded_for_surfaces(brain, run_app, tmp_path):
    study, out = brain.write_study(tmp_path / "bids", "cifti"), tmp_path / "out"
    events = study / "task-tap_events.tsv"
    events.write_text(events.read_text().replace("\ttap", "\tone voxel"))
    atlas = brain.write_atlas(tmp_path / "a.dlabel.nii", brain.active, {1: "top voxels"})
    outcome = run_app(study, out, "participant", "--labels", atlas)
    assert outcome.code == 0, outcome.err
    table = pd.read_csv(next(out.rglob("*clusters.tsv")), sep="\t")
    assert list(table.peak_region[:2]) == ["top voxels"] * 2
    page = (out / "sub-01.html").read_text()
    assert "in top voxels" in page and "grayordinates are active" in page
    assert "one grayordinate" not in page and "top grayordinates" not in page
    record = json.loads(next(out.rglob("*design_record.json")).read_text())
    assert record["sections"][0]["facts"]["Conditions"] == "one voxel"
