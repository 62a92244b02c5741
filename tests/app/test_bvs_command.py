"""The options of variable selection and of the noise model, from the command line."""

import nibabel as nib
import numpy as np
import pytest


def test_the_papers_flags_reach_the_model_and_the_sidecar(study, run_app, results, anatomy):
    out = results()
    flags = "--bvs-slab paper --bvs-boundary free --bvs-neighbours 26 --bvs-theta 0.2 --fdr 0.05"
    assert run_app(study, out.folder, "participant", *flags.split()).code == 0
    sidecar = out.sidecar("faces_stat-ppi")
    assert sidecar["SlabScale"] == 198
    assert sidecar["Theta"] == pytest.approx({"Mean": 0.2, "SD": 0})
    assert sidecar["SelectedWith"] == ["faces", "tapping"]
    assert sidecar["Diagnostics"]["BurnIn"] == 60 and not sidecar["Diagnostics"]["HitCap"]
    active, ppi = out.image("faces_stat-active") != 0, out.image("faces_stat-ppi")
    assert (1 - ppi[active]).mean() <= 0.05 and active[anatomy.regions["faces"]].mean() > 0.9

    null = anatomy.mask & ~anatomy.regions["faces"]
    z = out.image("faces_stat-estimate")[null] / np.sqrt(out.image("faces_stat-variance")[null])
    assert z.std() == pytest.approx(1, abs=0.12)


def test_noise_parameters_and_delays_are_mapped_for_each_run(study, run_app, results, anatomy):
    out = results()
    assert (
        run_app(study, out.folder, "participant", "--noise-model", "ar2", "--estimate-delay").code
        == 0
    )
    assert len(out.files("*desc-noise_statmap.nii.gz")) == 6
    assert out.image("run-2*stat-ar1")[anatomy.mask].mean() == pytest.approx(0.25, abs=0.06)
    assert abs(out.image("run-1*stat-delay")[anatomy.regions["faces"]].mean()) < 0.6
    assert out.sidecar("run-1*stat-delay")["Units"] == "s"


def test_a_prior_on_another_grid_excludes_where_it_is_zero(
    study, run_app, results, anatomy, tmp_path
):
    prior = np.kron(np.indices(anatomy.mask.shape)[0] < 6, np.ones((2, 2, 2)))
    affine = anatomy.affine @ nib.affines.from_matvec(np.eye(3) / 2, [-0.25] * 3)
    nib.save(nib.Nifti1Image(prior, affine), tmp_path / "left.nii")
    out = results()
    assert run_app(study, out.folder, "participant", "--bvs-prior", tmp_path / "left.nii").code == 0
    assert not out.image("tapping_stat-ppi")[6:].any()
    assert out.image("faces_stat-active")[anatomy.regions["faces"]].mean() > 0.9

    nib.save(nib.Nifti1Image(255 * prior, affine), tmp_path / "left.nii")
    refused = run_app(study, out.folder, "participant", "--bvs-prior", tmp_path / "left.nii")
    assert refused.code and "left.nii holds values from 0 to 255" in refused.err


def test_the_grey_matter_map_is_found_in_the_space_of_the_data(study, run_app, results):
    out, (grey,) = results(), study.rglob("*GM_probseg.nii.gz")
    native = grey.with_name("sub-01_label-GM_probseg.nii.gz")
    native.write_bytes(grey.read_bytes())
    assert run_app(study, out.folder, "participant", "--bvs-prior", "gm").code == 0
    assert out.sidecar("faces_stat-ppi")["AnatomicalPrior"] == grey.name

    grey.unlink()
    refused = run_app(study, out.folder, "participant", "--bvs-prior", "gm")
    assert refused.code and f"Its maps are: {native.name}" in refused.err
    assert (
        "Give --bvs-prior too"
        in run_app(study, out.folder, "participant", "--bvs-prior-rate", 0.1).err
    )


def test_smooth_residuals_and_the_cap_are_told_everywhere(study, run_app, results):
    out = results()
    flags = "--smoothing 8 --null-maps 0 --bvs-max-iterations 8 --bvs-tolerance 1e-6"
    outcome = run_app(study, out.folder, "participant", *flags.split())
    for told in (outcome.err, " ".join(out.sidecar("faces_stat-ppi")["Warnings"]), out.report()):
        assert "residuals are spatially smooth" in told and "hit the cap of 8 iterations" in told


def test_epochs_give_a_map_each_and_one_section(study, run_app, results, anatomy):
    out = results()
    assert run_app(study, out.folder, "participant", "--epochs", 2).code == 0
    for epoch in ("Epoch01", "Epoch02"):
        assert out.image(f"faces{epoch}_stat-active")[anatomy.regions["faces"]].mean() > 0.5
    assert "faces over time" in out.report() and "facesEpoch01: variable" not in out.report()
