"""Connectivity from plain tables, for a subject and for a group."""

import itertools

import numpy as np
import pytest
from nipype.interfaces.base import isdefined

from benchmarks.dlm.simulate import PAPER_TR, plant, simulate
from bvs_core import InputError
from bvs_fmri.derivatives.bundle import load_bundles
from bvs_fmri.design.design_file import Design
from bvs_fmri.files.storage import write_json, write_table
from bvs_fmri.files.table import read_table
from bvs_interfaces.dlm import ROIConnectivity
from bvs_interfaces.dlm_group import GroupConnectivity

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
    assert not isdefined(outputs.pairs_file)
    verdict, rule, _ = load_bundles(outputs.bundle)["dlm"].sections[0].text
    assert "<DLPFC> \N{RIGHTWARDS ARROW} LG" in verdict
    assert "All 9 edges are tested together" in rule


def test_by_default_there_are_pairs_and_edges_at_rest_and_their_change(tmp_path, inputs, data):
    series = np.random.default_rng(2).normal(size=(285, 3))
    series = plant(series, data.design, lag=0, rest=0, change=-1.5)
    series[:, [0, 2]] = plant(series[:, [0, 2]], data.design, lag=1, rest=1.5, change=-1.5)
    write_table(
        inputs["timeseries_files"], NAMES, series + data.design.task_with(shift=2) * [0, 0, 9]
    )
    del inputs["surrogate_iterations"]
    outputs = ROIConnectivity(**inputs, start_time=0.0).run(cwd=tmp_path).outputs

    pairs, edges = read_table(outputs.pairs_file), read_table(outputs.edges_file)
    expected = "first_region second_region rest change sd p_surrogate p_familywise supported"
    assert pairs.columns == tuple(expected.split())
    assert (pairs.rows[0][:2], pairs.text("supported")) == (NAMES[:2], ["true", "false", "false"])
    assert pairs.numbers("change")[0] == pytest.approx(-0.83, abs=0.2)
    assert edges.rows[0][:2] == ["LG", "<DLPFC>"]
    for column, planted in {"rest": 1.5, "change": -1.5, "effect": -1.5}.items():
        assert edges.numbers(column)[0] == pytest.approx(planted, abs=0.3)
    bundle = load_bundles(outputs.bundle)["dlm"]
    assert bundle.sections[0].text[0] == "1 of the 3 pairs is supported: LG with MOG."
    # Regions that do not respond have the response that was learned from the one that does.
    assert bundle.products[0].metadata["RegionDelays"] == pytest.approx([2, 2, 2], abs=0.5)
    assert bundle.products[0].metadata["RepetitionTimes"] == [PAPER_TR]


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
    """Edges of the paper's model, in which only a -> b is there."""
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


def regression_subjects(folder, n_subjects, session=""):
    """Every second subject is a patient, in whom a -> b falls. The pair a, c rises in all.

    In the session "pre", neither happens.
    """
    rng, files = np.random.default_rng(len(session)), {"edges_files": [], "pairs_files": []}
    size, entity = float(session != "pre"), f"_ses-{session}" if session else ""
    edge_columns = ["source", "target", "ppi", "p_surrogate", "rest", "effect", "change"]
    for number in range(n_subjects):
        names, edges, pairs = rng.permutation(list("abc")).tolist(), [], []
        for source, target in itertools.product(names, names):
            change = rng.normal(scale=0.1) - (source + target == "ab") * (number % 2) * size
            edges.append([source, target, 0.5, 0.5, 2.0, change, change, change])
        for pair in itertools.combinations(names, 2):
            rise = 0.4 * size * (set(pair) == {"a", "c"})
            pairs.append([*pair, 0.3, rng.normal(scale=0.05) + rise])
        tables = {
            "edges": ([*edge_columns, "change_granger"], edges),
            "pairs": (["first_region", "second_region", "rest", "change"], pairs),
        }
        for kind, table in tables.items():
            path = folder / f"sub-{number}{entity}_{kind}.tsv"
            files[f"{kind}_files"].append(write_table(path, *table))
    return files


def supported(path):
    table = read_table(path)
    rows = zip(table.rows, table.numbers("change"), table.text("supported"), strict=True)
    return {row[0] + row[1]: round(change, 1) for row, change, kept in rows if kept == "true"}


@pytest.fixture
def two_groups(tmp_path):
    rows = [[f"sub-{number}", ["control", "patient"][number % 2]] for number in range(16)]
    header = ["participant_id", "group"]
    return {
        "participants_file": write_table(tmp_path / "participants.tsv", header, rows[::-1]),
        "group_formula": "0 + group",
        "group_contrast": ["diff=group[patient]-group[control]", "controls=group[control]"],
    }


