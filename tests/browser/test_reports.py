"""What a reader sees in the reports, and can do with them."""

import io
from dataclasses import replace
from itertools import pairwise

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.eulerangles import euler2mat
from PIL import Image
from playwright.sync_api import expect

from bids_app.demo.simulate import simulate_study
from bvs_core.decisions import DecisionRule
from bvs_core.design import parse_contrast
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.maps import ContrastMaps, Findings, add_findings
from bvs_fmri.outputs import Outputs
from bvs_fmri.report.page import write_report
from bvs_fmri.space.volume.space import VolumeSpace
from bvs_interfaces import DerivativesWriter

MARKUP = "</script><img src=x onerror=alert(1)>&amp;'"


def started_viewer(section):
    viewer = section.locator(".viewer")
    viewer.scroll_into_view_if_needed()
    expect(viewer.locator("output")).not_to_be_empty(timeout=30_000)
    return viewer


def position_in(viewer):
    return [float(viewer.locator(f"[name={axis}]").input_value()) for axis in "xyz"]


def pixels_of(viewer):
    return np.asarray(Image.open(io.BytesIO(viewer.locator(".planes canvas").screenshot())), int)


def assert_whole(page):
    """Every picture has been drawn, and nothing makes the page wider than its window."""
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth >= 1000)")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def report_of(space, effect, active, folder):
    findings = Findings(DecisionRule(threshold=0.9), effect, np.ones_like(effect), active, active)
    outputs, bundle, out = Outputs("bvs"), Bundle("bvs", Drawing(folder)), folder / "out"
    maps = ContrastMaps(outputs, space, parse_contrast("a=a"), "percent", {})
    mapped = add_findings(maps, findings)
    outputs.reports.append(lambda drawing: [mapped.section(drawing, "a", {})])
    bundle.add(outputs)
    writer = DerivativesWriter(bundles=bundle.save(), output_dir=str(out), entities={"sub": "01"})
    writer.run(cwd=str(folder))
    return write_report(out, "sub-01")


def test_a_studys_reports_can_be_explored_offline(anatomy, run_app, open_report, tmp_path):
    study, out, atlas = tmp_path / "bids", tmp_path / "out", tmp_path / "atlas.nii"
    regions = {MARKUP: anatomy.regions["faces"], "tapping": anatomy.regions["tapping"]}
    simulate_study(study, replace(anatomy, regions=regions), n_subjects=3, n_runs=1)
    nib.save(nib.Nifti1Image(np.uint8(anatomy.regions["faces"]), anatomy.affine), atlas)
    atlas.with_suffix(".tsv").write_text(f"index\tname\n1\tarea {MARKUP}\n")
    for level, options in (("participant", []), ("group", ["--null-maps", 0])):
        outcome = run_app(study, out, level, "--labels", atlas, *options)
        assert outcome.code == 0, outcome.err

    def explore(page, folder):
        expect(page.locator("#summary")).to_contain_text(f"in area {MARKUP}")
        page.locator("#summary a", has_text=MARKUP).click()
        section = page.locator("section:target")
        viewer = started_viewer(section)
        viewer.locator(".planes canvas").click(position={"x": 2, "y": 2})
        expect(viewer.locator("output")).to_have_text("outside the mask")
        section.locator("tr.row").first.click()
        expect(viewer.locator("output")).to_contain_text(f"area {MARKUP}")
        (table,) = folder.rglob("*contrast-script*_clusters.tsv")
        cluster = pd.read_csv(table, sep="\t").iloc[0]
        assert position_in(viewer) == list(cluster[["x", "y", "z"]])
        shown = viewer.locator("output").inner_text().split()[1]
        assert float(shown) == pytest.approx(cluster.peak_effect, rel=0.01)
        assert page.locator("img:not([src^='data:'])").count() == 0
        assert_whole(page)

    page = open_report(out / "group.html")
    explore(page, out / "group")
    assert page.locator(".subjects tbody tr").count() == 3
    page.locator(".subjects").get_by_role("link", name="sub-02").click()
    expect(page.locator("h1")).to_have_text("sub-02")
    page.set_viewport_size({"width": 380, "height": 800})
    explore(page, out / "sub-02")
    # Two maps and the anatomy that they share.
    assert page.locator("script[type='application/gzip']").count() == 3


