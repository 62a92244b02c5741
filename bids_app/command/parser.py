"""The command line, made from the settings classes."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from bids_app.execution.failures import ExitCode
from bids_app.methods import DEFAULT_METHOD, METHOD_NAMES, method_named
from bids_app.methods.method import Method
from bids_app.options.general import ClusterNames, DataSelection, Execution, ModelFile, Targets
from bids_app.options.request import SHARED_SETTINGS, Request, flag, option_name
from bids_app.options.stats_model import check_model_options
from bvs_core import InputError, __version__
from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.errors import rename_settings
from bvs_core.noise import NoiseSettings
from bvs_core.settings import Option, Settings, given, options_of

_GENERAL: dict[str, tuple[type[Settings], ...]] = {
    "data": (DataSelection,),
    "first-level model": (Targets, ModelFile, *SHARED_SETTINGS, NoiseSettings),
    "decision rule": (DecisionRule, CalibrationSettings),
    "cluster tables": (ClusterNames,),
    "execution": (Execution,),
}
_ALIASES = {
    "participant_label": ["--participant_label"],
    "skip_bids_validation": ["--skip_bids_validation"],
    "task_id": ["-t"],
    "derivatives": ["-d"],
    "model": ["-m"],
    "work_dir": ["-w"],
    "nprocs": ["--n_cpus"],
    "mem": ["--mem_mb"],
}
_Declared = tuple[type[Settings], str]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(ExitCode.USAGE, f"{self.prog}: {message}\nSee '{self.prog} --help'.\n")


def build_parser() -> argparse.ArgumentParser:
    """The parser of ``bvs-fmri``. Options that are not typed are absent from its result."""
    parser = _Parser(
        prog="bvs-fmri",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Bayesian task-fMRI analysis of a BIDS dataset.",
        allow_abbrev=False,
    )
    methods = [method_named(name) for name in METHOD_NAMES]
    parser.add_argument("bids_dir", metavar="BIDS_DIR", type=Path, help="the raw BIDS dataset")
    parser.add_argument("output_dir", metavar="OUTPUT_DIR", type=Path, help="where results go")
    parser.add_argument("analysis_level", choices=("participant", "group"), help="what to fit")
    parser.add_argument(
        "--methods",
        nargs="+",
        action="extend",
        choices=METHOD_NAMES,
        metavar="METHOD",
        help="; ".join(f"{m.name}: {m.summary}" for m in methods) + f" (default: {DEFAULT_METHOD})",
    )
    parser.add_argument("-v", "--verbose", action="count", default=0, help="log more detail")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    added = set()
    for title, declared in _option_groups().items():
        group = parser.add_argument_group(title)
        for settings_class, prefix in declared:
            for option in options_of(settings_class):
                name = option_name(option.name, prefix)
                # An option that methods share, such as the group's formula, is listed once.
                if (name, option.help) not in added:
                    added.add((name, option.help))
                    group.add_argument(flag(name), *_ALIASES.get(name, []), **_argument(option))
    return parser


def parse_request(argv: Sequence[str]) -> Request:
    """Read a command line, or exit with a usage error."""
    parser = build_parser()
    typed = vars(parser.parse_args(argv))
    request = Request(
        bids_dir=typed.pop("bids_dir").resolve(),
        output_dir=typed.pop("output_dir").resolve(),
        level=typed.pop("analysis_level"),
        methods=tuple(dict.fromkeys(typed.pop("methods") or [DEFAULT_METHOD])),
        verbosity=typed.pop("verbose"),
        given=typed,
        flags=setting_flags(),
    )
    try:
        _check(request)
    except InputError as error:
        parser.error(rename_settings(str(error), request.flags))
    return request


def setting_flags() -> dict[str, str]:
    """The flag of each setting, under the names that messages give it: its class and field."""
    return {
        f"{base.__name__}.{option.name}": flag(option_name(option.name, prefix))
        for declared in _option_groups().values()
        for settings_class, prefix in declared
        for base in settings_class.__mro__
        if issubclass(base, Settings)
        for option in options_of(base)
    }


def _option_groups() -> dict[str, list[_Declared]]:
    """Each settings class with the prefix of its flags, by the title in the help."""
    groups = {title: [(c, "") for c in classes] for title, classes in _GENERAL.items()}
    return groups | {f"method {name}": _declared_by(method_named(name)) for name in METHOD_NAMES}


def _declared_by(method: Method) -> list[_Declared]:
    flags = [method.flags, method.group and method.group.flags]
    return [(method.settings, method.name), *((c, "") for c in flags if isinstance(c, type))]


def _argument(option: Option) -> dict[str, Any]:
    text = option.help
    if given(option.default) not in (None, ()) and option.default is not False:
        parts = option.default if option.count != 1 else [option.default]
        shown = " ".join(f"{part:.4g}" if isinstance(part, float) else str(part) for part in parts)
        text += f" (default: {'on' if option.default is True else shown})"
    if 1 < (limit := option.bounds.get("at most", 0)) < 1e9:
        text += f" (at most {limit:,.0f})"
    argument: dict[str, Any] = {"help": text.replace("%", "%%"), "default": argparse.SUPPRESS}
    if option.kind is bool:
        plain = option.default is False
        return {**argument, "action": "store_true" if plain else argparse.BooleanOptionalAction}
    metavar = option.metavar or (
        None if option.choices else {int: "N", float: "X"}.get(option.kind)
    )
    argument |= {"type": option.kind, "choices": option.choices or None, "metavar": metavar}
    if option.count is None:
        return {**argument, "nargs": "+", "action": "extend"}
    return argument if option.count == 1 else {**argument, "nargs": option.count}


def _check(request: Request) -> None:
    """Refuse bad values, and options that the chosen methods would ignore."""
    if request.output_dir == request.bids_dir:
        raise InputError(
            "OUTPUT_DIR is BIDS_DIR. Choose another, such as BIDS_DIR/derivatives/bvs."
        )
    used: list[_Declared] = [
        (c, "") for c in (DataSelection, Execution, ModelFile, *SHARED_SETTINGS)
    ]
    for method in map(method_named, request.methods):
        if request.level == "group" and method.group is None:
            raise InputError(f"the method {method.name} has no group level.")
        used += [*_declared_by(method), *((c, "") for c in method.shares)]
    known: dict[str, Any] = {}
    for settings_class, prefix in used:
        try:
            known |= request.values(settings_class, prefix=prefix)
        except InputError as error:
            # A settings class's own messages begin with the bare name of a field.
            first, space, rest = str(error).partition(" ")
            first = request.flags.get(f"{settings_class.__name__}.{first}", first)
            raise InputError(first + space + rest) from error
    if request.labels_file and request.execution.reports_only:
        raise InputError(
            "--reports-only changes no table, so it cannot take --labels. Run the analysis again "
            "with --labels; its maps will be the same."
        )
    check_model_options(request)
    _check_rule(request)
    _check_group_inputs(request)
    borrowed = [name for each in request.methods for _, name in method_named(each).borrows]
    if unused := [flag(name) for name in request.given if name not in {*known, *borrowed}]:
        raise InputError(
            f"{', '.join(unused)} would have no effect with --methods {' '.join(request.methods)}."
        )


def _check_group_inputs(request: Request) -> None:
    """Refuse what a method would have to obey and cannot, and what cannot apply to ``--maps``."""
    for method in map(method_named, request.methods):
        taken = method.group_options(request)
        refused = [flag(n) for n in ("maps", "within") if n in request.given and n not in taken]
        if method.group and refused:
            raise InputError(
                f"the method {method.name} cannot take {' or '.join(refused)}. Use --methods bvs."
            )
    if "maps" not in request.given:
        return
    if request.level != "group":
        raise InputError("--maps takes the place of the participant level. Run the group level.")
    first_level = request.values(Targets, NoiseSettings, *SHARED_SETTINGS)
    finding = ["derivatives", "bids_filter_file", "extra_confounds", "pool_sessions"]
    if not Path(request.given["maps"]).is_dir():
        finding += ["task_id", "space"]
    if unused := [flag(name) for name in (*first_level, *finding) if name in request.given]:
        raise InputError(f"{', '.join(unused)} would have no effect with these --maps.")


def _check_rule(request: Request) -> None:
    """Refuse an error rate that a chosen method, or its number of null maps, cannot show."""
    methods = [method_named(name) for name in request.methods]
    calibrated = any(method.calibrated for method in methods)
    for method in methods:
        # An option may serve the other methods of a call, unless this method would have to obey it.
        refused = ["fwe"] if DecisionRule in method.shares else []
        refused = refused if calibrated else ["fwe", "null_maps"]
        if not method.calibrated and (typed := [flag(n) for n in refused if n in request.given]):
            raise InputError(
                f"the method {method.name} is not calibrated on null maps, so it cannot take "
                f"{' or '.join(typed)}. Leave that out, or choose other --methods."
            )
    if calibrated:
        try:
            request.decision.resolved(request.calibration.null_maps)
        except InputError as error:
            raise InputError(f"--null-maps {request.calibration.null_maps}: {error}") from error
