import pytest

from bvs_core import InputError
from bvs_interfaces.design.events import read_conditions


@pytest.fixture
def conditions(tmp_path):
    def read(*rows, header="onset duration trial_type", modulators=(), warnings=None):
        path = tmp_path / "events.tsv"
        path.write_text("\n".join([header, *rows]).replace(" ", "\t").replace("~", " "))
        found = read_conditions(path, 100.0, modulators, [] if warnings is None else warnings)
        return {condition.name: condition for condition in found}

    return read


def test_missing_times_matter_only_in_modelled_rows(conditions):
    assert list(conditions("1 2 a", "n/a n/a n/a")) == ["a"]
    with pytest.raises(InputError, match=r"events.tsv, line 3: duration is 'n/a'"):
        conditions("1 2 a", "5 n/a a")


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
