"""Learning a person's response, on series whose response is known."""

import weakref

import numpy as np
import pytest
from scipy import ndimage, signal, stats

from bvs_core.design import Condition, DesignSettings, build_design
from bvs_core.design.columns import Nuisance
from bvs_core.design.matrix import RunDesign
from bvs_core.design.shape import ResponseShape
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import pool_runs, prewhiten
from bvs_core.response import learn_response

MASK = np.ones((12, 12, 12), bool)
GRAPH = NeighbourGraph.from_mask(MASK)
DEPTH = ndimage.distance_transform_cdt(np.pad(MASK, 1))[1:-1, 1:-1, 1:-1].ravel()
CORE = DEPTH >= 5
TIMES = np.arange(200) * 2.0


def events(rng, duration=2.0, rests=(4, 14), name="task"):
    onsets = np.cumsum(duration + rng.uniform(*rests, 400))
    return Condition.of(name, onsets[onsets < TIMES[-1]], duration)


def noise(rng, n_voxels=MASK.size, n_volumes=200):
    return signal.lfilter([1], [1, -0.3], rng.normal(size=(n_volumes, n_voxels)), axis=0)


def responding(rng, design, shape, peak=4.0, where=CORE):
    regressor = design.with_shape(shape).task.sum(axis=1)
    return noise(rng, len(where)) + np.outer(peak * regressor / regressor.max(), where)


def effect(series, design):
    return pool_runs([prewhiten(series, design)]).contrast([1.0]).effect


@pytest.mark.parametrize("shape", [ResponseShape(-6.0, 0.7), ResponseShape(2.5, 1.4, 0.8)])
def test_a_shaped_regressor_is_the_numerical_convolution_with_the_moved_double_gamma(shape):
    condition = Condition.of("task", [20.0, 61.3, 130.0], [0.0, 3.0, 40.0])
    step = 0.002
    lags = np.arange(0, 400, step)

    def response(lag):
        time = 5 + (lag - shape.delay - 5) / shape.width
        return (stats.gamma.pdf(time, 6) - stats.gamma.pdf(time, 16) / 6) * 1.2 / shape.width

    boxes = lags[((lags >= 61.3) & (lags < 64.3)) | ((lags >= 130) & (lags < 170))]
    expected = [response(t - 20) + step * response(t - boxes).sum() for t in TIMES[:110]]
    task = build_design([condition], TIMES[:110]).with_shape(shape).task[:, 0]
    np.testing.assert_allclose(task, shape.area * np.array(expected), atol=1e-3)


def test_derivatives_follow_the_shape():
    rng, settings = np.random.default_rng(0), DesignSettings(hrf_derivatives=2)
    conditions = [events(rng, name="a"), events(rng, name="b")]
    shaped = build_design(conditions, TIMES, settings).with_shape(ResponseShape(delay=3.0))
    later = build_design(conditions, TIMES - 3, settings)
    np.testing.assert_allclose(shaped.task, later.task, atol=1e-9)
    np.testing.assert_allclose(shaped.nuisance, later.nuisance, atol=1e-7)


def test_a_confound_is_a_confound_whatever_its_name():
    rng = np.random.default_rng(0)
    confounds = {name: rng.normal(size=200) for name in ("task_derivative", "low_pass_cosine_1")}
    design = build_design([events(rng)], TIMES, confounds=confounds)
    assert design.nuisance_kinds[:3] == (Nuisance.CONFOUND, Nuisance.CONFOUND, Nuisance.DRIFT)
    assert design.without_derivatives().nuisance_names == design.nuisance_names


def test_a_design_made_by_hand_has_the_kinds_that_its_names_show():
    rng, settings = np.random.default_rng(0), DesignSettings(hrf_derivatives=2, low_pass=0.2)
    built = build_design([events(rng)], TIMES, settings, confounds={"x": rng.normal(size=200)})
    fields = ("frame_times", "conditions", "hrf", "task", "nuisance_names", "nuisance", "kept")
    by_hand = RunDesign(*(getattr(built, name) for name in fields))
    assert by_hand.nuisance_kinds == built.nuisance_kinds
    assert set(built.nuisance_kinds) == set(Nuisance)


@pytest.mark.parametrize("seed", range(6))
def test_the_delay_and_the_width_are_recovered_in_blocks_and_slow_and_fast_events(seed):
    rng = np.random.default_rng(seed)
    duration, rests = [(16, (10, 24)), (2, (4, 14)), (0, (1.5, 6))][seed % 3]
    design = build_design([events(rng, duration, rests)], TIMES)
    true = ResponseShape(rng.uniform(-7, 7), rng.uniform(0.7, 1.3))
    shape = learn_response([responding(rng, design, true, peak=6)], [design], GRAPH).shape
    assert shape.delay == pytest.approx(true.delay, abs=0.3)
    assert shape.width == pytest.approx(true.width, abs=0.12)


def test_noise_and_a_canonical_response_leave_it_canonical():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        design = build_design([events(rng)], TIMES)
        series = responding(rng, design, ResponseShape(), peak=4 * (seed % 2))
        learned = learn_response([series], [design], GRAPH)
        assert learned.shape == ResponseShape() and learned.timing_warning is None
        assert (learned.gain is None) == (learned.event_locked is None) == (seed % 2 == 0)


