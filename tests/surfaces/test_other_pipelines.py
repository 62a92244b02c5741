"""Surfaces as other pipelines name and cut them."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from bvs_core.errors import InputError, collecting
from bvs_fmri.files.companions import image_files, side_in_name
from bvs_fmri.space import open_space


@pytest.mark.parametrize(
    ("name", "marks"),
    [
        ("{}.atlasroi.32k_fs_LR.shape.gii", "LR"),
        ("cope1_{}.func.gii", "LR"),
        ("sub-1_hemi-{}_bold.func.gii", ("lh", "rh")),
        ("sub-1_hemi-{}_bold.func.gii", ("left", "right")),
        ("left_hand.{}.func.gii", ("LH", "RH")),
        ("{}-cortex.label.gii", ("lh", "rh")),
        ("{}.func.gii", ("left", "right")),
        ("cortex.{}.func.gii", ("Left", "Right")),
    ],
)
def test_the_right_hemisphere_is_found_beside_the_left(tmp_path, name, marks):
    left, right = (tmp_path / name.format(mark) for mark in marks)
    right.touch()
    assert image_files(left) == [left, right] and side_in_name(right) == "R"


@pytest.mark.parametrize("name", ["left_hand", "contrast-left", "cope_L_hand", "task-lh_bold"])
def test_a_condition_is_not_taken_for_a_hemisphere(name):
    assert side_in_name(f"{name}.func.gii") is None


@pytest.mark.parametrize(("sides", "lacking"), [("LR", None), ("L", "right"), ("R", "left")])
def test_a_mask_or_atlas_of_one_hemisphere_is_named(brain, tmp_path, sides, lacking):
    ones = np.ones(len(brain.models))
    space = open_space(brain.write_cifti(tmp_path / "data.dscalar.nii", ones))
    mask = brain.write_gifti(tmp_path / "{}.mask.shape.gii", ones, sides)
    with collecting([]) as warnings:
        values = space.read(mask, resample="nearest")
    np.testing.assert_array_equal(values, sum(map(brain.of_side, sides)))
    assert [f"the {lacking} hemisphere" in each for each in warnings] == [True] * bool(lacking)


@pytest.mark.parametrize(
    ("name", "shape"), [("lh.ces.mgh", (10242, 1, 1)), ("lh.ces.nii.gz", (27307, 1, 6))]
)
def test_freesurfers_overlays_are_not_taken_for_volumes(tmp_path, name, shape):
    nib.save(nib.Nifti1Image(np.ones(shape, "f4"), np.eye(4)), tmp_path / name)
    with pytest.raises(InputError, match="holds vertices"):
        open_space(tmp_path / name)


@pytest.mark.parametrize("parts", ["THALAMUS", "LEFT"])
def test_cifti_with_only_some_structures_is_fitted(brain, run_app, tmp_path, parts):
    study, out = brain.write_study(tmp_path / "bids", "cifti"), tmp_path / "out"
    chosen = np.char.find(brain.models.name, parts) >= 0
    (run,) = study.rglob("*.dtseries.nii")
    replace(brain, models=brain.models[chosen]).write_cifti(run, brain.series()[:, chosen])
    outcome = run_app(study, out, "participant", "--methods", "bvs", "gmrf")
    assert outcome.code == 0, outcome.err
    (path,) = out.rglob("*stat-estimate_desc-bvs_statmap.dscalar.nii")
    assert nib.load(path).get_fdata()[0, brain.active[chosen]].mean() == pytest.approx(2, abs=0.15)
