"""``--methods gmrf``, from the command line to the report."""

import json

import nibabel as nib
import numpy as np
from scipy import ndimage


def statmap(output, contrast, stat, extension="nii.gz"):
    (file,) = output.rglob(f"*_contrast-{contrast}_stat-{stat}_desc-gmrf_statmap.{extension}")
    return json.loads(file.read_text()) if extension == "json" else nib.load(file).get_fdata()


def test_each_condition_of_pooled_runs_is_found_with_its_edge(study, anatomy, run_app, tmp_path):
    output = tmp_path / "out"
    outcome = run_app(study, output, "participant", "--methods", "gmrf")
    assert outcome.code == 0, outcome.err
    for name, region in anatomy.regions.items():
        active = statmap(output, name, "active")
        assert np.mean(active[region] == 1) > 0.9
        assert np.mean(~region[active != 0]) < 0.1
        np.testing.assert_array_equal(statmap(output, name, "q") <= 0.05, active != 0)
        boundary = statmap(output, name, "boundary")
        away = anatomy.mask & ~ndimage.binary_dilation(region)
        assert np.median(boundary[region]) > np.percentile(boundary[away], 99)
        sidecar = statmap(output, name, "effect", "json")
        assert sidecar["DecisionRule"]["fdr"] == 0.05 and sidecar["Calibration"]["NullMaps"] > 0
        assert sidecar["Diagnostics"]["ChainsAgree"] and not sidecar["Diagnostics"]["HitCap"]
    page = (output / "sub-01.html").read_text()
    assert "faces: adaptive smoothing" in page and "Lines are boundaries" in page


def test_options_and_a_mask_in_pieces_reach_the_maps(study, anatomy, run_app, tmp_path):
    mask = anatomy.mask.copy()
    mask[5:7] = False
    mask[7:, :3] = False
    mask[9, 1, 2] = True
    for file in study.rglob("*mask.nii.gz"):
        nib.save(nib.Nifti1Image(mask.astype("u1"), anatomy.affine), file)
    output = tmp_path / "out"
    options = [
        "--gmrf-sampler",
        "approximate",
        "--gmrf-effect-size",
        0.3,
        "--fwe",
        0.05,
        "--null-maps",
        39,
    ]
    contrast = ["--contrast", "d=faces-tapping"]
    outcome = run_app(study, output, "participant", "--methods", "gmrf", *options, *contrast)
    assert outcome.code == 0, outcome.err

    active = statmap(output, "d", "active")
    assert np.mean(active[anatomy.regions["faces"]] == 1) > 0.8
    assert np.mean(active[anatomy.regions["tapping"]] == -1) > 0.8
    np.testing.assert_array_equal(statmap(output, "d", "sd") > 0, mask)
    sidecar = statmap(output, "d", "pbelow", "json")
    assert sidecar["ModelSettings"]["sampler"] == "approximate"
    assert sidecar["DecisionRule"]["fwe"] == 0.05 and sidecar["Calibration"]["NullMaps"] == 39
    assert "below -0.3" in sidecar["Description"]


def test_houses_outdo_faces_in_a_real_slice_of_ventral_cortex(real_data, run_app, tmp_path):
    options = ["--methods", "gmrf", "--contrast", "places=house-face"]
    outcome = run_app(real_data("haxby"), tmp_path, "participant", *options)
    assert outcome.code == 0, outcome.err
    active = statmap(tmp_path, "places", "active")
    assert np.count_nonzero(active > 0) > 15 > np.count_nonzero(active < 0)
