"""--maps, --within, several designs in one folder, and the check of subjects."""

import json
import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

SHAPE, AFFINE = (10, 10, 8), np.diag([3.0, 3, 3, 1])
CHANGE, INTERACTION = np.zeros((2, *SHAPE))
CHANGE[1:5, 1:5, 1:5] = INTERACTION[5:9, 5:9, 3:7] = 1
PATIENT = np.arange(16) >= 10
WITHIN = ["--within", "change=session[post]-session[pre]"]


def save(path, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(np.float32(values), AFFINE).to_filename(path)


def load(out, pattern):
    (path,) = out.glob(f"group/{pattern}_desc-bvs_statmap.nii.gz")
    return nib.load(path).get_fdata()


def dice(found, truth):
    return 2 * np.sum((found > 0) & (truth > 0)) / (np.count_nonzero(found) + truth.sum())


@pytest.fixture
def sessions():
    """(2, subjects, x, y, z). Baselines are ten times the size of the planted changes."""
    rng = np.random.default_rng(0)
    values = rng.normal(0, 10, (16, *SHAPE)) + rng.normal(0, 0.25, (2, 16, *SHAPE))
    values[1] += CHANGE + np.where(PATIENT, 0.6, -0.6)[:, None, None, None] * INTERACTION
    return values


@pytest.fixture
def table(tmp_path, sessions):
    lines = ["participant_id\tsession\tcontrast\testimate"]
    for time, subject in np.ndindex(2, 16):
        save(tmp_path / f"bids/con/{subject}_{time}.nii", sessions[time, subject])
        lines.append(f"sub-{subject:02d}\t{('pre', 'post')[time]}\tgo\tcon/{subject}_{time}.nii")
    people = [
        f"sub-{n:02d}\t{'patient' if is_one else 'control'}" for n, is_one in enumerate(PATIENT)
    ]
    (tmp_path / "bids/participants.tsv").write_text("\n".join(["participant_id\tgroup", *people]))
    (path := tmp_path / "bids/maps.tsv").write_text("\n".join(lines))
    return path


def test_a_change_and_an_interaction_are_found_and_stand_side_by_side(
    table, sessions, run_app, tmp_path
):
    from nilearn.glm.second_level import SecondLevelModel
    from statsmodels.stats.weightstats import DescrStatsW

    command = [table.parent, out := tmp_path / "out", "group", "--maps", table, *WITHIN]
    assert (done := run_app(*command)).code == 0, done.err
    design = ["--group-name", "groups", "--group-formula", "0 + group", "--group-contrast"]
    design += ["gap=group[patient]-group[control]", "both=(group[patient]+group[control])/2"]
    assert (done := run_app(*command, *design)).code == 0, done.err

    def t_of(stem):
        return load(out, f"{stem}_stat-estimate") / np.sqrt(load(out, f"{stem}_stat-variance"))

    change, plain = sessions[1] - sessions[0], t_of("within-change_contrast-go")
    expected = DescrStatsW(change.reshape(16, -1)).ttest_mean()[0]
    np.testing.assert_allclose(plain.ravel(), expected, atol=1e-3)
    images = [nib.Nifti1Image(values, AFFINE) for values in sessions.reshape(32, *SHAPE)]
    matrix = (
        pd.DataFrame(np.tile(np.eye(16), (2, 1))).add_prefix("s").assign(post=np.repeat([0, 1], 16))
    )
    model = SecondLevelModel(mask_img=nib.Nifti1Image(np.ones(SHAPE), AFFINE))
    paired = model.fit(images, design_matrix=matrix).compute_contrast("post", output_type="stat")
    np.testing.assert_allclose(plain, paired.get_fdata(), atol=1e-3)

    stem = "design-groups_within-change_comparison-{}_contrast-go"
    welch = stats.ttest_ind(change[PATIENT], change[~PATIENT], equal_var=False).statistic
    np.testing.assert_allclose(t_of(stem.format("gap")), welch, atol=1e-3)
    assert dice(load(out, stem.format("both") + "_stat-active"), CHANGE) >= 0.85
    assert dice(load(out, stem.format("gap") + "_stat-active"), INTERACTION) >= 0.85
    own = load(out, "design-groups_within-change_contrast-go_stat-tauGroupPatient")
    np.testing.assert_allclose(own, change[PATIENT].std(axis=0, ddof=1), atol=1e-4)
    report = (out / "group.html").read_text()
    assert (
        "go (change), mean" in report and "go (change), gap" in report and "Satterthwaite" in report
    )
    assert not (out / "logs/superseded").exists()


def test_outliers_and_drivers_are_named_and_kept(table, sessions, run_app, tmp_path):
    save(
        table.parent / "con/3_1.nii",
        sessions[1, 3] + np.random.default_rng(1).normal(0, 3, SHAPE) * (1 - CHANGE),
    )
    save(table.parent / "con/7_1.nii", sessions[1, 7] + 10 * CHANGE)
    rule = ["--group-sparsity", "none", "--null-maps", "0", "--threshold", "0.6"]
    done = run_app(table.parent, out := tmp_path / "out", "group", "--maps", table, *WITHIN, *rule)
    assert done.code == 0, done.err
    assert "subject 03 is far from the others" in done.err and "subject 07 (cluster 1)" in done.err
    (path,) = out.glob("group/*influence.tsv")
    first = pd.read_csv(path, sep="\t").iloc[0]
    assert first.participant_id == "sub-07" and first.estimate_without == pytest.approx(1, abs=0.1)
    assert len(json.loads(path.with_suffix(".json").read_text())["Subjects"]) == 16


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sub-00\tpre\tgo\tcon/1_0.nii", "line 34: sub-00 has go in line 2 too"),
        ("sub-20\tpre\tgo\tcon/none.nii", "line 34: there is no file"),
        ("sub-20\tpre\t\tcon/1_0.nii", "line 34: it has no contrast"),
        ("sub-20\tpre\tgo\tcon/small.nii", "sub-20: grid 2"),
    ],
)
def test_a_bad_row_is_named(table, run_app, tmp_path, line, message):
    save(table.parent / "con/small.nii", np.ones((4, 4, 4)))
    table.write_text(f"{table.read_text()}\n{line}")
    done = run_app(table.parent, tmp_path / "out", "group", "--maps", table)
    assert done.code and message in done.err and "Traceback" not in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["group", "--maps", "m.tsv", "--methods", "bvs", "hdp"], "hdp cannot take --maps"),
        (["group", *WITHIN, "--methods", "hdp"], "hdp cannot take --within"),
        (["group", "--within", "d=contrast[a]", "--methods", "dlm"], "only session[LABEL] terms"),
        (["group", "--maps", "m.tsv", "--smoothing", "4"], "--smoothing would have no effect"),
        (["participant", "--maps", "m.tsv"], "Run the group level"),
        (["group", "--group-name", "a_b"], "letters and digits"),
    ],
)
def test_options_that_would_be_ignored_are_refused(run_app, tmp_path, options, message):
    done = run_app(tmp_path, tmp_path / "out", *options)
    assert done.code == 2 and message in done.err