def test_a_group_formula_tests_each_contrast_of_the_changes(tmp_path, two_groups):
    interface = GroupConnectivity(**regression_subjects(tmp_path, 16), **two_groups)
    outputs = interface.run(cwd=tmp_path).outputs
    assert [supported(path) for path in outputs.edges_files] == [{"ab": -1.0}, {}]
    assert [supported(path) for path in outputs.pairs_files] == [{}, {"ac": 0.4}]
    assert "comparison-diff" in outputs.edges_file
    assert read_table(outputs.edges_files[1]).numbers("rest") == pytest.approx([2] * 9)


def two_sessions(folder, n_before, n_after):
    before = regression_subjects(folder, n_before, "pre")
    after = regression_subjects(folder, n_after, "post")
    files = {name: before[name] + after[name][::-1] for name in before}
    return {**files, "within": ["loss=session[pre]-session[post]"]}


def test_sessions_are_compared_within_subjects_and_then_between_groups(tmp_path, two_groups):
    interface = GroupConnectivity(**two_sessions(tmp_path, 17, 16), **two_groups)
    outputs = interface.run(cwd=tmp_path).outputs
    assert [supported(path) for path in outputs.edges_files] == [{"ab": pytest.approx(1, 0.11)}, {}]
    assert [supported(path) for path in outputs.pairs_files] == [{}, {"ac": -0.4}]
    assert "within-loss" in outputs.edges_file
    edges = read_table(outputs.edges_files[1])
    assert edges.numbers("rest") == pytest.approx([0] * 9)
    assert not edges.has("prevalence") and not isdefined(outputs.prevalence_file)
    assert load_bundles(outputs.bundle)["dlm"].warnings == [
        "Subjects 16 have no session post for coupling, and are left out of loss."
    ]


def test_fits_with_other_driving_conditions_or_repetition_times_are_named(tmp_path):
    inputs = two_sessions(tmp_path, 2, 2)
    for path in inputs["edges_files"]:
        conditions = ["go", "stop"] if "ses-post" in path.name else ["go"]
        times = [0.8] if "sub-1" in path.name else [2.0]
        sidecar = {"DrivingConditions": conditions, "RepetitionTimes": times}
        write_json(path.with_suffix(".json"), sidecar)
    outputs = GroupConnectivity(**inputs).run(cwd=tmp_path).outputs
    conditions, times, _ = load_bundles(outputs.bundle)["dlm"].warnings
    assert "sub-0_ses-post, sub-1_ses-post: go, stop" in conditions
    assert "sub-1_ses-pre, sub-1_ses-post: 0.8" in times
    assert "within-loss" in outputs.edges_file


def test_two_subjects_edges_alone_give_a_mean_and_a_warning(tmp_path):
    files = regression_subjects(tmp_path, 2)["edges_files"]
    outputs = GroupConnectivity(edges_files=files).run(cwd=tmp_path).outputs
    assert read_table(outputs.coupling_file).numbers("a")[1] == pytest.approx(-0.5, abs=0.2)
    assert not outputs.pairs_files
    assert "nothing can be supported" in load_bundles(outputs.bundle)["dlm"].warnings[0]


def test_tables_that_do_not_belong_together_are_refused(tmp_path):
    edges, pairs = regression_subjects(tmp_path, 4).values()
    older = [subject(tmp_path / f"sub-old{k}_edges.tsv", 1.0, "abc") for k in range(4)]
    write_table(pairs[2], ["first_region", "second_region", "rest", "change"], [["a", "b", 0, 0]])
    sessions = two_sessions(tmp_path, 1, 1)
    mistakes = {
        "no contrast of sessions": {"edges_files": older, "within": sessions["within"]},
        "only session": {"edges_files": edges, "within": ["a=contrast[b]"]},
        "for the same subject": {**sessions, "within": []},
        "for each file of edges": {**sessions, "pairs_files": sessions["pairs_files"][::-1]},
        "at least 2 subjects": sessions,
        r"sub-old0_edges\.tsv came from the paper's": {"edges_files": [*edges, older[0]]},
        "take no group design": {"edges_files": older, "group_formula": "age"},
        "in the same order": {"edges_files": edges, "pairs_files": pairs[::-1]},
        r"sub-2_pairs\.tsv is damaged": {"edges_files": edges, "pairs_files": pairs},
    }
    for message, given in mistakes.items():
        with pytest.raises(InputError, match=message):
            GroupConnectivity(**given).run(cwd=tmp_path)
