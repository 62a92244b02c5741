"""A program that was written for a release still finds every name that it uses."""

import tomllib
from pathlib import Path

import pytest

from tests.release import listings


def test_functions_classes_traits_and_workflow_fields_remain(release):
    assert listings.breaks(release.listed("python"), listings.python_names()) == []


def test_defaults_keep_their_types(release):
    assert listings.breaks(release.listed("defaults"), listings.defaults()) == []


def test_commands_keep_their_flags_and_choices(release):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    today = listings.flags(project["project"]["scripts"])
    assert listings.breaks(release.listed("flags"), today) == []


@pytest.mark.parametrize(
    ("today", "fault"),
    [
        (lambda a, b=1, *, c=2: 0, None),
        (lambda a=0, b=5, c=2, *, d=3: 0, None),
        (lambda a, *, c=2: 0, "b is gone"),
        (lambda a, new=0, b=1, *, c=2: 0, "b is no longer at position 1"),
        (lambda a, *, b=1, c=2: 0, "b is no longer at position 1"),
        (lambda a, /, b=1, *, c=2: 0, "a is now positional_only"),
        (lambda a, b, *, c=2: 0, "b is now required"),
        (lambda a, b=1, *, c=2, d: 0, "d is now required"),
    ],
)
def test_a_signature_breaks_only_when_an_old_call_would_fail(today, fault):
    released = {"f": {"parameters": listings.parameters(lambda a, b=1, *, c=2: 0)}}
    found = listings.breaks(released, {"f": {"parameters": listings.parameters(today)}})
    assert len(found) == (1 if fault else 0)
    assert all(fault in line for line in found)


@pytest.mark.parametrize(
    ("before", "now", "n_breaks"),
    [
        ({"keys": ["A"]}, {"keys": ["B", "A"]}, 0),
        ({"keys": ["A", "B"]}, {"keys": ["A"]}, 1),
        ({"required": ["a"]}, {"required": []}, 0),
        ({"required": []}, {"required": ["a"]}, 1),
        ({"choices": ["a"]}, {"choices": None}, 0),
        ({"choices": None}, {"choices": ["a"]}, 1),
        ({"choices": ["a", "b"]}, {"choices": ["a", "c"]}, 1),
    ],
)
def test_losses_and_new_demands_are_breaks_and_additions_are_not(before, now, n_breaks):
    assert len(listings.breaks({"x": before}, {"x": now, "new": {}})) == n_breaks
    assert listings.breaks({"x": before}, {}) == ["x is gone"]