def test_runs_too_weak_alone_are_pooled_by_their_conditions_names():
    rng, true, runs, designs = np.random.default_rng(1), ResponseShape(2.0), [], []
    for names in ["ab", "b", "ab", "a"] * 2:
        kept = rng.random(200) > 0.05
        designs.append(build_design([events(rng, name=n) for n in names], TIMES, kept=kept))
        signs = np.array([1.0 if name == "a" else -1.0 for name in names])
        runs.append(noise(rng) + np.outer(1.7 * designs[-1].with_shape(true).task @ signs, CORE))
        runs[-1][~kept] = np.nan
    assert learn_response(runs[:1], designs[:1], GRAPH).shape == ResponseShape()
    assert learn_response(runs, designs, GRAPH).shape.delay == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("period", [8, 12, 16, 20])
@pytest.mark.parametrize("sign", [1, -1])
def test_periodic_blocks_never_reverse_the_sign(period, sign):
    rng = np.random.default_rng(period)
    design = build_design([Condition.of("task", np.arange(-40, 400, period), period / 2)], TIMES)
    for delay in (-0.2 * period, 0.0, 0.15 * period):
        series = responding(rng, design, ResponseShape(delay), peak=3 * sign)
        learned = learn_response([series], [design], GRAPH)
        assert abs(learned.shape.delay - delay) < period / 8
        assert (np.sign(effect(series[:, CORE], design.with_shape(learned.shape))) == sign).all()


def test_a_strong_artefact_at_the_edge_does_not_capture_the_response():
    rng = np.random.default_rng(0)
    condition = events(rng, duration=4)
    design = build_design([condition], TIMES)
    since = TIMES[:, None] - condition.onsets
    moving = ((since >= 0) & (since < 4)).any(axis=1)
    artefact = np.outer(moving, (DEPTH <= 2) * rng.normal(0, 10, MASK.size))
    series = responding(rng, design, ResponseShape(1.0)) + artefact
    assert learn_response([series], [design], GRAPH).shape.delay == pytest.approx(1, abs=0.3)
    assert learn_response([noise(rng) + artefact], [design], GRAPH).shape == ResponseShape()
    # A graph without an edge shows that it is the guard which keeps the artefact out.
    endless = NeighbourGraph.from_edges(GRAPH.edges, GRAPH.n_sites)
    assert learn_response([noise(rng) + artefact], [design], endless).shape.delay < -2


@pytest.mark.parametrize("duration", [0.0, 1.0, 20.0])
def test_the_same_peak_of_the_signal_is_the_same_effect_whatever_the_width(duration):
    rng = np.random.default_rng(0)
    design = build_design([events(rng, duration, (30, 40))], TIMES)
    fine = build_design([Condition.of("task", [0.0], duration)], np.arange(0, 60, 0.1))
    for width in (0.7, 1.4):
        true = ResponseShape(1.0, width)
        regressor = design.with_shape(true).task / fine.with_shape(true).task.max()
        series = 0.2 * noise(rng) + 2 * regressor * CORE
        shaped = design.with_shape(learn_response([series], [design], GRAPH).shape)
        assert effect(series[:, CORE], shaped).mean() == pytest.approx(2 / fine.task.max(), 0.03)


@pytest.mark.parametrize(
    ("delay", "words"),
    [(-6, "6 s earlier"), (5, "5 s later"), (10, "at least 8 s later"), (-2, None), (3, None)],
)
def test_a_delay_that_no_physiology_explains_is_reported_in_seconds(delay, words):
    rng = np.random.default_rng(0)
    design = build_design([events(rng, 16, (14, 30))], TIMES, DesignSettings(hrf_derivatives=1))
    series = responding(rng, design, ResponseShape(delay), peak=8)
    warning = learn_response([series], [design], GRAPH).timing_warning
    assert warning is None if words is None else words in warning and "onsets" in warning


def test_the_event_locked_mean_follows_the_true_response_in_one_slice():
    rng, graph = np.random.default_rng(0), NeighbourGraph.from_mask(np.ones((20, 20), bool))
    design = build_design([events(rng, 1, (20, 30))], TIMES)
    where = np.repeat([0, 1, -1, 0], 100)
    series = responding(rng, design, ResponseShape(3.0), where=where)
    series[:, 150], series[7, 151] = 0, np.inf
    curves = learn_response([series], [design], graph).event_locked
    assert curves.times[curves.data.argmax()] in (8, 9)
    assert curves.times[curves.named.argmax()] in (5, 6)
    assert np.abs(curves.data - curves.learned).max() < 0.1 * np.ptp(curves.data)


def test_at_most_two_runs_are_held_at_once():
    rng, alive = np.random.default_rng(0), []

    def runs():
        for _ in range(4):
            assert sum(earlier() is not None for earlier in alive) <= 1
            series = noise(rng)
            alive.append(weakref.ref(series))
            yield series

    learn_response(runs(), [build_design([events(rng)], TIMES)] * 4, GRAPH)
    assert len(alive) == 4


@pytest.mark.parametrize(
    ("shapes", "words"),
    [([], "is missing"), ([(200, 5)], "has the shape"), ([(200, MASK.size)] * 2, "more runs")],
)
def test_runs_that_do_not_match_the_designs_are_refused(shapes, words):
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match=words):
        learn_response(
            map(rng.standard_normal, shapes), [build_design([events(rng)], TIMES)], GRAPH
        )
