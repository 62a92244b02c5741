"""BIDS Stats Models: what a Run node builds, and what is refused by name."""

import json
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from bids.modeling.transformations import Factor
from bids.variables import BIDSVariableCollection, SimpleVariable
from hypothesis import given
from hypothesis import strategies as st

from bvs_core import InputError
from bvs_core.design import DesignSettings
from bvs_core.errors import collecting
from bvs_fmri.design.reading import read_design, specify
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.specification import RunFiles
from bvs_fmri.design.stats_model.model import read_model
from bvs_fmri.design.stats_model.transformations import transform
from bvs_fmri.design.stats_model.variables import Variables
from bvs_fmri.files.table import Table

EVENTS = """onset\tduration\ttrial_type\tgain\trt\thand
10\t4\tgo\t1\t0.5\t1
40\t4\tstop\t2\t0.7\t2
55\tn/a\tn/a\tn/a\tn/a\tn/a
70\t4\tgo\tn/a\t0.9\t2
100\t4\tstop\t4\t1.1\t1
130\t4\tgo\t9\t1.3\t1
"""
FACTOR = {"Name": "Factor", "Input": ["trial_type"]}
BOTH = ["trial_type.go", "trial_type.stop"]


def step(name, inputs, **more):
    return {"Name": name, "Input": inputs, **more}


CONVOLVE = step("Convolve", "gain")


def model_of(x, *instructions):
    run = {
        **{"Level": "Run", "Name": "run", "GroupBy": ["run", "subject"]},
        "Transformations": {"Transformer": "pybids-transforms-v1", "Instructions": [*instructions]},
        **{"Model": {"Type": "glm", "X": [*x, 1]}, "DummyContrasts": {"Test": "t"}},
    }
    above = [
        {
            **{"Level": level, "Name": level.lower(), "GroupBy": group_by},
            **{"Model": {"Type": kind, "X": [1]}, "DummyContrasts": {"Test": "t"}},
        }
        for level, group_by, kind in (
            ("Subject", ["subject", "contrast"], "meta"),
            ("Dataset", ["contrast"], "glm"),
        )
    ]
    return deepcopy({"Name": "m", "BIDSModelVersion": "1.0.0", "Nodes": [run, *above]})


def simple():
    return model_of(BOTH, FACTOR, step("Convolve", "trial_type.*"))


@pytest.fixture
def design_of(tmp_path):
    motion = np.random.default_rng(0).uniform(size=(100, 3)).astype(str)
    motion[0, 2] = "n/a"
    confounds = tmp_path / "confounds.tsv"
    confounds.write_text("\n".join(map("\t".join, [["rot_x", "rot_y", "fd"], *motion])))

    def build(model, *events, settings=None, **regressors):
        runs = []
        for number, text in enumerate(events or [EVENTS]):
            (path := tmp_path / f"{number}_events.tsv").write_text(text)
            runs.append(RunFiles(tmp_path / "bold.nii", path, confounds, 2.0, 1.0, 100))
        settings = settings or DesignSettings()
        return read_design(runs, specify(settings, RegressorSettings(**regressors), [], model))

    return build


def test_a_model_gives_the_design_of_the_matching_options(design_of):
    convolve = step("Convolve", BOTH, Model="glover", Derivative=True)
    model = model_of(["trial_type.*", "rot_*", "fd", "motion_outlier*"], FACTOR, convolve)
    model["Nodes"][0]["Model"]["Options"] = {"HighPassFilterCutoffHz": 0.02}
    settings = DesignSettings(hrf="glover", hrf_derivatives=1, high_pass=0.02)
    (ours,) = design_of(model).runs
    (plain,) = design_of(None, settings=settings, confounds=("rot_*", "fd")).runs
    np.testing.assert_array_equal(ours.task, plain.task)
    np.testing.assert_array_equal(ours.nuisance, plain.nuisance)


