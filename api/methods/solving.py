"""The energy of the Hamiltonian itself: exact where it can be, and sampled elsewhere."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import count, pairwise
from os import PathLike
from typing import Any

import numpy as np

from fermibeads import mc
from fermibeads.mc import Distribution, Solution
from fermibeads.methods.distributions import PATIENCE, ensemble_of
from fermibeads.methods.thermodynamics import thermo
from fermibeads.model import Coulomb, Dressed, Harmonic, InputError, Propagator, System, matched
from fermibeads.model.arguments import (
    FERMI,
    Statistics,
    as_angular_momentum,
    as_system,
    as_xi,
    sampled,
)
from fermibeads.model.errors import positive
from fermibeads.model.parsing import is_endless
from fermibeads.model.rows import Row
from fermibeads.numeric import levels
from fermibeads.numeric.canonical import cost
from fermibeads.numeric.distributions import Gaussian
from fermibeads.numeric.grids import OutOfReach
from fermibeads.numeric.precision import Context, Real, context, result
from fermibeads.support.propagator_files import propagator_from
from fermibeads.symbolic.closed_forms import ground_state
from fermibeads.symbolic.shells import fill_motion, inner_quanta

BINS_PER_RADIUS = 20  # of an exact density; the radius is the root mean square
BEYOND = 1e-13  # the share of the particles that may lie past its last bin
COLD = 10**7  # a tau that stands for zero temperature, on a grid
FROZEN = 45  # tau times the gap, from which no excited state shows in a float


def solve(
    system: System,
    tau: float,
    *,
    seconds: float | None = None,
    target_error: float | None = None,
    seed: int | None = None,
    start: Propagator | str | None = None,
    statistics: Statistics = "fermi",
    angular_momentum: int | None = None,
) -> Solution:
    """The energy of the Hamiltonian itself, with an error that covers the step of the paths.

    Args:
        system: With any pair force, trap and field. A solvable one gets its exact energy
            and density.
        tau: The inverse temperature, in units of 1 / (hbar omega). `math.inf` gives the ground
            state of a Coulomb dot at fixed nodes or a fixed phase, which is an upper bound.
        seconds: All the time that it may take: by default 60, or an hour with a target.
        target_error: Stop at this total error, in units of hbar omega.
        seed: By default a random one, which the result reports.
        start: For a ground state, a dressed propagator or its file, from which tuning starts.
        statistics: "fermi", or for a solvable system also "bose" or a number xi.
        angular_momentum: For the lowest state with so many hbar in a round 2D trap, positive in
            the sense that the field favours. In a field the default is to search for the lowest.

    Returns:
        A `Solution`, whose `energy` is in units of hbar omega.

    Examples:
        >>> dot = fb.System(up=2, down=1, interaction=fb.Coulomb(strength=1))
        >>> answer = fb.solve(dot, tau=2, target_error=0.02)
        >>> round(answer.energy.mean)
        7
    """
    options: Row = {"seconds": seconds, "target_error": target_error, "seed": seed}
    options["angular_momentum"] = angular_momentum
    return mc.warned(mc.to_the_end(unsolved(system, tau, start, statistics, **options)))


def unsolved(
    system: System,
    tau: float | Fraction,
    start: object = None,
    statistics: Statistics = "fermi",
    **options: Any,
) -> Solution:
    """The job for the arguments of `solve` before any work is done, or a refusal."""
    system, xi = as_system(system), as_xi(statistics)
    start = propagator_from(str(start)) if isinstance(start, str | PathLike) else start
    if start is not None and not (is_endless(tau) and isinstance(start, Dressed)):
        raise InputError("start must be a dressed propagator, and tau must then be inf.")
    tau = math.inf if is_endless(tau) else positive("tau", tau)
    propagator = start or (Dressed() if tau == math.inf else matched())
    given = mc.Problem(system=system, tau=float(tau), propagator=propagator, xi=xi, **options)
    plain, turning = to_solve(system, tau, xi), _angular_momentum(given)
    given = replace(given, angular_momentum=turning)
    if tau == math.inf:
        return Solution(_ground_solver(given, plain))
    exact = _exact(plain, tau, xi) if plain.solvable else _on_a_grid(plain, tau, xi)
    return Solution(mc.ThermalSolver.of(given, exact))


def _on_a_grid(system: System, tau: float | Fraction, xi: Fraction) -> mc.Exact | None:
    """For a confinement with no pair force, unless only sampling can do it."""
    if system.interaction or not system.confinement:
        return None
    tau = COLD / min(system.axes) if tau == math.inf else tau
    try:
        found = levels.ensemble(system, [float(tau)], xi)
    except OutOfReach:
        if xi == FERMI and tau < COLD / min(system.axes):
            return None
        raise

    def density(seconds: float = 0) -> dict[str, Distribution]:
        return {
            f"{kind} map": Distribution(edges, x, 0 * x)
            for kind, (edges, x) in found.maps(float(tau)).items()
        }

    warning = " ".join(found.warnings) or None
    return mc.Exact(found.at(float(tau))["energy"], density, found.error, warning)


def _exact(system: System, tau: float | Fraction, xi: Fraction) -> mc.Exact:
    found = ground_state(system, xi) if tau == math.inf else thermo(system, tau, statistics=xi)
    return mc.Exact(float(found.energy), partial(density_if_any, system, tau, xi))


def _angular_momentum(given: mc.Problem) -> int | None:
    if given.angular_momentum is None:
        return None
    if given.tau != math.inf or not mc.is_circular(given.system):
        raise InputError("angular_momentum is for tau = inf, in a round trap in two dimensions.")
    if given.xi != FERMI or isinstance(given.system.interaction, Harmonic):
        raise InputError("angular_momentum is for fermions with the Coulomb force, or with none.")
    return as_angular_momentum(given.angular_momentum)


def _no_density(seconds: float = 0) -> dict[str, Distribution]:
    return {}


def _ground_solver(given: mc.Problem, system: System) -> mc.GroundSolver:
    turning, field = given.angular_momentum, abs(float(system.cyclotron))
    if system.confinement and (exact := _on_a_grid(system, math.inf, given.xi)):
        return mc.GroundSolver.of(given, exact)
    if not system.solvable:
        is_known = turning is not None or (system.is_round and not field)
        solver = (mc.GroundSolver if is_known else mc.SearchSolver).of(given, None, sector=turning)
        is_alone = system.confinement and len(mc.sectors_of(system)) == 1
        return mc.GroundSolver.of(given, None, sector=0) if is_alone else solver
    if turning is not None:
        quanta = mc.least_quanta(system, turning) + system.n
        energy = math.sqrt(system.stiffnesses[0]) * quanta - field * turning / 2
        return mc.GroundSolver.of(given, mc.Exact(energy, _no_density), sector=turning)
    if field and mc.is_circular(system):  # its quanta of the slow mode, less those of the fast one
        fast, slow = inner_quanta(system.species, system.motions[1], given.xi)
        turning = int(slow - fast)
    return mc.GroundSolver.of(given, _exact(system, math.inf, given.xi), sector=turning)


def to_solve(system: System, tau: float | Fraction, xi: Fraction) -> System:
    """The system, in a solvable form if it has one. Refuses what cannot be sampled otherwise."""
    force = system.interaction
    is_free = isinstance(force, Coulomb) and (system.n == 1 or not force.coupling(system.n))
    plain = replace(system, interaction=None) if is_free and tau == math.inf else system
    return plain if plain.solvable or not plain.interaction else sampled(plain, xi)


def density_if_any(
    system: System, tau: float | Fraction, xi: Fraction, seconds: float = PATIENCE
) -> dict[str, Distribution]:
    """`exact_density`, or nothing."""
    with suppress(InputError):
        return exact_density(system, tau, xi, seconds)
    return {}


def exact_density(
    system: System, tau: float | Fraction, xi: Fraction, seconds: float = PATIENCE
) -> dict[str, Distribution]:
    """Averages over bins of the radius. Refuses what would take more than about so many seconds."""
    system = to_solve(system, tau, xi)
    if not system.is_round:
        raise InputError(
            "This trap is not round, so its exact density is no function of the radius: "
            "`density` gives it at points, for a finite tau."
        )
    slow = InputError(
        "The exact density would take minutes: take fewer particles, or a higher temperature."
    )
    n = max(system.species)
    least = 1e-5 * n * (n / 3 + 200 + 20 * system.dim) * len(set(system.species))  # seconds
    if least > seconds:
        raise slow
    ensemble = ensemble_of(system, min(tau, _cold(system, xi)), None, 1, xi)
    hot = 1 / min(ensemble.tau * f for motion in system.motions for f in motion.rounded(1))
    digits = 50 + 3 * system.dim + int(hot).bit_length() + ensemble.lost
    if least * cost(digits * (7 if system.dim % 2 else 1)) ** 1.3 > seconds:  # erf is slower
        raise slow
    ctx, kinds = context(digits), ensemble.kinds(False)
    sums = {sizes: ensemble.gaussians(ctx, sizes, False, xi) for sizes in set(kinds.values())}
    found = {sizes: _binned(ctx, system.dim, *gaussians) for sizes, gaussians in sums.items()}
    return {kind: found[sizes] for kind, sizes in kinds.items()}


def _cold(system: System, xi: Fraction) -> Fraction:
    """A tau at which only the lowest level is left, however little that counts in Z."""
    centre, inner = system.motions
    fillings = [fill_motion(n, inner, xi) for n in system.species]
    odds = max(int(1 / abs(filling.degeneracy)).bit_length() for filling in fillings)
    gap = min(*centre.rounded(1), *inner.rounded(1), *(filling.gap for filling in fillings))
    return (FROZEN + odds) / gap


def _binned(ctx: Context, dim: int, terms: Sequence[Gaussian], norm: Real) -> Distribution:
    """The averages over bins of a sum of round Gaussians, divided by `norm`."""
    total = ctx.fsum(weight for weight, _ in terms)
    radius = ctx.sqrt(abs(dim * ctx.fdot((weight, v[0]) for weight, v in terms) / total))
    width, half = ctx.mpf(result(radius / BINS_PER_RADIUS, None)), ctx.mpf(dim) / 2
    first, rates = half % 1, [(weight, 1 / (2 * v[0])) for weight, v in terms]
    scale = 1 / ctx.gamma(first + 1)

    def share(x: Real) -> Real:  # the regularised incomplete gamma function P(dim / 2, x)
        whole, term = ctx.erf(ctx.sqrt(x)) if first else 1, scale * x**first * ctx.exp(-x)
        for j in range(1, dim // 2 + 1):
            whole, term = whole - term, term * x / (first + j)
        return whole

    def within() -> Iterator[tuple[Real, Real]]:  # the particles and the volume, edge by edge
        for r in (i * width for i in count()):
            inside = ctx.fdot((weight, share(rate * r * r)) for weight, rate in rates)
            yield inside / norm, ctx.pi**half / ctx.gamma(half + 1) * r**dim
            if abs(1 - inside / total) < BEYOND:
                return

    mean = np.array([result((b[0] - a[0]) / (b[1] - a[1]), None) for a, b in pairwise(within())])
    return Distribution(float(width) * np.arange(len(mean) + 1), mean, np.zeros_like(mean))
