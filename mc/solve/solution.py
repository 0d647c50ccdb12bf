"""The result of `solve`, and what all of its methods share: a budget, a verdict and a row.

Each method is a subclass of `Solution` that holds its own state.
"""

import time
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from math import hypot, inf, nan
from typing import Any, NamedTuple, Self, cast

import numpy as np

from fermibeads.mc.analysis import UNKNOWN, Distribution, Estimate, Extrapolation, estimated
from fermibeads.mc.backend import Workers, abandoned_after, on_this_machine, worker_threads
from fermibeads.mc.job import Arrays, Job, Point, seed_of
from fermibeads.model import InputError
from fermibeads.model.rows import Row

DEFAULT_SECONDS = 60
TARGET_SECONDS = 3600  # This caps the way to a target error, unless the user gives a cap.
GRACE = 10  # A step that has begun may end so many seconds late, so that its work is not lost.


class Outcome(StrEnum):
    """What kind of energy `solve` has found. A row names it in the column `method`."""

    EXACT = "exact"
    DIAGONALISATION = "diagonalisation"
    EXTRAPOLATED = "extrapolated"
    FIXED_NODE = "fixed-node"
    FIXED_PHASE = "fixed-phase"
    SHORTEST_STEP = "shortest step"
    VARIATIONAL = "variational"
    NONE = "none"


LIMITS = Outcome.EXTRAPOLATED, Outcome.FIXED_NODE, Outcome.FIXED_PHASE  # These reach a zero step.


class Verdict(NamedTuple):
    """The energy that can be claimed, without the Zeeman energy, and the parts of its error."""

    outcome: Outcome
    energy: float = nan
    statistical_error: float = nan
    step_error: float = nan
    warning: str | None = None
    population_error: float = 0.0
    basis_error: float = 0.0

    @property
    def error(self) -> float:
        """The error that more work can lower, which is all but that from the spacing of a table."""
        return hypot(
            self.statistical_error, self.step_error, self.population_error, self.basis_error
        )

    @property
    def is_limit(self) -> bool:
        """Whether the energy is that of a fit at zero step."""
        return self.outcome in LIMITS


