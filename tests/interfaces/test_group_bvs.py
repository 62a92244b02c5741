"""Group designs from saved maps and participants.tsv, by formula and by a model's Dataset nodes."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bvs_core import InputError
from bvs_core.errors import collecting
from bvs_fmri.derivatives.bundle import load_bundles
from bvs_fmri.methods.bvs_group.plan import plan_designs
from bvs_fmri.subjects.design import GroupDesignSettings
from bvs_fmri.subjects.maps import open_maps
from bvs_interfaces.bvs_group import GroupBVS

SUBJECTS = [f"{number:02d}" for number in range(1, 13)]
AGES = [31, 45, 22, 58, 39, 27, 64, 50, 35, 42, 29, 61]
GROUPS = ["control", "patient"] * 6
REGION = (slice(2, 6),) * 3


@pytest.fixture
def saved(tmp_path):
    """Patients have an effect of 2 in the region. Subject 01 lacks the top slice."""
    rng = np.random.default_rng(0)
    for subject, group in zip(SUBJECTS, GROUPS, strict=True):
        estimate, variance = rng.normal(0, 0.4, (10, 10, 8)), np.full((10, 10, 8), 0.1)
        estimate[REGION] += 2 * (group == "patient")
        variance[..., -1] *= subject != "01"
        for stat, values in (("estimate", estimate), ("variance", variance)):
            stem = tmp_path / f"sub-{subject}_contrast-go_stat-{stat}_statmap"
            nib.save(nib.Nifti1Image(values, np.eye(4)), f"{stem}.nii.gz")
            sidecar = {"Contrast": "go", "ContrastWeights": {"go": 1}, "Units": "%"}
            stem.with_suffix(".json").write_text(json.dumps(sidecar))
    write_participants(tmp_path)
    return tmp_path


def write_participants(folder, **changes):
    """In reverse order, so that only a join by participant_id gives the right design."""
    rows = {f"s{s}": f"sub-{s}\t{g}\t{a}" for s, g, a in zip(SUBJECTS, GROUPS, AGES, strict=True)}
    lines = ["participant_id\tgroup\tage", *reversed((rows | changes).values())]
    (folder / "participants.tsv").write_text("\n".join(lines) + "\n")


def inputs(folder):
    maps = (sorted(folder.glob(f"*stat-{stat}*.nii.gz")) for stat in ("estimate", "variance"))
    return *maps, folder / "participants.tsv"


def plan(folder, formula=None, *contrasts, model=None):
    *maps, participants = inputs(folder)
    settings = GroupDesignSettings(group_formula=formula, group_contrast=contrasts)
    with collecting([]) as warnings:
        return plan_designs(open_maps(*maps), participants, settings, model), " ".join(warnings)


def model_of(x, *instructions, group_by=(), edge=None, formula=None, **more):
    def steps(items):
        return {"Transformer": "pybids-transforms-v1", "Instructions": list(items)}

    run = {
        **{"Level": "Run", "Name": "run", "GroupBy": ["run", "subject"]},
        "Transformations": steps([{"Name": "Convolve", "Input": "go"}]),
        **{"Model": {"X": ["go"]}, "DummyContrasts": {"Test": "t"}},
    }
    top = {
        **{"Level": "Dataset", "Name": "top", "GroupBy": ["contrast", *group_by]},
        **{"Transformations": steps(instructions), "Model": {"X": x, "Formula": formula}},
        **(more or {"DummyContrasts": {"Test": "t"}}),
    }
    edges = [{"Source": "run", "Destination": "top", "Filter": edge}]
    return {"Name": "m", "BIDSModelVersion": "1.0.0", "Nodes": [run, top], "Edges": edges}


def test_a_planted_difference_is_mapped(saved, monkeypatch):
    monkeypatch.chdir(saved)
    estimates, variances, participants = inputs(saved)
    outputs = GroupBVS(
        estimate_files=estimates,
        variance_files=variances[::-1],
        participants_file=participants,
        group_formula="0 + group + center(age)",
        group_contrast=["diff=group[control]-group[patient]"],
    ).run().outputs  # fmt: skip
    expected = np.zeros((10, 10, 8))
    expected[REGION] = -1
    active = nib.load(outputs.active_files[0]).get_fdata()
    assert np.count_nonzero(active[expected == 0]) <= 2
    assert active[REGION].mean() < -0.8
    effect = nib.load(outputs.effect_files[0]).get_fdata()
    assert effect[REGION].mean() == pytest.approx(-2, rel=0.1)
    products = {p.entities.get("stat"): p for p in load_bundles(outputs.bundle)["bvs"].products}
    assert nib.load(products["count"].file).get_fdata()[0, 0, -2:].tolist() == [12, 11]
    assert products["ppi"].entities["comparison"] == "diff"
    assert products["ppi"].metadata["Subjects"] == SUBJECTS
    q = nib.load(outputs.q_files[0]).get_fdata()
    assert np.array_equal(q <= 0.05, active != 0)
    assert "calibrated false discovery rate of 0.05" in products["q"].metadata["DecisionRule"]
    assert "p_fwe" in Path(outputs.cluster_files[0]).read_text()


@pytest.mark.filterwarnings("error::UserWarning")
def test_four_subjects_get_a_map_and_a_warning_but_no_family_wise_rate(saved, monkeypatch):
    monkeypatch.chdir(saved)
    estimates, variances, _ = inputs(saved)
    patients = {"estimate_files": estimates[1:8:2], "variance_files": variances[1:8:2]}
    outputs = GroupBVS(**patients, fdr=0.05, selection_model="signed").run().outputs
    bundle = load_bundles(outputs.bundle)["bvs"]
    assert "4 subjects are too few for an error rate of 0.05" in " ".join(bundle.warnings)
    assert not outputs.q_files
    (ppi,) = (p for p in bundle.products if p.entities.get("stat") == "ppi")
    assert ppi.metadata["Calibration"] is None
    assert ppi.metadata["ModelSettings"]["model"] == "signed"
    assert ppi.metadata["DecisionRule"] == "a Bayesian false discovery rate of 0.05"
    assert nib.load(outputs.active_files[0]).get_fdata()[REGION].mean() > 0.9
    with pytest.raises(InputError, match="needs at least 6 subjects"):
        GroupBVS(**patients, fwe=0.05).run()


def test_covariates_are_joined_by_id_and_missing_ones_are_reported(saved):
    write_participants(saved, s02="sub-02\tpatient\tn/a", s03="", s04="sub-04\tNA\t58")
    (design,), warnings = plan(saved, "group + center(age)")
    kept = [0, *range(4, 12)]
    assert design.subjects == [SUBJECTS[i] for i in kept]
    ages = np.array(AGES)[kept]
    np.testing.assert_allclose(design.columns["center(age)"], ages - ages.mean())
    assert design.columns["group[T.patient]"].tolist() == [i % 2 for i in kept]
    assert "02, 03 have no age" in warnings
    assert "03, 04 have no group" in warnings
    assert plan(saved)[0][0].subjects == SUBJECTS


def test_a_level_of_one_subject_is_warned_of(saved):
    write_participants(saved, s04="sub-04\tpatinet\t58")
    assert "group[patinet] rests on subject 04 alone" in plan(saved, "0 + group")[1]


def test_an_effect_at_age_zero_is_warned_of(saved):
    assert "contrast Intercept is the effect where age is 0" in plan(saved, "age")[1]
    assert "where age is 0" in plan(saved, "group * age", "d=group[T.patient]")[1]
    assert not plan(saved, "group + age", "d=group[T.patient]", "a=age")[1]
    assert not plan(saved, "center(age)")[1]


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"s05": "sub-05\tcontrol\t89+"}, ["age"], r"line 9: age is '89\+'"),
        ({"s05": "sub-05\tControl\t39"}, ["group"], "Spell it one way"),
        ({"s05": "sub-05\tcontrol.\t39"}, ["group"], "Spell it one way"),
        ({"twice": "05\tpatient\t39"}, ["group"], "second row"),
        ({}, ["sex"], "no column 'sex'"),
        ({}, ["age + I(2 * age)"], "collinear"),
        ({}, ["C(age)"], "need at least 14 subjects"),
        ({}, ["log(age - 40)"], "Cannot apply"),
        ({}, ["group", "d=patient"], r"Its columns are: Intercept, group\[T.patient\]"),
        ({}, ["y ~ age"], "what follows the ~"),
        ({}, ["age + (1 | group)"], "Cannot read the formula"),
        ({}, ["print(age)"], "print.age. is not supported"),
    ],
)
def test_bad_designs_are_refused(saved, changes, arguments, message):
    write_participants(saved, **changes)
    with pytest.raises(InputError, match=message):
        plan(saved, *arguments)


@pytest.mark.parametrize("change", [{"Units": "arbitrary"}, {"ContrastWeights": {"go": -1}}])
def test_subjects_with_other_units_or_weights_are_named(saved, change):
    path = saved / "sub-07_contrast-go_stat-estimate_statmap.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=r"differ between subjects .*; sub-07: "):
        plan(saved)


def test_a_subject_on_another_grid_is_named(saved):
    for path in saved.glob("sub-07*.nii.gz"):
        nib.save(nib.Nifti1Image(np.ones((10, 10, 8)), np.diag([2, 2, 2, 1])), path)
    with pytest.raises(InputError, match=r"grids of go differ between subjects .*; sub-07: grid 2"):
        plan(saved)


@pytest.mark.parametrize(
    "step",
    [
        {"Name": "Demean", "Input": "age", "Output": "x"},
        {"Name": "Threshold", "Input": "age", "Threshold": 40, "Binarize": True, "Output": "x"},
        {"Name": "Product", "Input": ["age", "group.patient"], "Output": "x"},
        {"Name": "Sum", "Input": ["age", "group.patient"], "Output": "x"},
    ],
)
def test_no_transformation_fills_in_a_covariate(saved, step):
    write_participants(saved, s02="sub-02\tpatient\tn/a")
    model = model_of([1, "x"], {"Name": "Factor", "Input": "group"}, step)
    (design,), warnings = plan(saved, model=model)
    ages, patient = np.delete(AGES, 1), np.delete(np.arange(12) % 2, 1)
    expected = {
        "Demean": ages - ages.mean(),
        "Threshold": ages >= 40,
        "Product": ages * patient,
        "Sum": ages + patient,
    }
    np.testing.assert_allclose(design.columns["x"], expected[step["Name"]])
    assert "Subjects 02 have no x" in warnings


def test_group_by_and_filters_choose_subjects(saved):
    designs, _ = plan(saved, model=model_of([1], group_by=["group"]))
    assert [d.entities["subset"] for d in designs] == ["groupControl", "groupPatient"]
    assert [d.subjects for d in designs] == [SUBJECTS[::2], SUBJECTS[1::2]]
    edge = {"group": "patient", "subject": SUBJECTS[:8], "contrast": ["go"]}
    (design,), _ = plan(saved, model=model_of([1], edge=edge))
    assert design.subjects == ["02", "04", "06", "08"]
    with pytest.raises(InputError, match="asks for the contrasts stop"):
        plan(saved, model=model_of([1], edge={"contrast": ["stop"]}))


def test_a_formula_takes_old_names_only_where_no_level_is_dropped(saved):
    names = ["C(group)[T.patient]", "C(group)[T.control]"]
    contrasts = [{"Name": "d", "ConditionList": names, "Weights": ["1/2", -0.5], "Test": "t"}]
    (design,), _ = plan(saved, model=model_of([1], formula="0 + C(group)", Contrasts=contrasts))
    assert design.contrasts[0].weights == {"C(group)[patient]": 0.5, "C(group)[control]": -0.5}
    with pytest.raises(InputError, match=r"no column 'C\(group\)\[T.control\]'"):
        plan(saved, model=model_of([1], formula="C(group)", Contrasts=contrasts))


def test_text_in_x_needs_a_factor(saved):
    with pytest.raises(InputError, match=r"group is not numbers .* Factor"):
        plan(saved, model=model_of([1, "group"]))


def test_a_contrast_that_few_subjects_have_does_not_stop_the_others(saved):
    for path in list(saved.glob("sub-0[12]*.nii.gz")):
        path.with_name(path.name.replace("-go", "-errors")).write_bytes(path.read_bytes())
    (design,), warnings = plan(saved)
    assert design.title == "go" and design.subjects == SUBJECTS
    assert "errors is not mapped for the group, since only 2 of 12 subjects have it" in warnings
