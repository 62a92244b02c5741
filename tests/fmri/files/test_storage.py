import numpy as np
import pytest

from bvs_core import InputError
from bvs_fmri.files.storage import load_arrays, read_own_table, save_arrays, write_table


def test_arrays_and_metadata_read_back_in_a_later_release(tmp_path):
    path = save_arrays(tmp_path / "a.npz", "thing", 1, {"N": np.int64(3)}, {"x": np.arange(3)})
    metadata, arrays = load_arrays(path, "thing", 2)
    assert (metadata["N"], arrays["x"].tolist()) == (3, [0, 1, 2])


def test_newer_foreign_damaged_and_pickled_files_are_refused(tmp_path):
    path = save_arrays(tmp_path / "a.npz", "thing", 2, {}, {})
    np.savez(path, **dict(np.load(path)), x=np.array([{}]))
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


def test_our_own_tables_are_read_as_they_were_written(tmp_path):
    rows = [["# a, b; c", ""], ["=1", " x "], ["1.5", "2.5"], ['a\t"b"', "-x"]]
    table = read_own_table(write_table(tmp_path / "t.tsv", ["1.5", "2.5"], rows))
    assert (table.columns, table.rows) == (("1.5", "2.5"), rows)


@pytest.mark.parametrize("text", ["a\tb\n1\t2\n3", 'a\tb\n1\t"2', "title\na\tb\n"])
def test_a_table_of_ours_that_was_changed_is_refused(tmp_path, text):
    (tmp_path / "t.tsv").write_text(text)
    with pytest.raises(InputError, match=r"t\.tsv is damaged"):
        read_own_table(tmp_path / "t.tsv")
