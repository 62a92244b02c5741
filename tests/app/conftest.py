"""Looking at what the command wrote."""

import json
import os
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import pytest


class Results:
    """The data files under an output folder."""

    def __init__(self, folder):
        self.folder = folder

    def files(self, pattern="*"):
        return sorted(p for p in self.folder.glob(f"sub-*/**/func/{pattern}") if p.is_file())

    def image(self, pattern):
        (path,) = self.files(f"*{pattern}*.nii.gz")
        return nib.load(path).get_fdata()

    def sidecar(self, pattern):
        (path,) = self.files(f"*{pattern}*.json")
        return json.loads(path.read_text())

    def contents(self):
        return {path.name: path.read_bytes() for path in self.files()}

    def report(self, owner="sub-01"):
        return (self.folder / f"{owner}.html").read_text()

    def validator_errors(self):
        command = [Path(sys.executable).with_name("bids-validator-deno"), "--json", self.folder]
        environment = {**os.environ, "DENO_NO_UPDATE_CHECK": "1"}
        done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
        issues = json.loads(done.stdout)["issues"]["issues"]
        return [issue for issue in issues if issue["severity"] == "error"]


@pytest.fixture
def results(tmp_path):
    """Name an output folder."""
    return lambda name="out": Results(tmp_path / name)
