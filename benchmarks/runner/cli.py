"""Run the benchmarks that the docs name, and replace the tables below them."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.measure import print_table
from benchmarks.runner.headline import PAGES, update_headline
from benchmarks.runner.needs import reads_public_data
from benchmarks.runner.pages import Benchmark, BenchmarkError, read_docs, replace_tables, tables_in
from benchmarks.runner.runs import run, saved_run, source_digest

ROOT = Path(__file__).resolve().parents[2]


def main(arguments: Sequence[str] | None = None, root: Path = ROOT) -> int:
    options = _parser().parse_args(arguments)
    try:
        known = read_docs(root)
        left_out = _named(known, options.skip)
        chosen = _named(known, options.names) if options.names else known
        chosen = [benchmark for benchmark in chosen if benchmark not in left_out]
        if options.list:
            _print_list(root, chosen)
            return 0
        if options.log and len(chosen) != 1:
            raise BenchmarkError(f"--log takes the output of one benchmark, not {len(chosen)}.")
    except BenchmarkError as error:
        print(error, file=sys.stderr)
        return 2

    failed = []
    for benchmark in chosen:
        print(f"{benchmark.page.relative_to(root)}: {benchmark.name}", flush=True)
        try:
            _update(benchmark, _output(root, benchmark, options))
            if benchmark.page.relative_to(root) in PAGES:
                update_headline(root)
        except (BenchmarkError, OSError) as error:
            print(error, file=sys.stderr, flush=True)
            failed.append(benchmark.name)
    if failed:
        print(f"Not updated: {'; '.join(failed)}.", file=sys.stderr)
    return 1 if failed else 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        help="pages (dlm), modules (dlm.group) or commands ('dlm.group pain'); by default, all",
    )
    parser.add_argument("--skip", nargs="+", default=[], metavar="NAME", help="leave these out")
    mode = parser.add_mutually_exclusive_group()
    for flag, text in {
        "--list": "run nothing: say what needs $BVS_FMRI_DATA, and what has been run",
        "--force": "also run what has already been run on this source",
        "--saved": "run nothing: use the last complete runs, on whatever source",
    }.items():
        mode.add_argument(flag, action="store_true", help=text)
    mode.add_argument("--log", type=Path, help="run nothing: use this output of one benchmark")
    return parser


def _named(known: list[Benchmark], names: Sequence[str]) -> list[Benchmark]:
    """The benchmarks in the order of their names. A whole command names only itself."""
    chosen = []
    for name in names:
        found = [each for each in known if name in (each.page.stem, *each.commands)]
        found = found or [b for b in known if any(name == c.split()[0] for c in b.commands)]
        if not found:
            raise BenchmarkError(f"No page or command is named {name!r}. --list shows them.")
        chosen += [each for each in found if each not in chosen]
    return chosen


def _print_list(root: Path, benchmarks: list[Benchmark]) -> None:
    source, rows = source_digest(root), []
    for benchmark in benchmarks:
        for command in benchmark.commands:
            last = ["never", ""]
            if saved := saved_run(root, command):
                last = ["this source" if saved.source == source else "other source"]
                last.append(f"{saved.seconds:.0f} ({saved.cpu_seconds:.0f})")
            needs = "yes" if reads_public_data(root, command) else "no"
            rows.append([benchmark.page.stem, command, needs, *last])
    print_table(["Page", "Command", "Needs BVS_FMRI_DATA", "Last run", "Seconds (CPU)"], rows)


def _output(root: Path, benchmark: Benchmark, options: argparse.Namespace) -> str:
    if options.log:
        return options.log.read_text()
    outputs = []
    for command in benchmark.commands:
        done = saved_run(root, command)
        if options.saved and not done:
            raise BenchmarkError(f"{command} has no saved run. Run it without --saved.")
        if options.saved or (done and done.source == source_digest(root) and not options.force):
            print("  using the saved run")
        else:
            done = run(root, command)
            print(f"  ran for {done.seconds:.0f} s ({done.cpu_seconds:.0f} s of CPU)")
        outputs.append(done.output)
    return "\n\n".join(outputs)


def _update(benchmark: Benchmark, output: str) -> None:
    notes = replace_tables(benchmark, tables_in(output))
    # The page's prose may quote what was printed outside the tables.
    text = [line for line in output.splitlines() if line.strip() and not line.startswith("|")]
    for line in [*(notes or ["no figure changed"]), *(f"also printed: {line}" for line in text)]:
        print(f"  {line}", flush=True)
