"""Running many points at once, as far as the cores of this machine or of a cluster go.

Each point has a thread, which also writes its checkpoints. The calling thread only waits, so a
KeyboardInterrupt never lands in a write.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from fermibeads.mc import (
    CheckCancelled,
    Job,
    chains_elsewhere,
    cores,
    on_this_machine,
    with_progress,
)
from fermibeads.model import InputError
from fermibeads.model.errors import positive
from fermibeads.runs.cluster import Cluster

Checkpoints = Callable[[Job], Iterator[Job]]

MAX_AT_ONCE = 512  # points
POLL_SECONDS = 0.1


class WriteError(InputError):
    """A checkpoint could not be written. Unlike a failing point, this ends all work."""


@dataclass(frozen=True)
class Control:
    """How work is done. None of it changes a number."""

    checkpoint_every: float = 60
    scheduler: str | None = None
    stopped: Callable[[], bool] = lambda: False
    say: Callable[[str], None] = lambda message: None

    def __post_init__(self) -> None:
        positive("checkpoint_every", self.checkpoint_every)

    def planning(self) -> AbstractContextManager[None]:
        """Make plans within this, so that the memory of the right machine counts."""
        return chains_elsewhere(self.scheduler is not None)


class Assignment(NamedTuple):
    """One point. `work` takes its job through the checkpoints, and stores what comes."""

    groups: int
    work: Callable[[Checkpoints], None]


class _ThisMachine:
    """The counterpart of Cluster."""

    def slots(self) -> int:
        return cores()

    def checkpoints(
        self, job: Job, check_cancelled: CheckCancelled, seconds: float
    ) -> Iterator[Job]:
        return with_progress(job, partial(on_this_machine, outer=check_cancelled))

    def close(self) -> None:
        pass


def drive(
    jobs: Sequence[Assignment],
    control: Control,
    report: Callable[[float], None] = lambda done: None,
) -> dict[int, BaseException]:
    """Does the jobs in order, until all are done or `control` stops them. Returns the failures."""
    if not jobs:
        return {}
    machine = _ThisMachine() if control.scheduler is None else Cluster(control.scheduler)
    halt, failures = threading.Event(), {}

    def work(job: Assignment) -> None:
        with control.planning():  # a solution plans its runs as it goes
            job.work(partial(_checkpoints, machine, control, halt))

    waiting = deque(range(len(jobs)))
    active: dict[Future[None], int] = {}
    with closing(machine), ThreadPoolExecutor(MAX_AT_ONCE) as pool:
        try:
            while (waiting or active) and not control.stopped():
                free = machine.slots() - sum(jobs[number].groups for number in active.values())
                while waiting and (not active or jobs[waiting[0]].groups <= free):
                    number = waiting.popleft()
                    active[pool.submit(work, jobs[number])] = number
                    free -= jobs[number].groups
                for future in wait(active, POLL_SECONDS, FIRST_COMPLETED).done:
                    number = active.pop(future)
                    if error := _failure(future):
                        failures[number] = error
                report(1 - (len(waiting) + len(active)) / len(jobs))
        finally:
            halt.set()
    return failures | {n: error for future, n in active.items() if (error := _failure(future))}


def _checkpoints(
    machine: _ThisMachine | Cluster, control: Control, halt: threading.Event, job: Job
) -> Iterator[Job]:
    """The checkpoints of a job, which simply end on a halt."""

    def check_cancelled() -> None:
        if halt.is_set():
            raise CancelledError

    try:
        yield from machine.checkpoints(job, check_cancelled, control.checkpoint_every)
    except CancelledError:
        if not halt.is_set():
            raise


def _failure(future: Future[None]) -> BaseException | None:
    error = future.exception()
    if isinstance(error, WriteError):
        raise error
    return error
