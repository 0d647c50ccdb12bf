"""What path-integral and diffusion Monte Carlo share: groups of independent Markov chains.

A group is the unit of work for one core, device or worker. Its numbers depend only on its plan,
its own number and its count of sweeps, and not on where it runs or on how its work is cut up.
"""

import hashlib
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from fermibeads.mc.analysis import SIGNIFICANT, TimeSeries, Trace
from fermibeads.mc.backend import Task, Workers, on_this_machine, seconds_compiling
from fermibeads.mc.state import Resumable, Stored, stacked
from fermibeads.model import System
from fermibeads.model.parsing import format_interaction
from fermibeads.model.rows import format_trap

T = TypeVar("T")
P = TypeVar("P", bound=Any)  # a plan: the `Plan` of paths, or a `WalkPlan`
G = TypeVar("G", bound=Any)  # a group: a `Group` of paths, or `Populations` of walkers

START, WARMUP, SAMPLING, RINGS, TUNING = range(5)  # Each phase has its own random streams.
MIN_SWEEPS = 64  # With fewer sweeps some bins of a trace are empty, and it is not judged.
MAX_R_HAT = 1.05  # A larger split R-hat means that the chains are short beside their memory.
MAX_TAIL_INDEX = 0.75  # A variance needs less than 1/2, and Hill's estimate of the index is noisy.
ROUNDING = 1e-12  # No smaller relative error is claimed, since sums of floats do not hold it.
MAX_GROWTH = 8  # A step adds at most this multiple of the sweeps so far, which set its pace.


class Advice(NamedTuple):
    """The remedies that a warning offers, which depend on the options that the user has."""

    rare_events: str
    warmup: str


FOR_SAMPLE = Advice("run longer, or use fewer steps", "start again with a larger warmup")
FOR_SOLVE = Advice("give it more seconds", "solve anew with more seconds")


