"""``--methods dlm`` from the command line, at both levels."""

import json

import nibabel as nib
import numpy as np
import pytest

from bvs_core.design import build_design
from bvs_fmri.design.events import read_conditions
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.files.table import read_table

QUICK = ["--methods", "dlm", "--dlm-surrogates", 19]
QUICK += ["--dlm-chains", 2, "--dlm-burn-in", 200, "--dlm-max-iterations", 400]
STEM = "task-demo_space-MNI152NLin2009cAsym"


@pytest.fixture
def atlas(tmp_path, anatomy):
    labels = anatomy.regions["faces"] + 2.0 * anatomy.regions["tapping"]
    nib.Nifti1Image(labels, anatomy.affine).to_filename(tmp_path / "atlas.nii.gz")
    (tmp_path / "atlas.tsv").write_text("index\tname\n1\tvisual\n2\t<b>motor\n")
    return tmp_path / "atlas.nii.gz"


def plant_edge(study, anatomy, gains=(1.5, 1.5)):
    """Let the region for faces drive the one for tapping, with a gain for each of two runs."""
    rng = np.random.default_rng(0)
    for events in sorted(study.glob("sub-*/func/*_events.tsv")):
        (path,) = study.glob(f"derivatives/*/*/func/{events.name[:-10]}*_bold.nii.gz")
        image = nib.load(path)
        values, times = image.get_fdata(), 1 + 2.0 * np.arange(image.shape[3])
        drive = build_design(
            read_conditions(events, times[-1], RegressorSettings()), times
        ).task.sum(axis=1)
        states = rng.normal(size=(2, len(times)))
        states[1, 1:] += gains["run-2" in path.name] * drive[:-1] * states[0, :-1]
        for region, path_of_region in zip(anatomy.regions.values(), states, strict=True):
            values[region] += 25 * drive * path_of_region
        nib.Nifti1Image(values, image.affine, image.header).to_filename(path)


def test_the_papers_model_finds_a_planted_edge_in_subjects_and_in_the_group(
    tmp_path, make_study, anatomy, atlas, run_app
):
    study, out = make_study(2, n_volumes=150), tmp_path / "out"
    plant_edge(study, anatomy)
    paper = ["--dlm-model", "paper", "--dlm-surrogate-iterations", 90]
    assert run_app(study, out, "participant", *QUICK, *paper, "--atlas", atlas).code == 0

    folder = out / "sub-01" / "func"
    edges = read_table(folder / f"sub-01_{STEM}_desc-dlm_edges.tsv")
    assert edges.rows[0][:2] == ["visual", "<b>motor"]
    assert edges.text("supported") == ["true", "false", "false", "false"]
    assert edges.numbers("effect")[0] == pytest.approx(1.5, abs=0.6)
    names = {path.name.split("cAsym_")[1] for path in folder.glob("*desc-dlm*.tsv")}
    tables = ["edges", "regions", "timeseries", "activation"]
    matrices = [f"stat-{stat}_desc-dlm_relmat.tsv" for stat in ("effect", "ppi")]
    assert names == {*(f"desc-dlm_{suffix}.tsv" for suffix in tables), *matrices}
    first, _ = sorted(folder.glob("*_timeseries.tsv"))
    assert np.isnan(read_table(first).numbers("visual")[0])  # not yet in a steady state
    sidecar = json.loads(edges.path.with_suffix(".json").read_text())
    assert sidecar["DrivingConditions"] == ["faces", "tapping"]
    assert sidecar["Diagnostics"]["Chains"] == 2
    report = (out / "sub-01.html").read_text()
    assert "visual \N{RIGHTWARDS ARROW} &lt;b&gt;motor" in report
    assert "<b>motor" not in report

    assert run_app(study, out, "group", "--methods", "dlm").code == 0
    group = read_table(out / "group" / f"{STEM}_desc-dlm_edges.tsv")
    assert group.rows[0][:2] == ["visual", "<b>motor"]
    assert (group.numbers("n_positive")[0], group.text("supported")[0]) == (2, "true")
    assert "Connectivity in the group" in (out / "group.html").read_text()

    other = run_app(study, out, "group", "--methods", "dlm", "--dlm-conditions", "faces")
    assert other.code != 0
    assert "another --dlm-conditions" in other.err
    other = run_app(study, out, "group", "--methods", "dlm", "--dlm-model", "regression")
    assert "were made with --dlm-model paper" in other.err


