"""What a reader sees in the reports, and can do with them."""

import io
import unicodedata
from dataclasses import replace
from itertools import pairwise

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.eulerangles import euler2mat
from PIL import Image
from playwright.sync_api import expect
from pypdf import PdfReader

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


def type_position(viewer, values):
    for axis, value in zip("xyz", values, strict=True):
        viewer.locator(f"[name={axis}]").fill(str(value))
        viewer.locator(f"[name={axis}]").press("Tab")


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
    type_position(viewer, -centre)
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


def cube(degrees=0):
    """15 voxels of 3 mm along each axis, about the origin."""
    matrix = 3 * euler2mat(*np.radians([degrees] * 3))
    affine = nib.affines.from_matvec(matrix, -matrix @ np.full(3, 7))
    return VolumeSpace.of_image(nib.Nifti1Image(np.zeros((15, 15, 15)), affine))


def viewer_of(space, open_report, folder):
    """It starts at the origin."""
    distance = np.linalg.norm(space.positions(), axis=1)
    return started_viewer(open_report(report_of(space, 50 - distance, 1 * (distance < 7), folder)))


def test_typed_positions_land_on_the_nearest_voxel_of_an_oblique_grid(open_report, tmp_path):
    space = cube(degrees=25)
    viewer, positions = viewer_of(space, open_report, tmp_path), space.positions()
    for typed in np.random.default_rng(0).uniform(-12, 12, (8, 3)).round(1):
        type_position(viewer, typed)
        nearest = positions[np.linalg.norm(positions - typed, axis=1).argmin()]
        assert position_in(viewer) == pytest.approx(nearest, abs=0.051)


def test_typed_text_is_read_as_a_paper_prints_it_or_refused(open_report, tmp_path):
    viewer = viewer_of(cube(), open_report, tmp_path)
    type_position(viewer, ["\N{MINUS SIGN}9", "\N{EN DASH}6", " +2,9"])
    assert position_in(viewer) == [-9, -6, 3]
    box = viewer.locator("[name=x]")
    for text, answer in (("left", "a number"), ("", "a number"), ("90", "outside the image")):
        box.fill(text)
        box.press("Enter")
        expect(viewer.locator("output")).to_contain_text(answer)
        box.blur()
        assert position_in(viewer) == [-9, -6, 3]


def test_keys_move_one_voxel_in_the_plane_last_clicked(open_report, tmp_path):
    viewer = viewer_of(cube(), open_report, tmp_path)
    canvas = viewer.locator(".planes canvas")
    for key in ("ArrowLeft", "ArrowUp", "ArrowUp", "PageDown"):
        canvas.press(key)
    assert position_in(viewer) == [-3, 6, -3]
    size = canvas.bounding_box()
    canvas.click(position={"x": size["width"] / 6, "y": size["height"] / 2})
    for key in ("ArrowRight", "ArrowDown", "ArrowDown", *["PageUp"] * 10):
        canvas.page.keyboard.press(key)
    assert position_in(viewer) == [21, 3, -6]


def test_a_drag_ends_where_it_is_released_and_a_finger_can_drag(open_report, tmp_path):
    viewer = viewer_of(cube(), open_report, tmp_path)
    size, mouse = viewer.locator(".planes canvas").bounding_box(), viewer.page.mouse
    x, y = size["x"] + size["width"] / 2, size["y"] + size["height"] / 2
    mouse.move(x, y)
    mouse.down()
    mouse.move(2, y, steps=3)
    mouse.up()
    assert position_in(viewer) == [-21, 0, 0]
    mouse.move(x, y, steps=3)
    assert position_in(viewer) == [-21, 0, 0]

    screen = viewer.page.context.new_cdp_session(viewer.page)
    step = size["height"] / 14
    for kind, steps in (("touchStart", 0), ("touchMove", 2), ("touchMove", 4)):
        points = [{"x": x + steps * step, "y": y - steps * step}]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    expect(viewer.locator("[name=z]")).to_have_value("12")
    assert position_in(viewer) == [12, 0, 12]


@pytest.fixture
def eight_peaks(tmp_path):
    space = VolumeSpace.of_image(nib.Nifti1Image(np.zeros((29, 2, 2)), np.diag([3.0, 3, 3, 1])))
    x = space.positions()[:, 0]
    return report_of(space, 5 + np.cos(x * np.pi / 6) - x / 100, np.ones(len(x), int), tmp_path)


def test_a_printed_table_has_every_column_and_peak(eight_peaks, open_report):
    page = open_report(eight_peaks)
    rows = [row.locator("th, td").all_text_contents() for row in page.locator("tr").all()]
    pages = PdfReader(io.BytesIO(page.pdf(format="A5"))).pages
    # A font may print "ff" as one character.
    text = unicodedata.normalize("NFKC", "".join(each.extract_text() for each in pages))
    printed = "".join(text.split())
    rows = [row for row in rows if "show 4 more" not in row]
    assert len(rows) == 9
    for row in rows:
        assert "".join("".join(row).split()) in printed


def test_a_narrow_window_hides_no_column(eight_peaks, open_report):
    page = open_report(eight_peaks, width=360)
    names, cells = page.locator("th").all_text_contents(), page.locator("tr.row td").all()
    for name, cell in zip(names, cells, strict=True):
        box = cell.bounding_box()
        assert box["x"] + box["width"] <= 360
        assert name in cell.evaluate("(cell) => getComputedStyle(cell, '::before').content")
    assert_whole(page)
    page.set_viewport_size({"width": 1200, "height": 900})
    expect(page.locator("thead")).to_be_visible()


def test_every_peak_of_a_large_cluster_can_be_reached(eight_peaks, open_report):
    section = open_report(eight_peaks).locator("main")
    peaks = section.locator("tr.subrow:visible")
    assert peaks.count() == 3
    section.get_by_role("button", name="show 4 more").click()
    assert peaks.count() == 7
    peaks.last.press("Enter")
    expect(section.locator(".viewer [name=x]")).to_have_value("84")
