"""The manual says what the product does."""

import re
import runpy
import shlex
import subprocess
from pathlib import Path

import nibabel as nib
import pytest

from bids_app.command.parser import parse_request

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def commands_in(text):
    lines = text.replace("\\\n", " ").splitlines()
    found = [line for line in lines if re.match(r"bvs-fmri \S+ \S+ (participant|group)\b", line)]
    return [shlex.split(line, comments=True)[1:] for line in found]


def test_the_tutorial_runs_and_finds_what_it_says(
    make_study, anatomy, run_app, tmp_path, monkeypatch
):
    make_study(8, name="demo-output/bids")
    monkeypatch.chdir(tmp_path)
    for block in re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text()):
        if not commands_in(block):
            subprocess.run(["sh", "-ec", block], check=True)
        for command in commands_in(block):
            outcome = run_app(*command)
            assert outcome.code == 0, outcome.err

    def n_active(comparison):
        (path,) = tmp_path.glob(f"out/group/*-{comparison}_contrast-faces_stat-active*.nii.gz")
        return (nib.load(path).get_fdata() != 0).sum()

    assert n_active("mean") > 20 and n_active("AvsB") < 3
    faces, tapping = anatomy.regions["faces"].astype(int), anatomy.regions["tapping"]
    for pattern, truth in (
        ("out/group/*paired", faces - tapping),
        ("out-maps/group/*faces", faces),
    ):
        (path,) = tmp_path.glob(f"{pattern}_stat-active*.nii.gz")
        assert (nib.load(path).get_fdata() != truth).sum() <= 8
    assert all(
        word in (tmp_path / "out/sub-01.html").read_text() for word in ("_desc-bvs", "_desc-gmrf")
    )


def test_every_command_in_the_manual_is_accepted():
    commands = [command for page in PAGES for command in commands_in(page.read_text())]
    assert len(commands) > 10
    for command in commands:
        assert parse_request(command).level in command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_options_page_is_current():
    script = runpy.run_path(str(ROOT / "scripts/options_page.py"))
    assert script["PAGE"].read_text() == script["page"](), "run scripts/options_page.py"
