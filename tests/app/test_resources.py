"""Cores and memory follow the machine, the cgroups and Slurm."""

import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.execution.resources import Resources
from bids_app.options.general import Execution

MIB = 2**20 / 1e6


@pytest.fixture
def allowed(tmp_path, monkeypatch):
    """The resources on a machine of 64 cores and 256 GB that has these cgroup files."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 4000, "SC_PHYS_PAGES": 64_000_000}.get)

    def read(membership=None, files=(), **environ):
        texts = {f"sys/fs/cgroup/{name}": text for name, text in dict(files).items()}
        for name, text in (
            texts | ({"proc/self/cgroup": membership} if membership else {})
        ).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return Resources.allowed(environ, tmp_path)

    return read


def test_without_limits_the_whole_machine_is_used(allowed):
    assert allowed() == Resources(64, 256_000)
    assert allowed("0::/", {"cpu.max": "max 100000", "memory.max": "max"}) == Resources(64, 256_000)


def test_the_tightest_ancestor_of_a_version_2_cgroup_counts(allowed):
    files = {
        "job/memory.max": 4_000_000_000,
        "job/step/memory.max": "max",
        "job/step/cpu.max": "250000 100000",
        "other/memory.max": 1_000_000,
    }
    assert allowed("0::/job/step", files) == Resources(3, 4000)


def test_a_version_1_container_sees_its_cgroup_at_the_top(allowed):
    files = {
        "cpu,cpuacct/cpu.cfs_quota_us": 200_000,
        "cpu,cpuacct/cpu.cfs_period_us": 100_000,
        "memory/memory.limit_in_bytes": 2_000_000_000,
    }
    assert allowed("4:memory:/docker/a\n2:cpu,cpuacct:/docker/a", files) == Resources(2, 2000)


def test_version_1_writes_no_limit_as_minus_one_and_a_huge_number(allowed):
    files = {
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100_000,
        "memory/memory.limit_in_bytes": 9223372036854771712,
    }
    assert allowed("4:memory:/\n1:cpu:/", files) == Resources(64, 256_000)


@pytest.mark.parametrize(
    ("environ", "cores", "megabytes"),
    [
        ({"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8", "MEM_PER_NODE": "3000"}, 4, 3000 * MIB),
        ({"CPUS_ON_NODE": "8", "MEM_PER_CPU": "500"}, 8, 4000 * MIB),
        ({"CPUS_ON_NODE": "128", "MEM_PER_NODE": "0"}, 64, 256_000),
        ({"CPUS_PER_TASK": "", "MEM_PER_NODE": "lots"}, 64, 256_000),
    ],
)
def test_slurm_limits_count(allowed, environ, cores, megabytes):
    found = allowed(**{f"SLURM_{name}": value for name, value in environ.items()})
    assert (found.cores, found.megabytes) == (cores, pytest.approx(megabytes))


def test_options_override_what_is_found():
    assert Resources.for_job(Execution(nprocs=300, mem="2G")) == Resources(300, 2000)


@given(
    cores=st.integers(1, 128),
    megabytes=st.floats(100, 1e6),
    n_subjects=st.integers(1, 500),
    each=st.floats(0, 1e4),
    threads=st.none() | st.integers(1, 200),
)
def test_a_share_never_exceeds_the_resources(cores, megabytes, n_subjects, each, threads):
    n_workers, n_threads = Resources(cores, megabytes).share(n_subjects, each, threads)
    assert 1 <= n_workers <= n_subjects
    assert 1 <= n_threads <= (threads or cores)
    assert n_workers * n_threads <= cores
    assert n_workers == 1 or n_workers * each <= megabytes * (1 + 1e-9)


def test_cores_that_memory_leaves_idle_become_threads():
    assert Resources(8, 4000).share(100, 2000, None) == (2, 4)
