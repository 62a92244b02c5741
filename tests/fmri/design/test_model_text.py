"""No text of a model or a formula is run, and what is supported means what it does elsewhere."""

from contextlib import suppress

import formulaic
import numpy as np
import pandas as pd
import pytest
from bids.modeling.transformations import Split
from bids.variables import BIDSVariableCollection, SimpleVariable
from hypothesis import given, settings
from hypothesis import strategies as st

from bvs_core import InputError
from bvs_fmri.design.stats_model.instructions import checked_instruction
from bvs_fmri.design.stats_model.transformations import transform
from bvs_fmri.design.stats_model.variables import Variables
from bvs_fmri.files.table import Table
from bvs_fmri.subjects.formula import formula_columns, formula_variables, whole_numbers

RNG = np.random.default_rng(0)
DATA = {
    "rt": RNG.uniform(0, 3, 30).round(1),
    "gain": RNG.integers(1, 4, 30).astype(float),
    "hand": RNG.choice(["left", "right", "a & b"], 30).astype(object),
    "wait time": RNG.uniform(1, 3, 30).round(1),
}
TABLE = Table("events.tsv", tuple(DATA), np.array([*DATA.values()]).T.astype(str), range(30))


def applied(table=TABLE, **instruction):
    variables = Variables(table)
    transform(variables, checked_instruction(instruction))
    return variables


def kept(query, table=TABLE, **more):
    return applied(table, Name="Filter", Input="rt", Query=query, **more)["rt"].present


def joined(*parts):
    return st.tuples(*(st.just(p) if isinstance(p, str) else p for p in parts)).map(" ".join)


NAMES = st.sampled_from(["rt", "gain", "`wait time`"])
NUMBERS = st.sampled_from(["0", "1", "2", "1.5", "-0.5"])
ORDERS = st.sampled_from(["<", "<=", ">", ">=", "==", "!="])
LEVELS = st.sampled_from(["'left'", '"right"', "'a & b'", "'none'"])
MEMBERSHIP = st.sampled_from(["in", "not in", "==", "!="])
VALUES = st.recursive(
    NAMES,
    lambda inner: (
        joined(inner, st.sampled_from("+-*"), inner | NUMBERS)
        | joined(st.sampled_from(["(", "abs(", "-("]), inner, ")")
    ),
    max_leaves=3,
)
QUERIES = st.recursive(
    joined(VALUES, ORDERS, VALUES | NUMBERS)
    | joined(NUMBERS, "<", NAMES, "<=", NUMBERS)
    | joined("hand", st.sampled_from(["==", "!="]), LEVELS)
    | joined("hand", MEMBERSHIP, "[", LEVELS, ",", LEVELS, "]")
    | joined("gain", MEMBERSHIP, "[1, 3]"),
    lambda inner: (
        joined(inner, st.sampled_from(["&", "|", "and", "or"]), inner)
        | joined(st.sampled_from(["(", "~(", "not ("]), inner, ")")
    ),
    max_leaves=4,
)
PIECES = [
    *"()[]{}.,:;@#$%&|~^*/+-<>=!`'\"\\ \n\0_0f",
    *("rt", "hand", "abs", "C", "center", "np", "in", "not", "is", "if", "for", "lambda"),
    *("**", "==", "9" * 400, "1e999", "1j", "None", "__class__", "open", "to_csv", "\N{SNOWMAN}"),
]
NOISE = st.lists(st.sampled_from(PIECES), max_size=10).map("".join)


@pytest.fixture
def evaluators(monkeypatch):
    """The calls of the functions through which pandas and formulaic run text."""
    calls = []

    def record(*arguments, **_):
        calls.append(arguments)

    monkeypatch.setattr(pd.DataFrame, "eval", record)
    for module in (formulaic.utils.stateful_transforms, formulaic.utils.variables):
        monkeypatch.setattr(module, "eval", record, raising=False)
    return calls


def test_the_watch_on_evaluators_sees_pandas_and_formulaic(evaluators):
    frame = pd.DataFrame(DATA)
    with suppress(KeyError):
        frame.query("rt > 1")
    assert len(evaluators) == 1
    with suppress(Exception):
        formulaic.model_matrix("center(rt)", frame)
    assert len(evaluators) > 1


@settings(max_examples=150)
@given(QUERIES)
def test_a_query_keeps_the_rows_that_pandas_keeps(query):
    expected = pd.DataFrame(DATA).query(query, engine="python").index
    assert np.flatnonzero(kept(query)).tolist() == expected.tolist()


@settings(max_examples=300)
@given(NOISE | joined(QUERIES, NOISE))
def test_any_text_is_understood_or_refused_and_never_run(evaluators, text):
    with suppress(InputError):
        assert kept(text).shape == (30,)
    with suppress(InputError):
        if set(used := formula_variables(text)) <= set(DATA):
            formula_columns(text, TABLE, {name: DATA[name] for name in used})
    assert not evaluators


