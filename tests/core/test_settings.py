from dataclasses import dataclass

import pytest

from bvs_core import InputError
from bvs_core.seeds import random_stream
from bvs_core.settings import Settings, option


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
