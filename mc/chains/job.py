"""Work that goes on in steps, any of which can be stored: sampling, or solving.

The driver, the cluster, the run file and the progress bar know only this.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np

from fermibeads.mc.analysis import Distribution
from fermibeads.mc.backend import Workers, on_this_machine
from fermibeads.model import Propagator, System
from fermibeads.model.arguments import FERMI
from fermibeads.model.options import Options
from fermibeads.support.progress import progress

Facts = Mapping[str, Any]  # what JSON can hold
Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]  # name: (dimensions, values)
J = TypeVar("J", bound="Job")


@dataclass(frozen=True, kw_only=True)
class Problem(Options, ABC):
    """A physical point and its options: all that decides a job's numbers."""

    system: System
    tau: float
    propagator: Propagator
    steps: int  # a file has 0 for their limit
    seed: int
    xi: Fraction = FERMI  # the weight of an exchange; only an exact answer may have another

    @property
    @abstractmethod
    def groups(self) -> int:
        """How many tasks it runs side by side."""


class Job(ABC):
    """A frozen dataclass: `advanced` gives a later one."""

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, Any]]

        @property
        def plan(self) -> Problem: ...
        @property
        def finished(self) -> bool: ...
        @property
        def sweeps(self) -> int: ...

    @property
    def is_warm(self) -> bool:
        """False while the next step is a warm-up, whose length is unknown."""
        return True

    @abstractmethod
    def advanced(self, workers: Workers = on_this_machine, seconds: float = 0.5) -> Self:
        """After one more step, whose tasks take about so many seconds each."""

    @abstractmethod
    def is_done(self) -> bool:
        """Whether a rule of the plan says to stop."""

    @abstractmethod
    def fraction_done(self) -> float:
        """For a progress bar."""

    @abstractmethod
    def row(self) -> dict[str, Any]:
        """The inputs and results as one flat row of a table."""

    @abstractmethod
    def curves(self, seconds: float) -> tuple[Mapping[str, Distribution], Arrays]:
        """What pictures need beside the row, as far as it can be had in about so many seconds."""

    def draws(self) -> Arrays:
        """Its binned chains, if it has one set of them."""
        return {}

    @abstractmethod
    def state(self) -> tuple[Facts, Arrays]:
        """What `restored` needs."""

    @abstractmethod
    def restored(self, facts: Facts, arrays: Mapping[str, np.ndarray]) -> Self:
        """The job with this plan, as it was stored."""


def with_progress(job: J, workers: Workers = on_this_machine) -> Iterator[J]:
    """The job after each step until it is finished, with a progress bar on a terminal."""
    name = f"tau = {job.plan.tau:g}"
    if not job.is_warm:
        with progress(f"{name}: compiling and warming up", known=False):
            job = job.advanced(workers)
        yield job
    with progress(f"{name}: sampling") as report:
        while not job.finished:
            job = job.advanced(workers)
            report(job.fraction_done())
            yield job


def to_the_end(job: J) -> J:
    """The finished job."""
    return deque(with_progress(job), maxlen=1)[0]
