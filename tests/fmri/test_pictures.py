"""What the still pictures and the charts show."""

import subprocess
import sys
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
import pytest
from nibabel.eulerangles import euler2mat
from PIL import Image

from bvs_core.estimates import ContrastEstimate
from bvs_core.gmrf import GMRFSettings, fit_gmrf
from bvs_fmri.figures import pictures, slices
from bvs_fmri.figures.brain import painter_of
from bvs_fmri.figures.chart import Box, Chart, Stroke
from bvs_fmri.figures.colours import BLUE
from bvs_fmri.figures.painter import ColourScale, Paint
from bvs_fmri.figures.pictures import MAP_WIDTH, Panel, save_picture
from bvs_fmri.files.storage import write_table
from bvs_fmri.methods.dlm.figures import Network, network_figures
from bvs_fmri.methods.gmrf.figures import boundary_figure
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


@pytest.mark.parametrize("stored", ["RAS", "LPI", "SLA"])
def test_boundaries_are_drawn_around_the_effect_however_the_image_is_stored(stored, monkeypatch):
    upright = np.zeros((8, 7, 6))
    upright[5:7, 1:3, 2:4] = 3
    change = nib.orientations.ornt_transform(*map(nib.orientations.axcodes2ornt, ("RAS", stored)))
    image = nib.Nifti1Image(upright, np.diag([2.0, 3, 4, 1])).as_reoriented(change)
    space, n = VolumeSpace.of_image(image), upright.size
    noisy = image.get_fdata().ravel() + np.random.default_rng(0).normal(0, 0.1, n)
    estimate = ContrastEstimate(noisy, np.full(n, 100.0), np.full(n, 90.0), 90)
    fit = fit_gmrf(
        estimate, space.graph(), GMRFSettings(burn_in=10, min_iterations=20, max_iterations=20)
    )

    monkeypatch.setattr(slices, "save_picture", lambda r, p, _: pictures._painted(r[0][0], p))
    axial = np.asarray(boundary_figure(painter_of(space), fit, (0.001, 0.02), "", None), int)
    per_voxel = np.divide(axial.shape[:2], (7, 8))
    black, red = axial.sum(axis=2) == 0, axial[..., 0] > axial[..., 2] + 80
    for shown in (black, red):
        at = np.argwhere(shown) / per_voxel
        assert [*at.min(axis=0), *at.max(axis=0)] == pytest.approx([4, 5, 6, 7], abs=0.06)
    assert red[tuple((per_voxel * (5, 6)).astype(int))]


def test_each_subject_is_drawn_with_its_own_values_and_mask(monkeypatch):
    view = Panel(np.array([[4, -1, 1, 2]]), np.zeros((1, 4)), "", (40, 10))
    maps = {
        "a": (np.ones(5, bool), np.array([0, 0.1, np.nan, 0.3, 0.4])),
        "b": (np.array([1, 0, 1, 0, 1], bool), np.array([0.5, 0.7, 0.9])),
    }
    monkeypatch.setattr(pictures, "save_picture", lambda rows, paint, path: (rows[0], paint))
    panels, paint = pictures.save_subjects(view, maps, ColourScale("", (0, 1), "grey"), None)
    expected = {"a": [102, 0, 25, 127], "b": [230, 0, 0, 179]}
    for panel in panels:
        cells = pictures._painted(panel, paint).resize((4, 1), Image.Resampling.NEAREST)
        assert np.asarray(cells)[0, :, 0].tolist() == expected.pop(panel.name)
    assert not expected


@pytest.mark.parametrize("directed", [True, False])
def test_an_arrow_points_at_the_target_and_a_dot_marks_its_cell(directed, tmp_path):
    names, linked = ["<from>", "$to$"], np.array([[False, not directed], [True, False]])
    network = Network(names, directed, -1.0 * linked, linked, linked)
    graph, matrix = map(ElementTree.parse, network_figures(network, tmp_path / "edges.tsv"))
    assert [text.text for text in graph.findall("{*}text")][:2] == names
    assert [path.get("stroke") for path in graph.findall("{*}path")[:-3]] == [BLUE]
    tips = [float(head.get("points").split(",")[0]) for head in graph.findall("{*}polygon")]
    assert tips == pytest.approx(
        [float(graph.findall("{*}circle")[1].get("cx"))] * directed, abs=12
    )
    dots = "M100.0 300.0h0" if directed else "M300.0 100.0h0M100.0 300.0h0"
    assert matrix.find("{*}svg/{*}path").get("d") == dots


def test_a_band_is_broken_where_it_is_unknown(tmp_path):
    chart, lower = Chart(10), np.array([0, 0, np.nan, 1, 1])
    chart.axes(Box(0, 0, 4, 2), (0, 4), (0, 2)).band(np.arange(5), lower, lower + 1, BLUE)
    parts = ElementTree.parse(chart.save(tmp_path / "a")).findall("{*}svg/{*}polygon")
    expected = ["0.0,2.0 1.0,2.0 1.0,1.0 0.0,1.0", "3.0,1.0 4.0,1.0 4.0,0.0 3.0,0.0"]
    assert [part.get("points") for part in parts] == expected


def test_no_method_imports_matplotlib_for_its_report(make_study, anatomy, tmp_path):
    """Importing it takes longer than all the drawing does."""
    centre = nib.affines.apply_affine(anatomy.affine, np.argwhere(anatomy.regions["faces"])[0])
    spheres = write_table(tmp_path / "a.tsv", ["name", *"xyz", "radius"], [["a", *centre, 5]])
    folders = [str(make_study(2, n_runs=1)), str(tmp_path / "out")]
    both = ["--nprocs", "1", "--contrast", "f=faces", "--null-maps", "0", "--methods", "hdp"]
    quick = "--gmrf-sampler approximate --dlm-surrogates 0 --dlm-burn-in 10 --dlm-max-iterations 40"
    subject = ["participant", *both, "bvs", "gmrf", "dlm", "--spheres", str(spheres)]
    code = "import sys; from bids_app.cli import main; "
    for arguments in ([*subject, "--participant-label", "01", *quick.split()], ["group", *both]):
        code += f"assert main({folders + arguments}) == 0; "
    subprocess.run(
        [sys.executable, "-c", code + "assert 'matplotlib' not in sys.modules"], check=True
    )
