"""What a release wrote still opens, and the same commands still write the same names."""

import base64
import html
import json
import shutil

import nibabel as nib
import numpy as np
import pytest

from tests.release import listings

# A change of prior or sampler moves these group results little. Misread inputs move them far.
STABLE = ("stat-estimate_desc-bvs", "stat-effect_desc-hdp", "stat-effect_desc-dlm")


@pytest.fixture
def frozen(release, tmp_path):
    return release.unpack(tmp_path)


@pytest.fixture
def run(run_app, frozen, folder):
    def run_level(level, options):
        outcome = run_app(*listings.arguments(frozen, folder, level, options))
        assert outcome.code == 0, outcome.err

    return run_level


def remove_images(study):
    """Without the images no subject can be fitted again, so stored results must do."""
    for images in study.glob("bids*/derivatives/fmriprep/sub-*/func"):
        shutil.rmtree(images)


def values(path):
    if path.suffix == ".tsv":
        return np.nan_to_num(np.genfromtxt(path, delimiter="\t", skip_header=1))
    if path.suffix == ".gii":
        return nib.load(path).agg_data()
    return nib.load(path).get_fdata()


def test_reports_are_rebuilt_with_every_section_and_picture(frozen, folder, run):
    remove_images(frozen)
    reports = sorted((frozen / folder).glob("*.html"))
    assert len(reports) == 1 + len(list(frozen.glob("bids/sub-*")))
    for report in reports:
        report.unlink()
    run("participant", "--reports-only")
    run("group", "--reports-only")

    group = (frozen / folder / "group.html").read_text()
    assert 'href="sub-01.html"' in group and "Volumes left out" in group
    assert "have changed since" not in group
    for report in reports:
        page = html.unescape(report.read_text())
        for path in report.with_suffix("").glob("records/*.json"):
            record = json.loads(path.read_text())
            texts = [section["title"] for section in record["sections"]]
            texts += [*record["warnings"], record["description"]]
            assert [text for text in texts if text not in page] == []
        pictures = list(report.with_suffix("").glob("figures/*.png"))
        assert pictures
        assert [p for p in pictures if base64.b64encode(p.read_bytes()).decode() not in page] == []


def test_each_group_level_runs_on_the_stored_subjects(release, frozen, folder, run):
    remove_images(frozen)
    output, released = frozen / folder, release.listed(f"{folder}-group")
    stable = [name for name in released if any(kind in name for kind in STABLE)]
    before = {name: values(output / name) for name in stable if not name.endswith(".json")}
    assert before
    for name in released:
        (output / name).unlink()
    subjects = {path: path.read_bytes() for path in output.glob("sub-*/func/*")}

    for options in release.listed("commands")[folder]["group"]:
        run("group", options)

    assert [path for path in subjects if path.read_bytes() != subjects[path]] == []
    assert listings.breaks(released, listings.outputs(output)) == []
    for name, stored in before.items():
        error = np.linalg.norm(values(output / name) - stored)
        assert error <= 0.25 * np.linalg.norm(stored), name


def test_a_new_fit_has_the_released_names_columns_and_keys(release, frozen, folder, run):
    shutil.rmtree(frozen / folder)
    run("participant", release.listed("commands")[folder]["participant"][0])
    today = listings.outputs(frozen / folder)
    assert listings.breaks(release.listed(f"{folder}-participant"), today) == []
