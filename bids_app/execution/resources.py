"""The cores and memory that this job may use, and how subjects share them."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from bids_app.options.general import Execution

_MOST_THREADS = 8
_SLURM_LIMITS = (
    *("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"),
    *("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"),
)


@dataclass(frozen=True)
class Resources:
    """Cores, and memory in megabytes."""

    cores: int
    megabytes: float

    @classmethod
    def allowed(
        cls, environ: Mapping[str, str] = os.environ, root: Path = Path("/")
    ) -> "Resources":
        """The least of what the machine, the cgroups and Slurm give."""
        affinity = getattr(os, "sched_getaffinity", None)
        cores = [len(affinity(0)) if affinity else os.cpu_count() or 1]
        memory = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e6]
        for folder in _cgroup_folders(root):
            quota = _numbers(folder, "cpu.max") or [
                *_numbers(folder, "cpu.cfs_quota_us"),
                *_numbers(folder, "cpu.cfs_period_us"),
            ]
            if len(quota) == 2:
                cores.append(math.ceil(quota[0] / quota[1]))
            for name in ("memory.max", "memory.limit_in_bytes"):
                memory += [limit / 1e6 for limit in _numbers(folder, name)]

        # Slurm counts memory in MiB, and 0 stands for all of it.
        slurm = {n: int(environ[n]) for n in _SLURM_LIMITS if environ.get(n, "").isdecimal()}
        given = slurm.get("SLURM_CPUS_PER_TASK") or slurm.get("SLURM_CPUS_ON_NODE")
        cores += [given] if given else []
        per_cpu = slurm.get("SLURM_MEM_PER_CPU", 0) * (given or 1)
        if mebibytes := slurm.get("SLURM_MEM_PER_NODE") or per_cpu:
            memory.append(mebibytes * 2**20 / 1e6)
        return cls(min(cores), min(memory))

    @classmethod
    def for_job(cls, execution: Execution) -> "Resources":
        """What the user asked for, or else what is allowed."""
        allowed = cls.allowed()
        return cls(execution.nprocs or allowed.cores, execution.megabytes() or allowed.megabytes)

    def share(self, n_subjects: int, megabytes_each: float, threads: int | None) -> tuple[int, int]:
        """How many subjects to fit at once, and the threads that each gets."""
        fit_in_memory = int(self.megabytes // max(megabytes_each, 1))
        workers = max(1, min(n_subjects, self.cores // (threads or 1), fit_in_memory))
        return workers, min(threads or _MOST_THREADS, self.cores // workers)


def _cgroup_folders(root: Path) -> Iterator[Path]:
    """This process's cgroups and their ancestors, in either version of the hierarchy."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        for level in (Path(path), *Path(path).parents):
            yield root / "sys/fs/cgroup" / controllers / level.relative_to("/")


def _numbers(folder: Path, name: str) -> list[int]:
    """The numbers in a cgroup file. "max" and -1 mean no limit."""
    try:
        return [int(word) for word in (folder / name).read_text().split() if word.isdecimal()]
    except OSError:
        return []
