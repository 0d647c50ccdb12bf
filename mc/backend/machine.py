"""The cores and memory that this process may use: the machine's, its container's or its job's."""

import hashlib
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from math import ceil, inf
from pathlib import Path

from fermibeads.model import InputError
from fermibeads.model.errors import shown

ROOT = Path("/")
MAX_CORES = 4096
TRUSTED_CORES = 4  # so many are taken as they are seen
PROBE_SECONDS = 0.25  # longer than the period of a quota
_elsewhere = ContextVar("elsewhere", default=0)


def cores() -> int:
    """How many groups of chains to advance at once."""
    if given := os.environ.get("FERMIBEADS_CORES", "").strip():
        if not (given.isdecimal() and len(given) < 9 and 1 <= int(given) <= MAX_CORES):
            raise InputError(
                f"FERMIBEADS_CORES must be a count from 1 to {MAX_CORES}, not {shown(given)}."
            )
        return int(given)
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allowed = min(seen, _slurm("CPUS_PER_TASK") or seen, *_quotas())
    return allowed if allowed <= TRUSTED_CORES else min(allowed, _twice_delivered(allowed))


def worker_threads() -> int:
    """Those that one job may fill: on a cluster its share, and otherwise the cores."""
    return _elsewhere.get() or cores()


def check_room(working: float, stored: float) -> None:
    """Refuses chains that need over half of the memory: these bytes to advance, or to be held."""
    needed = stored if _elsewhere.get() else working
    limit, whose = min(_limits(), default=(inf, ""))
    if needed > limit / 2:
        raise InputError(
            f"This run needs about {needed / 1e9:,.1f} GB of memory, over half of {whose} "
            f"{limit / 1e9:,.1f} GB: use fewer particles, beads or chains, or more memory."
        )


@contextmanager
def chains_elsewhere(threads: int) -> Iterator[None]:
    """Unless that is 0, plans are for so many threads of other machines. This one holds state."""
    token = _elsewhere.set(threads)
    try:
        yield
    finally:
        _elsewhere.reset(token)


def _quotas() -> Iterator[int]:
    """Each limit on CPU time, in cores."""
    for folder in _control_groups("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with suppress(OSError, ValueError, ZeroDivisionError):  # it is missing, or says "max"
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0:
                    yield ceil(quota / period)


@cache
def _twice_delivered(threads: int) -> int:
    """Twice the cores that so many busy threads get. A sandbox may hide its quota."""
    data, start, used = bytes(2**18), time.perf_counter(), time.process_time()

    def spin(_: int) -> None:
        while time.perf_counter() - start < PROBE_SECONDS:
            hashlib.sha3_512(data)  # which lets other threads run

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(spin, range(threads)))
    return 2 * max(round((time.process_time() - used) / (time.perf_counter() - start)), 1)


def _limits() -> Iterator[tuple[int, str]]:
    """Every limit in bytes, and whose it is."""
    if os.name == "posix":
        import resource

        yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "this machine's"
        for kind in resource.RLIMIT_AS, resource.RLIMIT_DATA:
            if (limit := resource.getrlimit(kind)[0]) > 0:
                yield limit, "this process's ulimit of"
    for folder in _control_groups("memory"):
        for name in "memory.max", "memory.high", "memory.limit_in_bytes":
            with suppress(OSError, ValueError):  # it is missing, or says "max"
                yield int((folder / name).read_text()), "this container's or job's"
    if megabytes := _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"):
        yield megabytes * 2**20, "this Slurm job's"


def _control_groups(controller: str) -> Iterator[Path]:
    """Where cgroups v1 and v2 keep the limits of this process's group, and of those above it."""
    with suppress(OSError, ValueError):
        for line in (ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                for group in (lowest := Path(name.lstrip("/"))), *lowest.parents:
                    yield ROOT / "sys/fs/cgroup" / controllers / group


def _slurm(name: str) -> int:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0
