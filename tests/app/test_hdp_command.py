import json
import shutil

import nibabel as nib
import numpy as np

HDP = ("--methods", "hdp")


def one(folder, pattern):
    (path,) = folder.rglob(pattern)
    return path


def summary_dates(output):
    return {path.name[:6]: path.stat().st_mtime_ns for path in output.glob("sub-*/func/*.npz")}


def test_the_group_level_makes_what_is_missing_or_stale_and_no_more(
    make_study, run_app, anatomy, tmp_path
):
    bids, output = make_study(3, n_runs=1, n_volumes=160), tmp_path / "out"
    chosen = (*HDP, "--contrast", "seen=faces", "--hdp-delay-range", 3, 8)
    assert run_app(bids, output, "participant", *chosen, "--participant-label", "01").code == 0
    assert "multi-subject model" in (output / "sub-01.html").read_text()
    first = summary_dates(output)

    outcome = run_app(bids, output, "group", *HDP)
    assert outcome.code == 0, outcome.err
    made = summary_dates(output)
    assert len(made) == 3
    assert made["sub-01"] == first["sub-01"]
    truth = anatomy.regions["faces"]
    found = nib.load(one(output / "sub-03", "*seen_stat-active*.nii.gz")).get_fdata() > 0
    assert found[truth].mean() > 0.6
    assert found[~truth].sum() <= 0.1 * found.sum()
    prevalence = nib.load(one(output / "group", "*stat-prevalence*.nii.gz")).get_fdata()
    assert prevalence[truth].mean() > 0.85
    sidecar = json.loads(one(output / "sub-03", "*stat-ppi*.json").read_text())
    assert sidecar["ModelSettings"]["delay_range"] == [3, 8]
    assert sidecar["DecisionRule"]["fdr"] == 0.05
    assert sidecar["Calibration"]["NullMaps"] == 256
    page = (output / "group.html").read_text()
    for phrase in ("seen = faces", "Dendrogram", "Prevalence", "uniform from 3 to 8 s", "sub-03"):
        assert phrase in page

    events = one(bids / "sub-02", "*events.tsv")
    events.write_text(events.read_text().replace("\t14\t", "\t13.5\t"))
    assert run_app(bids, output, "group", *HDP, "--hdp-clusters", 2, "--fwe", 0.02).code == 0
    assert [s for s, date in summary_dates(output).items() if date != made[s]] == ["sub-02"]
    assert one(output / "group", "*stat-cluster2*.nii.gz")
    assert "family-wise error rate of 0.02" in (output / "group.html").read_text()


def test_subjects_on_another_grid_are_named(make_study, run_app, tmp_path):
    bids, output = make_study(2, n_runs=1), tmp_path / "out"
    for path in bids.glob("derivatives/*/sub-02/func/*.nii.gz"):
        image = nib.load(path)
        moved = image.affine + 2 * np.eye(4, k=3)
        nib.save(nib.Nifti1Image(np.asarray(image.dataobj), moved, image.header), path)
    outcome = run_app(bids, output, "group", *HDP, "--hrf", "glover", "--contrast", "f=faces")
    assert outcome.code != 0
    assert "sub-02: grid 2" in outcome.err
    assert "Traceback" not in outcome.err
    assert len(summary_dates(output)) == 2
    assert json.loads(one(output / "sub-01", "*summary.json").read_text())["Response"] == "glover"


def test_a_derivative_and_a_range_of_delays_are_refused_together(make_study, run_app, tmp_path):
    both = ("--hrf-derivatives", 1, "--hdp-delay-range", 2, 8)
    outcome = run_app(make_study(1, n_runs=1), tmp_path / "out", "participant", *HDP, *both)
    assert outcome.code != 0
    assert "either --hdp-delay-range or --hrf-derivatives" in outcome.err


def test_the_group_is_fitted_where_the_images_are_gone(make_study, run_app, tmp_path):
    bids, output = make_study(2, n_runs=1), tmp_path / "out"
    assert run_app(bids, output, "participant", *HDP, "--contrast", "f=faces").code == 0
    for folder in bids.glob("derivatives/*/sub-02/func"):
        shutil.rmtree(folder)
    outcome = run_app(bids, output, "group", *HDP)
    assert outcome.code == 0, outcome.err
    assert one(output / "sub-02", "*stat-ppi*.nii.gz")
