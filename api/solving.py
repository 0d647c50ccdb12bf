"""The energy of the Hamiltonian itself: exact where it can be, and sampled elsewhere."""

import math
import warnings
from typing import Any

from fermibeads.mc import Goal, SamplingWarning, Solution, make_goal, to_the_end
from fermibeads.model import InputError, System
from fermibeads.model.arguments import as_system
from fermibeads.model.errors import positive
from fermibeads.model.options import Options
from fermibeads.thermodynamics import thermo


def solve(
    system: System,
    tau: float,
    *,
    seconds: float | None = None,
    target_error: float | None = None,
    seed: int | None = None,
) -> Solution:
    """The energy at temperature 1 / `tau`, with an error that covers the step of the path integral.

    It stops after `seconds` in all, by default 60, or at a total error of `target_error`, which
    alone is given an hour. A solvable system gets its exact energy.
    """
    goal = goal_for(system, tau, seconds=seconds, target_error=target_error, seed=seed)
    solution = to_the_end(Solution(goal))
    for message in solution.warnings:
        warnings.warn(message, SamplingWarning, stacklevel=2)
    return solution


def goal_for(system: System, tau: Any, **options: Any) -> Goal:
    """A goal from the arguments of `solve`, or a refusal."""
    if isinstance(tau, float) and tau == math.inf:
        raise InputError("tau must be finite: for a ground state, optimize the dressed propagator.")
    tau = positive("tau", tau)
    exact = thermo(system, tau).energy if as_system(system).solvable else None
    return make_goal(system, tau, exact, Options(**options))
