"""Designs of subjects who lack something, and confounds from several files."""

import numpy as np
import pytest

from bvs_core import InputError
from bvs_core.design import DesignSettings
from bvs_core.errors import collecting
from bvs_fmri.design.reading import read_design, specify
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.specification import RunFiles
from bvs_fmri.files.storage import write_table

RNG = np.random.default_rng(0)


@pytest.fixture
def table(tmp_path):
    def write(name, *columns, n_rows=100):
        return write_table(tmp_path / name, columns, RNG.normal(size=(n_rows, len(columns))))

    return write


@pytest.fixture
def run_of(tmp_path):
    rows = [[10 + 15 * i, 2, "ab"[i % 2], i % 5] for i in range(12)]
    events = write_table(tmp_path / "events.tsv", ["onset", "duration", "trial_type", "rt"], rows)
    return lambda confounds=None, *extra: RunFiles(
        tmp_path / "bold.nii", events, confounds, 2.0, n_volumes=100, extra_confounds=extra
    )


def model(*x):
    content = {
        "X": ["trial_type.a", *x],
        "HRF": {"Variables": ["trial_type.a"], "Model": "spm"},
    }
    node = {"Level": "Run", "Name": "run", "GroupBy": ["run"], "Model": content}
    node["DummyContrasts"] = {"Test": "t"}
    return {"Name": "m", "BIDSModelVersion": "1.0.0", "Nodes": [node]}


def design_of(*runs, contrasts=(), epochs=None, model=None, **options):
    settings = DesignSettings(epochs=epochs)
    specification = specify(settings, RegressorSettings(**options), contrasts, model)
    with collecting([]) as warnings:
        return read_design(runs, specification), "\n".join(warnings)


@pytest.mark.parametrize(("epochs", "names"), [(None, ["d"]), (2, ["dEpoch01", "dEpoch02"])])
def test_contrasts_that_can_be_estimated_are_kept(run_of, epochs, names):
    design, warnings = design_of(run_of(), contrasts=["e=err-a", "d=a-b"], epochs=epochs)
    assert [contrast.name for contrast in design.contrasts] == names
    assert "events.tsv: Contrast 'e' uses 'err', which no run has, so it is not mapped" in warnings
    assert design.lacking == {"err"}


def test_a_design_with_nothing_to_map_is_refused(run_of):
    with pytest.raises(InputError, match=r"events.tsv: .*'err', which no run has.* are: a, b"):
        design_of(run_of(), contrasts=["e=err-a"])


def test_the_modulator_of_an_absent_condition_is_reported(run_of):
    design, warnings = design_of(run_of(), modulators=["a:rt", "err:rt"])
    assert design.names == ["a", "a_x_rt", "b"] and "no run has err:rt" in warnings


def test_each_run_has_one_drift_basis(run_of, table):
    with_cosines = run_of(table("long.tsv", "csf", "cosine00", "cosine01"))
    without = run_of(table("short.tsv", "csf"), table("own.tsv", "cosine_cardiac"))
    first, second = design_of(with_cosines, without, confounds=["csf", "cosine*"])[0].runs
    assert first.nuisance_names == ("csf", "cosine00", "cosine01", "constant")
    drift = ("drift_1", "drift_2", "drift_3")
    assert second.nuisance_names == ("csf", "cosine_cardiac", *drift, "constant")


def test_extra_confounds_must_fit_the_run(run_of, table):
    main = table("main.tsv", "csf")
    with pytest.raises(InputError, match=r"own\.tsv has 99 rows and bold\.nii has 100"):
        design_of(run_of(main, table("own.tsv", "pulse", n_rows=99)), confounds=["csf"])
    with pytest.raises(InputError, match=r"own\.tsv has csf, which the design already has"):
        design_of(run_of(main, table("own.tsv", "CSF")), confounds=["csf"])


def test_slips_in_the_events_reach_the_warnings_of_a_model(run_of):
    run = run_of()
    run.events.write_bytes(run.events.read_bytes().replace(b"\ta\t", b"\t\xc1\t", 1))
    warnings = design_of(run, model=model())[1]
    assert "events.tsv is not UTF-8" in warnings and "'a' and '\xc1' look alike" in warnings


def test_a_model_chooses_among_extra_confounds(run_of, table):
    run = run_of(table("main.tsv", "csf"), table("own.tsv", "pulse1", "pulse2", "breath"))
    (design,) = design_of(run, model=model("csf", "pulse*"))[0].runs
    assert design.nuisance_names[:4] == ("csf", "pulse1", "pulse2", "drift_1")
    with pytest.raises(InputError, match=r"X has no column of .*own\.tsv"):
        design_of(run, model=model("csf"))
