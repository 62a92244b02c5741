import numpy as np
import pytest

from bvs_core import InputError
from bvs_interfaces.files.storage import load_arrays, save_arrays


def test_arrays_and_metadata_read_back_in_a_later_release(tmp_path):
    path = save_arrays(tmp_path / "a.npz", "thing", 1, {"N": np.int64(3)}, {"x": np.arange(3)})
    metadata, arrays = load_arrays(path, "thing", 2)
    assert (metadata["N"], arrays["x"].tolist()) == (3, [0, 1, 2])


def test_newer_foreign_damaged_and_pickled_files_are_refused(tmp_path):
    path = save_arrays(tmp_path / "a.npz", "thing", 2, {}, {"x": np.array([{}])})
    for kind, version, message in [
        ("thing", 1, "Upgrade"),
        ("other", 2, "not a other file"),
        ("thing", 2, "allow_pickle"),
    ]:
        with pytest.raises(InputError, match=message):
            load_arrays(path, kind, version)
    path.write_bytes(path.read_bytes()[:50])
    with pytest.raises(InputError, match="damaged"):
        load_arrays(path, "thing", 2)
