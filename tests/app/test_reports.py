"""``--labels`` on the command line, the summary, and the group report's table of subjects."""

import html
import json
import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bvs_fmri.design.motion import framewise_displacement
from bvs_fmri.outputs import LEFT_OUT
from bvs_fmri.report.subjects import Subject, _mark_high


@pytest.fixture
def atlas(anatomy, tmp_path):
    path = tmp_path / "atlas.nii"
    nib.save(nib.Nifti1Image(np.uint8(anatomy.regions["faces"]), anatomy.affine), path)
    path.with_suffix(".tsv").write_text("index\tname\n1\tfusiform\n")
    return path


def summary_of(page):
    return html.unescape(re.search(r'(?s)<section id="summary">.*?</section>', page)[0])


def subjects_of(page):
    table = re.search(r'(?s)<table class="subjects">.*?</table>', page)[0]
    rows = [re.findall(r"(?s)<t[dh]\b.*?</t[dh]>", row) for row in table.split("<tr>")[1:]]
    header, *cells = [[re.sub("<.*?>", "", cell).strip() for cell in row] for row in rows]
    return pd.DataFrame(cells, columns=header).set_index("Subject")


def test_other_labels_rename_the_clusters_and_change_no_map(make_study, atlas, run_app, results):
    study, out = make_study(n_runs=1), results()

    def run(*options):
        outcome = run_app(study, out.folder, "participant", "--contrast", "f=faces", *options)
        assert outcome.code == 0, outcome.err
        return outcome.err, pd.read_csv(out.files("*clusters.tsv")[0], sep="\t")

    def maps():
        return [path.read_bytes() for path in out.files("*.nii.gz")]

    (_, plain), before = run(), maps()
    _, named = run("--labels", atlas)
    assert list(named.columns) == [*plain.columns, "peak_region", "regions"]
    assert named.peak_region[0] == "fusiform" and maps() == before
    assert "fitting" not in run("--labels", atlas)[0]
    atlas.with_suffix(".tsv").write_text("index\tname\n1\tFFA\n")
    assert run("--labels", atlas)[1].peak_region[0] == "FFA"

    summary = summary_of(out.report())
    assert f"{plain.voxels.sum()} voxels" in summary and "in FFA" in summary
    assert "calibrated false discovery rate of 0.05" in summary and "no warnings" in summary


def test_unusable_labels_are_refused_before_any_fit(study, atlas, anatomy, run_app, results):
    def run(*options):
        return run_app(study, results().folder, "participant", "--labels", *options)

    assert "missing.nii" in run(atlas.with_name("missing.nii")).err
    assert "cannot take --labels" in run(atlas, "--reports-only").err
    assert "--labels would have no effect" in run(atlas, "--methods", "dlm").err
    other = atlas.rename(atlas.with_name("tpl-fsl_dseg.nii"))
    assert "in the space fsl by its name" in run(other, "--dry-run").err
    nib.save(nib.Nifti1Image(anatomy.grey_matter, anatomy.affine), atlas)
    outcome = run(atlas)
    assert outcome.code and "not a label image" in outcome.err and not results().files()


@pytest.mark.parametrize(("left_out", "marked"), [(3, False), (10, False), (11, True)])
def test_a_few_more_censored_volumes_than_the_others_raise_no_alarm(left_out, marked):
    counts = [2] * 7 + [left_out]
    subjects = [Subject("", None, {"Volumes": 200, LEFT_OUT: count}) for count in counts]
    _mark_high(subjects, LEFT_OUT)
    assert [bool(subject.high) for subject in subjects] == [False] * 7 + [marked]


def test_the_group_report_lists_its_subjects(make_study, atlas, run_app, results):
    study, out = make_study(5, n_runs=1), results()
    (path,) = study.rglob("sub-03*confounds_timeseries.tsv")
    confounds = pd.read_csv(path, sep="\t")
    confounds.loc[10:39, "framewise_displacement"] = 2.0
    confounds.to_csv(path, sep="\t", index=False, na_rep="n/a")
    options = ["--contrast", "f=faces", "--fd-threshold", 1, "--null-maps", 0]
    assert run_app(study, out.folder, "participant", *options).code == 0
    assert run_app(study, out.folder, "group", "--labels", atlas, "--null-maps", 0).code == 0
    page = out.report("group")
    table = subjects_of(page)
    assert "in fusiform" in summary_of(page) and "no calibrated error rate" in summary_of(page)
    assert list(table["Volumes left out"]) == ["1", "1", "31", "1", "1"]
    mean = confounds.framewise_displacement.mean()
    assert float(table["Mean FD (mm)"]["sub-03"]) == pytest.approx(mean, abs=0.001)
    # The simulated innovations have an sd of 1%.
    np.testing.assert_allclose(table["Noise sd (%)"].astype(float), 1, atol=0.1)
    assert "are left out" in table.Warnings["sub-03"] and table.Warnings["sub-01"] == "none"
    assert "1 of 5 has warnings" in summary_of(page) and "measure: sub-03." in summary_of(page)
    assert '<td class="high">31</td>' in page and 'href="sub-05.html"' in page

    (refitted,) = out.folder.glob("sub-01/records/*bvs_record.json")
    record = json.loads(refitted.read_text())
    record["fingerprint"]["inputs"] = "other"
    refitted.write_text(json.dumps(record))
    next(out.folder.glob("sub-02/records/*noise_record.json")).write_text("{")
    assert run_app(study, out.folder, "group", "--reports-only").code == 0
    page = out.report("group")
    assert "sub-01, sub-02 have changed" in summary_of(page)
    assert "fitted again" in subjects_of(page).Warnings["sub-01"]


def test_displacement_comes_from_the_motion_parameters_if_need_be(study, tmp_path):
    confounds = pd.read_csv(next(study.rglob("*confounds_timeseries.tsv")), sep="\t")
    stated = confounds.pop("framewise_displacement")[1:]
    confounds.to_csv(path := tmp_path / "confounds.tsv", sep="\t", index=False)
    np.testing.assert_allclose(framewise_displacement([path]), stated, atol=1e-5)
    assert framewise_displacement([path, None]) is None
    confounds.drop(columns="rot_x").to_csv(path, sep="\t", index=False)
    assert framewise_displacement([path]) is None
