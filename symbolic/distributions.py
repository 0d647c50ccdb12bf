"""The density and the pair distribution of a solvable system, as sums of Gaussians.

A species has on average p_k = s_k Z_(n-k) / Z_n particles in cycles of length k, where
s_k = xi^(k-1) z_k. Two positions j places apart in such a cycle are Gaussian. Each mode gives an
axis a share of its covariance

    C_k(j) = cosh((k/2 - j) w) / (2 gamma sinh(k w/2)).
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import sympy as sp

from fermibeads.model import InputError, Propagator, System
from fermibeads.model.arguments import Statistics, as_steps, propagator_for, solvable
from fermibeads.model.motions import Motion
from fermibeads.model.tracing import is_symbolic, symbols_in
from fermibeads.symbolic.closed_forms import exchange_weight
from fermibeads.symbolic.formulas import Formula, check_names
from fermibeads.symbolic.polynomials import Ring

WeightedGaussian = tuple[Ring, Sequence[Ring]]  # a weight, and the variance on each axis or on all
Covariance = Callable[[int, int], np.ndarray]  # C_k(j), on each axis or on all
r = sp.Symbol("r")


def density(
    system: System,
    propagator: Propagator | None = None,
    *,
    steps: int | sp.Symbol = 1,
    statistics: Statistics | sp.Symbol = "fermi",
) -> dict[str, sp.Expr]:
    """The density of each spin in closed form, on the beads where two steps join.

    Args:
        system: A system with no pair force or a harmonic one. It may hold symbols.
        propagator: One step, by default the exact one. Its parameters may be symbols.
        steps: The number of steps, or a symbol.
        statistics: "fermi", "bose", a number xi or a symbol.

    Returns:
        Particles per unit volume for "up" and "down", as expressions in `tau` and the radius `r`.
        If the trap is not round they have the symbols `x`, `y` and `z` in place of `r`, or in more
        than three dimensions `x1`, `x2` and so on.

    Examples:
        >>> fb.symbolic.density(fb.System(1))["up"]
        exp(-r**2/coth(tau/2))/(pi*coth(tau/2))
    """
    return _closed_forms(system, propagator, steps, statistics, False)


def pair_distribution(
    system: System,
    propagator: Propagator | None = None,
    *,
    steps: int | sp.Symbol = 1,
    statistics: Statistics | sp.Symbol = "fermi",
) -> dict[str, sp.Expr]:
    """The distribution of the distance between two particles, in closed form.

    Args:
        system: A system with no pair force or a harmonic one, in a round trap or in two dimensions.
            It may hold symbols.
        propagator: One step, by default the exact one. Its parameters may be symbols.
        steps: The number of steps, or a symbol.
        statistics: "fermi", "bose", a number xi or a symbol.

    Returns:
        Pairs per unit distance for those of "up-up", "up-down" and "down-down" that exist, as
        expressions in `tau` and the distance `r`.

    Examples:
        >>> fb.symbolic.pair_distribution(fb.System(1, 1))["up-down"]
        r*exp(-r**2/(2*coth(tau/2)))/coth(tau/2)
    """
    return _closed_forms(system, propagator, steps, statistics, True)


def kinds(system: System, pairs: bool) -> dict[str, tuple[int, ...]]:
    """The names of the distributions that exist, with the sizes of the species in each."""
    up, down = system.up, system.down
    if not pairs:
        return {name: (n,) for name, n in (("up", up), ("down", down)) if n}
    found = {"up-up": (up,), "up-down": (up, down), "down-down": (down,)}
    return {name: sizes for name, sizes in found.items() if min(sizes) > 2 - len(sizes)}


def mixture(
    s: Sequence[Ring], z: Sequence[Sequence[Ring]], covariance: Covariance, shift: np.ndarray | None
) -> list[WeightedGaussian]:
    """The Gaussians that sum to Z times one distribution, in any arithmetic.

    Args:
        s: s_1, s_2 and so on.
        z: For each of the one or two species, Z_n, Z_(n-1) and so on down to Z_0.
        covariance: That of the relative motion.
        shift: For a density, what the centre of mass adds to the variance by having modes of its
            own. None asks for the distribution of a distance, which does not depend on them.
    """
    p = [list(enumerate((a * b for a, b in zip(s, sums[1:], strict=False)), 1)) for sums in z]
    c, n = {k: covariance(k, 0) for k in range(1, len(s) + 1)}, len(p[0])
    if shift is not None:
        return [(weight, list(c[k] + shift)) for k, weight in p[0]]
    if len(z) == 2:
        return [(a * b, list(c[k] + c[m])) for k, a in p[0] for m, b in p[1]]
    # Two particles of one species lie in different cycles, or j places apart in the same one.
    apart: list[WeightedGaussian] = [
        (s[k - 1] * s[m - 1] * z[0][k + m] / (1 + (k == m)), list(c[k] + c[m]))
        for k in c
        for m in range(k, n - k + 1)
    ]
    within: list[WeightedGaussian] = [
        (weight / (1 + (2 * j == k)), list(2 * (c[k] - covariance(k, j))))
        for k, weight in p[0]
        for j in range(1, k // 2 + 1)
    ]
    return apart + within


def _closed_forms(
    system: System, propagator: Propagator | None, steps: Ring, statistics: Ring, pairs: bool
) -> dict[str, sp.Expr]:
    """The densities, or with `pairs` the pair distributions."""
    system, xi = solvable(system, symbolic=True), exchange_weight(statistics)
    if symbols_in(system.up, system.down):
        raise InputError("A distribution needs numbers for the particles, not symbols.")
    if pairs and (system.n == 1 or not (system.is_round or system.dim == 2)):
        raise InputError("This closed form needs two particles or more, in a round or a 2D trap.")
    steps, (centre, inner) = steps if is_symbolic(steps) else as_steps(steps), system.motions
    formula, found = Formula(system, xi, propagator_for(system, propagator), steps), {}
    point = [r] if pairs or system.is_round else _coordinates(system.dim)
    check_names({sp.Symbol(name, real=True) for name in formula.taken} | set(point))
    inner = inner if system.n > 1 else centre
    covariance = partial(_covariance, formula, inner)
    shift = None if pairs else (_covariance(formula, centre, 1, 0) - covariance(1, 0)) / system.n
    for kind, sizes in kinds(system, pairs).items():
        s = [formula.cycle(k, inner) for k in range(1, max(sizes) + 1)]
        z = [[formula.by_cycles(k, inner) for k in range(n, -1, -1)] for n in sizes]
        gaussians = mixture(s, z, covariance, shift)
        total = sp.Add(*(x * _gaussian(formula, v, point) for x, v in gaussians))
        half = sp.sympify(system.dim) / 2
        surface = 2 * sp.pi**half / sp.gamma(half) * r ** (system.dim - 1) if pairs else 1
        norm = (2 * sp.pi) ** half * sp.Mul(*(sums[0] for sums in z))
        found[kind] = formula.explicit(surface * total / norm)
    return found


def _coordinates(dim: int) -> Sequence[sp.Symbol]:
    """The symbols of a point."""
    return sp.symbols([*"xyz"[:dim]] if dim <= 3 else f"x1:{dim + 1}")  # type: ignore[no-any-return]


def _covariance(formula: Formula, motion: Motion, k: int, j: int) -> np.ndarray:
    """C_k(j) on each axis. A round trap has one entry for all axes."""
    modes = formula.modes(motion)
    each = [
        sp.cosh((k - 2 * j) * m.w / 2) / sp.sinh(k * m.w / 2) if j else sp.coth(k * m.w / 2)
        for m in modes
    ]
    # The shares depend on the frequencies only in a field, where gamma is the frequency.
    shares = motion.shares([mode.gamma for mode in modes])
    rows = shares[:1] if formula.system.is_round else shares
    halves = [x / (2 * mode.gamma) for x, mode in zip(each, modes, strict=True)]
    return np.array([formula.named("C", sp.Add(*np.multiply(row, halves))) for row in rows])


def _gaussian(formula: Formula, variances: Sequence[Ring], point: Sequence[sp.Symbol]) -> sp.Expr:
    """A normalised Gaussian at a point, but for the powers of 2 pi.

    At a radius it is averaged over the directions, which for two variances gives a Bessel function.
    """
    v = [formula.named("sigma", x) for x in variances]
    height = sp.Mul(*v) ** (-sp.sympify(formula.system.dim) / (2 * len(v)))
    if len(v) == len(point):
        return height * sp.exp(-sp.Add(*(x**2 / (2 * c) for x, c in zip(point, v, strict=True))))
    a, b = (r**2 / (4 * c) for c in v)
    return height * sp.exp(-a - b) * sp.besseli(0, a - b)