def make_runs_sessions(study):
    for path in list(study.rglob("sub-*_run-*")):
        session = "ses-pre" if "run-1" in path.name else "ses-post"
        moved = path.parents[1] / session / "func" / path.name.replace("_", f"_{session}_", 1)
        moved.parent.mkdir(parents=True, exist_ok=True)
        path.rename(moved)


def test_pairs_and_edges_go_through_a_group_formula_and_a_change_between_sessions(
    tmp_path, make_study, anatomy, atlas, run_app
):
    study, out = make_study(4, n_volumes=200), tmp_path / "out"
    plant_edge(study, anatomy, gains=(-0.7, 1.5))
    make_runs_sessions(study)
    assert (done := run_app(study, out, "participant", *QUICK, "--atlas", atlas)).code == 0, (
        done.err
    )

    def planted_edge(pattern):
        rows = []
        for table in map(read_table, sorted(out.glob(f"{pattern}_desc-dlm_edges.tsv"))):
            (row,) = (row for row in table.rows if row[:2] == ["visual", "<b>motor"])
            rows.append(dict(zip(table.columns, row, strict=True)))
        return np.array([float(row["change"]) for row in rows]), {row["supported"] for row in rows}

    before, _ = planted_edge("sub-*/ses-pre/func/*")
    after, supported = planted_edge("sub-*/ses-post/func/*")
    assert supported == {"true"}
    assert len(list(out.glob("sub-*/ses-*/func/*_desc-dlm_pairs.tsv"))) == 8

    # Four subjects have only 8 distinct flips.
    group = [study, out, "group", "--methods", "dlm", "--dlm-alpha", 0.3]
    assert run_app(*group, "--group-formula", "center(age)", "--session-label", "post").code == 0
    mean, supported = planted_edge(f"group/ses-post_{STEM}_comparison-Intercept")
    assert (mean.item(), supported) == (pytest.approx(after.mean()), {"true"})
    assert len(list(out.glob("group/*_comparison-*_pairs.tsv"))) == 2

    done = run_app(*group, "--within", "gain=session[post]-session[pre]")
    assert done.code == 0, done.err
    gain, supported = planted_edge(f"group/{STEM}_within-gain")
    assert (gain.item(), supported) == (pytest.approx(np.mean(after - before)), {"true"})
    assert gain.item() > after.mean() + 0.3
    report = (out / "group.html").read_text()
    assert "Coupling within a volume in the group" in report
    assert "with the design center(age)" in report
    assert "within each subject (gain = session[post] - session[pre])" in report


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Give --atlas FILE or --spheres FILE"),
        (["--atlas", "ATLAS", "--spheres", "ATLAS"], "not both"),
        (["--atlas", "nowhere.nii.gz"], "nowhere.nii.gz"),
        (["--atlas", "ATLAS", "--rois", "auditory"], "Its regions are: visual"),
        (["--atlas", "ATLAS", "--dlm-conditions", "houses"], "The conditions are: faces, tapping"),
    ],
)
def test_mistakes_are_named_before_any_sampling(tmp_path, study, atlas, run_app, options, message):
    options = [atlas if option == "ATLAS" else option for option in options]
    outcome = run_app(study, tmp_path / "out", "participant", *QUICK, *options)
    assert outcome.code != 0
    assert message in outcome.err
    assert "Traceback" not in outcome.err
    assert not (tmp_path / "out" / "sub-01").exists()