def test_a_fitlins_folder_gives_its_subject_level_t_contrasts(run_app, tmp_path):
    folder = tmp_path / "fitlins"
    for subject in range(6):
        stems = [f"node-run/sub-{subject}/sub-{subject}_run-{run}_contrast-go" for run in (1, 2)]
        names = ["go", "any", "stop"] if subject else ["go"]
        stems += [f"node-subject/sub-{subject}/sub-{subject}_contrast-{name}" for name in names]
        for stem in stems:
            for stat in ("effect", "variance", "F" if "any" in stem else "t"):
                save(folder / f"{stem}_stat-{stat}_statmap.nii.gz", np.ones((2, 2, 2)))
    (bids := tmp_path / "bids").mkdir()
    done = run_app(bids, tmp_path / "out", "group", "--maps", folder, "--dry-run")
    assert done.code == 0 and done.out.count("group design of") == 2, done.err
    assert "F contrasts any" in done.err and "Subjects 0 have no contrast stop" in done.err
    done = run_app(bids, tmp_path / "out", "group", "--maps", folder / "node-run")
    assert done.code and "Pool runs" in done.err


def test_a_contrast_of_saved_contrasts_equals_the_first_levels_own(make_study, run_app, tmp_path):
    study, out = make_study(4, n_runs=1), tmp_path / "out"
    contrasts = ["--contrast", "faces=faces", "sum=faces+tapping", "tapping=tapping"]
    assert run_app(study, out, "participant", *contrasts, "--null-maps", "0").code == 0
    assert run_app(study, out, "group").code == 0
    done = run_app(study, out, "group", "--within", "rest=contrast[sum]-contrast[faces]")
    assert done.code == 0 and "without first-level variances" not in done.err, done.err
    for stat in ("estimate", "variance"):
        found, expected = (
            load(out, f"*_contrast-{name}_stat-{stat}") for name in ("rest", "tapping")
        )
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-4)


