"""One writer for each file, among all threads and processes.

A file that is replaced by renaming cannot hold its own lock, and a study has too many to keep open.
So a writer leaves one hidden list of its names in their folder, holds `flock` on that list, and
then reads the lists of the others. The system frees the lock of a killed writer, which voids its
list. Where no list can be written or locked, work goes on unprotected.
"""

import os
import random
import secrets
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from fermibeads.model import InputError

TRIES = 6  # writers that start together see each other: both step back, and one returns first
_LIST = ".fermibeads-{}.lock"


@contextmanager
def claimed(paths: Iterable[str | Path], name: str | Path) -> Iterator[None]:
    """Keeps other writers from these files, or refuses if one has any. `name` is for the user."""
    folders: dict[Path, set[bytes]] = {}
    for path in paths:
        real = Path(os.path.realpath(os.path.expanduser(path)))
        folders.setdefault(real.parent, set()).add(os.fsencode(real.name.casefold()))
    for _ in range(TRIES):
        with ExitStack() as stack:
            if all(_claim(folder, names, stack) for folder, names in folders.items()):
                yield
                return
        time.sleep(random.SystemRandom().uniform(0, 0.05))
    raise InputError(f"{name} is in use by another command: let that end, or stop it, first.")


def _claim(folder: Path, names: set[bytes], stack: ExitStack) -> bool:
    """Lists the names until the stack closes. Returns whether nobody else has any of them."""
    ours, lists = folder / _LIST.format(secrets.token_hex(8)), []
    stack.callback(_remove, ours)
    with suppress(OSError):
        file = stack.enter_context(ours.open("xb", buffering=0))
        _lock(file, exclusive=True)
        file.write(b"/".join(names))
        os.fsync(file.fileno())  # for the other machines of a shared file system
    with suppress(OSError):
        lists = [path for path in folder.glob(_LIST.format("*")) if path != ours]
    return all(names.isdisjoint(_held(path)) for path in lists)


def _held(path: Path) -> list[bytes]:
    """The names in another writer's list. That of a dead one is cleared away."""
    with suppress(OSError), path.open("rb") as file:
        names = file.read()
        try:
            _lock(file, exclusive=False)
        except BlockingIOError:
            return names.split(b"/")
        if names:  # an empty list may be about to be locked
            _remove(path)
    return []


def _lock(file: IO[bytes], exclusive: bool) -> None:
    """A list's owner waits for those who glance at it. They do not wait for the owner."""
    if sys.platform == "win32":
        raise OSError("no flock")
    import fcntl

    fcntl.flock(file, fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH | fcntl.LOCK_NB)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
