"""What `solve` is asked for, and the runs that it may make."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import count, islice
from math import inf
from typing import Any, ClassVar

from fermibeads.mc.analysis import Distribution
from fermibeads.mc.backend import cores
from fermibeads.mc.chains import Plan, WalkPlan, check_ground, check_memory, fastest, make_plan
from fermibeads.mc.tuning import Tuning
from fermibeads.model import InputError, Propagator, System, matched
from fermibeads.model.arguments import FERMI
from fermibeads.model.options import MAX_SWEEPS, Options

MATCHED = matched()
DEFAULT_SECONDS = 60
TARGET_SECONDS = 3600  # the cap on the way to a target error, unless another is given
LONGEST_STEP = 1.5  # beyond it the step error follows no power of the step
LONGEST_TIME_STEP = 0.1  # the same, for a projection
RUNGS = 10
GROUP = 64  # chains
WARMUP_SHARE = 0.25  # of the budget, that one run's warm-up may take
SWEEP_SECONDS = 5e-6  # roughly, for each of beads n (n + 50)
LEAST_WARMUP = 464  # sweeps, which is three rounds


@dataclass(frozen=True)
class Exact:
    """The answer for a solvable system, which the exact side finds when it is asked."""

    energy: float
    density: Callable[[], dict[str, Distribution]] = field(default=dict, compare=False)


@dataclass(frozen=True, kw_only=True)
class Goal(Options):
    """It stands where a run has its plan. Its 0 steps are the limit of infinitely many."""

    system: System
    tau: float
    seed: int
    seconds: float
    exact: Exact | None
    xi: Fraction = FERMI  # the weight of an exchange; only an exact answer may have another
    propagator: Propagator = MATCHED  # or at tau = inf the dressed one from which tuning starts
    has_backflow: bool = True  # without, the nodes are those of the published ground states
    steps: ClassVar[int] = 0

    @property
    def groups(self) -> int:
        return max(cores(), 2)

    @property
    def is_ground(self) -> bool:
        return self.tau == inf

    def walk(self, tuning: Tuning | None, steps: int = 0) -> WalkPlan:
        """A walk on the tuned state, whose longest step is cut into `steps`."""
        if tuning is None:
            return WalkPlan(self.system, self.seed, self.groups)
        longest = min(tuning.step, LONGEST_TIME_STEP) if steps else tuning.step
        return WalkPlan(self.system, self.seed, len(tuning.x), tuning.trial, longest, steps)

    @cached_property
    def ladder(self) -> list[int]:
        """The numbers of beads to choose from: 2, 3, 4, 6, 8, 12, ..., from a short enough step."""
        numbers = (first << doublings for doublings in count() for first in (2, 3))
        least = self.tau * fastest(self.system) / LONGEST_STEP
        return list(islice((m for m in numbers if m >= least), RUNGS))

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


def make_goal(
    system: System,
    tau: Any,
    exact: Exact | None,
    given: Options,
    propagator: Propagator = MATCHED,
    xi: Fraction = FERMI,
) -> Goal:
    """A goal, or a refusal."""
    if given != Options(seed=given.seed, seconds=given.seconds, target_error=given.target_error):
        raise InputError("solve takes only seconds, target_error and seed: it chooses the rest.")
    goal = Goal(
        system=system,
        tau=float(tau),
        propagator=propagator,
        exact=exact,
        xi=xi,
        seed=secrets.randbits(32) if given.seed is None else given.seed,
        seconds=given.seconds or (TARGET_SECONDS if given.target_error else DEFAULT_SECONDS),
        target_error=given.target_error,
    )
    if exact is None and goal.is_ground:
        check_ground(system, goal.groups * goal.walk(None).walkers)
    elif exact is None:
        goal.plan(goal.ladder[0])
    return goal