def with_runs_as_sessions(study):
    """Subject 04, if there is one, lacks the second."""
    for path in list(study.rglob("sub-*_run-*")):
        session = "ses-pre" if "run-1" in path.name else "ses-post"
        (folder := path.parents[1] / session / "func").mkdir(parents=True, exist_ok=True)
        moved = path.rename(folder / re.sub(r"(_task-demo)_run-\d", rf"_{session}\1", path.name))
        if moved.name.startswith("sub-04_ses-post"):
            moved.unlink()
    return study


def test_a_model_that_keeps_sessions_apart_takes_no_results_that_pooled_them(
    make_study, run_app, tmp_path
):
    study, out = with_runs_as_sessions(make_study(3)), tmp_path / "out"

    def run(level, *apart):
        hrf = {"Variables": ["trial_type.faces"], "Model": "spm"}
        nodes = [
            {"Level": name, "Name": name, "GroupBy": group_by, "Model": model}
            | {"DummyContrasts": {"Test": "t"}}
            for name, group_by, model in (
                ("Run", ["run", "subject"], {"X": ["trial_type.faces"], "HRF": hrf}),
                ("Subject", ["subject", "contrast", *apart], {"X": [1]}),
                ("Dataset", ["contrast", *apart], {"X": [1]}),
            )
        ]
        path = tmp_path / "model.json"
        path.write_text(json.dumps({"Name": "m", "BIDSModelVersion": "1.0.0", "Nodes": nodes}))
        return run_app(study, out, level, "-m", path, "--null-maps", "0")

    assert run("participant").code == 0
    refused = run("group", "session")
    assert refused.code == 3 and "model.json keeps sessions apart" in refused.err
    assert run("participant", "session").code == run("group", "session").code == 0
    maps = out.glob("group/**/*stat-active*.nii.gz")
    assert sorted(path.name.partition("_")[0] for path in maps) == ["ses-post", "ses-pre"]


def test_saved_sessions_are_compared_by_a_model_and_by_the_option(make_study, run_app, tmp_path):
    study, out = with_runs_as_sessions(make_study(4)), tmp_path / "out"
    sessions, each = ["session.pre", "session.post"], {"DummyContrasts": {"Test": "t"}}
    steps = [{"Name": "Convolve", "Input": ["trial_type.faces"]}]
    change = {"Name": "change", "ConditionList": sessions, "Weights": [-1, 1], "Test": "t"}
    run = {
        "Transformations": {"Transformer": "pybids-transforms-v1", "Instructions": steps},
        **each,
    }
    nodes = [
        {"Level": level, "Name": level, "GroupBy": group_by, "Model": {"X": x}, **more}
        for level, group_by, x, more in (
            ("Run", ["run", "subject"], ["trial_type.faces"], run),
            ("Subject", ["subject", "contrast"], sessions, {"Contrasts": [change]}),
            ("Dataset", ["contrast"], [1], each),
        )
    ]
    model = tmp_path / "model.json"
    model.write_text(json.dumps({"Name": "m", "BIDSModelVersion": "1.0.0", "Nodes": nodes}))
    for level, *options in (
        ["participant", "-m", model],
        ["group", "-m", model],
        ["group", *WITHIN],
    ):
        done = run_app(study, out, level, *options, "--null-maps", "0")
        assert done.code == 0, done.err
    assert "Subjects 04 have no session post" in done.err

    def saved(session, stat):
        paths = sorted(out.glob(f"sub-0[123]/ses-{session}/func/*stat-{stat}*.nii.gz"))
        return np.array([nib.load(path).get_fdata()[1:-1, 1:-1, 1:-1] for path in paths])

    tau = load(out, "*Dataset_within-change_*_stat-tau")[1:-1, 1:-1, 1:-1]
    weights = 1 / (saved("pre", "variance") + saved("post", "variance") + tau**2)
    expected = np.average(saved("post", "estimate") - saved("pre", "estimate"), 0, weights)
    for before in ("Dataset", "Asym"):
        found = load(out, f"*{before}_within-change_*_stat-estimate")[1:-1, 1:-1, 1:-1]
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_heat_minus_warmth_finds_the_insula(real_data, run_app, tmp_path):
    study, within = real_data("pain-group"), "pain=contrast[heat]-contrast[warmth]"
    done = run_app(study, tmp_path, "group", "--maps", study / "maps.tsv", "--within", within)
    assert done.code == 0, done.err
    image = nib.load(tmp_path / "group/contrast-pain_stat-active_desc-bvs_statmap.nii.gz")
    voxel = np.rint(np.linalg.solve(image.affine, [32, 10, 8, 1])[:3]).astype(int)
    assert image.get_fdata()[tuple(voxel)] == 1
