"""--mask, from the command line."""

import nibabel as nib
import numpy as np
import pytest

FLAGS = ("--contrast", "faces=faces", "--null-maps", 39)


def write_mask(path, values, anatomy):
    """On a grid of 1 mm, which is three times as fine as the data's."""
    fine = np.kron(values, np.ones((3, 3, 3))).astype(np.float32)
    affine = anatomy.affine @ nib.affines.from_matvec(np.eye(3) / 3, [-1 / 3] * 3)
    nib.Nifti1Image(fine, affine).to_filename(path)
    return path


def test_a_mask_restricts_the_fit_and_counts_among_the_inputs(
    study, run_app, results, anatomy, tmp_path
):
    out, x = results(), np.indices(anatomy.mask.shape)[0]
    for limit in (6, 7):
        mask = write_mask(tmp_path / "region.nii.gz", x < limit, anatomy)
        assert run_app(study, out.folder, "participant", *FLAGS, "--mask", mask).code == 0
        np.testing.assert_array_equal(out.image("stat-variance") > 0, anatomy.mask & (x < limit))
    assert out.image("stat-active")[anatomy.regions["faces"]].mean() > 0.9
    assert mask.as_uri() in out.sidecar("stat-q")["Sources"]
    assert "restricted to the mask region.nii.gz" in out.report()


@pytest.mark.parametrize(("value", "said"), [(0.4, "is not a mask"), (0, "covers no voxel")])
def test_what_is_no_mask_of_the_brain_is_refused(study, run_app, anatomy, tmp_path, value, said):
    graded = value * anatomy.mask * (1 + anatomy.regions["faces"] / 2)
    mask = write_mask(tmp_path / "bad.nii", graded, anatomy)
    done = run_app(study, tmp_path / "out", "participant", "--mask", mask, "--dry-run")
    assert done.code and f"{mask} {said}" in done.err


def test_a_group_level_that_cannot_apply_a_mask_refuses_it(study, run_app, anatomy, tmp_path):
    out, flags = tmp_path / "out", ["--methods", "bvs", "hdp", *FLAGS]
    assert run_app(study, out, "participant", *flags).code == 0
    mask = write_mask(tmp_path / "region.nii", anatomy.regions["faces"], anatomy)
    done = run_app(study, out, "group", "--methods", "hdp", "--mask", mask)
    assert done.code and "hdp takes --mask at the participant level" in done.err
