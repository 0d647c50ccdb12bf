"""What `solve` is asked for, and the runs that it may make."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from math import inf
from typing import Annotated, Any, ClassVar

import numpy as np

from fermibeads.mc.analysis import Distribution
from fermibeads.mc.backend import cores
from fermibeads.mc.chains import MIN_STEP, Plan, WalkPlan, check_ground, fastest, make_plan
from fermibeads.mc.tuning import Tuning
from fermibeads.mc.weight import pair_errors, unresolved_energy
from fermibeads.model import InputError, Propagator, System, matched
from fermibeads.model.arguments import FERMI
from fermibeads.model.options import MAX_SWEEPS, Options

MATCHED = matched()
DEFAULT_SECONDS = 60
TARGET_SECONDS = 3600  # the cap on the way to a target error, unless another is given
LONGEST_STEP = 1.5  # beyond it the step error follows no power of the step
LONGEST_TIME_STEP = 0.1  # the same, for a projection
BEAD_COUNTS = [first << k for k in range(12) for first in (2, 3)][:-1]  # 2, 3, 4, 6, ..., 4096
RUNGS = 10
LEAST_RUNS = 3  # whose steps then span a factor of two
UNRESOLVED = 0.01  # of hbar omega or k T: the most that a step may miss of one pair's energy
GROUP = 64  # chains
WARMUP_SHARE = 0.25  # of the budget, that one run's warm-up may take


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
        """The numbers of beads to choose from: those of 2, 3, 4, 6, 8, 12, ... with short steps."""
        longest = LONGEST_STEP / fastest(self.system)
        least, most = MIN_STEP * BEAD_COUNTS[LEAST_RUNS - 1], longest * BEAD_COUNTS[-LEAST_RUNS]
        if not least <= self.tau <= most:
            raise InputError(f"To solve this system, tau must be from {least:g} to {most:g}.")
        return [m for m in BEAD_COUNTS if m >= self.tau / longest]

    @cached_property
    def resolving(self) -> list[int]:
        """The first stretch of the ladder that resolves the force and suffices for a limit."""
        most = UNRESOLVED * max(float(min(self.system.axes)), 1 / self.tau)
        found: list[int] = []
        for beads in self.ladder:
            if len(found) < RUNGS and unresolved_energy(self.system, self.tau, beads) <= most:
                found.append(beads)
            elif len(found) > LEAST_RUNS:
                break
            else:
                found = []
        if len(found) < LEAST_RUNS:
            raise InputError(
                f"The pair potential has a feature too narrow for {BEAD_COUNTS[-1]} beads at this "
                "tau: smooth it, or lower tau."
            )
        return found

    def known_errors(self, beads: Sequence[int]) -> Annotated[np.ndarray, "run source"]:
        """Roughly what the matched action adds to the energy, on each of these numbers of beads.

        Only close pairs err, and each particle after the second adds about two. What a step does
        not resolve needs a third particle to show, and has either sign on each step.
        """
        n, points = self.system.n, [(self.system, self.tau, count) for count in beads]
        waves = max(2 * n - 3, 0) * np.array([pair_errors(*point) for point in points])
        narrow = max(n - 2, 0) * np.diag([unresolved_energy(*point) for point in points]) / 2**0.5
        return np.hstack([waves, narrow, -narrow])

    def plan(self, beads: int, groups: int | None = None) -> Plan:
        """A run with no end of its own. Its groups are alike on any machine and for any beads."""
        plan = make_plan(
            self.system,
            self.tau,
            self.propagator,
            steps=beads,
            seed=self.seed,
            chains=2 * GROUP,
            sweeps=MAX_SWEEPS,
            warmup=MAX_SWEEPS,
        )
        chains, seconds = GROUP * (groups or self.groups), WARMUP_SHARE * self.seconds
        plan = replace(plan, chains=chains, largest_group=GROUP, warmup_seconds=seconds)
        plan.check_memory(plan.groups)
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
        check_ground(system)
        goal.walk(None).check_memory(goal.groups)
    elif exact is None:
        goal.plan(goal.ladder[0])
    return goal
