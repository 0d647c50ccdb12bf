"""A point, which says what is to be computed, and a job, which computes it in steps.

Sampling and solving are both jobs. The driver, the cluster, the run file and the progress bar know
nothing more of them than this module says.
"""

import secrets
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import nan
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from fermibeads.mc.analysis import Distribution, Findings, TableEffects
from fermibeads.mc.backend import Workers, on_this_machine
from fermibeads.mc.hamiltonian.forces import label
from fermibeads.mc.state import Resumable
from fermibeads.model import Dressed, Propagator, System
from fermibeads.model.arguments import FERMI
from fermibeads.model.options import Options
from fermibeads.model.rows import Row, format_statistics, format_trap
from fermibeads.support.terminal import progress

J = TypeVar("J", bound="Job")
W = TypeVar("W", bound=Any)  # any result that has `warnings`
Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]  # the axes and the values, by name


@dataclass(frozen=True, kw_only=True)
class Point(Options):
    """A system at a temperature, with a method and its options: all that decides a result.

    Attributes:
        system: The particles, their trap and their force.
        tau: The inverse temperature, which is infinite for a ground state.
        xi: The weight of an exchange: -1 for fermions, and 1 for bosons.
        method: "sample", for a fixed number of beads, or "solve", for the limit of many.
        propagator: For "sample", the propagator of one step.
        steps: For "sample", the number of steps in a path.
        thermodynamics: Whether the free energy and its derivatives are wanted.
        fix_at: The position of the particle that is fixed for a conditional density.
        spin: The total spin of a ground state, if it is fixed.
        angular_momentum: The angular momentum of a ground state, if it is fixed.
        ground_method: "diagonalisation" or "diffusion", if the method of a ground state is fixed.
        backflow: Whether the trial state of a ground state has backflow, if that is fixed.
        start: The dressed propagator from which the tuning of a trial state starts.
        extra_spins: In an addition spectrum, where S_z is free, the number of spins above that of
            Hund's rule that are tried if nothing ranks them.
        fields: In an addition spectrum of a round dot, all the fields that one search serves.
        detuning: The detuning for which the confinement has been tilted.
    """

    system: System
    tau: float
    xi: Fraction = FERMI
    method: str = "sample"
    propagator: Propagator | None = None
    steps: int | None = None
    thermodynamics: bool = False
    fix_at: tuple[float, ...] | None = None
    spin: float | None = None
    angular_momentum: int | None = None
    ground_method: str | None = None
    backflow: bool | None = None
    start: Dressed | None = None
    extra_spins: int | None = None
    fields: tuple[float, ...] = ()
    detuning: float | None = None

    def columns(self) -> Row:
        """The columns that say which system a row is for."""
        system = self.system
        row = {"up": system.up, "down": system.down, "dim": system.dim} | format_trap(system)
        row |= {"interaction": label(system.interaction)} | format_statistics(self.xi)
        row |= {} if self.detuning is None else {"detuning": self.detuning}
        row |= {"fix_at": ",".join(f"{x:g}" for x in self.fix_at)} if self.fix_at else {}
        return row | system.units.columns()


def seed_of(options: Options) -> int:
    """The seed that the options give, or else a random one."""
    return secrets.randbits(32) if options.seed is None else options.seed


class Job(Findings, Resumable, ABC):
    """The work on one point. It is a frozen dataclass, and `advanced` gives its next stage."""

    if TYPE_CHECKING:

        @property
        def plan(self) -> Point: ...
        @property
        def finished(self) -> bool: ...
        @property
        def sweeps(self) -> int: ...
        @property
        def sampling_seconds(self) -> float: ...

    @abstractmethod
    def advanced(self, workers: Workers = on_this_machine, seconds: float = 0.5) -> Self:
        """The job after one more step, whose tasks take about so many seconds each."""

    @abstractmethod
    def is_done(self) -> bool:
        """Whether a stopping rule of the point is met."""

    @property
    def is_warm(self) -> bool:
        """False while the next step is a warm-up, whose length is unknown."""
        return True

    @property
    def parallel_tasks(self) -> int:
        """The number of tasks that the job runs side by side."""
        return 1

    def informed(self, earlier: "Job") -> Self:
        """The job with whatever it can use of the work on another point."""
        return self

    def fraction_done(self) -> float:
        """The progress from 0 to 1, by the stopping rule that is nearest to being met."""
        plan = self.plan
        rules = [(self.sweeps, plan.sweeps), (self.sampling_seconds, plan.seconds)]
        if plan.target_error and (error := self._error_so_far) > 0:
            rules.append((plan.target_error**2, error**2))
        return min(max((done / whole for done, whole in rules if whole), default=0), 1)

    def curves(self, seconds: float) -> tuple[Mapping[str, Distribution], Arrays]:
        """The distributions and other arrays for pictures, if about so many seconds suffice."""
        return self._distributions, {}

    def draws(self) -> Arrays:
        """The binned chains for ArviZ, if the job has a single set of chains."""
        return {}

    @property
    def _error_so_far(self) -> float:
        """The error that is to fall to the target, or NaN while it is unknown."""
        return nan

    @property
    def _table(self) -> TableEffects:
        """What a tabulated confinement leaves unknown."""
        return TableEffects()

    def _stopping_warnings(self, error: float, limit: str) -> list[str]:
        """A warning if the job is unfinished, or if `error` missed the target within `limit`."""
        target = self.plan.target_error
        if not self.finished:
            return ["The run is unfinished."]
        if target is None or error <= target:
            return []
        if self._table.rules_out(target):
            return [
                f"The target error {target:g} is out of reach, as the spacing of the table alone "
                f"leaves {self._table.spacing_error:.2g}: export it on a finer grid."
            ]
        return [f"The target error {target:g} is out of reach {limit}."]


class SamplingWarning(UserWarning):
    """One of a run's `warnings`.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=fb.mc.SamplingWarning):
        ...     run = fb.sample(fb.System(3), tau=4, steps=4, sweeps=8)
        >>> "too short" in " ".join(run.warnings)
        True
    """


def with_progress(job: J) -> Iterator[J]:
    """The job after each step until it is finished, with a progress bar on a terminal."""
    name = f"tau = {job.plan.tau:g}"
    if not job.is_warm:
        with progress(f"{name}: compiling and warming up", known=False):
            job = job.advanced()
        yield job
    with progress(f"{name}: sampling") as report:
        while not job.finished:
            job = job.advanced()
            report(job.fraction_done())
            yield job


def to_the_end(job: J) -> J:
    """The job when it is finished."""
    return deque(with_progress(job), maxlen=1)[0]


def warned(result: W) -> W:
    """The result, after raising its warnings at the line that called the public function."""
    for message in result.warnings:
        warnings.warn(message, SamplingWarning, stacklevel=3)
    return result
