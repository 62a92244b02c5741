"""The examples run as scripts, without the app, and leave their host as they found it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
HOST = Path(__file__).with_name("watchful_host.py")


def run_example(name, *arguments, cwd):
    """In a process that fails if bids_app is imported or a global setting changes."""
    command = [sys.executable, HOST, EXAMPLES / name, *arguments]
    # With one thread of BLAS to begin with, a limit that is left in place would not show.
    env = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env, timeout=600)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr
    return done.stdout


def test_the_core_finds_a_region_in_plain_arrays(tmp_path):
    printed = run_example("plain_arrays.py", cwd=tmp_path)
    found, planted, others, p_fwe, effect = map(float, re.findall(r"\d+\.?\d*", printed))
    assert found >= 0.9 * planted
    assert others <= 0.1 * planted
    assert p_fwe < 0.01
    assert effect == pytest.approx(1, abs=0.15)
    assert not list(tmp_path.iterdir())


def test_our_workflows_give_the_same_maps_under_both_plugins(make_study, anatomy, tmp_path):
    study, maps = make_study(2), {}
    for plugin in ("Linear", "MultiProc"):
        run_example("own_workflow.py", study, plugin, "01", "02", "--plugin", plugin, cwd=tmp_path)
        files = sorted((tmp_path / plugin / "maps").rglob("*.nii.gz"))
        maps[plugin] = [nib.load(file).get_fdata() for file in files]
        rows = (tmp_path / plugin / "voxels.tsv").read_text().splitlines()[1:]
        assert [int(row.split()[1]) for row in rows] == pytest.approx([27, 27], abs=3)
    np.testing.assert_array_equal(maps["Linear"], maps["MultiProc"])
    assert [ppi[anatomy.regions["faces"]].mean() > 0.9 for ppi in maps["Linear"]] == [True, True]


@pytest.mark.parametrize("plugin", ["Linear", "MultiProc"])
def test_our_interfaces_work_as_nodes(study, anatomy, tmp_path, plugin):
    run_example("own_nodes.py", study, "out", "--plugin", plugin, cwd=tmp_path)
    region = anatomy.regions["faces"]
    for method in ("selected", "smoothed"):
        (file,) = (tmp_path / "out" / method).glob("*.nii.gz")
        effect = nib.load(file).get_fdata()
        assert effect[region].mean() > 0.8
        assert abs(effect[anatomy.mask & ~region].mean()) < 0.1
