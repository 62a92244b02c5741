"""Running one command, and keeping what it printed under ``build/benchmarks``."""

import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.runner.pages import BenchmarkError

_SOURCE = ("benchmarks", "bids_app", "bvs_core", "bvs_fmri", "bvs_interfaces", "workflows")


@dataclass(frozen=True)
class Run:
    """A command that ran to its end, on the source with this digest."""

    source: str
    seconds: float
    cpu_seconds: float
    output: str


def source_digest(root: Path) -> str:
    """Changes with the product, the benchmarks and the pinned versions, but not with the docs."""
    paths = [path for folder in _SOURCE for path in (root / folder).rglob("*")]
    digest = hashlib.sha256()
    for path in sorted([*paths, *root.glob("requirements*.lock")]):
        name = path.relative_to(root)
        is_runner = path.is_relative_to(root / "benchmarks" / "runner")
        if path.is_file() and "__pycache__" not in name.parts and not is_runner:
            digest.update(bytes(name) + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def saved_run(root: Path, command: str) -> Run | None:
    """The command's last complete run, on whatever source."""
    path = _kept(root, command, "json")
    return Run(**json.loads(path.read_text())) if path.exists() else None


def run(root: Path, command: str) -> Run:
    """Run a command and save the result. Its log can be followed meanwhile."""
    module, *arguments = shlex.split(command)
    log, errors = _kept(root, command, "log"), _kept(root, command, "err")
    log.parent.mkdir(parents=True, exist_ok=True)
    source, start, cpu_start = source_digest(root), time.perf_counter(), _children_cpu()
    with log.open("w") as stdout, errors.open("w") as stderr:
        words = [sys.executable, "-m", f"benchmarks.{module}", *arguments]
        code = subprocess.run(words, cwd=root, stdout=stdout, stderr=stderr).returncode
    if code:
        last = "\n".join(errors.read_text().splitlines()[-5:])
        raise BenchmarkError(f"{command} failed with status {code}. {errors} ends:\n{last}")
    done = Run(source, time.perf_counter() - start, _children_cpu() - cpu_start, log.read_text())
    partial = _kept(root, command, "partial")
    partial.write_text(json.dumps(asdict(done), indent=1))
    partial.replace(_kept(root, command, "json"))
    return done


def _kept(root: Path, command: str, extension: str) -> Path:
    name = re.sub(r"[^\w.]+", "-", command)
    return root / "build" / "benchmarks" / f"{name}.{extension}"


def _children_cpu() -> float:
    times = os.times()
    return times.children_user + times.children_system
