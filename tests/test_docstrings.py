"""Every public function, class and method says what it takes and what it gives."""

import dataclasses
import inspect
import re

import pytest
from nipype.interfaces.base import BaseInterface

from tests.release.listings import public_members, public_objects

_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def documented_objects():
    """Interfaces describe their traits instead, which test_public_names.py checks."""
    for name, value in public_objects().items():
        if inspect.isfunction(value):
            yield name, value
        elif inspect.isclass(value) and not issubclass(value, BaseInterface):
            yield name, value
            for member, declared in public_members(value).items():
                if inspect.isroutine(declared) or isinstance(declared, property):
                    yield f"{name}.{member}", getattr(value, member)


def sections_of(docstring):
    _, *pieces = _HEADING.split(docstring)
    return dict(zip(pieces[::2], pieces[1::2], strict=True))


def names_in(section):
    """The names of a numpydoc section, whose entries start ``name, name : type``."""
    entries = [line.partition(" :")[0] for line in section.splitlines() if line[:1].strip()]
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


def omissions(value):
    if not (docstring := inspect.getdoc(value)):
        return ["a docstring"]
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return []
    sections, signature = sections_of(docstring), inspect.signature(value)
    taken = [name for name in signature.parameters if name != "self" and not name.startswith("_")]
    described = names_in(sections.get("Parameters", ""))
    found = [f"{name} is no parameter" for name in sorted(described - set(taken))]
    if inspect.isclass(value):
        described |= names_in(sections.get("Attributes", ""))
    if dataclasses.is_dataclass(value):
        # A setting is described once, in the help of its option.
        described |= {f.name for f in dataclasses.fields(value) if f.metadata.get("help")}
    found += [name for name in taken if name not in described]
    gives_value = not inspect.isclass(value) and signature.return_annotation not in (None, "None")
    if gives_value and not (sections.get("Returns") or sections.get("Yields")):
        found.append("Returns")
    return found


def test_public_names_document_their_parameters_and_returns():
    lacking = {name: omissions(value) for name, value in documented_objects()}
    lines = [f"{name}: {', '.join(found)}" for name, found in lacking.items() if found]
    assert not lines, "\n".join(["These docstrings lack something:", *lines])


@pytest.mark.parametrize(
    ("docstring", "expected"),
    [
        ("Add.\n\nParameters\n---\na, b : int\n    Terms.\n\nReturns\n---\nint", []),
        ("Add.\n\nParameters\n---\na\n    Added to\n    b\n\nReturns\n---\nint", ["b"]),
        ("Add.\n\nParameters\n---\na, b, c", ["c is no parameter", "Returns"]),
        (None, ["a docstring"]),
    ],
)
def test_omissions_are_noticed(docstring, expected):
    def add(a, b) -> int:
        return a + b

    add.__doc__ = docstring
    assert omissions(add) == expected
