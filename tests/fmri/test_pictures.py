"""What the still pictures and the charts show."""

import subprocess
import sys
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
import pytest
from nibabel.eulerangles import euler2mat
from PIL import Image

from bvs_fmri.figures import slices
from bvs_fmri.figures.brain import painter_of
from bvs_fmri.figures.chart import Box, Chart, Stroke
from bvs_fmri.figures.painter import Paint
from bvs_fmri.figures.pictures import MAP_WIDTH, Panel, save_picture
from bvs_fmri.space.volume.space import VolumeSpace


@pytest.mark.parametrize(("stored", "degrees"), [("RAS", 0), ("LPI", 0), ("SLA", 20)])
def test_three_planes_have_the_right_sides_and_millimetres(stored, degrees, monkeypatch):
    shape = np.array([21, 19, 13])
    matrix = euler2mat(*[np.radians(degrees) / 2] * 3) @ np.diag([2, 2.5, 4])
    image = nib.Nifti1Image(np.zeros(shape), nib.affines.from_matvec(matrix, [-30, -10, 5]))
    orientations = map(nib.orientations.axcodes2ornt, ("RAS", stored))
    space = VolumeSpace.of_image(
        image.as_reoriented(nib.orientations.ornt_transform(*orientations))
    )
    active = 1 * (np.arange(space.n_sites) == 777)
    paint = Paint.of_decisions(1.0 * active, 5.0 * active, active, "")
    monkeypatch.setattr(slices, "save_picture", lambda rows, paint, path: rows)
    rows = painter_of(space).draw_paint(paint, None, large=True, focus=paint.focus)

    planes = [("z", 0, 1, ("L", "R")), ("y", 0, 2, ("L", "R")), ("x", 1, 2, ("P", "A"))]
    for row, (name, across, up, sides) in zip(rows, planes, strict=True):
        assert any(777 in panel.sites for panel in row)
        for panel in row:
            at = space.positions()[panel.sites]
            width, height = at[0, -1] - at[0, 0], at[0, 0] - at[-1, 0]
            assert width.argmax() == across and height.argmax() == up and panel.sides == sides
            middle = at[..., "xyz".index(name)].mean()
            assert panel.name.split()[:2] == [name, "\N{ALMOST EQUAL TO}" if degrees else "="]
            assert float(panel.name.split()[2]) == pytest.approx(middle, abs=0.51)
            lengths = (shape * [2, 2.5, 4])[[across, up]]
            assert np.divide(*panel.size) == pytest.approx(np.divide(*lengths), rel=0.02)


@pytest.mark.parametrize("signed", [True, False])
def test_only_active_sites_are_opaque_and_outlined(signed, tmp_path):
    effect, evidence = np.array([0, 1, 0, 1, 0, 1, 0.0]), np.array([0, 3, 0, 2, 0, 0.5, 0])
    paint = Paint.of_decisions(effect, evidence, 1 * (evidence == 3), "%", signed=signed)
    panel = Panel(np.arange(7)[None], np.full((1, 7), 0.5), "", (MAP_WIDTH, 200))
    pixels = np.asarray(Image.open(save_picture([[panel]], paint, tmp_path / "a.png")), int)
    line = pixels[100, :MAP_WIDTH]
    cells = line[(np.arange(7) * 2 + 1) * MAP_WIDTH // 14]
    redness = cells[:, 0] - cells[:, 2]
    assert redness[1] > 2 * redness[3] > 4 * redness[5] > 0 and not redness[::2].any()
    assert np.flatnonzero(line.sum(axis=1) == 0) * 7 / MAP_WIDTH == pytest.approx([1, 2], abs=0.01)
    bar = pixels[:, MAP_WIDTH:]
    assert (bar[..., 2] > bar[..., 0] + 50).any() == signed


def test_a_chart_places_points_by_its_axes_and_keeps_names_as_text(tmp_path):
    chart = Chart(200)
    axes = chart.axes(Box(50, 10, 400, 100), (0, 4), (-1, 1))
    axes.line([0, 1, 2, 4], [-1, 0, np.nan, 1], Stroke("red"))
    axes.title("<script>&\x00")
    root = ElementTree.parse(chart.save(tmp_path / "a.png")).getroot()
    assert root.find("{*}svg/{*}path").get("d") == "M0.0 100.0L100.0 50.0M400.0 0.0"
    assert root.find("{*}text").text == "<script>& "


def test_the_default_report_is_drawn_without_matplotlib(study, tmp_path):
    """Importing it takes longer than all the drawing does."""
    arguments = [str(study), str(tmp_path / "out"), "participant", "--nprocs", "1"]
    code = f"import sys, bids_app.cli; assert bids_app.cli.main({arguments}) == 0; "
    code += "assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
