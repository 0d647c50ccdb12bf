"""Where the groups of chains run."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

Tick = Callable[[], None]  # called after each block; it may raise to abandon the work
# Runs tasks side by side and returns their results in order. Tasks are pure and can be pickled.
Workers = Callable[[Sequence[Callable[[Tick], Any]]], list[Any]]


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_this_machine(tasks: Sequence[Callable[[Tick], Any]]) -> list[Any]:
    """One thread for each core. Ctrl-C, or an error in one task, ends the others within a block."""
    abandoned = threading.Event()

    def tick() -> None:
        if abandoned.is_set():
            raise CancelledError

    with ThreadPoolExecutor(cores()) as pool:
        try:
            return list(pool.map(lambda task: task(tick), tasks))
        finally:
            abandoned.set()
