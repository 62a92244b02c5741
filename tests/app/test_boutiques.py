"""The Boutiques descriptor is current and valid, and its command lines are ones we accept."""

import json
import shlex
from pathlib import Path

import boutiques

from bids_app.command.parser import parse_request
from scripts.boutiques_descriptor import descriptor

FILE = Path(__file__).parents[2] / "boutiques.json"


def test_it_is_current():
    remedy = "Run: python scripts/boutiques_descriptor.py > boutiques.json"
    assert json.loads(FILE.read_text()) == descriptor(), remedy


def test_it_is_valid():
    assert boutiques.validate(str(FILE)) is None


def test_an_invocation_becomes_the_same_request(tmp_path):
    options = {
        "participant_label": ["01", "02"],
        "contrast": ["a='left hand'-b"],
        "high_pass": 0.01,
        "pool_sessions": True,
        "dlm_edge_prior": [2, 3],
    }
    invocation = {
        **options,
        "bids_dir": str(tmp_path),
        "output_dir": str(tmp_path / "out"),
        "analysis_level": "participant",
        "methods": ["bvs", "dlm"],
        "no_dlm_local_weights": True,
    }
    result = boutiques.execute("simulate", str(FILE), "-i", json.dumps(invocation))
    request = parse_request(shlex.split(result.shell_command)[1:])
    assert request.methods == ("bvs", "dlm")
    assert request.given == {**options, "dlm_local_weights": False}
