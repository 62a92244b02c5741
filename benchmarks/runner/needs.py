"""Whether a benchmark reads public data, found from its source without importing it."""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from benchmarks.runner.pages import BenchmarkError

_Name = tuple[str, str]
"""A module, and a name at its top level."""


def module_file(root: Path, module: str) -> Path:
    return root / f"{module.replace('.', '/')}.py"


def reads_public_data(root: Path, command: str) -> bool:
    """Whether anything in the command's module leads to ``datasets.real_data``."""
    module = f"benchmarks.{command.split()[0]}"
    if not (path := module_file(root, module)).exists():
        raise BenchmarkError(f"The docs name {module}, but there is no {path}.")
    reached = set()
    pending = [(module, name) for name in _definitions(path)]
    while pending:
        if (name := pending.pop()) not in reached:
            reached.add(name)
            pending += _used_by(root, *name)
    return ("benchmarks.datasets", "real_data") in reached


def _used_by(root: Path, module: str, name: str) -> Iterator[_Name]:
    path = module_file(root, module)
    statement = _definitions(path).get(name) if path.exists() else None
    if isinstance(statement, ast.ImportFrom):
        (original,) = (each.name for each in statement.names if name == (each.asname or each.name))
        yield statement.module, original
    elif statement:
        for node in ast.walk(statement):
            if isinstance(node, ast.Name):
                yield module, node.id
            elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
                # As in `null_data.localizer`, after `from benchmarks import null_data`.
                imported = _definitions(path).get(node.value.id)
                if isinstance(imported, ast.ImportFrom):
                    yield f"{imported.module}.{node.value.id}", node.attr


@cache
def _definitions(path: Path) -> dict[str, ast.stmt]:
    """The statement that binds each name at the top level of a module."""
    found: dict[str, ast.stmt] = {}
    for statement in ast.parse(path.read_text()).body:
        if isinstance(statement, ast.ImportFrom):
            names = [each.asname or each.name for each in statement.names]
        elif isinstance(statement, ast.FunctionDef | ast.ClassDef):
            names = [statement.name]
        else:
            nodes = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
            names = [node.id for node in nodes if isinstance(node.ctx, ast.Store)]
        found = dict.fromkeys(names, statement) | found
    return found
