"""Lists of what a release promises, and what today's code has lost of them.

Every list maps a name to its description, in values that JSON can hold. ``freeze_release.py``
stores the lists, and the tests make them again.
"""

import argparse
import dataclasses
import inspect
import json
import pkgutil
import typing
from importlib import import_module
from pathlib import Path
from unittest import mock

from nipype.interfaces.base import BaseInterface

LIBRARIES = ("bvs_core", "bvs_fmri", "bvs_interfaces", "bvs_workflows")

_POSITIONAL = ("positional_only", "positional_or_keyword")
_VARIADIC = ("var_positional", "var_keyword")
# These folders are read through the reports, and their layout may change.
_NOT_PROMISED = {"figures", "logs", "records", ".work", ".staging"}


def public_objects():
    """Everything in an ``__all__`` of the libraries, by its full name."""
    # Release 0.2.0 has no bvs_fmri, and another checkout's must not be taken for its own.
    root = Path(import_module("bvs_core").__file__).parents[1]
    present = [name for name in LIBRARIES if name != "bvs_fmri" or (root / name).exists()]
    modules = [import_module(library) for library in present]
    for library in list(modules):
        found = pkgutil.walk_packages(library.__path__, f"{library.__name__}.")
        modules += [import_module(module.name) for module in found]
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in modules
        for name in getattr(module, "__all__", ())
    }


def public_members(cls):
    """The methods, properties and constants that a class has from this project, by name."""
    return {
        name: inspect.getattr_static(cls, name)
        for base in cls.__mro__
        if _is_ours(base)
        for name in vars(base)
        if not name.startswith("_")
    }


def python_names():
    """The public functions, classes, methods, interfaces and workflows."""
    listed = {}
    for name, value in public_objects().items():
        if inspect.isclass(value) and issubclass(value, BaseInterface):
            listed[name] = _interface(value)
        elif inspect.isclass(value):
            listed[name] = _class(value)
            for member in public_members(value):
                if callable(method := getattr(value, member)):
                    listed[f"{name}.{member}"] = {"parameters": parameters(method)}
        elif name.startswith("bvs_workflows.init_"):
            listed[name] = {"parameters": parameters(value), "fields": _workflow_fields(value)}
        elif callable(value):
            listed[name] = {"parameters": parameters(value)}
        else:
            listed[name] = {}
    return listed


def defaults():
    """The types of the defaults that a program can read from a class or an interface's inputs."""
    listed = {}
    for name, value in public_objects().items():
        if inspect.isclass(value) and issubclass(value, BaseInterface):
            values = value.input_spec().get_traitsfree()
        elif dataclasses.is_dataclass(value):
            values = {field.name: field.default for field in dataclasses.fields(value)}
        else:
            continue
        types = [
            f"{field}: {kind.__name__}"
            for field, default in sorted(values.items())
            for kind in (bool, int, float, str, tuple, list)
            if isinstance(default, kind)
        ]
        if types:
            listed[name] = {"defaults": types}
    return listed


def parameters(function):
    """Each parameter's name, kind and whether it is required, in order."""
    listed = []
    for parameter in inspect.signature(function).parameters.values():
        kind = parameter.kind.name.lower()
        required = parameter.default is parameter.empty and kind not in _VARIADIC
        listed.append([parameter.name, kind, required])
    return listed


def flags(scripts):
    """The arguments of console scripts, given as in pyproject.toml. Positional ones go by place."""
    listed = {}
    for script, entry_point in scripts.items():
        actions = _parser_of(entry_point)._actions
        positional = [action for action in actions if not action.option_strings]
        named = {f"argument {place}": action for place, action in enumerate(positional, 1)}
        named |= {name: action for action in actions for name in action.option_strings}
        listed[script] = {"required": [name for name in named if named[name].required]}
        for name, action in named.items():
            listed[f"{script} {name}"] = {
                "numbers of values": [n for n in range(4) if _takes(action, n)],
                "choices": action.choices and [str(choice) for choice in action.choices],
            }
    return listed


def arguments(study, folder, level, options):
    """The command line that analyses the frozen study into one of its output folders."""
    words = [word.format(study=study) for word in options.split()]
    own = study / f"bids-{folder}"
    dataset = own if own.exists() else study / "bids"
    return [str(dataset), str(study / folder), level, *words, "--nprocs", "1"]


def first_subject(study):
    """The runs and the mask from which the files in the study's folder ``stages`` were made."""
    func = study / "bids/derivatives/fmriprep/sub-01/func"
    return {
        "bold_files": sorted(func.glob("*_bold.nii.gz")),
        "mask_file": min(func.glob("*_mask.nii.gz")),
    }


