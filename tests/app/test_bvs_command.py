"""The options of variable selection and of the noise model, from the command line."""

import html

import nibabel as nib
import numpy as np
import pytest

from bvs_fmri.files.storage import read_own_table


def test_the_papers_flags_reach_the_model_and_the_sidecar(study, run_app, results, anatomy):
    out = results()
    flags = "--bvs-slab paper --bvs-boundary free --bvs-neighbours 26 --bvs-theta 0.2 --fdr 0.05"
    flags += " --null-maps 0"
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


def test_the_default_is_calibrated_and_says_so_everywhere(study, run_app, results, anatomy):
    out = results()
    assert run_app(study, out.folder, "participant", "--null-maps", 99).code == 0
    q, active = out.image("faces_stat-q"), out.image("faces_stat-active")
    np.testing.assert_array_equal(active != 0, q <= 0.05)
    assert (q[~anatomy.mask] == 1).all() and active[anatomy.regions["faces"]].mean() > 0.9
    (table,) = out.files("*faces_desc-bvs_clusters.tsv")
    assert read_own_table(table).numbers("p_fwe")[0] == 0.01

    sidecar, report = out.sidecar("faces_stat-q"), html.unescape(out.report())
    assert sidecar["Calibration"]["NullMaps"] == sidecar["Options"]["null_maps"] == 99
    assert sidecar["ModelSettings"]["model"] == "signed" and sidecar["DecisionRule"]["fdr"] == 0.05
    assert sidecar["Calibration"]["Description"] in report
    assert "calibrated on 99 null maps" in report and "Calibration: the voxels" in report

    assert run_app(study, out.folder, "participant", "--fwe", 0.02, "--null-maps", 99).code == 0
    assert (read_own_table(table).numbers("p_fwe") <= 0.02).all()
    assert out.image("faces_stat-active")[anatomy.regions["faces"]].mean() > 0.9

    assert run_app(study, out.folder, "participant", "--null-maps", 0).code == 0
    assert not out.files("*stat-q*") and "not calibrated on null maps" in out.report()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--null-maps 18", "Use at least 19 null maps"),
        ("--null-maps 99 --fwe 0.005", "Use at least 199 null maps"),
        ("--null-maps 0 --fwe 0.05", "needs null maps"),
        ("--fdr 0.05 --fwe 0.05", "not both"),
        ("--methods dlm --fwe 0.05", "dlm is not calibrated"),
    ],
)
def test_a_rate_that_cannot_be_shown_is_refused_before_any_input_is_read(
    run_app, tmp_path, flags, said
):
    refused = run_app(tmp_path / "absent", tmp_path / "out", "participant", *flags.split())
    assert refused.code == 2 and said in refused.err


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


def test_a_low_pass_filter_reaches_the_design_and_keeps_the_blocks(
    study, run_app, results, anatomy
):
    out = results()
    assert run_app(study, out.folder, "participant", "--low-pass", 0.125).code == 0
    # The cutoff is half the Nyquist frequency, so half of a run's directions are filtered out.
    design = read_own_table(out.files("*design.tsv")[0])
    assert len(design.columns) > len(design) / 2
    assert out.image("faces_stat-active")[anatomy.regions["faces"]].mean() > 0.9
