"""A wrong argument to the core gets an InputError that names it."""

import dataclasses
import inspect
import pkgutil
from importlib import import_module
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import bvs_core
from bvs_core import InputError, bvs, calibration, design, dlm, gmrf, group, hdp, noise
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.decisions import DecisionRule
from bvs_core.design import Condition, Contrast, build_design
from bvs_core.estimates import ContrastEstimate
from bvs_core.graph import NeighbourGraph
from bvs_core.settings import Settings

RANDOM = np.random.default_rng(0)
MASK = np.ones((3, 2, 2), bool)
IMAGE = nib.Nifti1Image(MASK.astype("u1"), np.eye(4))
TIMES = 2.0 * np.arange(60)
CONDITIONS = [Condition.of("a", [10, 50, 90], 10)]
SERIES = RANDOM.normal(size=(60, 12))
GRAPH = NeighbourGraph.from_mask(MASK)
MOTION = pd.DataFrame(RANDOM.normal(size=(60, 2)), columns=["x", "y"])


def public_callables():
    found = pkgutil.walk_packages(bvs_core.__path__, "bvs_core.")
    modules = [import_module(module.name) for module in found]
    values = {
        getattr(module, name) for module in modules for name in vars(module).get("__all__", ())
    }
    values |= {NeighbourGraph.from_mask, NeighbourGraph.from_edges, Condition.of}
    return sorted(filter(callable, values), key=lambda value: value.__qualname__)


@pytest.mark.parametrize("public", public_callables(), ids=lambda value: value.__qualname__)
@pytest.mark.parametrize("wrong", [IMAGE, object()], ids=["image", "object"])
def test_everything_public_refuses_what_it_cannot_use(public, wrong):
    """A new function or class needs ``@checked``."""
    names = list(inspect.signature(public).parameters)
    with pytest.raises(InputError, match=f"^{names[0]} "):
        public(**dict.fromkeys(names, wrong))


@pytest.mark.parametrize("wrong", [IMAGE, None, [[1]]], ids=["image", "none", "nested"])
def test_every_setting_refuses_what_it_cannot_use(wrong):
    classes = [c for c in public_callables() if inspect.isclass(c) and issubclass(c, Settings)]
    assert classes
    for cls in classes:
        for field in dataclasses.fields(cls):
            if wrong is not None or "None" not in str(field.type):
                with pytest.raises(InputError, match=field.name):
                    cls(**{field.name: wrong})


@pytest.fixture(scope="module")
def calls():
    """Each function with right arguments for all that it requires."""
    run = build_design(CONDITIONS, TIMES)
    statistics = noise.prewhiten(SERIES, run)
    pooled, contrasts = noise.pool_runs([statistics]), [Contrast("a", {"a": 1})]
    estimate, maps = pooled.contrast([1]), RANDOM.normal(size=(8, 12))
    nulls, few = calibration.NullMaps.of(maps), calibration.CalibrationSettings(null_maps=0)
    summaries = hdp.summarise_subject([SERIES], [run], contrasts, calibration=few)
    fit = hdp.SubjectFit(*[np.ones(12)] * 7)
    return {
        NeighbourGraph.from_mask: [MASK],
        NeighbourGraph.from_edges: [np.array([[0, 1]]), 2],
        GRAPH.subgraph: [MASK.ravel()],
        build_design: [CONDITIONS, TIMES],
        design.build_designs: [[CONDITIONS], [TIMES]],
        noise.prewhiten: [SERIES, run],
        noise.pool_runs: [[statistics]],
        pooled.contrast: [np.ones(1)],
        subject_null_maps: [pooled, np.ones(1), 4],
        bvs.fit_bvs: [pooled, contrasts, GRAPH],
        bvs.select_estimates: [[estimate], GRAPH],
        calibration.NullMaps.of: [maps],
        calibration.calibrate: [maps[0], nulls, GRAPH, np.positive],
        calibration.choose_temper: [nulls, GRAPH],
        gmrf.fit_gmrf: [estimate, GRAPH],
        gmrf.calibrate_gmrf: [estimate, GRAPH, nulls],
        group.fit_group: [maps, maps**2, np.ones((8, 1)), {"mean": [1]}, GRAPH],
        hdp.summarise_subject: [[SERIES], [run], contrasts],
        hdp.fit_hdp: [summaries, [GRAPH]],
        hdp.describe_population: [[fit] * 2, [np.ones(12)] * 2, np.ones((2, 12), bool)],
        dlm.fit_dlm: [[SERIES[:, :2]], [run]],
        dlm.fit_coupling: [[SERIES[:, :2]], [run]],
        dlm.fit_group_edges: [maps, maps**2, maps**2],
        DecisionRule().decide: [maps[0] ** 2, maps[0]],
    }