@pytest.mark.parametrize(("stored", "degrees"), [("LAS", 0), ("SPL", 20)])
def test_the_viewer_shows_the_right_side_and_millimetres(stored, degrees, open_report, tmp_path):
    """One effect lies to the right, the front and the top, and a faint one opposite it."""
    shape, tilt = np.array([21, 19, 13]), np.radians(degrees)
    matrix = euler2mat(tilt / 2, 0, tilt) @ np.diag([2, 2.5, 4])
    upright = nib.Nifti1Image(
        np.zeros(shape), nib.affines.from_matvec(matrix, -matrix @ (shape // 2))
    )
    orientations = map(nib.orientations.axcodes2ornt, ("RAS", stored))
    space = VolumeSpace.of_image(
        upright.as_reoriented(nib.orientations.ornt_transform(*orientations))
    )
    positions, centre = space.positions(), np.array([10, 12, 13])
    distance = np.linalg.norm(positions - centre, axis=1)
    active = 1 * (distance < 6)
    effect = active * (20 - distance) - 9.0 * (np.linalg.norm(positions + centre, axis=1) < 6)
    section = open_report(report_of(space, effect, active, tmp_path)).locator("#found-1-1")
    viewer = started_viewer(section)
    assert position_in(viewer) == pytest.approx(positions[distance.argmin()], abs=0.051)
    pixels = pixels_of(viewer)
    red = pixels[..., 0] - pixels[..., 2] > 60
    lengths = (shape * [2, 2.5, 4])[[1, 0, 0]]
    edges = np.r_[0, np.cumsum(lengths / lengths.sum() * red.shape[1])].astype(int)
    for left, right in pairwise(edges):
        rows, columns = np.nonzero(red[:, left:right])
        assert rows.mean() < 0.4 * len(red) and columns.mean() > 0.6 * (right - left)

    # A click on the effect in the axial plane lands on it.
    click = {"x": left + columns.mean(), "y": rows.mean()}
    for axis, value in zip("xyz", -centre, strict=True):
        viewer.locator(f"[name={axis}]").fill(str(value))
        viewer.locator(f"[name={axis}]").press("Enter")
    assert position_in(viewer) == pytest.approx(-centre, abs=4)
    expect(viewer.locator("output")).to_have_text("not active")

    def n_blue():
        pixels = pixels_of(viewer)
        return np.count_nonzero(pixels[..., 2] - pixels[..., :2].max(axis=2) > 20)

    assert n_blue() > 1000
    viewer.locator("[name=faint]").uncheck()
    assert n_blue() < 50
    section.locator("tr.row").first.click()
    expect(viewer.locator("output")).to_contain_text("active: ")
    viewer.locator(".planes canvas").click(position=click)
    assert position_in(viewer) == pytest.approx(centre, abs=4)


def test_every_peak_of_a_large_cluster_can_be_reached(open_report, tmp_path):
    space = VolumeSpace.of_image(nib.Nifti1Image(np.zeros((29, 2, 2)), np.diag([3.0, 3, 3, 1])))
    x = space.positions()[:, 0]
    effect = 5 + np.cos(x * np.pi / 6) - x / 100
    section = open_report(report_of(space, effect, np.ones(len(x), int), tmp_path)).locator("main")
    peaks = section.locator("tr.subrow:visible")
    assert peaks.count() == 3
    section.get_by_role("button", name="show 4 more").click()
    assert peaks.count() == 7
    peaks.last.press("Enter")
    expect(section.locator(".viewer [name=x]")).to_have_value("84")
