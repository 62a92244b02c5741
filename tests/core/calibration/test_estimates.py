"""An estimate of any rank makes its own null maps."""

import numpy as np
import pytest

from bvs_core import InputError
from bvs_core.calibration.f_maps import subject_null_f_maps
from bvs_core.calibration.subject import estimate_contrasts, subject_null_maps
from bvs_core.design import Condition, build_design, parse_contrast
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_core.noise.f_contrast import PooledRows

CONTRASTS = [parse_contrast(text) for text in ("d=a-b", "any=a;b", "b=b")]


@pytest.fixture(scope="module")
def statistics():
    conditions = [Condition.of("a", [20, 100, 180], 20), Condition.of("b", [60, 140, 210], 20)]
    design = build_design(conditions, 2.0 * np.arange(120))
    series = np.random.default_rng(0).normal(size=(120, 50)) + design.task[:, :1]
    return pool_runs([prewhiten(series, design, NoiseSettings(noise_model="ar1"))])


def test_t_and_f_contrasts_each_get_their_own_estimate_and_null_maps(statistics):
    difference, block, single = estimates = estimate_contrasts(statistics, CONTRASTS)
    assert [(e.rank, e.signed, e.n_observations) for e in estimates] == [
        (1, True, 120),
        (2, False, 120),
        (1, True, 120),
    ]
    for estimate, vector in ((difference, [1, -1]), (single, [0, 1])):
        np.testing.assert_allclose(estimate.effect, statistics.contrast(vector).effect, atol=1e-6)
        expected = subject_null_maps(statistics, vector, 8, seed=3)
        np.testing.assert_array_equal(estimate.null_maps(8, 3).codes, expected.codes)
    rows, found = PooledRows.of(statistics, CONTRASTS[1]), block.null_maps(8, 3)
    np.testing.assert_array_equal(block.statistic, rows.estimate().f)
    np.testing.assert_array_equal(found.codes, subject_null_f_maps(rows, 8, seed=3).codes)
    assert found.one_sided and (found.codes != block.null_maps(8, 4).codes).any()


def test_an_estimate_without_its_data_refuses_to_make_null_maps(statistics):
    estimate = statistics.contrast([1, 0])
    assert estimate.null_maps(0, 3) is None
    with pytest.raises(InputError, match="no null maps"):
        estimate.null_maps(8, 3)
