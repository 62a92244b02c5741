"""Every number among the options has a limit, and one past it is refused at once."""

import pytest

from bids_app.command.parser import build_parser, parse_request
from bids_app.execution.failures import ExitCode
from bids_app.methods import METHOD_NAMES
from bids_app.slurm import cli
from bvs_core.errors import InputError
from bvs_fmri.arguments.model import smoothing_of

NUMERIC = [a for a in build_parser()._actions if a.type in (int, float) and not a.choices]


def refusal(capsys, *options):
    with pytest.raises(SystemExit) as stop:
        parse_request(["a", "b", "participant", "--methods", *METHOD_NAMES, *map(str, options)])
    assert stop.value.code == ExitCode.USAGE
    return capsys.readouterr().err


@pytest.mark.parametrize("action", NUMERIC, ids=lambda action: action.dest)
def test_no_number_lacks_a_limit(action, capsys):
    flag = action.option_strings[0]
    said = refusal(capsys, flag, *[10**400 if action.type is int else 1e31] * (action.nargs or 1))
    assert f"{flag} must be at most" in said or f"{flag} must be below" in said
    if action.type is int and action.dest != "random_seed":
        assert "(at most " in action.help


@pytest.mark.parametrize(
    ("flag", "largest", "past"),
    [
        ("--null-maps", 100_000, 100_001),
        ("--bvs-chains", 256, 257),
        ("--dlm-max-iterations", 10_000_000, 10_000_001),
        ("--smoothing", 100, 101),
        ("--epochs", "500", "9" * 5000),
        ("--mem", "100T", "9" * 400),
    ],
    ids=lambda value: str(value)[:20],
)
def test_the_limit_itself_is_allowed(flag, largest, past, capsys):
    line = ["a", "b", "participant", "--methods", *METHOD_NAMES, flag, str(largest)]
    assert list(parse_request(line).given.values()) == [largest]
    assert flag in refusal(capsys, flag, past)


def test_contrasts_are_counted(capsys):
    said = refusal(capsys, "--contrast", *(f"c{n}=a" for n in range(2001)))
    assert "--contrast has 2,001 values; the limit is 2,000" in said


def test_slurms_own_numbers_have_limits(capsys):
    numeric = [a for a in cli.build_parser()._actions if a.metavar == "N" or a.type in (int, float)]
    assert numeric
    for flag in (action.option_strings[0] for action in numeric):
        cli.build_parser().parse_args([flag, "100000"])
        with pytest.raises(SystemExit):
            cli.build_parser().parse_args([flag, "100001"])
        assert "at most 100,000" in capsys.readouterr().err


def test_the_models_limit_the_smoothing_too():
    assert smoothing_of(100) == 100
    with pytest.raises(InputError, match="at most 100 mm"):
        smoothing_of(8000)
