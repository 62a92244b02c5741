"""Compiled kernels and fonts are cached wherever the command runs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bvs_core
from bids_app.command.caches import PRECOMPILED, cache_variables
from bvs_core.compute import INTRINSICS

CORE = Path(bvs_core.__file__).parent


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def image(tmp_path):
    """The variables of an image with ready-made caches."""
    for name in ("numba/core/sweep.nbi", "matplotlib/fonts.json"):
        (tmp_path / "image" / name).parent.mkdir(parents=True)
        (tmp_path / "image" / name).write_text("ready")
    return {PRECOMPILED: str(tmp_path / "image")}


def test_an_ordinary_installation_leaves_the_libraries_to_themselves(home):
    assert cache_variables({}) == {}
    assert not home.exists()


def test_ready_made_caches_are_copied_once_and_additions_are_kept(image, home):
    variables = cache_variables(image)
    kernels = Path(variables["NUMBA_CACHE_DIR"])
    assert kernels.is_relative_to(home / ".cache")
    assert (Path(variables["MPLCONFIGDIR"]) / "fonts.json").read_text() == "ready"
    assert (kernels / "core/sweep.nbi").read_text() == "ready"
    (kernels / "core/sweep.nbi").write_text("more")
    assert cache_variables(image) == variables
    assert (kernels / "core/sweep.nbi").read_text() == "more"


def test_without_a_home_they_go_to_a_private_temporary_folder(image, home):
    home.write_text("not a folder, so that even root cannot write into it")
    kernels = Path(cache_variables(image)["NUMBA_CACHE_DIR"])
    assert (kernels / "core/sweep.nbi").read_text() == "ready"
    assert kernels.parent.stat().st_mode & 0o077 == 0


def test_the_users_own_folders_stand(image):
    assert cache_variables(image | {"NUMBA_CACHE_DIR": "a", "MPLCONFIGDIR": "b"}) == {}


def test_different_processors_share_no_cache_files(tmp_path):
    (tmp_path / "one.py").write_text(
        "from bvs_core.compute import kernel\n@kernel()\ndef one():\n    return 1\none()\n"
    )
    for variables in ({}, {"NUMBA_CPU_NAME": "generic"}):
        environment = {**os.environ, **variables, "NUMBA_CACHE_DIR": str(tmp_path / "shared")}
        subprocess.run([sys.executable, tmp_path / "one.py"], env=environment, check=True)
    assert len(list(tmp_path.glob("shared/*/*.nbi"))) == 2


def test_a_kernel_is_compiled_again_when_an_intrinsic_changes_and_only_then(tmp_path):
    shutil.copytree(CORE, tmp_path / "bvs_core", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "total.py").write_text(
        "from bvs_core.calibration.lanes import sum_of_lanes, zeros\n"
        "from bvs_core.compute import kernel\n"
        "@kernel()\ndef total():\n    return sum_of_lanes(zeros() + 1.0)\n"
        "print(total(), 'cached' if total.stats.cache_hits else 'compiled')\n"
    )

    def run():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, tmp_path / "total.py"]
        return subprocess.check_output(command, env=environment, text=True).strip()

    lanes = tmp_path / "bvs_core/calibration/lanes.py"
    assert run() == "16.0 compiled"
    lanes.touch()
    assert run() == "16.0 cached"
    lanes.write_text(lanes.read_text().replace('operator.add, "fadd"', 'operator.add, "fsub"'))
    assert run() == "-16.0 compiled"


def test_every_file_that_extends_numba_is_in_the_cache_key():
    extending = {path for path in CORE.rglob("*.py") if "numba.extending" in path.read_text()}
    assert extending == {CORE / file for file in INTRINSICS}
