"""Print the Boutiques descriptor of ``bvs-fmri``, made from its parser.

python scripts/boutiques_descriptor.py > boutiques.json
"""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from bids_app.command.parser import build_parser
from bids_app.execution.failures import ExitCode
from bvs_core import __version__

_ERRORS = {
    ExitCode.INTERNAL: "An internal fault.",
    ExitCode.USAGE: "The command line is wrong.",
    ExitCode.DATA: "An input has a problem, which the message names.",
    ExitCode.RESOURCES: "Memory, disk space or permissions were lacking.",
    ExitCode.INTERRUPTED: "Interrupted. The same command resumes.",
}
# Boutiques' files must exist beforehand, so folders that are written to are strings.
_WRITTEN = ("output_dir", "work_dir")


def descriptor() -> dict[str, Any]:
    """It has no default values, since Boutiques would type them and unused options are refused."""
    parser = build_parser()
    actions = [action for action in parser._actions if action.dest not in ("help", "version")]
    inputs = [described for action in actions for described in _inputs(action)]
    return {
        "name": parser.prog,
        "tool-version": __version__,
        "description": parser.description,
        "schema-version": "0.5",
        "command-line": " ".join([parser.prog, *(described["value-key"] for described in inputs)]),
        "inputs": inputs,
        "output-files": [{"id": "results", "name": "results", "path-template": "[OUTPUT_DIR]"}],
        "error-codes": [{"code": int(code), "description": text} for code, text in _ERRORS.items()],
        "tags": {"domain": ["neuroinformatics", "fmri"], "application-type": "bids"},
    }


def _inputs(action: argparse.Action) -> Iterator[dict[str, Any]]:
    flags = [flag for flag in action.option_strings if flag.startswith("--")]
    both_ways = isinstance(action, argparse.BooleanOptionalAction)
    for flag in flags if both_ways else flags[:1] or [""]:
        name = flag[2:].replace("-", "_") or action.dest
        text = (action.help or "").replace("%%", "%")
        yield {
            "id": name,
            "name": name.replace("_", " "),
            "description": f"turns off: {text}" if both_ways and flag != flags[0] else text,
            "value-key": f"[{name.upper()}]",
            "optional": bool(flag),
            **({"command-line-flag": flag} if flag else {}),
            **_values(action),
        }


def _values(action: argparse.Action) -> dict[str, Any]:
    if action.nargs == 0:
        return {"type": "Flag"}
    values: dict[str, Any] = {"type": "String"}
    if action.type in (int, float):
        values = {"type": "Number", "integer": action.type is int}
    elif action.metavar in ("BIDS_DIR", "FILE", "PATH") and action.dest not in _WRITTEN:
        values = {"type": "File"}
    if action.choices:
        values["value-choices"] = list(action.choices)
    if action.nargs is not None:
        values["list"] = True
    if isinstance(action.nargs, int):
        values |= {"min-list-entries": action.nargs, "max-list-entries": action.nargs}
    return values


if __name__ == "__main__":
    print(json.dumps(descriptor(), indent=2))
