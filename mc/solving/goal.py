"""What `solve` is asked for, and the runs that it may make."""

import secrets
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice
from typing import ClassVar

from fermibeads.mc.backend import cores
from fermibeads.mc.chains import Plan, check_memory, make_plan
from fermibeads.model import InputError, Propagator, System, matched
from fermibeads.model.arguments import as_system
from fermibeads.model.errors import positive
from fermibeads.model.options import MAX_SWEEPS, Options

DEFAULT_SECONDS = 60
TARGET_SECONDS = 3600  # the cap on the way to a target error, unless another is given
LONGEST_STEP = 1.5  # beyond it the step error follows no power of the step
RUNGS = 10
GROUP = 64  # chains
WARMUP_SHARE = 0.25  # of the budget, that one run's warm-up may take
SWEEP_SECONDS = 5e-6  # roughly, for each of beads n (n + 50)
LEAST_WARMUP = 464  # sweeps, which is three rounds


@dataclass(frozen=True, kw_only=True)
class Goal(Options):
    """It stands where a run has its plan. Its 0 steps are the limit of infinitely many."""

    system: System
    tau: float
    seed: int
    seconds: float
    exact: float | None  # the energy, if the system is solvable
    propagator: ClassVar[Propagator] = matched()
    steps: ClassVar[int] = 0

    @property
    def groups(self) -> int:
        return max(cores(), 2)

    @cached_property
    def ladder(self) -> list[int]:
        """The numbers of beads to choose from: 2, 3, 4, 6, 8, 12, ..., from a short enough step."""
        numbers = (first << doublings for doublings in count() for first in (2, 3))
        return list(islice((m for m in numbers if self.tau / m <= LONGEST_STEP), RUNGS))

    def plan(self, beads: int, groups: int | None = None) -> Plan:
        """A run with no end of its own. Its groups are alike on any machine and for any beads."""
        n = self.system.n
        sweeps = WARMUP_SHARE * self.seconds / (SWEEP_SECONDS * beads * n * (n + 50))
        plan = make_plan(
            self.system,
            self.tau,
            self.propagator,
            steps=beads,
            seed=self.seed,
            chains=2 * GROUP,
            sweeps=MAX_SWEEPS,
            warmup=int(min(max(sweeps, LEAST_WARMUP), MAX_SWEEPS)),
        )
        plan = replace(plan, chains=GROUP * (groups or self.groups), largest_group=GROUP)
        check_memory(plan.action.shape, plan.chains)
        return plan


def make_goal(system: System, tau: float, exact: float | None, given: Options) -> Goal:
    """A goal, or a refusal."""
    if given != Options(seed=given.seed, seconds=given.seconds, target_error=given.target_error):
        raise InputError("solve takes only seconds, target_error and seed: it chooses the rest.")
    goal = Goal(
        system=as_system(system),
        tau=float(positive("tau", tau)),
        exact=exact,
        seed=secrets.randbits(32) if given.seed is None else given.seed,
        seconds=given.seconds or (TARGET_SECONDS if given.target_error else DEFAULT_SECONDS),
        target_error=given.target_error,
    )
    if exact is None:
        goal.plan(goal.ladder[0])
    return goal
