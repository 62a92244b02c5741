import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bvs_core import InputError
from bvs_core.decisions import DecisionRule


def test_the_default_rule_is_the_papers_and_keeps_the_sign():
    decided = DecisionRule().decide(np.array([0.87, 0.88, 0.99]), np.array([1.0, 2.0, -1.0]))
    assert decided.tolist() == [0, 1, -1]


@given(st.lists(st.floats(0, 1).map(lambda p: round(p, 2)), min_size=1), st.floats(0.011, 0.5))
def test_the_fdr_rule_takes_the_largest_set_within_the_rate(values, rate):
    probability = np.array(values)
    active = DecisionRule(fdr=rate).decide(probability, np.ones(len(values))) == 1
    if active.any():
        assert (1 - probability[active]).mean() <= rate + 1e-12
    if probability[~active].any():
        larger = probability >= probability[~active].max()
        assert (1 - probability[larger]).mean() > rate - 1e-12


def test_a_rule_is_a_threshold_or_a_rate_and_not_both():
    with pytest.raises(InputError, match="not both"):
        DecisionRule(threshold=0.9, fdr=0.05)
    assert DecisionRule().otherwise(DecisionRule(fdr=0.01)).fdr == 0.01
    assert DecisionRule(threshold=0.9).otherwise(DecisionRule(fdr=0.01)).fdr is None
