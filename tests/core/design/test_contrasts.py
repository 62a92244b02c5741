import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bvs_core import InputError
from bvs_core.design import Column, Contrast, parse_contrast
from bvs_core.design.contrasts import file_label, resolve_contrasts

NAMES = st.text("abAé01 /_.-+=<'\"", min_size=1, max_size=6)
WEIGHTS = st.floats(-100, 100).map(lambda w: round(w, 3)).filter(bool)


@pytest.mark.parametrize(
    ("expression", "weights"),
    [
        ("house+scene-face-body", {"house": 1, "scene": 1, "face": -1, "body": -1}),
        ("(a + b)/2 - c", {"a": 0.5, "b": 0.5, "c": -1}),
        ("-2*a + b*1e-1", {"a": -2, "b": 0.1}),
        ("1/4*a", {"a": 0.25}),
        ("2back - 0back", {"2back": 1, "0back": -1}),
        ("'1' - \"go/no go\" + None - NA", {"1": 1, "go/no go": -1, "None": 1, "NA": -1}),
        ("café \N{MINUS SIGN} trial_type.word", {"café": 1, "trial_type.word": -1}),
    ],
)
def test_expressions_give_their_weights(expression, weights):
    assert parse_contrast(f"c={expression}").weights == weights


@pytest.mark.parametrize(
    "text",
    [
        *("a-b", "=a", "c=", "c=1-2", "c=a+1", "c=a*b", "c=a/0", "c=2/a", "c=a-a", "c=(a"),
        *("c=a b", "c='a", "c=1e999*a", "c=" + "(" * 999 + "a" + ")" * 999),
    ],
)
def test_what_is_not_a_weighted_sum_is_refused(text):
    with pytest.raises(InputError, match="contrast"):
        parse_contrast(text)


@settings(max_examples=200)
@given(st.dictionaries(NAMES, WEIGHTS, min_size=1, max_size=5))
def test_any_weights_survive_being_written_and_read(weights):
    assert parse_contrast(f"c={Contrast('c', weights).expression()}").weights == weights


@settings(max_examples=300)
@given(st.text("ab12e. ()+-*/'\"=\u00a0٣", max_size=12))
def test_any_text_is_read_or_refused_and_never_crashes(expression):
    try:
        weights = parse_contrast(f"c={expression}").weights
    except InputError as error:
        assert "contrast" in str(error)
    else:
        assert weights and all(weights.values())


@given(st.text(min_size=1, max_size=8))
def test_any_name_has_a_bids_label(name):
    assert file_label(name).isalnum() and file_label(name).isascii()


def test_an_unknown_condition_is_refused_with_the_names_there_are():
    with pytest.raises(InputError, match=r"'hose'.*face, house"):
        resolve_contrasts([parse_contrast("c=hose-face")], [Column("face"), Column("house")])


def test_names_that_share_a_file_label_are_refused():
    with pytest.raises(InputError, match="share the file label"):
        resolve_contrasts([], [Column("go left"), Column("go/left")])


def test_a_contrast_is_mapped_in_each_epoch_that_its_conditions_share():
    columns = [Column(name, epoch=epoch) for name in "ab" for epoch in (1, 2, 3)][:-1]
    first, second = resolve_contrasts([parse_contrast("d=a-b")], columns)
    assert (first.name, first.series, first.epoch) == ("dEpoch01", "d", 1)
    assert second.weights == {"aEpoch02": 1, "bEpoch02": -1}
