"""Rules of the source that import-linter cannot state."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

from bids_app.command.parser import setting_flags

ROOT = Path(__file__).parents[1]
PACKAGES = ("bids_app", "bvs_workflows", "bvs_interfaces", "bvs_fmri", "bvs_core")


def messages(*folders):
    """Each string in the source that is no docstring, with its place."""
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if is_text and id(node) not in docstrings:
                yield f"{path.relative_to(ROOT)}:{node.lineno}", node.value


def test_no_module_imports_itself_through_others():
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert set(TopologicalSorter(imports).static_order()) == graph.modules


def test_the_cores_messages_name_no_flags():
    assert [place for place, text in messages("bvs_core") if re.search(r"--[a-z]", text)] == []


def test_each_setting_that_a_message_names_has_a_flag():
    named = {
        name
        for _, text in messages("bvs_core", "bvs_fmri", "bvs_interfaces", "workflows")
        for name in re.findall(r"\b(?:[A-Z]\w*Settings|DecisionRule)\.[a-z]\w*", text)
    }
    assert named and named <= setting_flags().keys()