@pytest.mark.parametrize(
    "wrong",
    [IMAGE, None, "bold.nii.gz", pd.DataFrame({"trial_type": ["a"]}), DecisionRule(fdr=0.1)],
    ids=["image", "none", "path", "events", "settings"],
)
def test_each_argument_of_the_wrong_type_is_named(calls, wrong):
    for function, right in calls.items():
        given = inspect.signature(function).bind(*right).arguments
        for name, parameter in inspect.signature(function).parameters.items():
            is_right = wrong is None and parameter.default is None
            takes_anything = name in ("seed", "count_leak", "names", "regions")
            if not (is_right or takes_anything or name == "decision"):
                with pytest.raises(InputError, match=rf"^{name}\b.* is .*\. Give "):
                    function(**{**given, name: wrong})


def misshapen(value):
    if isinstance(value, NeighbourGraph):
        yield NeighbourGraph.from_mask(MASK[:2])
    elif isinstance(value, np.ndarray):
        yield from (value[None, None], value.ravel()[0])
    elif isinstance(value, list):
        yield value[0]
        yield from ([item, *value[1:]] for item in misshapen(value[0]))


def test_each_argument_of_the_wrong_shape_is_refused(calls):
    for function, right in calls.items():
        for place, value in enumerate(right if function.__name__ != "decide" else []):
            for wrong in misshapen(value):
                with pytest.raises(InputError):
                    function(*right[:place], wrong, *right[place + 1 :])
                    pytest.fail(f"{function.__name__} took a wrong argument {place}")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NeighbourGraph.from_mask(IMAGE), "mask is a Nifti1Image. .*get_fdata"),
        (lambda: NeighbourGraph.from_mask(MASK, 6, (2, 0, 2)), "voxel_size"),
        (lambda: DecisionRule().decide([0.1, 0.9], [1, 2, 3]), r"effect has the shape \(3,\)"),
        (lambda: Condition.of("a", [1, 2, 3], [1, 2]), "3 onsets, 2 durations"),
        (
            lambda: build_design(CONDITIONS, TIMES, confounds=MOTION[1:]),
            r"confounds\['x'\] has 59 volumes, but frame_times has 60",
        ),
        (
            lambda: build_design(CONDITIONS, TIMES, confounds=MOTION.diff()),
            "missing values in x, y",
        ),
        (lambda: build_design(CONDITIONS, TIMES, confounds=MOTION[["x", "x"]]), "name twice"),
        (lambda: build_design(CONDITIONS, TIMES, kept=[1, 2]), "kept has 2 volumes"),
        (lambda: build_design(CONDITIONS, []), "frame_times is empty"),
        (lambda: design.build_designs([CONDITIONS], [TIMES] * 2), "frame_times has 2 runs"),
        (
            lambda: build_design(CONDITIONS, TIMES, noise.NoiseSettings()),
            "settings is a NoiseSettings. Give a DesignSettings or None",
        ),
    ],
)
def test_a_message_says_what_was_given_and_what_to_give(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_table_of_confounds_is_its_columns():
    columns = {name: MOTION[name].to_numpy() for name in MOTION}
    table, plain = (build_design(CONDITIONS, TIMES, confounds=c) for c in (MOTION, columns))
    assert table.nuisance_names == plain.nuisance_names
    np.testing.assert_array_equal(table.nuisance, plain.nuisance)
    unnamed = build_design(CONDITIONS, TIMES, confounds=pd.DataFrame(MOTION.to_numpy()))
    assert unnamed.nuisance_names[:2] == ("0", "1")


def test_what_can_stand_for_an_argument_still_does():
    plain = build_design(CONDITIONS, TIMES)
    conditions = (Condition.of("a", pd.Series(["10", "50", "90"]), [10]) for _ in range(1))
    loose = build_design(conditions, range(0, 120, 2), {}, confounds=[], kept=[1] * 60)
    np.testing.assert_array_equal(loose.task, plain.task)
    assert build_design(CONDITIONS, TIMES, design.DesignSettings).hrf == plain.hrf
    assert build_design(CONDITIONS, TIMES, confounds=MOTION.diff(), kept=TIMES > 0).kept.sum() == 59
    graph = NeighbourGraph.from_mask(IMAGE.dataobj, np.int64(6), IMAGE.header.get_zooms())
    np.testing.assert_array_equal(graph.edges, GRAPH.edges)

    fields = {"effect": SERIES[0], "precision": np.ones(12), "rss": np.full(12, 50.0), "dof": 50}
    own, ours = (
        gmrf.fit_gmrf(cls(**fields), GRAPH, seed=None)
        for cls in (SimpleNamespace, ContrastEstimate)
    )
    np.testing.assert_array_equal(own.effect, ours.effect)


def test_arrays_are_not_copied():
    effect = np.ones(3, np.float32)
    assert ContrastEstimate(effect, effect, effect, 5).effect is effect