@dataclass(frozen=True, repr=False)
class Chains(Resumable, ABC, Generic[P, G]):
    """Groups of chains that advance side by side, and the time that they have taken."""

    plan: P
    groups: tuple[G, ...] = ()  # There are none before the warm-up is done.
    compile_seconds: float = 0.0
    warmup_seconds: float = 0.0
    sampling_seconds: float = 0.0
    finished: bool = False

    @property
    def is_warm(self) -> bool:
        """Whether there are chains that can be sampled without a warm-up."""
        return bool(self.groups) and self.groups[0].x.size > 0

    @property
    def sweeps(self) -> int:
        """The number of measured sweeps of each chain."""
        return self.groups[0].trace.sweeps if self.groups else 0

    @property
    def non_finite(self) -> int:
        """The number of proposals and measurements that were NaN or infinite."""
        return sum(group.non_finite for group in self.groups)

    @cached_property
    def trace(self) -> Trace:
        """The binned, weighted measurements of all chains."""
        return Trace.joined([group.trace for group in self.groups])

    @abstractmethod
    def warm_ups(self) -> list[Task[G]]:
        """The tasks that each give one warm group."""

    @abstractmethod
    def advances(self, sweeps: int) -> list[Task[G]]:
        """The tasks that each take one group to this many sweeps."""

    def advanced(self, workers: Workers = on_this_machine, seconds: float = 0.5) -> Self:
        """The chains after their warm-up, or else after about so many seconds of sampling."""
        tasks = self.advances(self._next_stop(seconds)) if self.is_warm else self.warm_ups()
        groups, compiling, working = timed(workers, self.plan, tasks)
        later = replace(self, groups=groups, compile_seconds=self.compile_seconds + compiling)
        if not self.is_warm:
            return replace(later, warmup_seconds=self.warmup_seconds + working)
        later = replace(later, sampling_seconds=self.sampling_seconds + working)
        return replace(later, finished=later.is_done())

    def with_groups(self, count: int, workers: Workers, seconds: float) -> Self:
        """The chains with more groups, which catch up while the others wait."""
        wider, first = replace(self, plan=self.plan.with_groups(count)), self.groups[0]
        wider.plan.check_memory(count)
        new, compiling, _ = timed(workers, wider.plan, wider.warm_ups()[len(self.groups) :])
        for group in new:
            group.trace = Trace.empty(*first.trace.sums.shape[1:])
            group.histograms.width = first.histograms.width
        late = replace(wider, groups=new, sampling_seconds=0)
        while late.sweeps < self.sweeps:
            tasks = late.advances(min(late._next_stop(seconds), self.sweeps))
            new, _, working = timed(workers, late.plan, tasks)
            late = replace(late, groups=new, sampling_seconds=late.sampling_seconds + working)
        compiling += self.compile_seconds
        return replace(wider, groups=self.groups + new, compile_seconds=compiling)

    def is_done(self) -> bool:
        """False, for chains that have no stopping rule of their own."""
        return False

    def state(self) -> Stored:
        """The times, and the arrays of all groups."""
        return super().state() | {"groups": stacked(self.groups)}

    def _next_stop(self, seconds: float) -> int:
        """The count of sweeps, in whole blocks, that about `seconds` more would reach."""
        sweeps, block = self.sweeps, max(group.block for group in self.groups)
        more = min(seconds * sweeps / self.sampling_seconds, MAX_GROWTH * sweeps) if sweeps else 0
        return int((int(sweeps + max(more, 0)) // block + 1) * block)

    def _non_finite_warnings(self) -> list[str]:
        text = f"{self.non_finite} weights or measurements were non-finite and are left out."
        return [text] if self.non_finite else []


def stream_of(
    seed: int, system: System, point: tuple[object, ...], labels: tuple[int, ...]
) -> np.random.SeedSequence:
    """An independent source of random numbers for each seed, system, point and labels."""
    place = system.up, system.down, system.dim, format_interaction(system.interaction)
    digest = hashlib.sha256(repr((*place, *format_trap(system).values(), *point)).encode()).digest()
    return np.random.SeedSequence([seed, int.from_bytes(digest[:16])], spawn_key=labels)


def timed(
    workers: Workers, plan: P, tasks: Sequence[Task[T]]
) -> tuple[tuple[T, ...], float, float]:
    """The results of the tasks, the wall time spent compiling, and the rest of the wall time."""
    start = time.perf_counter()
    groups, waits = zip(*workers([partial(_with_wait, plan, task) for task in tasks]), strict=True)
    return groups, max(waits), time.perf_counter() - start - max(waits)


def _with_wait(plan: P, task: Task[T]) -> tuple[T, float]:
    """The result of a task, and the seconds that it spent compiling."""
    plan.check_memory(1)  # This may be another machine than the one that made the plan.
    before = seconds_compiling()
    return task(), seconds_compiling() - before


def series_warnings(
    energies: Sequence[TimeSeries],
    plain: TimeSeries,
    parts: Sequence[TimeSeries] = (),
    advice: Advice = FOR_SAMPLE,
) -> list[str]:
    """The reasons to distrust the errors of sampled energies.

    `plain` is the first energy without control variates. Of the `parts`, such as the kinetic
    energy, only the agreement between the chains is judged.
    """
    found, energy = [], energies[0]
    if (r_hat := max(part.r_hat for part in (*energies, *parts))) > MAX_R_HAT:
        found.append(
            f"The chains disagree (split R-hat {r_hat:.2f}): the run is too short for their "
            "autocorrelation, or they are stuck apart."
        )
    if max(part.drift for part in energies) > SIGNIFICANT:
        found.append("The energy drifts between the halves of the run: the chains had not settled.")
    if (index := max(part.tail_index for part in energies)) > MAX_TAIL_INDEX:
        found.append(
            f"The energy has heavy tails (index {index:.2f}), so its error may be too small: "
            f"{advice.rare_events}."
        )
    if abs(energy.mean - plain.mean) > SIGNIFICANT * np.hypot(energy.error, plain.error):
        found.append(
            "The energies with and without control variates disagree: rare configurations are "
            "being missed, or the chains had not settled."
        )
    return found
