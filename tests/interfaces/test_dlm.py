"""Connectivity from plain tables, for a subject and for a group."""

import numpy as np
import pytest

from benchmarks.dlm.simulate import PAPER_TR, simulate
from bvs_core import InputError
from bvs_interfaces.design.design_file import Design
from bvs_interfaces.dlm.interface import GroupConnectivity, ROIConnectivity
from bvs_interfaces.files.storage import write_table
from bvs_interfaces.files.table import read_table
from bvs_interfaces.stage.bundle import load_bundles

NAMES = ["LG", "MOG", "<DLPFC>"]
QUICK = {"surrogates": 19, "surrogate_iterations": 150, "chains": 2, "burn_in": 200}
QUICK |= {"max_iterations": 400}


@pytest.fixture(scope="module")
def data():
    return simulate(np.random.default_rng(0))


@pytest.fixture
def inputs(tmp_path, data):
    (task,) = data.design.conditions
    events = zip(task.onsets, task.durations, strict=True)
    return {
        "timeseries_files": write_table(tmp_path / "series.tsv", NAMES, data.series),
        "events_files": write_table(tmp_path / "events.tsv", ["onset", "duration"], events),
        "repetition_time": PAPER_TR,
        **QUICK,
    }


def test_a_plain_table_gives_directed_edges_matrices_and_paths(tmp_path, inputs):
    outputs = ROIConnectivity(**inputs).run(cwd=tmp_path).outputs
    edges = read_table(outputs.edges_file)
    expected = ("source", "target", "ppi", "effect", "sd", "lower", "upper", "p_surrogate")
    assert edges.columns[:8] == expected
    pairs = list(zip(edges.text("source"), edges.text("target"), strict=True))
    assert len(set(pairs)) == len(pairs) == 9
    row = pairs.index(("<DLPFC>", "LG"))
    assert edges.numbers("effect")[row] == pytest.approx(-3.04, abs=0.4)
    assert edges.text("supported")[row] == "true"
    assert edges.text("supported") == sorted(edges.text("supported"), reverse=True)

    coupling = read_table(outputs.coupling_file)
    assert coupling.text("target") == NAMES
    assert coupling.numbers("<DLPFC>")[0] == edges.numbers("effect")[row]
    paths = read_table(outputs.activation_files[0])
    assert len(paths) == 3 * 285
    assert (paths.numbers("lower") < paths.numbers("upper")).all()
    verdict, rule, _ = load_bundles(outputs.bundle)["dlm"].sections[0].text
    assert "<DLPFC> \N{RIGHTWARDS ARROW} LG" in verdict
    assert "All 9 edges are tested together" in rule


def test_columns_are_chosen_confounds_removed_and_gaps_censored(tmp_path, inputs, data):
    motion = np.random.default_rng(1).normal(size=(285, 1))
    series = np.hstack([data.series + 30 * motion, motion])
    series[100, 1] = np.nan
    write_table(inputs["timeseries_files"], [*NAMES, "other"], series)
    confounds = write_table(tmp_path / "confounds.tsv", ["motion"], motion)
    interface = ROIConnectivity(
        **inputs, rois=NAMES[::-1], confounds_files=confounds, confounds=["motion"]
    )
    outputs = interface.run(cwd=tmp_path).outputs
    assert read_table(outputs.coupling_file).numbers("<DLPFC>")[2] == pytest.approx(-3.04, abs=0.4)
    assert any("1 rows have missing" in w for w in load_bundles(outputs.bundle)["dlm"].warnings)


def test_a_design_must_be_given_once_and_must_fit(tmp_path, inputs, data):
    design = Design([data.design], []).save(tmp_path / "design.npz")
    series = inputs["timeseries_files"]
    with pytest.raises(InputError, match="Give a design_file, or a repetition_time"):
        ROIConnectivity(timeseries_files=series).run(cwd=tmp_path)
    with pytest.raises(InputError, match="already holds the design"):
        ROIConnectivity(timeseries_files=series, design_file=design, high_pass=0.02).run(
            cwd=tmp_path
        )
    write_table(series, NAMES, data.series[1:])
    with pytest.raises(InputError, match=r"series\.tsv has 284 rows and its design has 285"):
        ROIConnectivity(timeseries_files=series, design_file=design).run(cwd=tmp_path)
    write_table(series, NAMES, data.series * [1, 0, 1])
    with pytest.raises(InputError, match=r"series\.tsv: In run 1, the series of MOG"):
        ROIConnectivity(timeseries_files=series, design_file=design).run(cwd=tmp_path)


def test_it_runs_on_the_pain_data(tmp_path, real_data):
    folder = real_data("roi-pain")
    interface = ROIConnectivity(
        timeseries_files=folder / "cond-awakebrush_col-1_timeseries.tsv",
        events_files=folder / "events.tsv",
        repetition_time=2.0,
        **QUICK,
    )
    outputs = interface.run(cwd=tmp_path).outputs
    assert len(read_table(outputs.edges_file)) == 81
    paths = read_table(outputs.activation_files[0])
    cortex = np.array(paths.text("region")) == "S1_contra"
    assert np.median(paths.numbers("lower")[cortex]) > 0


def subject(path, effect, names="ab", p_surrogate=0.01):
    """Edges in which only a -> b is there."""
    rows = [
        [
            s,
            t,
            *((1.0, effect, p_surrogate) if (s, t) == ("a", "b") else (0.1, 0.0, p_surrogate * 50)),
        ]
        for s in names
        for t in names
    ]
    return write_table(path, ["source", "target", "ppi", "effect", "p_surrogate"], rows)


def test_a_group_binds_edges_by_name(tmp_path):
    files = [subject(tmp_path / f"{k}.tsv", k + 1.0, "ab" if k % 2 else "ba") for k in range(5)]
    outputs = GroupConnectivity(edges_files=files).run(cwd=tmp_path).outputs
    edges = read_table(outputs.edges_file)
    first = dict(zip(edges.columns, edges.rows[0], strict=True))
    assert [first[key] for key in ("source", "target", "effect", "n_positive")] == [
        "a",
        "b",
        "3",
        "5",
    ]
    assert edges.text("supported") == ["true", "false", "false", "false"]
    assert read_table(outputs.prevalence_file).numbers("a")[1] > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": "abc"}, r"odd\.tsv>: a, b, c"),
        ({"p_surrogate": np.nan}, r"odd\.tsv has no surrogate test"),
    ],
)
def test_a_subject_that_does_not_fit_the_group_is_named(tmp_path, options, message):
    files = [subject(tmp_path / "first.tsv", 1.0), subject(tmp_path / "odd.tsv", 1.0, **options)]
    with pytest.raises(InputError, match=message):
        GroupConnectivity(edges_files=files).run(cwd=tmp_path)
