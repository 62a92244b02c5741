"""Contrasts within subjects, from options and from a model's nodes."""

import nibabel as nib
import numpy as np
import pytest

from bvs_core import InputError
from bvs_core.design import Condition, build_design
from bvs_core.errors import collecting
from bvs_core.noise import pool_runs, prewhiten
from bvs_core.noise.correlation import contrast_correlations
from bvs_fmri.design.stats_model.model import read_model
from bvs_fmri.methods.bvs_group.plan import plan_designs
from bvs_fmri.subjects.design import GroupDesignSettings
from bvs_fmri.subjects.foreign import open_foreign_maps
from bvs_fmri.subjects.maps import load_maps
from bvs_fmri.subjects.within import Within, WithinSettings

VALUES = np.random.default_rng(0).uniform(1, 2, (2, 6, 2, 2, 8)).astype(np.float32)
ESTIMATES, VARIANCES = VALUES
"""By subject, session, contrast and voxel."""


@pytest.fixture
def rows(tmp_path):
    found = []
    for index in np.ndindex(6, 2, 2):
        row = {"participant_id": str(index[0]), "session": ("pre", "post")[index[1]]}
        for column, values in (("estimate", ESTIMATES), ("variance", VARIANCES)):
            row[column] = str(tmp_path / f"{column}{len(found)}.nii")
            nib.Nifti1Image(values[index].reshape(2, 2, 2), np.eye(4)).to_filename(row[column])
        found.append({**row, "contrast": "ab"[index[2]]})
    return found


def plan(rows, *within, model=None):
    plain, asked = GroupDesignSettings(), WithinSettings(within=within)
    with collecting([]) as warnings:
        return plan_designs(open_foreign_maps(rows), None, plain, model, asked), warnings


def test_sessions_are_independent_and_subjects_who_lack_one_are_named(rows):
    (a, b), warnings = plan(rows[1:], "d=2*session[post]-session[pre]")
    _, estimates, variances = load_maps(b.saved)
    np.testing.assert_allclose(estimates, 2 * ESTIMATES[:, 1, 1] - ESTIMATES[:, 0, 1], atol=1e-6)
    np.testing.assert_allclose(variances, 4 * VARIANCES[:, 1, 1] + VARIANCES[:, 0, 1], rtol=1e-6)
    assert a.subjects == list("12345") and a.entities == {"within": "d"}
    assert "Subjects 0 have no session pre for a, and are left out of d." in warnings


def test_contrasts_without_a_covariance_are_fitted_without_variances(rows):
    (design,), warnings = plan(
        [r for r in rows if r["session"] == "pre"], "d=contrast[a]-contrast[b]"
    )
    _, estimates, variances = load_maps(design.saved)
    np.testing.assert_allclose(estimates, ESTIMATES[:, 0, 0] - ESTIMATES[:, 0, 1], atol=1e-6)
    assert 0 < variances.min() == variances.max() < 1e-9
    assert any("d is fitted without first-level variances" in text for text in warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d=session[pre];session[post]", "F contrasts within subjects"),
        ("d=post-pre", "must be session"),
        ("d=session[pre]-contrast[a]", "must be session"),
        ("d=session[pre]-session[ses-pre]", "two ways"),
        ("d=session[pre]-session[later]", "needs the session later.*post, pre"),
        ("a=contrast[a]-contrast[b]", "first-level contrast already"),
    ],
)
def test_bad_expressions_are_refused(rows, text, message):
    with pytest.raises(InputError, match=message):
        plan(rows, text)


def test_names_in_brackets_may_hold_signs_and_spaces():
    within = Within.parse("d=(contrast[no-go x] + 'contrast[b]')/2")
    assert within.weights == {"no-go x": 0.5, "b": 0.5}
    assert Within.parse(f"d={within.expression()}") == within


@pytest.mark.parametrize("n_runs", [1, 2])
def test_correlations_give_the_variance_of_a_difference(n_runs):
    rng = np.random.default_rng(0)
    conditions = [Condition.of(n, np.arange(t, 180, 40), 10) for n, t in (("b", 4), ("a", 12))]
    design = build_design(conditions, np.arange(100) * 2.0)
    noise = rng.normal(size=(n_runs, 101, 20))
    series = noise[:, 1:] + np.linspace(0, 0.8, 20) * noise[:, :-1]
    pooled = pool_runs([prewhiten(each, design) for each in series])
    vectors = np.array([[1.0, 0], [0, 1], [1, -1]])
    a, b, difference = (
        e.variance / pooled.inflation(v)
        for e, v in zip(pooled.contrasts(vectors), vectors, strict=True)
    )
    correlation = contrast_correlations(pooled, vectors)[0]
    assert np.abs(correlation).max() > 0.05
    np.testing.assert_allclose(a + b - 2 * correlation * np.sqrt(a * b), difference, rtol=1e-4)


def node(level, group_by, x=(1,), **contrasts):
    own = [
        {"Name": n, "ConditionList": list(x), "Weights": w, "Test": "t"}
        for n, w in contrasts.items()
    ]
    mapped = {"Contrasts": own} if own else {"DummyContrasts": {"Test": "t"}}
    return {"Level": level, "Name": level, "GroupBy": group_by, "Model": {"X": list(x)}, **mapped}


def model_of(*nodes):
    steps = {
        "Transformer": "pybids-transforms-v1",
        "Instructions": [{"Name": "Convolve", "Input": ["a", "b"]}],
    }
    run = {**node("Run", ["run", "subject"], "ab"), "Transformations": steps}
    return {"Name": "m", "BIDSModelVersion": "1.0.0", "Nodes": [run, *nodes]}


SESSIONS = node("Subject", ["subject", "contrast"], ["session.pre", "session.post"], change=[-1, 1])


def test_a_model_compares_sessions_and_then_contrasts(rows):
    model = model_of(SESSIONS, node("Dataset", [], "ab", diff=[1, -1]))
    assert not read_model(model).pools_sessions
    (design,), _ = plan(rows, model=model)
    expected = np.einsum("isck,s,c->ik", ESTIMATES, [-1, 1], [1, -1])
    np.testing.assert_allclose(load_maps(design.saved)[1], expected, atol=1e-6)
    assert design.entities == {"node": "Dataset", "within": "change"}
    assert design.saved.contrast.name == "diff" and list(design.columns) == ["Intercept"]


def test_a_subject_nodes_contrast_of_contrasts_is_fitted_at_the_first_level():
    session = node("Session", ["subject", "session"], "ab", diff=[1, -1], total=[1, 1])
    subject = node("Subject", ["subject"], ["diff", "total"], half=[0.5, 0.5])
    model = read_model(model_of(session, subject, node("Dataset", ["contrast"])))
    for each in (model, read_model(model.content), read_model(model.first_level)):
        assert [(c.name, c.weights) for c in each.run.contrasts][::2] == [
            ("diff", {"a": 1, "b": -1}),
            ("half", {"a": 1}),
        ]
    assert model.datasets[0].filters == {"contrast": ["half"]}


def test_contrasts_of_sessions_need_a_dataset_node():
    with pytest.raises(InputError, match="without a Dataset node"):
        read_model(model_of(SESSIONS))