def test_the_hrf_key_stands_for_convolve(design_of):
    model = model_of(BOTH, FACTOR)
    model["Nodes"][0]["Model"]["HRF"] = {"Variables": BOTH, "Model": "spm + derivative"}
    (plain,) = design_of(None, settings=DesignSettings(hrf_derivatives=1), confounds=("none",)).runs
    (ours,) = design_of(model).runs
    np.testing.assert_array_equal(ours.task, plain.task)
    np.testing.assert_array_equal(ours.nuisance, plain.nuisance)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([step("Demean", "gain", Output="x")], {10: -3, 40: -2, 130: 5}),
        (
            [step("Scale", ["rt", "gain"], Rescale=False, Output=["y", "x"])],
            {10: -3, 40: -2, 130: 5},
        ),
        ([step("Threshold", "gain", Threshold=3, Binarize=True, Output="x")], {100: 1, 130: 1}),
        ([FACTOR, step("Product", ["gain", BOTH[0]], Output="x")], {10: 1, 130: 9}),
        (
            [FACTOR, step("Sum", ["gain", BOTH[0]], Weights=[0, 2], Output="x")],
            {10: 2, 70: 2, 130: 2},
        ),
        ([FACTOR, step("Not", BOTH[0], Output="x")], {40: 1, 100: 1}),
        ([FACTOR, step("And", ["gain", BOTH[0]], Output="x")], {10: 1, 130: 1}),
        ([step("Factor", "hand"), step("Rename", "hand.2", Output="x")], {40: 1, 70: 1}),
        (
            [step("Filter", "gain", By="trial_type", Query="trial_type in ['stop']", Output="x")],
            {40: 2, 100: 4},
        ),
        (
            [
                step("Split", "gain", By="trial_type"),
                step("Copy", "gain.trial_type[go]", Output="x"),
            ],
            {10: 1, 130: 9},
        ),
        (
            [
                step("Replace", "trial_type", Replace={"go": "Go"}),
                FACTOR,
                step("Copy", "*.Go", Output="x"),
            ],
            {10: 1, 70: 1, 130: 1},
        ),
        (
            [step("Replace", "trial_type", Replace={"go": 2, "stop": 0}, Output="x")],
            {10: 2, 70: 2, 130: 2},
        ),
        (
            [step("Replace", "gain", Replace={"1": 2, "2.0": 1, "none": 5}, Output="x")],
            {10: 2, 40: 1, 100: 4, 130: 9},
        ),
        (
            [step("Replace", "gain", Replace={"40": 45}, Attribute="onset", Output="x")],
            {10: 1, 45: 2, 100: 4, 130: 9},
        ),
        (
            [step("Replace", "hand", Replace={"1": "left"}), step("Copy", "hand.2", Output="x")],
            {40: 1, 70: 1},
        ),
        (
            [step("Factor", "hand", RefLevel="1"), step("Copy", "hand.*", Output="x")],
            {40: 1, 70: 1},
        ),
        (
            [
                step("Replace", "hand", Replace={"1": "left"}),
                step("Factor", "hand", RefLevel=2, Constraint="drop_one"),
                step("Copy", "hand.*", Output="x"),
            ],
            {10: 1, 100: 1, 130: 1},
        ),
        (
            [step("Copy", "gain", Output="x"), step("DropNA", "x"), step("Select", "x")],
            {10: 1, 40: 2, 100: 4, 130: 9},
        ),
    ],
)
def test_transformations_give_these_amplitudes(design_of, steps, expected):
    (condition,) = design_of(model_of(["x"], *steps, step("Convolve", "x"))).runs[0].conditions
    assert dict(zip(condition.onsets, condition.amplitudes, strict=True)) == expected


@pytest.mark.parametrize(
    ("instruction", "expected"),
    [
        (step("Orthogonalize", "a", Other=["b"]), [1.5, 1.5, np.nan, 0.5, 2.5]),
        (step("Scale", "b"), (np.array([0, 1, 2, 1, 1]) - 1) / np.sqrt(0.5)),
        (step("Scale", "a", Rescale=False, ReplaceNa="before"), [-0.3, 0.7, -1.8, -0.3, 1.7]),
        (step("Lag", "b", Shift=1), [0, 0, 1, 2, 1]),
        (step("Or", ["a", "b"], Output="a"), [1, 1, np.nan, 1, 1]),
    ],
)
def test_transformations_of_a_plain_table(instruction, expected):
    rows = list(zip(["1.5", "2.5", "n/a", "1.5", "3.5"], "01211", strict=True))
    variables = Variables(Table("table.tsv", ("a", "b"), rows, range(5)))
    transform(variables, instruction)
    name = instruction.get("Output", instruction["Input"])
    np.testing.assert_allclose(variables.numbers(name), expected, atol=1e-9)


def test_headers_are_found_whatever_their_case(design_of):
    model = model_of(["gain"], step("Demean", "ga*"), step("Convolve", "gain"))
    (run,) = design_of(model, EVENTS.replace("gain", " Gain ")).runs
    assert run.conditions[0].amplitudes.tolist() == [-3, -2, 5]