@pytest.mark.parametrize(
    ("query", "named"),
    [
        ("rt.to_csv('x')", r"rt\.to_csv\('x'\) is not supported"),
        ("open('x', 'w') == 1", r"open\('x', 'w'\) is not supported"),
        ("hand.str.contains('l')", "contains"),
        ("[x for x in rt]", "for x in rt"),
        ("rt[0] > 1", r"rt\[0\]"),
        ("f'{rt}' == hand", "is not supported"),
        ("@rt > 1", "syntax"),
        ("rt > 1 # and gain > 1", "# is not supported"),
        ("-" * 500 + "rt > 1", "nested too deeply"),
    ],
)
def test_other_queries_are_refused_by_name_without_any_data(query, named):
    with pytest.raises(InputError, match=named):
        checked_instruction({"Name": "Filter", "Input": "rt", "Query": query})


def test_names_and_labels_in_a_query_are_taken_as_they_are_meant():
    rows = [["1", "1", "true", "2"], ["2", "2", "False", "n/a"], ["3", "1", "TRUE", "0"]]
    table = Table("events.tsv", ("rt", "hand.1", "correct", "wait time"), rows, range(3))
    assert kept("hand.1 == '1'", table, By="hand.1").tolist() == [True, False, True]
    assert kept("correct == True", table).tolist() == [True, False, True]
    assert kept("wait time != 2", table, By="wait time").tolist() == [False, False, True]


@pytest.mark.parametrize(
    "more",
    [
        {"name": "Filter", "query": "rt > 1"},
        {"input": "gain"},
        {"Groupby": "hand"},
        {"Dense": True},
        {"Output": {"a": 1}},
    ],
)
def test_no_key_reaches_pybids_unchecked(more):
    with pytest.raises(InputError, match=f"{next(iter(more))}, in Demean"):
        checked_instruction({"Name": "Demean", "Input": "rt", **more})


@pytest.mark.parametrize("by", [["hand"], ["hand", "gain"]])
def test_split_makes_the_variables_that_pybids_makes(by):
    collection = BIDSVariableCollection(
        [
            SimpleVariable(name, pd.DataFrame({"amplitude": DATA[name]}), "scans")
            for name in ("rt", *by)
        ]
    )
    Split(collection, ["rt"], by=by)
    made = applied(Name="Split", Input="rt", By=by).derived
    assert list(made) == [name for name in collection.variables if name.startswith("rt.")]
    for name, variable in made.items():
        assert variable.values[variable.present].tolist() == collection[name].values.tolist()


def test_a_name_that_looks_like_code_is_only_a_name(evaluators):
    table = Table("events.tsv", ("rt", "print(1)"), [["1", "a"], ["2", "b"]], range(2))
    made = applied(table, Name="Split", Input="rt", By="print(1)").derived
    assert list(made) == ["rt.print(1)[a]", "rt.print(1)[b]"] and not evaluators


@pytest.mark.parametrize("step", [{"Name": "Factor"}, {"Name": "Split", "By": "rt"}])
def test_a_level_for_every_row_is_refused_before_it_fills_the_memory(step):
    table = Table("events.tsv", ("rt",), [[str(row)] for row in range(5000)], range(5000))
    with pytest.raises(InputError, match="5,000 variables; the limit is"):
        applied(table, Input="rt", **step)


FORMULAS = [
    "1",
    "~ 0 + hand + center(rt)",
    "hand * scale(rt) + `wait time`",
    "C(gain) + standardize(`wait time`, ddof=1) - 1",
    "C(hand, contr.sum) + poly(rt, 2) + bs(`wait time`, df=4)",
    "C(hand, Treatment('right')):log(gain) + np.sqrt(rt)",
    "C(hand, contr.treatment(base='right')) + C(gain, contr.helmert)",
    "C(hand, levels=['right', 'left', 'a & b']) + bs(rt, knots=[1.0], degree=2)",
    "I(rt ** 2) + {rt / gain - 1} + I((rt > 1) & (hand == 'left')) + center(exp(gain))",
    "(rt + gain + hand) ** 2 + C(rt > 1) + 2:`wait time`",
    "C(gain // 2) + hand / rt",
    "I(hand) + center(I(rt * 2))",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_formula_gives_the_columns_of_formulaic_without_being_run(formula, request):
    frame = pd.DataFrame({name: whole_numbers(values) for name, values in DATA.items()})
    expected = formulaic.model_matrix(formula, frame)
    evaluators = request.getfixturevalue("evaluators")
    found = formula_columns(formula, TABLE, {n: DATA[n] for n in formula_variables(formula)})
    assert list(found) == list(expected.columns) and not evaluators
    np.testing.assert_allclose(np.column_stack(list(found.values())), expected.astype(float))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("np.save('x', rt)", "np.save.* is not supported"),
        ("center(rt, _state=1)", "is not supported"),
        ("I(hand * 1000000000000)", "where numbers are needed"),
        ("poly(rt, 1000000000)", "degree"),
        ("(rt + gain + hand) ** 40", "too many terms"),
        ("C(rt):C(rt + 1):C(rt + 2):C(rt + 3)", "too many columns"),
        ("C(hand, levels=['left', 'right'])", "Cannot apply"),
        ("~ rt ~ gain", "what follows the ~"),
    ],
)
def test_other_formulas_are_refused(formula, message):
    with pytest.raises(InputError, match=message):
        formula_columns(formula, TABLE, DATA)
