import numpy as np
import pytest

from bvs_core import InputError
from bvs_core.errors import collecting
from bvs_fmri.design.confounds import read_confounds
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.files.storage import write_json, write_table

MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]


@pytest.fixture
def columns():
    rng = np.random.default_rng(0)
    names = [*MOTION, "csf", "white_matter", *(f"a_comp_cor_{i:02d}" for i in range(10))]
    return {name: rng.normal(size=8).round(3) for name in names} | {
        "framewise_displacement": np.array([np.nan, 0.1, 0.1, 0.9, 0.1, 0.1, 0.1, 0.1]),
        "non_steady_state_outlier00": np.eye(8)[0],
        "motion_outlier00": np.eye(8)[5],
    }


@pytest.fixture
def read(tmp_path, columns):
    def confounds(n_volumes=8, **settings):
        rows = np.column_stack(list(columns.values())).tolist()
        path = write_table(tmp_path / "confounds.tsv", list(columns), rows)
        return read_confounds(path, "bold.nii", n_volumes, RegressorSettings(**settings))

    return confounds


def left_out(confounds):
    return np.flatnonzero(~confounds.kept).tolist()


def test_the_default_is_motion_without_non_steady_volumes(read):
    assert list(read().columns) == MOTION
    assert left_out(read()) == [0]


def test_none_ignores_the_file(read):
    assert not read(confounds="none").columns
    assert left_out(read(confounds="none")) == []


def test_volumes_are_censored_by_displacement_dummy_scans_and_spikes(read):
    assert left_out(read(fd_threshold=0.5)) == [0, 3]
    assert left_out(read(dummy_scans=2)) == [0, 1]
    assert left_out(read(dummy_scans=0)) == []
    assert left_out(read(confounds=["motion_outlier*"])) == [0, 5]


def test_named_sets_and_patterns(read, columns):
    expanded = read(confounds=["motion24"]).columns
    assert len(expanded) == 24
    np.testing.assert_allclose(
        expanded["rot_x_derivative1_power2"][1:], np.diff(columns["rot_x"]) ** 2
    )
    assert list(read(confounds=["wmcsf", "rot_[xy]"]).columns) == [
        *("white_matter", "csf", "rot_x", "rot_y")
    ]


def test_compcor_is_chosen_by_its_mask_and_never_guessed(read, tmp_path):
    with pytest.raises(InputError, match="which mask"):
        read(confounds=["compcor"])
    masks = {f"a_comp_cor_{i:02d}": {"Mask": "CSF" if i < 3 else "combined"} for i in range(10)}
    write_json(tmp_path / "confounds.json", masks)
    assert list(read(confounds=["compcor"]).columns) == [f"a_comp_cor_0{i}" for i in range(3, 9)]


def test_only_the_first_row_is_filled(read, columns):
    filled = read(confounds=["framewise_displacement"], dummy_scans=0)
    assert filled.columns["framewise_displacement"][0] == 0.1
    columns["rot_z"][4] = np.nan
    with pytest.raises(InputError, match="line 6: rot_z has no value"):
        read()


def test_a_wrong_row_count_and_an_unknown_column_are_refused(read):
    with pytest.raises(InputError, match=r"8 rows and bold\.nii has 9 volumes"):
        read(n_volumes=9)
    with pytest.raises(InputError, match=r"no column like 'gsr'.*trans_x"):
        read(confounds=["gsr"])


def test_a_missing_file_is_a_warning_unless_confounds_were_asked_for():
    with collecting([]) as warnings:
        read_confounds(None, "bold.nii", 8, RegressorSettings())
    assert "no confounds file" in warnings[0]
    with pytest.raises(InputError, match="no confounds file"):
        read_confounds(None, "bold.nii", 8, RegressorSettings(confounds=["motion6"]))


def test_columns_that_differ_only_in_case_stay_apart(read, columns):
    columns["CSF"] = np.arange(8.0)
    both = read(confounds=("cs*",)).columns
    assert {n: v.tolist() for n, v in both.items()} == {
        name: columns[name].tolist() for name in ("csf", "CSF")
    }
    assert list(read(confounds=("csf",)).columns) == ["csf"]


def test_a_code_in_a_fitted_volume_is_quoted(read, columns):
    columns["csf"][4] = columns["white_matter"][0] = -999
    with collecting([]) as warnings:
        read(confounds=("wmcsf",))
    assert len(warnings) == 1 and "csf holds -999" in warnings[0]