def test_response_times_become_durations(design_of):
    assign = step("Assign", "rt", Target=BOTH[0], TargetAttr="duration", Output="x")
    (run,) = design_of(model_of(["x"], FACTOR, assign, step("Convolve", "x"))).runs
    assert run.conditions[0].durations.tolist() == [0.5, 0.9, 1.3]


def test_confounds_can_be_transformed(design_of):
    steps = FACTOR, step("Product", ["fd", "rot_x"], Output="x"), step("Convolve", BOTH)
    (run,) = design_of(model_of([*BOTH, "fd", "rot_x", "x"], *steps)).runs
    columns = dict(zip(run.nuisance_names, run.nuisance.T, strict=True))
    np.testing.assert_allclose(columns["x"][1:], (columns["fd"] * columns["rot_x"])[1:])


@given(st.lists(st.none() | st.integers(-99, 99), min_size=1, max_size=12))
def test_demeaning_ignores_gaps_and_keeps_them(cells):
    rows = [["n/a" if cell is None else str(cell)] for cell in cells]
    variables = Variables(Table("table.tsv", ("x",), rows, range(len(rows))))
    transform(variables, step("Demean", "x"))
    present = [cell for cell in cells if cell is not None]
    expected = [np.nan if cell is None else cell - np.mean(present) for cell in cells]
    np.testing.assert_allclose(variables.numbers("x"), expected, atol=1e-12)


def test_a_level_may_be_absent_from_one_run_or_from_all(design_of):
    model, no_stop = model_of(BOTH, FACTOR, step("Convolve", BOTH)), EVENTS.replace("stop", "go")
    design = design_of(model, no_stop, EVENTS)
    assert [run.names for run in design.runs] == [(BOTH[0],), tuple(BOTH)]
    assert [contrast.name for contrast in design.contrasts] == BOTH
    design = design_of(model, no_stop, no_stop)
    assert [contrast.name for contrast in design.contrasts] == BOTH[:1]
    assert design.lacking == {BOTH[1]}


@pytest.mark.parametrize("names", [BOTH, ["trial_type.*"], ["hand.1", "hand.2"]])
def test_levels_need_no_factor_and_runs_no_subject(design_of, names):
    plain = model_of(names, step("Convolve", names))
    plain["Nodes"][0]["GroupBy"] = ["run"]
    spelt_out = model_of(names, step("Factor", ["trial_type", "hand"]), step("Convolve", names))
    (ours,), (expected,) = design_of(plain).runs, design_of(spelt_out).runs
    assert ours.names == expected.names and len(ours.names) == 2
    np.testing.assert_array_equal(ours.task, expected.task)


@pytest.mark.parametrize(
    ("steps", "x", "names"),
    [
        ([step("Delete", BOTH[0])], "trial_type.*", BOTH[1:]),
        ([step("Select", BOTH[0])], "trial_type.*", BOTH[:1]),
        ([step("Threshold", BOTH[0])], "trial_type.*", BOTH),
        ([step("Demean", "gain", Output="gain.centred")], "gain.*", ["gain.centred"]),
    ],
)
def test_levels_without_a_factor_are_variables_like_any_other(design_of, steps, x, names):
    assert design_of(model_of([x], *steps, step("Convolve", x))).names == names


def test_a_subject_with_one_such_trial_keeps_the_other_columns(design_of):
    steps = (
        step("Filter", "rt", Query="gain == 9", Output="x"),
        step("Scale", "x", Rescale=False),
        step("Convolve", ["x", *BOTH]),
    )
    design = design_of(model_of(["x", *BOTH], *steps))
    assert design.names == BOTH and design.lacking == {"x"}


def test_a_contrast_of_a_confound_is_refused(design_of):
    model = model_of([*BOTH, "fd"], step("Convolve", BOTH))
    model["Nodes"][0]["DummyContrasts"]["Contrasts"] = [*BOTH, "fd"]
    with pytest.raises(InputError, match="contrasts use fd, which is not supported"):
        design_of(model)


