import csv
import io
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bvs_core import InputError
from bvs_core.errors import collecting
from bvs_fmri.files import limits
from bvs_fmri.files.storage import write_table
from bvs_fmri.files.table import read_table
from bvs_fmri.files.text import read_json

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
NAMES = st.sampled_from(["face", "café", "go, left", "a;b", "NA", "None", "007", 'say "hi"', "#1"])
NUMBERS = st.floats(-5000, 5000).map(lambda value: round(value, 3))


@pytest.fixture
def table_of(tmp_path):
    def read(content, required=()):
        path = tmp_path / "table.tsv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, required)

    return read


@settings(max_examples=300)
@given(
    rows=st.lists(st.tuples(NAMES, NUMBERS, NUMBERS), min_size=1, max_size=6),
    encoding=st.sampled_from(ENCODINGS),
    delimiter=st.sampled_from("\t,;"),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    mark=st.sampled_from(".,"),
    spell=st.sampled_from([str, str.upper, str.title, " {} ".format]),
    title=st.sampled_from([[], ["Exported log"], ["Exported log", "", ""]]),
    blank=st.sampled_from([None, [], ["", "", ""]]),
    required=st.sampled_from([(), ("onset", "duration")]),
)
def test_however_a_table_is_saved_it_reads_the_same(
    table_of, rows, encoding, delimiter, newline, mark, spell, title, blank, required
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline)
    writer.writerows([title, map(spell, ["trial_type", "onset", "duration"])])
    for name, *numbers in rows:
        writer.writerow([name, *(str(number).replace(".", mark) for number in numbers)])
        if blank is not None:
            writer.writerow(blank)
    table = table_of(text.getvalue().encode(encoding), required)
    found = zip(table.text("trial_type"), *map(table.numbers, ["onset", "duration"]), strict=True)
    assert list(found) == rows


@settings(max_examples=300)
@given(st.binary(max_size=40) | st.text('ab1.,;\t\n" #', max_size=40))
def test_any_content_is_read_or_refused_by_name_and_never_crashes(table_of, content):
    try:
        table = table_of(content)
        assert all(len(table.numbers(name)) == len(table) for name in table.columns)
    except InputError as error:
        assert "table.tsv" in str(error)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12,028", "3"], [12.028, 3]),
        (["1,200.5", "1,300", "2.5"], [1200.5, 1300, 2.5]),
        (["1.200,5", "1.300", "2,5"], [1200.5, 1300, 2.5]),
        (["1 200,5", "\N{MINUS SIGN}2"], [1200.5, -2]),
        (["1,213,101", "987,654"], [1213101, 987654]),
        (["1.213.101", "987.654", "."], [1213101, 987654, np.nan]),
        (["\N{EN DASH}42", "\N{EN DASH}"], [-42, np.nan]),
        (["n/a", "NaN", "1e-3"], [np.nan, np.nan, 0.001]),
    ],
)
def test_numbers_are_read_as_their_column_spells_them(table_of, cells, expected):
    table = table_of("x\ty\n" + "".join(f"{cell}\t1\n" for cell in cells))
    np.testing.assert_array_equal(table.numbers("x"), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x\ty\n1\t2\nsoon\t3\n", "line 3: x is 'soon'"),
        ("x\ty\n1,200\t2\n1.300\t3\n", "line 2: x is '1,200'"),
        ("x\ty\ninf\t2\n", "line 2"),
        ("x,y\n1,5,2,5\n", "line 2: 4 cells under 2 headers"),
        ('x\ty\n1\t"a\n2\tb"\n', "a quote spans several rows"),
        ("x\tx\n1\t2\n", "two columns named 'x'"),
        ("a\tb\n1\t2\n", "has: a, b"),
        (b"PK\x03\x04", "not a text file"),
        ("", "is empty"),
    ],
)
def test_ambiguous_or_broken_tables_are_refused_with_the_place(table_of, content, message):
    with pytest.raises(InputError, match=message):
        table_of(content, ["x"]).numbers("x")


def test_text_that_looks_like_a_formula_is_written_inert_and_reads_back(tmp_path):
    path = write_table(tmp_path / "t.tsv", ["=name", "value"], [["=1+1", -2.0], ["@x", np.nan]])
    assert path.read_text() == "'=name\tvalue\n'=1+1\t-2\n'@x\tn/a\n"
    assert read_table(path).text("=name") == ["=1+1", "@x"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_json_is_read_in_any_encoding(tmp_path, encoding):
    (tmp_path / "a.json").write_bytes('{\r\n"TaskName": "café"}'.encode(encoding))
    assert read_json(tmp_path / "a.json") == {"TaskName": "café"}


@pytest.mark.parametrize(
    ("text", "message"),
    [('{\n"a": 1,,}', "line 2"), ('{"a": 1, "a": 2}', "two different"), ("[1]", "one JSON object")],
)
def test_broken_json_is_refused_with_the_place(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_json(tmp_path / "a.json")


def test_too_many_rows_are_refused_before_the_rest_is_read(tmp_path):
    path = tmp_path / "table.tsv"
    path.write_text("a\tb\n" + "1\t2\n\t\n" * 2000 + "1\t2\t3\n" * 300_000)
    tracemalloc.start()
    with pytest.raises(InputError, match=r"table\.tsv has too many rows; the limit is 1,999"):
        read_table(path, most_rows=1999)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 2


@pytest.mark.parametrize(
    ("header", "row", "count"),
    [
        ("a\tb", "\t" * 500, 100),
        ("a\tb", "", 20_000),
        ("\t".join(f"c{n}" for n in range(500)), "1", 100),
        ("a\tb", "1\t" * 1_000_001, 1),
    ],
    ids=["wide rows", "empty rows", "padded rows", "one long line"],
)
def test_no_shape_of_table_passes_the_cap_on_memory(table_of, monkeypatch, header, row, count):
    monkeypatch.setattr(limits, "TABLE_MEMORY", 1_000_000)
    with pytest.raises(InputError, match="the limit is"):
        table_of("\n".join([header, *[row] * count]), [header.split()[0]])


@pytest.mark.parametrize(
    ("own", "beside", "warned"),
    [("1,200", "3,5", False), ("1,200", "3", True), ("1.200", "3,5", True), ("1.200", "3", False)],
)
def test_a_mark_that_may_group_thousands_is_not_guessed_silently(table_of, own, beside, warned):
    with collecting([]) as warnings:
        assert table_of(f"x\ty\n{own}\t{beside}\n7\t1").numbers("x").tolist() == [1.2, 7]
    assert [w.startswith("table.tsv: the mark") for w in warnings] == ([True] if warned else [])


@pytest.mark.parametrize(
    ("cells", "warned"), [("1.200 950", True), ("1,200 .", True), ("101.200 950", False)]
)
def test_the_rest_of_a_column_can_put_its_mark_in_doubt(table_of, cells, warned):
    with collecting([]) as warnings:
        table_of("\n".join(["x", *cells.split()]), ["x"]).numbers("x")
    assert bool(warnings) == warned


def test_commas_that_may_group_thousands_beside_decimal_points_are_refused(table_of):
    with pytest.raises(InputError, match="line 2: x is '1,200', while other columns"):
        table_of("x\ty\n1,200\t3.5").numbers("x")
