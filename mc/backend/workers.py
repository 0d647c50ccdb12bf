"""Where the groups of chains run."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from fermibeads.mc.backend.machine import cores

CheckCancelled = Callable[[], None]  # called after each block; it raises to abandon the work
Task = Callable[[CheckCancelled], Any]  # pure, and can be pickled
Workers = Callable[[Sequence[Task]], list[Any]]  # runs tasks side by side; results are in order


def on_this_machine(tasks: Sequence[Task], outer: CheckCancelled = lambda: None) -> list[Any]:
    """One thread for each core. Ctrl-C, or an error in one task, ends the others within a block."""
    abandoned = threading.Event()

    def check() -> None:
        outer()
        if abandoned.is_set():
            raise CancelledError

    def begin(task: Task) -> Any:
        check()
        return task(check)

    with ThreadPoolExecutor(cores()) as pool:
        try:
            return list(pool.map(begin, tasks))
        finally:
            abandoned.set()
