"""The energy of the Hamiltonian itself: exact where it can be, and sampled elsewhere."""

import math
import warnings
from dataclasses import replace
from os import PathLike
from typing import Any

from fermibeads.mc import Goal, SamplingWarning, Solution, make_goal, to_the_end, unsolved
from fermibeads.model import Coulomb, Dressed, InputError, Propagator, System
from fermibeads.model.arguments import sampled
from fermibeads.model.errors import positive
from fermibeads.model.options import Options
from fermibeads.model.spelling import is_endless
from fermibeads.propagator_files import propagator_from
from fermibeads.symbolic.closed_forms import ground_state
from fermibeads.thermodynamics import thermo


def solve(
    system: System,
    tau: float,
    *,
    seconds: float | None = None,
    target_error: float | None = None,
    seed: int | None = None,
    start: Propagator | str | None = None,
) -> Solution:
    """The energy at temperature 1 / `tau`, with an error that covers the step of the path integral.

    It stops after `seconds` in all, by default 60, or at a total error of `target_error`, which
    alone is given an hour. A solvable system gets its exact energy. `tau=math.inf` gives the
    fixed-node ground state of a Coulomb dot, whose tuning may `start` from a dressed propagator
    or its file.
    """
    goal = goal_for(system, tau, start, seconds=seconds, target_error=target_error, seed=seed)
    solution = to_the_end(unsolved(goal))
    for message in solution.warnings:
        warnings.warn(message, SamplingWarning, stacklevel=2)
    return solution


def goal_for(system: System, tau: Any, start: Any = None, **options: Any) -> Goal:
    """A goal from the arguments of `solve`, or a refusal."""
    system, given = sampled(system), Options(**options)
    start = propagator_from(str(start)) if isinstance(start, str | PathLike) else start
    if start is not None and not (is_endless(tau) and isinstance(start, Dressed)):
        raise InputError("start must be a dressed propagator, and tau must then be inf.")
    if not is_endless(tau):
        tau = positive("tau", tau)
        return make_goal(
            system, tau, thermo(system, tau).energy if system.solvable else None, given
        )
    force = system.interaction
    is_free = isinstance(force, Coulomb) and (system.n == 1 or not force.coupling(system.n))
    solvable = replace(system, interaction=None) if is_free else system
    exact = float(ground_state(solvable).energy) if solvable.solvable else None
    return make_goal(system, math.inf, exact, given, start or Dressed())
