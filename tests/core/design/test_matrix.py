import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix

from bvs_core import InputError
from bvs_core.design import Column, Condition, DesignSettings, build_design, build_designs
from bvs_core.design.conditions import split_into_epochs
from bvs_core.design.estimability import variance_inflation
from bvs_core.design.hrf import HRF_NAMES

TIMES = 1.0 + 2.0 * np.arange(150)
BLOCKS = Condition.of("a", [-4.0, 30.3, 100, 170, 250], [10, 1, 20, 5, 12], [1, 2, 1, -1, 1])


@pytest.mark.parametrize(("ours", "theirs"), [("canonical", "spm"), ("glover", "glover")])
def test_regressors_match_nilearns(ours, theirs):
    events = np.array([BLOCKS.onsets, BLOCKS.durations, BLOCKS.amplitudes])
    expected = compute_regressor(events, theirs, TIMES, oversampling=400)[0]
    design = build_design([BLOCKS], TIMES, DesignSettings(hrf=ours))
    np.testing.assert_allclose(design.task, expected, atol=0.01)


def test_the_drift_basis_is_nilearns():
    events = pd.DataFrame({"onset": [1.0], "duration": [1.0], "trial_type": ["a"]})
    expected = make_first_level_design_matrix(TIMES, events, high_pass=1 / 128).iloc[:, 1:]
    nuisance = build_design([BLOCKS], TIMES).nuisance
    np.testing.assert_allclose(nuisance / nuisance[0], expected / expected.iloc[0], atol=1e-9)


@pytest.mark.parametrize("hrf", HRF_NAMES)
def test_a_long_block_levels_off_at_one(hrf):
    design = build_design([Condition.of("a", [0.0], 200.0)], TIMES, DesignSettings(hrf=hrf))
    assert design.task[50, 0] == pytest.approx(1)


@pytest.mark.parametrize("repetition_time", [0.5, 2.0])
def test_an_impulse_has_an_area_of_one_second_at_any_repetition_time(repetition_time):
    design = build_design([Condition.of("a", [10.0], 0.0)], np.arange(0, 100, repetition_time))
    assert design.task.sum() * repetition_time == pytest.approx(1, abs=0.01)


def test_derivatives_absorb_a_shift_and_leave_the_effect_alone():
    design = build_design([BLOCKS], TIMES, DesignSettings(hrf_derivatives=2, high_pass=0))
    late = design.task_with(shift=0.7)[:, 0]
    full = np.linalg.lstsq(np.c_[design.task, design.nuisance], late)
    plain = np.linalg.lstsq(np.c_[design.task, np.ones(150)], late)
    assert full[1] < plain[1] / 20
    assert full[0][0] == pytest.approx(plain[0][0])


def test_repetitions_are_counted_through_the_runs_and_close_events_are_one_block():
    run = [Condition.of("a", [10, 11, 12, 100, 101], 0.9)]
    each = build_designs([run, run], [TIMES] * 2, DesignSettings(epochs="repetition"))
    assert [design.names for design in each] == [("aEpoch01", "aEpoch02"), ("aEpoch03", "aEpoch04")]
    halves = build_designs([run, run], [TIMES] * 2, DesignSettings(epochs=2))
    assert [design.names for design in halves] == [("aEpoch01",), ("aEpoch02",)]
    np.testing.assert_allclose(each[0].task.sum(axis=1), halves[0].task[:, 0], atol=1e-12)
    with pytest.raises(InputError, match="repeated 4 times"):
        build_designs([run, run], [TIMES] * 2, DesignSettings(epochs=5))


def test_a_cut_off_in_seconds_is_refused():
    with pytest.raises(InputError, match="Give it in Hz"):
        build_design([BLOCKS], TIMES, DesignSettings(high_pass=128))


def test_variance_inflation_matches_the_inverse_gram_matrix():
    design = build_design([BLOCKS, Condition.of("b", [32, 104, 200], 15.0)], TIMES)
    matrix = np.c_[design.task, design.nuisance]
    expected = np.diag(np.linalg.inv(matrix.T @ matrix))[:2] * design.task.var(axis=0) * 150
    np.testing.assert_allclose(variance_inflation(design), expected)


def test_collinear_columns_are_named():
    other = Condition.of("b", [60.0], 10.0)
    copy = build_design([BLOCKS], TIMES).task[:, 0]
    with pytest.raises(InputError, match=r"collinear: a, shadow\."):
        variance_inflation(build_design([BLOCKS, other], TIMES, confounds={"shadow": 3 * copy}))


@given(
    st.lists(st.lists(st.booleans(), min_size=3, max_size=8), min_size=1, max_size=3),
    st.sampled_from([None, 2, 3]),
)
def test_a_modulators_epochs_hold_the_trials_of_its_condition(valid_by_run, n_epochs):
    runs = []
    for valid in map(np.array, valid_by_run):
        # The last two trials are one repetition.
        onsets = np.r_[10.0 * np.arange(len(valid) - 1), 10 * len(valid) - 18.5]
        whole = Condition.of("a", np.r_[onsets, 200], 1)
        modulator = Condition.of(Column("a", "rt"), onsets[valid], 1)
        runs.append([whole, modulator] if valid.any() else [whole])
    for run, split in zip(runs, split_into_epochs(runs, n_epochs), strict=True):
        plain, modulated = (
            {t: c.column.epoch for c in split if c.column.modulator == kind for t in c.onsets}
            for kind in (None, "rt")
        )
        assert modulated == {t: plain[t] for condition in run[1:] for t in condition.onsets}
