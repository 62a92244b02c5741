import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bvs_core import InputError
from bvs_core.errors import collecting
from bvs_fmri.design.events import is_placeholder, read_conditions
from bvs_fmri.design.settings import RegressorSettings


@pytest.fixture
def conditions(tmp_path):
    def read(*rows, header="onset duration trial_type", warnings=None, end=100.0, **options):
        path = tmp_path / "events.tsv"
        path.write_text("\n".join([header, *rows]).replace(" ", "\t").replace("~", " "))
        with collecting([] if warnings is None else warnings):
            found = read_conditions(path, end, RegressorSettings(**options))
        return {condition.name: condition for condition in found}

    return read


def test_missing_times_matter_only_in_modelled_rows(conditions):
    assert list(conditions("1 2 a", "n/a n/a n/a")) == ["a"]
    with pytest.raises(InputError, match=r"events.tsv, line 3: onset is 'n/a'"):
        conditions("1 2 a", "n/a 5 a")


def test_events_without_a_duration_are_impulses(conditions):
    found = conditions("1 2 a", "5 n/a a", "9 n/a b", warnings=(warnings := []))
    assert found["a"].durations.tolist() == [2, 0] and found["b"].durations.tolist() == [0]
    assert "events.tsv: events of a, b have no duration" in warnings[0]


def test_without_trial_type_all_events_are_one_condition(conditions):
    assert conditions("9 2", "1 2", header="onset duration")["task"].onsets.tolist() == [1, 9]


def test_names_are_text(conditions):
    names = ["01", "1", "1.0", "NA", "None", "go~left", "go/stop", "é"]
    assert set(conditions(*(f"1 2 {name}" for name in names))) == {
        name.replace("~", " ") for name in names
    }


def test_names_that_differ_by_a_slip_are_warned_of(conditions):
    warnings = []
    conditions("1 2 face", "9 2 Face.", warnings=warnings)
    assert "'Face.' and 'face' look alike" in warnings[0]


def test_negative_onsets_are_kept_and_late_ones_are_warned_of(conditions):
    warnings = []
    assert conditions("-3 5 a", "10 5 a", "120 5 a", warnings=warnings)["a"].onsets[0] == -3
    assert "1 events start after the run" in warnings[0]


@pytest.mark.parametrize("rows", [("0 2 a", "20000 2 a", "40000 2 a"), ("0 2000 a", "20 2000 a")])
def test_milliseconds_are_refused(conditions, rows):
    with pytest.raises(InputError, match="milliseconds"):
        conditions(*rows)


def test_a_negative_duration_is_refused(conditions):
    with pytest.raises(InputError, match="line 2: the duration is negative"):
        conditions("1 -2 a")


def test_a_modulator_is_centred_over_its_valid_trials(conditions):
    rows = ("1 1 a 2", "11 1 a n/a", "21 1 a 6", "31 1 b 1", "41 1 b 3")
    found = conditions(*rows, header="onset duration trial_type rt", modulators=["a:rt"])
    assert set(found) == {"a", "b", "a_x_rt"}
    assert found["a_x_rt"].onsets.tolist() == [1, 21]
    assert found["a_x_rt"].amplitudes.tolist() == [-2, 2]


def test_too_many_conditions_are_refused(conditions):
    with pytest.raises(InputError, match="501 conditions; the limit is 500"):
        conditions(*(f"1 1 c{number}" for number in range(501)))


def train(step, duration, name="a", count=12, more=""):
    return [f"{5 + step * i} {duration} {name}{more}" for i in range(count)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (train(24, 200), r"a \(200 s\) overlap the next"),
        (train(24, 50), "milliseconds"),
        ([*train(24, 0), *train(90, 2000, "cue", 3)], r"of cue \(2000 s\)"),
        ([f"{5 + 24 * i} {9 + 24 * i} a" for i in range(12)], "end times"),
        ([*train(24, 1), "250 200 once"], r"once \(200 s\)"),
        (train(12, 2), "over after 139 s of the run's 300 s.*count volumes"),
        ([*train(24, 2), "5 3 a"], "several rows of a share an onset"),
    ],
)
def test_implausible_times_are_warned_of(conditions, rows, message):
    conditions(*rows, end=300.0, warnings=(warnings := []))
    (warning,) = warnings
    assert re.search(rf"^events\.tsv: .*{message}", warning)


