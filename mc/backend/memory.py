"""How much memory this process may use: that of the machine, its container or its job."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from math import inf
from pathlib import Path

from fermibeads.model import InputError

ROOT = Path("/")
_elsewhere = ContextVar("elsewhere", default=False)


def check_room(working: float, stored: float) -> None:
    """Refuses chains that need over half of the memory: these bytes to advance, or to be held."""
    needed = stored if _elsewhere.get() else working
    limit, whose = min(_limits(), default=(inf, ""))
    if needed > limit / 2:
        raise InputError(
            f"This run needs about {needed / 1e9:,.1f} GB of memory, over half of {whose} "
            f"{limit / 1e9:,.1f} GB: use fewer particles, steps or chains."
        )


@contextmanager
def chains_elsewhere(elsewhere: bool) -> Iterator[None]:
    """If so, plans made within this are for other machines, and this one only holds their state."""
    token = _elsewhere.set(elsewhere)
    try:
        yield
    finally:
        _elsewhere.reset(token)


def _limits() -> Iterator[tuple[int, str]]:
    """Every limit in bytes, and whose it is."""
    if os.name == "posix":
        import resource

        yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "this machine's"
        for kind in resource.RLIMIT_AS, resource.RLIMIT_DATA:
            if (limit := resource.getrlimit(kind)[0]) > 0:
                yield limit, "this process's ulimit of"
    for path in _control_files():
        with suppress(OSError, ValueError):  # it is missing, or says "max"
            yield int(path.read_text()), "this container's or job's"
    if megabytes := _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"):
        yield megabytes * 2**20, "this Slurm job's"


def _control_files() -> Iterator[Path]:
    """Where cgroups v1 and v2 keep the limits of this process's group, and of those above it."""
    with suppress(OSError, ValueError):
        for line in (ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            for group in (own := Path(name.lstrip("/"))), *own.parents:
                if not controllers:
                    yield ROOT / "sys/fs/cgroup" / group / "memory.max"
                    yield ROOT / "sys/fs/cgroup" / group / "memory.high"
                elif "memory" in controllers.split(","):
                    yield ROOT / "sys/fs/cgroup" / controllers / group / "memory.limit_in_bytes"


def _slurm(name: str) -> int:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0
