"""Timing whole processes, and printing results."""

import contextlib
import subprocess
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class Cost:
    """Wall time, and the peak of resident memory summed over a process and its children."""

    seconds: float
    megabytes: float
    output: str


def measure(command: Sequence[object], env: Mapping[str, str] | None = None) -> Cost:
    """Run a command to its end, sampling its memory every 20 ms."""
    with tempfile.TemporaryFile("w+") as log:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log, env=env)
        family, listed = [process], start
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                # Listing all processes at every sample would take time from the command.
                if time.perf_counter() - listed > 0.2:
                    listed = time.perf_counter()
                    family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.02)
        seconds = time.perf_counter() - start
        log.seek(0)
        output = log.read()
    if process.returncode:
        print(output)
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Cost(seconds, peak / 1e6, output)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in row) + " |")
    print(flush=True)