@pytest.mark.parametrize(
    "rows",
    [
        train(24, 24.1),
        [*train(24, 2), *train(24, 8, "b"), "0 310 whole"],
        train(1, 0.9, count=280),
        ["20 30 a"],
    ],
)
def test_ordinary_designs_get_no_warning(conditions, rows):
    conditions(*rows, end=300.0, warnings=(warnings := []))
    assert not warnings


@given(st.lists(st.integers(0, 11), min_size=1))
def test_repeated_rows_give_the_design_of_the_clean_file(conditions, repeats):
    rows, warnings = train(8, 2), []
    found = conditions(*rows, *(rows[i] for i in repeats), warnings=warnings)
    assert found["a"].onsets.tolist() == conditions(*rows)["a"].onsets.tolist()
    assert f"{len(repeats)} rows repeat an earlier row exactly, first on line 14" in warnings[0]


@pytest.mark.parametrize(
    ("header", "first", "second", "named"),
    [
        ("stim_type", "face", "house", "stim_type (face, house)"),
        ("code", "1", "2", "code (1, 2)"),
        ("trial_type Condition", "trial go", "trial stop", "Condition (go, stop)"),
        ("stim_file", "a.png", "b.png", None),
        ("trial_type hand", "go left", "go right", None),
        ("trial_type stim_type", "go face", "stop house", None),
    ],
)
def test_columns_that_may_hold_the_conditions_are_named(conditions, header, first, second, named):
    rows = [f"{10 * i} 2 {second if i % 2 else first}" for i in range(8)]
    conditions(*rows, header=f"onset duration {header}", warnings=(warnings := []))
    assert [named in w and "condition_column" in w for w in warnings] == ([True] if named else [])


def test_conditions_are_taken_from_the_chosen_column(conditions):
    rows, header, warnings = ("1 2 x face", "9 2 x house"), "onset duration trial_type kind", []
    found = conditions(*rows, header=header, condition_column="Kind", warnings=warnings)
    assert list(found) == ["face", "house"] and not warnings
    with pytest.raises(InputError, match=r"no column 'sort'\. Its columns are: .*kind"):
        conditions(*rows, header=header, condition_column="sort")
    with pytest.raises(InputError, match=r"no event with a trial_type\. It also has kind"):
        conditions("1 2 n/a face", "9 2 n/a house", header=header)


def test_a_modulator_cannot_take_the_name_of_a_condition(conditions):
    rows = ("1 1 a 2", "11 1 a 3", "21 1 a_x_rt 6")
    with pytest.raises(InputError, match="a_x_rt names a modulator and a trial_type"):
        conditions(*rows, header="onset duration trial_type rt", modulators=["rt"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", True),
        ("onset\tduration\ttrial_type\tTODO -- fill in rows\n", True),
        ("onset\tduration\nn/a\tn/a\n", True),
        ("onset\tduration\n0\t1\n", False),
        ("onset\tduration\nn/a\t3\n", False),
        ("time\tlength\n0\t1\n", False),
    ],
)
def test_a_file_without_events_is_a_placeholder(tmp_path, text, expected):
    (tmp_path / "events.tsv").write_text(text)
    assert is_placeholder(tmp_path / "events.tsv") == expected


@pytest.mark.parametrize(
    ("column", "values", "options", "warned"),
    [
        ("modulation", (2, -1), {}, True),
        ("Amplitude", (2, 3), {}, True),
        ("weight", (1, "1.0"), {}, False),
        ("modulation", (2, -1), {"modulators": ("a:modulation",)}, False),
        ("response_time", (2, 3), {}, False),
    ],
)
def test_an_unused_column_of_weights_is_named(conditions, column, values, options, warned):
    rows, header = (f"10 2 a {values[0]}", f"80 2 a {values[1]}"), "onset duration trial_type"
    found = conditions(*rows, header=f"{header} {column}", warnings=(said := []), **options)
    assert found["a"].amplitudes.tolist() == [1, 1]
    assert [f"column {column} is not used" in text for text in said] == [True] * warned


@pytest.mark.parametrize(("last", "warned"), [(-1, True), (9999, True), (0.3, False)])
def test_a_code_in_a_modulator_is_quoted(conditions, last, warned):
    rows = [f"{15 * n} 1 a {rt}" for n, rt in enumerate([0.5, 0.6, 0.7, 0.9, 1.4, last])]
    conditions(*rows, header="onset duration trial_type rt", warnings=(w := []), modulators=("rt",))
    assert [f"rt holds {last}," in text for text in w] == [True] * warned