@pytest.mark.parametrize(
    ("x", "steps", "message"),
    [
        (["gain", "rt"], [step("Convolve", "gain")], "rt from 0_events.tsv without a Convolve"),
        (["gain", "csf"], [step("Convolve", "gain")], "X has 'csf', which is neither"),
        (
            ["gain"],
            [step("Convolve", "gain"), step("Demean", "gain")],
            "Demean of gain comes after",
        ),
        (["fd"], [step("Convolve", "fd")], "convolves the confounds fd"),
        (["trial_type"], [step("Convolve", "trial_type")], "not numbers .go, stop"),
        (["gain"], [step("Demean", "loss"), step("Convolve", "gain")], "no variable 'loss'"),
        (
            ["gain"],
            [step("Demean", "gain", Colour=1), step("Convolve", "gain")],
            "Colour, in Demean, is not",
        ),
        (["gain"], [step("Filter", "gain", Query="hnd == 1"), CONVOLVE], "no variable 'hnd'"),
        (
            ["gain"],
            [step("Filter", "gain", Query="trial_type > 1"), CONVOLVE],
            r"\(go, stop\) stands",
        ),
        (["gain"], [step("Filter", "gain", Query="gain + 1"), CONVOLVE], "a comparison is needed"),
        (["rt.5"], [step("Convolve", "rt.5")], "no variable 'rt.5'"),
    ],
)
def test_what_does_not_fit_the_data_is_refused(design_of, x, steps, message):
    with pytest.raises(InputError, match=message):
        design_of(model_of(x, *steps))


F_TEST = [{"Name": "any", "ConditionList": BOTH, "Weights": [[1, 0], [0, 1]], "Test": "F"}]


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("0.Contrasts", [{**F_TEST[0], "Test": "t"}], "'any' has 2 rows of Weights"),
        ("0.Contrasts", [{**F_TEST[0], "Weights": [1], "Test": "t"}], "one number for each"),
        ("0.Contrast", [], r"Nodes\[0\].Contrast is not a known key"),
        ("0.Model.X", [2], r"not a valid BIDS Stats Model. Nodes\[0\].Model.X\[0\]"),
        ("0.Model.Options", {"LowPassFilterCutoffHz": 0.001}, "LowPassFilterCutoffHz: low_pass"),
        ("0.Model.Formula", "a + b", "Formula is not supported"),
        ("0.DummyContrasts", None, "nothing to map"),
        ("0.Transformations.Instructions", [step("Resample", "a")], "Resample is not"),
        ("0.Transformations.Instructions", [step("Convolve", "a", Model="fir")], "'fir' is not"),
        ("0.Transformations.Instructions", [step("Scale", "a", Demean="false")], "without quotes"),
        ("1.Model.X", BOTH, "not supported at the Subject level"),
        ("1.GroupBy", ["subject"], "several contrasts in one model"),
        ("2.Model.Type", "meta", "add --model-nodes run subject"),
        ("2.Name", "run", "different names"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, place, value, message):
    model = simple()
    index, *keys, last = place.split(".")
    part = model["Nodes"][int(index)]
    for key in keys:
        part = part[key]
    part[last] = value
    (tmp_path / "model.json").write_text(json.dumps(model))
    with pytest.raises(InputError, match=message) as caught:
        read_model(tmp_path / "model.json")
    assert "model.json" in str(caught.value)


def test_chosen_nodes_bring_those_that_feed_them():
    model = simple()
    model["Nodes"][2]["Contrasts"] = F_TEST
    chosen = read_model(model, ["subject"])
    assert [node["Name"] for node in chosen.content["Nodes"]] == ["run", "subject"]
    assert "nodes dataset were not chosen" in chosen.warnings[0]


def test_sessions_are_pooled_as_the_nodes_say():
    model = simple()
    assert read_model(model).pools_sessions
    assert not read_model(model, ["run"]).pools_sessions
    for node in model["Nodes"]:
        node["GroupBy"].append("session")
    assert not read_model(model).pools_sessions


def doses(*levels):
    rows = [f"{10 + 30 * n}\t4\t{levels[n % len(levels)]}" for n in range(6)]
    return "\n".join(["onset\tduration\tdose", *rows])


def told(design_of, model, *events):
    with collecting([]) as warnings:
        return design_of(model, *events), " ".join(warnings)


@pytest.mark.parametrize(
    ("first", "second", "x", "shared"),
    [
        (("0.5", "1.0"), ("1.0", "2.0"), "dose.*", "dose.1.0"),
        (("0.5", "1"), ("1", "2"), "dose.*", "dose.1"),
        (("1", "2"), ("1.0", "3.0"), "dose.1", "dose.1"),
        (("1", "n/a"), ("01", "3"), "dose.1.0", "dose.1.0"),
        (("TRUE", "FALSE"), ("true", "false"), "dose.True", "dose.True"),
    ],
)
def test_a_level_has_one_name_in_every_run(design_of, first, second, x, shared):
    model = model_of([x], step("Factor", "dose"), step("Convolve", x))
    design, warnings = told(design_of, model, doses(*first), doses(*second))
    assert all(shared in run.names for run in design.runs) and not warnings


