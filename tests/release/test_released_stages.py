"""The files that a release passed between its interfaces are still accepted by them."""

import nibabel as nib
import numpy as np
import pytest

from bvs_interfaces import AdaptiveGMRF, Prewhiten, SpatialBVS
from tests.release import listings


@pytest.fixture
def stages(release, tmp_path, monkeypatch):
    if release.folder.name == "0.1.0":
        pytest.skip("It was frozen without these files.")
    monkeypatch.chdir(tmp_path)
    return release.unpack(tmp_path / "study") / "stages"


def assert_gives_the_released_effect(model, stages, statistics_file, mask_file):
    files = {"statistics_file": statistics_file, "mask_file": mask_file}
    outputs = model(design_file=stages / "design.npz", **files).run().outputs
    released = nib.load(stages / f"{model.__name__}.nii.gz").get_fdata()
    error = np.linalg.norm(nib.load(outputs.effect_files[0]).get_fdata() - released)
    # A change of prior or sampler moves the effect little. Misread inputs move it far.
    assert error < 0.25 * np.linalg.norm(released)
    return outputs


@pytest.mark.parametrize("model", [SpatialBVS, AdaptiveGMRF])
def test_stored_statistics_give_calibrated_maps(stages, model):
    files = stages / "statistics.npz", stages / "mask.nii.gz"
    outputs = assert_gives_the_released_effect(model, stages, *files)
    in_face_region = nib.load(outputs.q_files[0]).get_fdata()[1:4, 1:4, 1:4]
    assert np.median(in_face_region) < 0.05


def test_a_stored_design_is_prewhitened_and_keeps_its_f_contrast(stages):
    runs = listings.first_subject(stages.parent)
    whitened = Prewhiten(design_file=stages / "design.npz", **runs).run().outputs
    files = whitened.statistics_file, whitened.mask_file
    outputs = assert_gives_the_released_effect(SpatialBVS, stages, *files)
    assert len(outputs.active_files) == 2