@dataclass(frozen=True, repr=False)
class Solution(Job):
    """What `solve` returns: the energy of the Hamiltonian itself, finished or not.

    Attributes:
        energy: An `Estimate` in units of hbar omega. Its error holds the statistical, step,
            population and basis errors in quadrature, and that from the spacing of a table.
        variational: For diffusion Monte Carlo, the energy of the trial state. Otherwise NaN.
        free_energy: With `thermodynamics`, an `Estimate` whose error holds that of the integral
            too. So are `entropy` and `heat_capacity`, and in a field `magnetisation`, in the units
            of `thermo`. Otherwise NaN.
        superfluid_fraction: At a finite tau, the `Estimate` of 1 - I / I_classical about the z
            axis, for any statistics but that of fermions. An exact solution has it only for up to
            500 particles in a harmonic trap with no field.
        density: A `Distribution` for "up" and "down", if it is exact or a limit was taken.
        density_map: The density in the plane for each spin, unless the trap is round.
        conditional_density: With `fix_at`, a map of the others while one of spin up is there.
        pair_distribution: A `Distribution` for each pair of spins.
        warnings: Reasons to distrust the result.

    Examples:
        >>> answer = fb.solve(fb.System(6), tau=float("inf"))
        >>> answer.energy.mean, answer.row()["method"]
        (14.0, 'exact')
    """

    plan: Point
    runs: tuple[Any, ...] = ()  # the sampling that has been done
    compile_seconds: float = 0.0
    sampling_seconds: float = 0.0  # all the time that has been taken, compilation included
    finished: bool = False

    energy, magnetisation = estimated("energy"), estimated("magnetisation")
    free_energy, entropy = estimated("free_energy"), estimated("entropy")
    heat_capacity = estimated("heat_capacity")
    superfluid_fraction = estimated("superfluid_fraction")

    # What each method provides

    @abstractmethod
    def _stepped(self, workers: Workers, seconds: float) -> Self:
        """The solution after some more of the work that gains most."""

    @property
    @abstractmethod
    def verdict(self) -> Verdict:
        """The energy that the work so far supports."""

    @property
    @abstractmethod
    def _details(self) -> Row:
        """The columns of the row that belong to the method."""

    @property
    def _functions(self) -> Row:
        """The free energy and its derivatives, with their errors, if they are wanted."""
        return {}

    @property
    def _faults(self) -> list[str]:
        """The warnings that bear on the energy, apart from those about a table or a target."""
        return [self.verdict.warning] if self.verdict.warning else []

    @property
    def _target_measure(self) -> float:
        """The error that a target is for, apart from the error of a table's spacing."""
        return self.verdict.error

    @property
    def _trial_energy(self) -> Estimate:
        """The energy of the trial state, without the Zeeman energy."""
        return UNKNOWN

    @property
    def fit(self) -> Extrapolation | None:
        """The fit of the sampled energies against their steps, if there are any."""
        return None

    @property
    def terms(self) -> list[Extrapolation]:
        """Fits of parts of the energy that have independent errors, and whose limits add up."""
        return [self.fit] if self.fit else []

    # The work

    @property
    def parallel_tasks(self) -> int:
        return groups_at_once()

    @property
    def budget(self) -> float:
        """All the seconds that the solution may take."""
        return cast(float, self.plan.seconds)

    @property
    def seconds_left(self) -> float:
        """The part of the budget that has not been spent."""
        return self.budget - self.sampling_seconds

    def with_rule(self, **rule: Any) -> Self:
        """The solution with other `seconds`, or another `target_error`."""
        return replace(self, plan=replace(self.plan, **rule))

    def advanced(self, workers: Workers = on_this_machine, seconds: float = 0.5) -> Self:
        """The solution after one more step. A step that outlasts the budget is given up."""
        began = time.perf_counter() - self.sampling_seconds
        with abandoned_after(max(self.seconds_left, 0) + GRACE):
            return self.continued(workers, seconds)
        spent = time.perf_counter() - began
        return replace(self, sampling_seconds=spent).continued(workers, seconds)

    def continued(self, workers: Workers, seconds: float) -> Self:
        """The solution after one more step, however long that takes."""
        began = time.perf_counter() - self.sampling_seconds
        later = self if self.is_done() else self._stepped(workers, seconds)
        finished = replace(later, sampling_seconds=time.perf_counter() - began).is_done()
        spent = time.perf_counter() - began  # Judging the result takes time too.
        return replace(later, sampling_seconds=spent, finished=finished)

    # The result

    @cached_property
    def values(self) -> Row:
        plan, verdict, spacing = self.plan, self.verdict, self._table.spacing_error
        values = plan.columns() | {"tau": plan.tau, "energy": verdict.energy}
        values |= {"energy_error": hypot(verdict.error, spacing)} | self._functions
        values |= {"statistical_error": verdict.statistical_error, "step_error": verdict.step_error}
        values |= {"spacing_error": spacing} if spacing else {}
        values |= {"upper_bound": False, "method": verdict.outcome.value, "unit": "trap"}
        if plan.tau == inf:
            trial, least_spin = self._trial_energy, abs(plan.system.up - plan.system.down) / 2
            values |= {"variational": trial.mean, "variational_error": trial.error}
            values["population_error"] = verdict.population_error
            values |= {"spin": least_spin if plan.spin is None else plan.spin, "time_steps": ""}
        else:
            values |= {"beads": "", "sign": nan, "sign_error": nan}
        values |= self._details | {"seed": plan.seed, "sweeps": self.sweeps}
        values |= {"compile_seconds": self.compile_seconds, "seconds": self.sampling_seconds}
        return values | {"warnings": self.warnings}

    @property
    def variational(self) -> Estimate:
        return replace(self._trial_energy, mean=self._estimate("variational").mean)

    @property
    def sweeps(self) -> int:
        return sum(run.sweeps for run in self.runs)

    @property
    def warnings(self) -> list[str]:
        error = hypot(self._target_measure, self._table.spacing_error)
        stopping = self._stopping_warnings(error, f"in {self.budget:g} s")
        return [*self._faults, *self._table.warnings, *stopping]

    def curves(self, seconds: float) -> tuple[Mapping[str, Distribution], Arrays]:
        arrays: Arrays = {}
        if fit := self.fit:
            columns = np.array([fit.steps, fit.values, fit.errors])
            arrays["step_energies"] = ("step_energy_error", "run"), columns
            if fit.known is not None:
                arrays["known_step_errors"] = ("run", "source"), fit.known
        return self._distributions, arrays

    @property
    def _error_so_far(self) -> float:
        return self._target_measure if self.verdict.is_limit else nan


def groups_at_once() -> int:
    """The groups of chains that a new run gets: one for each thread, but at least two."""
    return max(worker_threads(), 2)


def with_defaults(point: Point) -> Point:
    """A point of `solve` with its seed and its seconds filled in. It refuses other options."""
    if point.sweeps or point.chains or point.warmup or not point.control_variates:
        raise InputError("solve takes only seconds, target_error and seed: it chooses the rest.")
    seconds = point.seconds or (TARGET_SECONDS if point.target_error else DEFAULT_SECONDS)
    return replace(point, seed=seed_of(point), seconds=seconds)