@pytest.mark.parametrize(
    ("first", "second", "warned"), [("1", "1.0", True), ("Go", "go", True), ("1.5", "15", False)]
)
def test_a_level_that_runs_spell_differently_is_told(design_of, first, second, warned):
    model = model_of(["dose.*"], step("Factor", "dose"), step("Convolve", "dose.*"))
    model["Nodes"][0]["DummyContrasts"] = None
    contrast = {"Name": "c", "ConditionList": ["dose.x"], "Weights": [1], "Test": "t"}
    model["Nodes"][0]["Contrasts"] = [contrast]
    warnings = told(design_of, model, doses(first, "x"), doses(second, "x"))[1]
    assert ("of different runs, look alike" in warnings) == warned


@pytest.mark.parametrize("constraint", ["none", "drop_one", "mean_zero"])
@pytest.mark.parametrize("reference", [None, 10])
def test_factor_makes_the_variables_that_pybids_makes(constraint, reference):
    values = [2, 10, 1, 2, 10]
    theirs = BIDSVariableCollection([SimpleVariable("x", pd.DataFrame({"amplitude": values}), "")])
    Factor(theirs, "x", constraint=constraint, ref_level=reference)
    ours = Variables(Table("table.tsv", ("x",), [[str(v)] for v in values], range(5)))
    more = {"RefLevel": reference} if reference else {}
    transform(ours, step("Factor", "x", Constraint=constraint, **more))
    assert ours.names == list(theirs.variables)
    assert all(ours.numbers(name).tolist() == theirs[name].values.tolist() for name in ours.names)


@pytest.mark.parametrize(("second", "warned"), [("bc", True), ("ac", False)])
def test_a_reference_level_that_differs_between_runs_is_told(design_of, second, warned):
    steps = step("Factor", "dose", Constraint="drop_one"), step("Convolve", "dose.*")
    warnings = told(design_of, model_of(["dose.*"], *steps), doses(*"abc"), doses(*second))[1]
    assert ("Give it a RefLevel" in warnings) == warned


@pytest.mark.parametrize(
    ("instruction", "message"),
    [
        (step("Replace", "trial_type", Replace={"og": "a"}), "trial_type og (a key of Replace)"),
        (step("Replace", "trial_type", Replace={"go": "a", "Stop": "a"}), "trial_type Stop"),
        (step("Factor", "trial_type", RefLevel="og"), "trial_type og (a RefLevel)"),
        (step("Copy", "rt", Output="duration"), "leaves the events' times"),
        (step("Replace", "trial_type", Replace={"go": "a", "miss": "a"}), ""),
        (step("Replace", "trial_type", Replace={"Go": "go"}), ""),
    ],
)
def test_an_instruction_that_does_nothing_is_told(design_of, instruction, message):
    warnings = told(design_of, model_of(["gain"], instruction, CONVOLVE))[1]
    assert message in warnings and bool(warnings) == bool(message)


@pytest.mark.parametrize(
    ("instruction", "message"),
    [
        (step("Replace", "hand", Replace={"key": 1, "value": 2}), 'not of a "key"'),
        (step("Sum", ["rt", "gain"], Output=["a", "b"]), "needs one Output"),
        (step("Factor", "hand", Output="a"), "Output, in Factor"),
        (step("Delete", "hand", Output="a"), "Output, in Delete"),
        (step("Delete", "hnad"), "no variable 'hnad'"),
        (step("Demean", "r*"), "events and the confounds rot_x, rot_y"),
    ],
)
def test_what_would_be_dropped_is_refused(design_of, instruction, message):
    with pytest.raises(InputError, match=message):
        design_of(model_of(["gain"], instruction, CONVOLVE))


def test_a_product_can_square_and_scale_fills_gaps_afterwards():
    variables = Variables(Table("table.tsv", ("x",), [["1"], ["n/a"], ["3"]], range(3)))
    transform(variables, step("Product", ["x", "x"], Output="square"))
    transform(variables, step("Scale", "x", Rescale=False, ReplaceNa="after"))
    np.testing.assert_array_equal(variables.numbers("square"), [1, np.nan, 9])
    assert variables.numbers("x").tolist() == [-1, 0, 1]


def test_the_hrf_keeps_its_derivative_where_only_it_has_a_wildcard(design_of):
    model = model_of(BOTH, FACTOR)
    model["Nodes"][0]["Model"]["HRF"] = {"Variables": ["trial_type.*"], "Model": "spm + derivative"}
    assert read_model(model).run.design["hrf_derivatives"] == 1
    assert sum("deriv" in name for name in design_of(model).runs[0].nuisance_names) == 2
