"""What people type in participants.tsv, and the group designs that come of it."""

import json
from pathlib import Path

import numpy as np
import pytest

from bvs_core import InputError
from bvs_core.design import Contrast
from bvs_core.errors import collecting
from bvs_fmri.subjects.design import GroupDesign, GroupDesignSettings, checked_design
from bvs_fmri.subjects.saved import Observation, SavedResults
from bvs_fmri.subjects.specification import GroupSpecification

SUBJECTS = [f"{n:02}" for n in range(1, 13)]
SAVED = SavedResults(
    Observation(s, None, Contrast("go", {"go": 1.0}), (Path(f"{s}.nii"),), "%", ())
    for s in SUBJECTS
)
AGES = [21, 34, 28, 45, 52, 23, 39, 31, 26, 48, 36, 29]


@pytest.fixture
def design(tmp_path):
    def plan(formula, ids=SUBJECTS, **columns):
        rows = [("participant_id", *columns), *zip(ids, *columns.values(), strict=True)]
        path = tmp_path / "participants.tsv"
        path.write_text("\n".join("\t".join(map(str, row)) for row in rows))
        asked = GroupSpecification.from_options(GroupDesignSettings(group_formula=formula))
        with collecting([]) as warnings:
            (made,) = asked.designs([SAVED], path)
        return made, " ".join(w for w in warnings if "degrees of freedom" not in w)

    return plan


@pytest.mark.parametrize("code", [-9999, -99, 999, 99, 998, 888, 999.9, -9, -1])
def test_a_code_for_a_missing_value_is_quoted(design, code):
    assert f"age holds {code}," in design("center(age)", age=[code, *AGES[1:]])[1]


@pytest.mark.parametrize(
    "values",
    [AGES, [99, *(a + 70 for a in AGES[1:])], [-1, 0, 1] * 4, range(-1, 11), [0] * 6 + AGES[:6]],
)
def test_such_numbers_among_their_like_are_no_codes(design, values):
    assert not design("center(x)", x=values)[1]


@pytest.mark.parametrize("mark", ["-", ".", "?", "na", "N.A.", "\N{EM DASH}"])
def test_a_mark_for_a_missing_group_leaves_the_subject_out(design, mark):
    made, warnings = design("group", group=[mark] * 2 + ["control", "patient"] * 5)
    assert list(made.columns) == ["Intercept", "group[T.patient]"]
    assert made.subjects == SUBJECTS[2:] and "Subjects 01, 02 have no group" in warnings


@pytest.mark.parametrize("levels", [["+", "-"], ["none", "some"], ["A", "AB"], ["male", "female"]])
def test_true_levels_are_kept_without_a_word(design, levels):
    made, warnings = design("x", x=levels * 6)
    assert made.matrix.sum(axis=0).tolist() == [12, 6] and not warnings


@pytest.mark.parametrize("odd", ["unknown", "999", "#REF!", "controls", "P"])
def test_a_doubtful_level_is_quoted(design, odd):
    assert repr(odd) in design("group", group=[odd] * 2 + ["control", "patient"] * 5)[1]


def test_a_misspelt_level_is_told_even_as_the_reference(design):
    assert "subject 01 alone" in design("x", x=["cnotrol", *["control"] * 5, *["ill"] * 6])[1]
    with pytest.raises(InputError, match="Spell it one way"):
        design("x", x=["non-smoker", "non smoker", "smoker"] * 4)


@pytest.mark.parametrize(
    ("formula", "name", "codes", "warned"),
    [
        ("0 + x", "x", [1, 2], True),
        ("0 + group", "group", [0, 1], True),
        ("center(site)", "site", [1, 2, 3], True),
        ("stage", "stage", [0, 1, 2], True),
        ("group", "group", [0, 1], False),
        ("0 + C(site)", "site", [1, 2, 3], False),
        ("dose", "dose", [0, 1, 2], False),
    ],
)
def test_groups_that_are_coded_as_numbers(design, tmp_path, formula, name, codes, warned):
    (tmp_path / "participants.json").write_text(json.dumps({"stage": {"Levels": {"0": "none"}}}))
    warnings = design(formula, **{name: np.resize(codes, 12)})[1]
    assert f"C({name})" in warnings if warned else not warnings


def test_a_design_matrix_gets_the_same_checks():
    columns = {"one": np.ones(12), "site": np.resize([1.0, 2, 3], 12), "age": np.r_[AGES[1:], -999]}
    with collecting([]) as warnings:
        checked_design(GroupDesign(SAVED, columns, [Contrast("age", {"age": 1.0})]))
    assert len(warnings) == 2 and "age holds -999" in warnings[0] and "C(site)" in warnings[1]


@pytest.mark.parametrize("spelling", ["{}", "sub-{}", "{}.0", "SUB_{:03}"])
def test_respelt_identifiers_are_matched_and_told(design, spelling):
    made, warnings = design("center(age)", map(spelling.format, range(12, 0, -1)), age=AGES)
    np.testing.assert_allclose(made.columns["center(age)"], AGES[::-1] - np.mean(AGES))
    assert "for sub-01" in warnings


def test_an_exact_identifier_wins_and_an_absent_one_is_named(design):
    made, warnings = design("0 + age", ["1", *SUBJECTS[:-1]], age=AGES)
    assert made.columns["age"].tolist() == AGES[1:]
    assert "No row has the participant_id 12" in warnings and "zeros" not in warnings
