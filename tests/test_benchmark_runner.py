"""The docs' tables come from their commands, and the runner puts them there."""

import pytest

from benchmarks.runner.cli import ROOT, main
from benchmarks.runner.headline import headline_table
from benchmarks.runner.needs import module_file, reads_public_data
from benchmarks.runner.pages import MARKER, read_docs

SCRIPT = """
import sys
with open("calls", "a") as calls:
    calls.write("x")
for name in sys.argv[1:]:
    print(f"Some text\\n\\n| {name} | Dice |\\n| --- | --- |\\n| balls | 0.9 |\\n")
sys.exit("The dataset is missing." if "missing" in sys.argv else 0)
"""


def table(name, dice=0.1):
    return f"| {name} | Dice |\n| --- | --- |\n| balls | {dice} |"


def command(arguments):
    return f"`python -m benchmarks.toy {arguments}` (a second)"


@pytest.fixture
def project(tmp_path):
    for folder in ("benchmarks", "docs/benchmarks"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "benchmarks/__init__.py").touch()
    (tmp_path / "benchmarks/toy.py").write_text(SCRIPT)
    return tmp_path


def write_page(project, *paragraphs, name="benchmarks/page"):
    (page := project / f"docs/{name}.md").write_text("\n\n".join(paragraphs) + "\n")
    return page


def paragraphs(page):
    return page.read_text().removesuffix("\n").split("\n\n")


def test_every_table_of_the_benchmarks_pages_has_a_command_that_exists():
    benchmarks = read_docs(ROOT)
    assert len(benchmarks) > 20
    for benchmark in benchmarks:
        assert benchmark.spans, f"{benchmark.name} has no table in {benchmark.page}"
        for each in benchmark.commands:
            assert module_file(ROOT, f"benchmarks.{each.split()[0]}").exists(), each


def test_the_readme_repeats_the_benchmarks_own_figures():
    assert headline_table(ROOT) in (ROOT / "README.md").read_text()


def test_a_run_of_the_headlines_page_rewrites_the_readme(project, capsys):
    rows = ["bvs | 9 | 8 | 2% | 8", "nilearn, 0 mm | 7 | 6 | 4% | 5"]
    accuracy = "| pictures |\n|-|\n" + "\n".join(f"| objects - noise | {row} |" for row in rows)
    speed = "| Subject |\n|-|\n| Simulated brain | large | 20 | 5 | 0.25 | 2000 | 500 | 0.25 |"
    (readme := project / "README.md").write_text(f"Before\n\n{table('old')}\n\nAfter\n")
    write_page(project, f"{MARKER}\n{accuracy}", name="benchmarks/response")
    write_page(project, command("a"), table("a"), f"{MARKER}\n{speed}", name="benchmarks/bvs")
    assert main([], project) == 0
    before, new, after = paragraphs(readme)
    assert (before, after) == ("Before", "After")
    for cells in (
        "| 8 of 9 | 6 of 7 |",
        "| 8 | 5 |",
        "| 2% | 4% |",
        "| 5 s; 0.5 GB,",
        "| 20 s; 2.0",
    ):
        assert cells in new

    write_page(project, command("a"), table("a"), name="benchmarks/bvs")
    assert main([], project) == 1
    assert "Simulated brain" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "expected"),
    [("dlm.power", True), ("gmrf.null", True), ("dlm.three_regions", False), ("bvs.sweep", False)],
)
def test_benchmarks_that_read_public_data_are_known(name, expected):
    assert reads_public_data(ROOT, name) == expected


def test_tables_are_replaced_and_all_else_stays(project):
    def page_with(first, second):
        tests = ["`pytest tests/core`", table("tolerances"), "## Accuracy"]
        marked = f"{MARKER}\n{table('paper')}"
        return [*tests, command("a b"), first, marked, "## More", "Prose.", second]

    page = write_page(project, *page_with(table("a"), table("renamed")))
    assert main([], project) == 0
    assert paragraphs(page) == page_with(table("a", 0.9), table("b", 0.9))


def test_commands_that_share_tables_place_them_by_their_headers(project):
    block = "```\npython -m benchmarks.toy a c  # slow\npython -m benchmarks.toy b d\n```"
    page = write_page(project, block, *map(table, "abcd"))
    assert main(["toy"], project) == 0
    assert paragraphs(page) == [block, *(table(name, 0.9) for name in "abcd")]


def test_on_other_pages_a_heading_ends_a_commands_tables(project):
    page = write_page(project, command("a"), table("a"), "## Limits", table("b"), name="model")
    assert main(["model"], project) == 0
    assert paragraphs(page)[1:] == [table("a", 0.9), "## Limits", table("b")]


def test_a_command_runs_again_only_on_other_source_or_when_forced(project):
    def calls_after(*arguments):
        page = write_page(project, command("a"), table("a"))
        assert main(arguments, project) == 0
        assert table("a", 0.9) in paragraphs(page)
        return len((project / "calls").read_text())

    assert [calls_after(), calls_after(), calls_after("--force")] == [1, 1, 2]
    (project / "benchmarks/toy.py").write_text(SCRIPT + "\n")
    assert [calls_after("--saved"), calls_after()] == [2, 3]


def test_a_log_is_applied_without_running(project):
    page = write_page(project, command("a"), table("a"), command("b"), table("b"))
    (log := project / "log").write_text(table("b", 0.5))
    assert main(["--log", str(log)], project) == 2
    assert main(["--log", str(log), "--skip", "toy a"], project) == 0
    assert paragraphs(page)[1::2] == [table("a"), table("b", 0.5)]
    assert not (project / "calls").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("a extra", "printed 2 tables"), ("", "printed 0 tables"), ("missing", "dataset is missing")],
)
def test_a_failure_leaves_its_tables_and_the_others_go_on(project, capsys, arguments, message):
    page = write_page(project, command(arguments), table("a"), command("b"), table("b"))
    assert main([], project) == 1
    assert message in capsys.readouterr().err
    assert paragraphs(page)[1::2] == [table("a"), table("b", 0.9)]


def test_a_table_without_a_command_or_an_unknown_name_stops_everything(project, capsys):
    write_page(project, command("a"), table("a"))
    assert main(["page", "typo"], project) == 2
    assert "'typo'" in capsys.readouterr().err
    write_page(project, "# Title", table("stray"), command("a"), table("a"))
    assert main([], project) == 2
    assert "page.md:3: this table has no command" in capsys.readouterr().err
    assert not (project / "calls").exists()
