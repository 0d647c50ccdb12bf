"""`solve`: the checks of its arguments, and the choice of its method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from os import PathLike
from typing import Any

import numpy as np

from fermibeads import mc
from fermibeads.mc import Point, Solution
from fermibeads.methods.diagonalising import allowed_spins
from fermibeads.methods.distributions import MAX_RADIUS
from fermibeads.methods.exact import thermo
from fermibeads.methods.search import DIAGONALISATION, DIFFUSION, Search
from fermibeads.methods.solvable import exact_solution, to_solve
from fermibeads.model import Dressed, Harmonic, InputError, Propagator, System
from fermibeads.model.arguments import (
    FERMI,
    Statistics,
    Temperature,
    as_angular_momentum,
    as_system,
    as_xi,
    inverse_temperature,
)
from fermibeads.model.errors import flag, one_of, positive, rational
from fermibeads.model.oscillator import is_circular
from fermibeads.model.parsing import is_endless
from fermibeads.model.rows import Row
from fermibeads.support.propagator_files import propagator_from


def solve(
    system: System,
    tau: float | None = None,
    *,
    temperature: Temperature = None,
    seconds: float | None = None,
    target_error: float | None = None,
    seed: int | None = None,
    start: Propagator | str | None = None,
    statistics: Statistics = "fermi",
    spin: float | str | None = None,
    angular_momentum: int | None = None,
    method: str | None = None,
    backflow: bool | None = None,
    thermodynamics: bool = False,
    fix_at: Sequence[float] | None = None,
) -> Solution:
    """The energy of the Hamiltonian itself, with an error that covers the step of the paths.

    At a temperature the limits of `sample` hold, and tau may be up to 3072. Diffusion Monte Carlo
    takes up to 300 electrons and a strength of 100. It takes 24 electrons with a field, an angular
    momentum or a trap that is not round. In a large open shell its trial state keeps only some of
    the ways to fill the shell.

    A ground state has a pair distribution if its total spin is (up - down) / 2. In a trap that is
    not round, that needs the method "diffusion".

    Args:
        system: A system with any pair force, trap and field. A solvable one gets its exact energy
            and density.
        tau: The inverse temperature, in units of 1 / (hbar omega). `math.inf` gives the lowest
            state of any total spin that `up` and `down` allow.
        temperature: Such as "4K", in place of tau, for a system with a `trap`.
        seconds: All the time that it may take: by default 60, or an hour with a target.
        target_error: Stop at this total error, in units of hbar omega.
        seed: The seed of the random numbers. By default one is drawn, and the row reports it.
        start: For a ground state, a dressed propagator or its file, from which tuning starts.
        statistics: "fermi", "bose" or a number xi, which is the weight of each exchange. In a field
            or at tau = inf, a system that has no exact answer takes only fermions.
        spin: At tau = inf, the total spin of the state that is wanted.
        angular_momentum: At tau = inf in a round 2D trap, the angular momentum of that state. It
            is in units of hbar, and positive in the sense that the field favours.
        method: At tau = inf, "diagonalisation" or "diffusion". By default it is the one that
            gives the wanted error sooner. Diffusion Monte Carlo gives an upper bound.
        backflow: At tau = inf, whether diffusion Monte Carlo is to be used with backflow or
            without. By default it has backflow, which lowers the energy, unless `seconds` are too
            few for that.
        thermodynamics: Whether to find the free energy, the entropy, the heat capacity and, in a
            field, the magnetisation too. A target then holds for the free energy as well, and for
            the heat capacity over 5 tau.
        fix_at: A point, in units of sqrt(hbar / m omega), for the conditional density.

    Returns:
        A `Solution`, whose `energy` is in units of hbar omega.

    Examples:
        >>> dot = fb.System(up=2, down=1, interaction=fb.Coulomb(strength=1))
        >>> answer = fb.solve(dot, tau=2, target_error=0.02)
        >>> round(answer.energy.mean)
        7
    """
    tau = inverse_temperature(system, tau, temperature, cold=True)
    options: Row = {"seconds": seconds, "target_error": target_error, "seed": seed}
    options |= {"angular_momentum": angular_momentum, "thermodynamics": thermodynamics}
    options |= {"fix_at": fix_at, "spin": spin, "ground_method": method, "backflow": backflow}
    return mc.warned(mc.to_the_end(unsolved(system, tau, start, statistics, **options)))


def unsolved(
    system: System,
    tau: float | Fraction,
    start: object = None,
    statistics: Statistics = "fermi",
    **options: Any,
) -> Solution:
    """The job for the arguments of `solve`, before any work is done."""
    system, xi = as_system(system), as_xi(statistics)
    start = propagator_from(str(start)) if isinstance(start, str | PathLike) else start
    if not (start is None or (is_endless(tau) and isinstance(start, Dressed))):
        raise InputError("start must be a dressed propagator, and tau must then be inf.")
    tau = math.inf if is_endless(tau) else float(positive("tau", tau))
    point = Point(system=system, tau=tau, xi=xi, method="solve", start=start, **options)
    return solution_for(point)


def solution_for(point: Point) -> Solution:
    """The job that solves a point, before any work is done. It refuses what no method takes."""
    system = to_solve(point.system, point.tau, point.xi)
    point = replace(point, angular_momentum=_angular_momentum(point))
    fix_at = check_extras(system, point.tau, point.thermodynamics, point.fix_at)
    point = mc.with_defaults(_with_spin_and_method(replace(point, fix_at=fix_at)))
    if not point.fields and (exact := exact_solution(point, system)):
        return exact
    if point.tau == math.inf:
        return Search.of(point)
    if point.thermodynamics:
        return mc.IntegratedSolution.around(point, _free_model(system, point.xi))
    return mc.ThermalSolution.of(point)


def check_extras(
    system: System, tau: float | Fraction, thermodynamics: object, fix_at: object
) -> tuple[float, ...] | None:
    """Checks the arguments `thermodynamics` and `fix_at`, and returns the second as floats."""
    if flag("thermodynamics", thermodynamics) and tau == math.inf:
        raise InputError("thermodynamics needs a finite tau: at zero temperature F is the energy.")
    if fix_at is None:
        return None
    if (point := np.asarray(fix_at, object)).shape != (system.dim,):
        raise InputError(f"fix_at must be a point of {system.dim} coordinates.")
    if system.n < 2 or system.solvable or not system.interaction:
        raise InputError(
            "A conditional density is sampled, so fix_at needs two particles or more, and a pair "
            "force that has no exact answer."
        )
    if not all(abs(rational("fix_at", x)) <= MAX_RADIUS for x in point):
        raise InputError(f"Each coordinate of fix_at must be within {MAX_RADIUS:,} of zero.")
    return tuple(float(rational("fix_at", x)) for x in point)


def _angular_momentum(point: Point) -> int | None:
    """The angular momentum that a point asks for, checked."""
    if point.angular_momentum is None:
        return None
    if point.tau != math.inf or not is_circular(point.system):
        raise InputError("angular_momentum is for tau = inf, in a round trap in two dimensions.")
    if point.xi != FERMI or isinstance(point.system.interaction, Harmonic):
        raise InputError("angular_momentum is for fermions with the Coulomb force, or with none.")
    return as_angular_momentum(point.angular_momentum)


def _with_spin_and_method(point: Point) -> Point:
    """The point with its spin and method checked. Some options are only for diffusion."""
    if point.tau < math.inf:
        given = {"spin": point.spin, "method": point.ground_method, "backflow": point.backflow}
        if names := [name for name, value in given.items() if value is not None]:
            raise InputError(f"Leave out {' and '.join(names)}: such options are for tau = inf.")
        return point
    spins, method = allowed_spins(point.system, point.spin), point.ground_method
    if point.spin is not None and point.xi != FERMI:
        raise InputError("spin is for fermions.")
    method = None if method is None else one_of("method", method, (DIAGONALISATION, DIFFUSION))
    if point.backflow is not None:
        flag("backflow", point.backflow)
    if point.fix_at or point.backflow is not None or point.start not in (None, Dressed()):
        if method == DIAGONALISATION:
            raise InputError(
                "start, fix_at and backflow are for diffusion Monte Carlo: leave out method."
            )
        method = DIFFUSION
    return replace(point, spin=None if point.spin is None else spins[0] / 2, ground_method=method)


def _free_model(system: System, xi: Fraction) -> Callable[[float], Row]:
    """The thermodynamic functions against tau, with no force and only the trap's quadratic part.

    Particles that keep their order on a line count as fermions of one spin, once for each order of
    their own spins.
    """
    axes, (alike, xi) = None if system.has_unit_trap else system.axes, mc.as_matched(system, xi)
    free = System(alike.up, alike.down, system.dim, frequencies=axes, field=system.cyclotron)
    orders = math.log(math.comb(system.n, system.up) // math.comb(alike.n, alike.up))

    @cache
    def functions(tau: float) -> Row:
        found = vars(thermo(free, tau, statistics=xi))
        entropy, free_energy = found["entropy"] + orders, found["free_energy"] - orders / tau
        return found | {"entropy": entropy, "free_energy": free_energy}

    return functions
