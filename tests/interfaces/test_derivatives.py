import errno
import itertools
import json
import shutil
from pathlib import Path

import pytest

from bvs_core import InputError
from bvs_fmri.derivatives import publish
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.derivatives.records import read_records
from bvs_fmri.derivatives.writer import Writer
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.outputs import Outputs, Section
from bvs_fmri.report.page import write_report
from bvs_interfaces.writer import DerivativesWriter


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def write(tmp_path, out):
    """Publish tables that all hold one word, and report on them."""
    folders = (tmp_path / str(number) for number in itertools.count())

    def run(word, contrasts="ab", part="bvs", inputs="same", warning=None):
        (folder := next(folders)).mkdir()
        outputs = Outputs(part)
        bundle = Bundle(part, Drawing(folder), warnings=[warning] if warning else [])
        for name in contrasts:
            entities = {"contrast": name, "desc": part}
            table = outputs.add_table("clusters", entities, {"Description": word}, ["x"], [[word]])
            bundle.sections.append(Section(f"{word} {name}", tables=[(folder / table.name(), "")]))
        bundle.add(outputs)
        DerivativesWriter(
            bundles=list(map(str, bundle.save())),
            output_dir=str(out),
            entities={"task": "t", "sub": "01", "ses": "1"},
            sources=["bids:raw:a.tsv"],
            fingerprints={part: {"inputs": inputs}},
        ).run(cwd=str(folder))
        return write_report(out, "sub-01").read_text()

    return run


def words(out):
    return {path.read_text().split()[1] for path in out.glob("sub-01/ses-1/func/*.tsv")}


def test_each_file_gets_a_bids_name_and_a_sidecar(write, out):
    write("first", "a", warning="Careful.")
    stem = out / "sub-01/ses-1/func/sub-01_ses-1_task-t_contrast-a_desc-bvs_clusters"
    sidecar = json.loads(stem.with_suffix(".json").read_text())
    assert stem.with_suffix(".tsv").exists()
    assert (sidecar["Sources"], sidecar["Warnings"]) == (["bids:raw:a.tsv"], ["Careful."])


def test_results_without_a_successor_are_set_aside(write, out):
    write("first", "ab")
    page = write("second", "a")
    assert "second a" in page and "first a" not in page and "first b" not in page
    assert words(out) == {"second"}
    assert words(out / publish.SUPERSEDED) == {"first"}


def test_another_method_stays_only_while_its_inputs_agree(write):
    write("smooth", part="gmrf")
    assert "smooth" in write("first")
    assert "smooth" not in write("second", inputs="changed")


def test_stopping_at_any_step_never_mixes_results_and_a_rerun_cleans_up(write, out, monkeypatch):
    move = publish.move
    for allowed in itertools.count():
        shutil.rmtree(out, ignore_errors=True)
        write("first", "ab")
        moves = itertools.count()

        def stopping(*paths, moves=moves, allowed=allowed):
            if next(moves) == allowed:
                raise SystemExit
            move(*paths)

        with monkeypatch.context() as patch:
            patch.setattr(publish, "move", stopping)
            try:
                write("second", "bc")
                break
            except SystemExit:
                pass
        assert len(words(out)) <= 1
        assert not (out / "sub-01.html").exists()
        write("third", "d")
        assert words(out) == {"third"}
    assert allowed > 6


def test_a_full_disk_leaves_the_old_results_and_their_report(write, out, monkeypatch):
    report = write("first")

    def full(source, destination):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(publish.shutil, "copyfile", full)
    with pytest.raises(OSError, match="No space"):
        write("second")
    assert words(out) == {"first"}
    assert (out / "sub-01.html").read_text() == report


def test_names_stay_text_and_warnings_come_first(write):
    page = write("<script>alert(1)</script>", warning="<b>chains disagree</b>")
    assert "<script>alert" not in page and "<b>" not in page
    assert page.index("chains disagree") < page.index("What was found")


def test_a_result_that_lost_files_is_named_and_not_shown(write, out):
    write("smooth", part="gmrf")
    next(out.rglob("*gmrf_clusters.tsv")).unlink()
    page = write("first")
    assert "has lost files" in page and "smooth" not in page


def test_another_tools_dataset_is_never_written_to(write, out):
    out.mkdir()
    (out / "dataset_description.json").write_text('{"GeneratedBy": [{"Name": "fMRIPrep"}]}')
    with pytest.raises(InputError, match="did not write"):
        write("first")
    assert not list(Path(out).glob("sub-*"))


def test_a_record_without_the_later_fields_is_read(write, out):
    write("first")
    (path,) = out.glob("sub-01/records/*.json")
    content = json.loads(path.read_text())
    kept = {key: content[key] for key in ("Format", "FormatVersion", "entities", "part", "files")}
    path.write_text(json.dumps(kept))
    (record,) = read_records(out, "sub-01")
    assert (record.step, record.warnings, record.is_intact(out)) == ("bvs", [], True)


def test_new_suffixes_reach_an_old_bidsignore_and_its_lines_stay(write, out):
    write("first")
    (out / ".bidsignore").write_text("my_notes.txt\n*.html")
    write("second")
    lines = (out / ".bidsignore").read_text().splitlines()
    assert lines[:2] == ["my_notes.txt", "*.html"] and "*_clusters.*" in lines
    assert len(set(lines)) == len(lines)


def snapshot(out):
    return {path: path.read_bytes() for path in out.glob("sub-01*/**/*") if path.is_file()}


@pytest.mark.parametrize("obstacle", ["file", "folder", "link", "report", "long name"])
def test_what_cannot_be_published_touches_nothing_earlier(write, out, obstacle):
    write("first", "a")
    place = out / "sub-01/ses-1/func/sub-01_ses-1_task-t_contrast-b_desc-bvs_clusters.tsv"
    {
        "file": lambda: place.write_text("theirs"),
        "folder": place.mkdir,
        "link": lambda: place.symlink_to("absent"),
        "report": lambda: (out / "sub-01.html").write_text("theirs"),
        "long name": lambda: None,
    }[obstacle]()
    before = snapshot(out), (out / "sub-01.html").read_text()
    with pytest.raises(InputError, match=r"did not write|longer name"):
        write("second", ["a", "b" * (215 if obstacle == "long name" else 1)])
    assert (snapshot(out), (out / "sub-01.html").read_text()) == before


def test_results_whose_record_was_deleted_are_set_aside(write, out):
    write("first")
    (record,) = out.glob("sub-01/records/*.json")
    record.write_text("{")
    with pytest.raises(InputError, match="Delete it"):
        write("second")
    record.unlink()
    write("second")
    assert (words(out), words(out / publish.SUPERSEDED)) == ({"second"}, {"first"})


@pytest.mark.parametrize(("count", "last"), [(20, []), (60, ["Of c45."])])
def test_a_sidecar_has_the_first_warnings_and_its_own(tmp_path, out, count, last):
    warnings, outputs = [f"Of c{n}." for n in range(count)], Outputs("bvs")
    outputs.add_table("clusters", {"contrast": "c45"}, {"Contrast": "c45"}, ["x"], [[1]])
    bundle = Bundle("bvs", Drawing(tmp_path), warnings=warnings)
    bundle.add(outputs)
    Writer({}).write(out, [bundle])
    told = json.loads(next(out.glob("group/*.json")).read_text())["Warnings"]
    assert told == [*warnings[:20], *last, *["The report has 39 more warning(s)."] * len(last)]
    assert read_records(out, "group")[0].warnings == warnings