def outputs(folder):
    """The files of an output folder, with the tables' columns and the sidecars' keys."""
    listed = {}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        if path.is_dir() or _NOT_PROMISED.intersection(name.parts):
            continue
        description = {}
        if path.suffix == ".json":
            description["keys"] = _nested_keys(json.loads(path.read_text()))
        elif path.suffix == ".tsv":
            description["columns"] = path.read_text().splitlines()[0].split("\t")
        listed[name.as_posix()] = description
    return listed


def breaks(released, today):
    """Each difference between two lists that would break a program written for the first."""
    found = []
    for name, description in released.items():
        if name not in today:
            found.append(f"{name} is gone")
            continue
        for aspect, before in description.items():
            now = today[name].get(aspect, [])
            found += [f"{name}: {fault}" for fault in _aspect_breaks(aspect, before, now)]
    return found


def _aspect_breaks(aspect, before, now):
    if aspect == "parameters":
        return _parameter_breaks(before, now)
    if aspect == "required":
        return [f"{name} is now required" for name in now if name not in before]
    if aspect == "choices" and now is None:
        return []
    if aspect == "choices" and before is None:
        return [f"only {', '.join(now)} are now allowed"]
    return [f"{name} is gone from its {aspect}" for name in before if name not in now]


def _parameter_breaks(before, now):
    found = []
    kinds = {name: kind for name, kind, _ in now}
    places = {name: place for place, (name, kind, _) in enumerate(now) if kind in _POSITIONAL}
    for place, (name, kind, _) in enumerate(before):
        if name not in kinds:
            found.append(f"the parameter {name} is gone")
        elif kind in _POSITIONAL and places.get(name) != place:
            found.append(f"the parameter {name} is no longer at position {place}")
        elif kinds[name] not in (kind, "positional_or_keyword"):
            found.append(f"the parameter {name} is now {kinds[name]}")
    was_required = {name for name, _, required in before if required}
    is_required = [name for name, _, required in now if required]
    return found + [f"{name} is now required" for name in is_required if name not in was_required]


def _is_ours(cls):
    return inspect.isclass(cls) and cls.__module__.startswith(LIBRARIES)


def _class(cls):
    if issubclass(cls, Exception):
        return {"bases": [base.__name__ for base in cls.__mro__]}
    attributes = _attributes(cls)
    # A result's fields may hold objects, such as its diagnostics, whose class is not exported.
    for name, hint in typing.get_type_hints(cls).items():
        for held in (hint, *typing.get_args(hint)):
            if _is_ours(held) and not name.startswith("_"):
                attributes += [f"{name}.{attribute}" for attribute in _attributes(held)]
    return {"parameters": parameters(cls), "attributes": attributes}


def _attributes(cls):
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return sorted(name for name in {*fields, *public_members(cls)} if not name.startswith("_"))


def _interface(interface):
    inputs = interface.input_spec()
    names = sorted(inputs.copyable_trait_names())
    return {
        "inputs": names,
        "required": [name for name in names if inputs.trait(name).mandatory],
        "outputs": sorted(interface.output_spec().copyable_trait_names()),
    }


def _workflow_fields(factory):
    if factory.__name__ in ("init_participant_wf", "init_group_wf"):
        workflows = import_module("bvs_workflows")
        is_group = factory.__name__ == "init_group_wf"
        stage = workflows.init_dlm_group_wf() if is_group else workflows.init_design_wf()
        entities = {"task": "demo"} if is_group else {"sub": "01", "task": "demo"}
        workflow = factory([stage], output_dir="results", entities=entities)
    elif factory.__name__ == "init_dlm_wf":
        # Any file will do, since it is not read until the workflow runs.
        workflow = factory(spheres_file=__file__)
    else:
        workflow = factory()
    return [
        f"{name}.{field}"
        for name in ("inputnode", "outputnode")
        if (node := workflow.get_node(name)) is not None
        for field in sorted(node.inputs.copyable_trait_names())
    ]


class _ParserFound(BaseException):
    """Stops a command as it starts to parse. It passes handlers of ordinary exceptions."""


def _parser_of(entry_point):
    def stop(parser, *arguments, **keywords):
        raise _ParserFound(parser)

    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", stop):
        try:
            pkgutil.resolve_name(entry_point)([])
        except _ParserFound as found:
            return found.args[0]
    raise AssertionError(f"{entry_point} parsed no arguments")


def _takes(action, n_values):
    """Whether an argument accepts this many values."""
    open_ended = {None: n_values == 1, "?": n_values <= 1, "+": n_values >= 1, "*": True}
    return open_ended.get(action.nargs, n_values == action.nargs)


def _nested_keys(content, prefix=""):
    keys = []
    for key, value in content.items():
        keys.append(prefix + key)
        if isinstance(value, dict):
            keys += _nested_keys(value, f"{prefix}{key}.")
    return keys
