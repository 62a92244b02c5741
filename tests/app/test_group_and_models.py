"""The group level of variable selection and --model, from the command line."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest
from statsmodels.stats import multivariate

NAMES = ["trial_type.faces", "trial_type.tapping"]


def write_model(path, weights=(1, -1), **more):
    def steps(*items):
        instructions = [{"Name": name, "Input": inputs} for name, inputs in items]
        return {"Transformer": "pybids-transforms-v1", "Instructions": instructions}

    contrast = {"Name": "diff", "ConditionList": NAMES, "Weights": weights, "Test": "t"}
    nodes = [
        {
            **{"Level": "Run", "Name": "run", "GroupBy": ["run", "subject"]},
            "Transformations": steps(("Factor", "trial_type"), ("Convolve", NAMES)),
            "Model": {"Type": "glm", "X": [*NAMES, "trans_*", "rot_*", 1]},
            "Contrasts": [contrast],
        },
        {
            **{"Level": "Subject", "Name": "subject", "GroupBy": ["subject", "contrast"]},
            **{"Model": {"Type": "meta", "X": [1]}, "DummyContrasts": {"Test": "t"}},
        },
        {
            **{"Level": "Dataset", "Name": "all", "GroupBy": ["contrast"]},
            "Transformations": steps(("Demean", "age")),
            **{"Model": {"Type": "glm", "X": [1, "age"]}, "DummyContrasts": {"Test": "t"}},
        },
    ]
    path.write_text(json.dumps({"Name": "m", "BIDSModelVersion": "1.0.0", "Nodes": nodes, **more}))
    return path


def load(folder, pattern):
    (path,) = folder.glob(f"**/*{pattern}_desc-bvs_statmap.nii.gz")
    return nib.load(path).get_fdata()


def test_a_model_runs_from_events_to_the_group(make_study, run_app, anatomy, tmp_path):
    study, out = make_study(6, n_runs=1), tmp_path / "out"
    model = write_model(tmp_path / "model.json")
    assert (done := run_app(study, out, "participant", "-m", model)).code == 0, done.err
    shutil.rmtree(study / "derivatives")
    truth = anatomy.regions["faces"].astype(int) - anatomy.regions["tapping"]

    assert (done := run_app(study, out, "group", "-m", model)).code == 0, done.err
    found = load(out / "group", "node-all_comparison-Intercept_contrast-diff_stat-active")
    assert np.count_nonzero(found != truth) <= 5
    assert "variable selection across subjects" in (out / "group.html").read_text()

    done = run_app(study, out, "group")
    assert done.code == 0 and "none of its Dataset nodes" in done.err
    assert np.count_nonzero(load(out / "group", "Asym_contrast-diff_stat-active") != truth) <= 5
    assert not list(out.glob("group/*node-all*"))

    formula = ["--group-formula", "0 + group", "--group-contrast", "ab=group[A]-group[B]"]
    assert "columns: group[A], group[B]" in run_app(study, out, "group", *formula, "--dry-run").out
    table = study / "participants.tsv"
    estimates = []
    for text in (table.read_text(), table.read_text().translate(str.maketrans("AB", "BA"))):
        table.write_text(text)
        assert run_app(study, out, "group", *formula).code == 0
        estimates.append(load(out / "group", "comparison-ab_contrast-diff_stat-estimate"))
    assert estimates[0].any()
    np.testing.assert_allclose(estimates[0], -estimates[1], atol=1e-5)

    stale = run_app(study, out, "group", "-m", write_model(model, (-1, 1)))
    assert stale.code and "made with another --model" in stale.err


def test_a_changed_model_recomputes(study, run_app, tmp_path):
    out, estimates = tmp_path / "out", []
    for weights in ((1, -1), (-2, 2)):
        model = write_model(tmp_path / "model.json", weights)
        assert run_app(study, out, "participant", "-m", model).code == 0
        estimates.append(load(out / "sub-01", "contrast-diff_stat-estimate"))
    assert estimates[0].any()
    np.testing.assert_allclose(estimates[1], -2 * estimates[0], atol=1e-4)


def test_input_filters_choose_subjects_and_runs(make_study, run_app, tmp_path):
    study = make_study(2)
    next(study.glob("sub-02/func/*run-1_events.tsv")).unlink()
    model = write_model(tmp_path / "m.json", Input={"subject": ["02"], "run": [2], "task": "demo"})
    done = run_app(study, tmp_path / "out", "participant", "-m", model, "--dry-run")
    assert done.code == 0, done.err
    assert "sub-02_task-demo_run-2" in done.out
    assert "sub-01" not in done.out and "run-1" not in done.out
    assert f'contrast diff = "{NAMES[0]}" - "{NAMES[1]}"' in done.out


@pytest.mark.parametrize("option", [["--contrast", "a=faces"], ["--confounds", "none"]])
def test_a_model_with_the_options_it_replaces_is_a_usage_error(run_app, tmp_path, option):
    done = run_app(tmp_path, tmp_path / "out", "participant", "-m", "model.json", *option)
    assert done.code == 2 and f"takes the place of {option[0]}" in done.err


def adapt(study, task):
    """Give a simulated study the task and the columns that the published models use."""
    rng = np.random.default_rng(0)

    def extend(path, names):
        header, *rows = path.read_text().splitlines()
        cells = rng.integers(1, 40, (len(rows), len(names))).astype(str)
        lines = ["\t".join([a, *b]) for a, b in zip([header, *rows], [names, *cells], strict=True)]
        path.write_text("\n".join(lines).replace("faces", "word").replace("tapping", "pseudoword"))

    for path in study.rglob("*_events.tsv"):
        extend(path, ["gain", "loss", "RT", "distance from indifference"])
    for path in study.rglob("*_timeseries.tsv"):
        extend(path, [f"a_comp_cor_0{number}" for number in range(6)])
    for path in list(study.rglob("*task-demo*")):
        path.rename(path.with_name(path.name.replace("task-demo", f"task-{task}")))
    rows = [
        f"sub-0{n}\t{('equalRange', 'equalIndifference')[n % 2]}\t{20 + n * n}\t{'MF'[n > 3]}"
        for n in range(1, 7)
    ]
    (study / "participants.tsv").write_text("\n".join(["participant_id\tgroup\tage\tsex", *rows]))


@pytest.mark.parametrize(
    ("name", "task", "options", "shown"),
    [
        ("001", "rhymejudgment", ["--model-nodes", "t-test"], "contrast word_gt_pseudo"),
        ("ds0005_altered_single_grp_avg", "mixedgamblestask", [], "parametric = - loss"),
        ("ds0005_altered_single_grp_avg_w_covar", "mixedgamblestask", [], "all_trials (8)"),
        ("ds0005_altered_two_grp_diff_adj_age", "mixedgamblestask", [], "all_trials (8)"),
        ("narps", "MGT", [], "contrast trials = trials"),
    ],
)
def test_published_models_give_designs(real_data, make_study, run_app, name, task, options, shown):
    model = real_data("metadata") / "stats-models" / f"model-{name}_smdl.json"
    adapt(study := make_study(n_runs=1), task)
    selection = ["--participant-label", "01", "--dry-run"]
    done = run_app(study, study.parent / "out", "participant", "-m", model, *selection, *options)
    assert done.code == 0, done.err
    assert shown in done.out


def test_a_published_f_test_over_two_contrasts_runs_whole(real_data, make_study, run_app, anatomy):
    model = real_data("metadata") / "stats-models" / "model-001_smdl.json"
    adapt(study := make_study(8, n_runs=1), "rhymejudgment")
    out, quick = study.parent / "out", ["--null-maps", 0, "--bvs-tolerance", 0.5]
    assert (done := run_app(study, out, "participant", "-m", model, *quick)).code == 0, done.err
    assert (done := run_app(study, out, "group", "-m", model)).code == 0, done.err
    active = load(out / "group", "contrast-anyWords_stat-active")
    either = anatomy.regions["faces"] | anatomy.regions["tapping"]
    assert 2 * active[either].sum() / (active.sum() + either.sum()) > 0.85

    def estimates(name):
        paths = sorted(out.glob(f"sub-*/func/*trialType{name}_stat-estimate*.nii.gz"))
        return [nib.load(path).get_fdata()[3, 3, 3] for path in paths]

    expected = multivariate.test_mvmean(np.c_[estimates("Word"), estimates("Pseudoword")])
    f = load(out / "group", "contrast-anyWords_stat-F")[3, 3, 3]
    assert f == pytest.approx(expected.statistic, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "messages"),
    [
        ("ds2799_desc-scrubbing", ["nothing to map"]),
    ],
)
def test_published_models_are_refused_by_name(real_data, run_app, tmp_path, name, messages):
    model = real_data("metadata") / "stats-models" / f"model-{name}_smdl.json"
    done = run_app(tmp_path, tmp_path / "out", "participant", "-m", model)
    assert done.code and all(message in done.err for message in messages)
