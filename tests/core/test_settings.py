import copy
import json
import pickle
import pkgutil
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bvs_core
from bvs_core import InputError
from bvs_core.bvs import BVSSettings
from bvs_core.seeds import random_stream
from bvs_core.settings import Settings, option, options_of


@dataclass(frozen=True, kw_only=True)
class Example(Settings):
    chains: int = option(2, "", at_least=2)
    rate: float | None = option(None, "", above=0, below=1)
    kind: str = option("a", "", choices=("a", "b"))
    span: tuple[float, float] = option((0.0, 8.0), "")


def test_values_take_their_declared_types():
    assert Example(span=[1, 2]).span == (1.0, 2.0)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"chains": 1}, "chains must be at least 2"),
        ({"chains": 2.5}, "type int"),
        ({"rate": 1}, "rate must be below 1"),
        ({"rate": float("nan")}, "finite"),
        ({"kind": "c"}, "one of a, b"),
        ({"span": (1,)}, "takes 2 values"),
    ],
)
def test_bad_values_are_refused_by_name(values, message):
    with pytest.raises(InputError, match=message):
        Example(**values)


def test_a_stream_depends_on_the_seed_and_on_each_label():
    keys = [(0, "a", 1), (0, "a", 1), (1, "a", 1), (0, "b", 1), (0, "a1")]
    first, again, *others = (random_stream(*key).random() for key in keys)
    assert first == again
    assert len({first, *others}) == 4


def settings_classes():
    found = pkgutil.walk_packages(bvs_core.__path__, "bvs_core.")
    values = [value for module in found for value in vars(import_module(module.name)).values()]
    classes = {value for value in values if isinstance(value, type) and issubclass(value, Settings)}
    return sorted(classes - {Settings}, key=lambda cls: cls.__name__)


def values_of(described):
    numbers = st.floats(0, 1) | st.floats(-10, 10)
    items = {bool: st.booleans(), int: st.integers(0, 500), float: numbers, str: st.text()}
    item = st.sampled_from(described.choices) if described.choices else items[described.kind]
    if described.count != 1:
        item = st.lists(item, min_size=described.count or 0, max_size=described.count or 3)
    return item | st.none() | st.just(json.loads(json.dumps(described.default)))


@st.composite
def settings_of(draw, cls):
    settings = cls()
    for described in draw(st.lists(st.sampled_from(options_of(cls)), max_size=12)):
        with suppress(InputError):
            settings = replace(settings, **{described.name: draw(values_of(described))})
    return settings


@pytest.mark.parametrize("cls", settings_classes(), ids=lambda cls: cls.__name__)
@given(st.data())
def test_settings_survive_saving_and_copying(cls, data):
    settings = data.draw(settings_of(cls))
    for again in (
        cls(**json.loads(json.dumps(settings.as_saved(), allow_nan=False))),
        pickle.loads(pickle.dumps(settings)),
        copy.deepcopy(settings),
    ):
        assert again == settings and hash(again) == hash(settings)
        # A fit sees nothing of them but the values and their types.
        for name, value in vars(settings).items():
            assert (getattr(again, name), type(getattr(again, name))) == (value, type(value))


@pytest.mark.parametrize("chosen", [{"theta_max": 2.0}, {"tolerance": 0.02}])
def test_a_default_that_is_left_to_the_fit_differs_from_its_number(chosen):
    unset, given = BVSSettings(), BVSSettings(**chosen)
    assert unset.as_dict() == given.as_dict()
    assert unset.resolved(calibrated=True) != given.resolved(calibrated=True)
    assert unset != given
    assert len({unset, given, BVSSettings(**dict.fromkeys(chosen))}) == 2
