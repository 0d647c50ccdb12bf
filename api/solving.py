"""The energy of the Hamiltonian itself: exact where it can be, and sampled elsewhere."""

import math
import warnings
from dataclasses import replace
from os import PathLike
from typing import Any

from fermibeads.mc import Exact, Goal, SamplingWarning, Solution, make_goal, to_the_end, unsolved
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
    """The energy of the Hamiltonian itself, with an error that covers the step of the paths.

    Args:
        system: With any pair force and frequencies, but no field. A solvable one gets its exact
            energy.
        tau: The inverse temperature, in units of 1 / (hbar omega). `math.inf` gives the fixed-node
            ground state of a round Coulomb dot.
        seconds: All the time that it may take: by default 60, or an hour with a target.
        target_error: Stop at this total error, in units of hbar omega.
        seed: By default a random one, which the result reports.
        start: For a ground state, a dressed propagator or its file, from which tuning starts.

    Returns:
        A `Solution`, whose `energy` is in units of hbar omega.

    Examples:
        >>> dot = fb.System(up=2, down=1, interaction=fb.Coulomb(strength=1))
        >>> answer = fb.solve(dot, tau=2, target_error=0.02)
        >>> round(answer.energy.mean)
        7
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
            system, tau, Exact(thermo(system, tau).energy) if system.solvable else None, given
        )
    force = system.interaction
    is_free = isinstance(force, Coulomb) and (system.n == 1 or not force.coupling(system.n))
    solvable = replace(system, interaction=None) if is_free else system
    exact = Exact(float(ground_state(solvable).energy)) if solvable.solvable else None
    return make_goal(system, math.inf, exact, given, start or Dressed())
