"""Z, E and the heat capacity in the continuum, as SymPy expressions.

With one mode they are functions of w = frequency tau, or of b = exp(-w). With several, as for
unequal frequencies, a field or harmonic pairs, they are functions of the symbols of `modes`.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache, cmp_to_key
from math import gcd, prod
from operator import mul
from typing import NamedTuple, SupportsInt, TypeAlias

import sympy as sp
from flint import fmpz_poly

from fermibeads.model import InputError, System
from fermibeads.model.arguments import Statistics, as_xi, numbers_of, solvable
from fermibeads.model.errors import check_length, flag, shown, whole
from fermibeads.model.motions import Motion
from fermibeads.model.system import MAX_PARTICLES
from fermibeads.symbolic import polynomials
from fermibeads.symbolic.several_modes import Species, combined, joined
from fermibeads.symbolic.shells import factors, fill, fill_motion, inner_quanta

Xi: TypeAlias = Fraction | sp.Symbol
b, w, tau, epsilon = sp.symbols("b w tau epsilon")


class GroundState(NamedTuple):
    energy: sp.Expr
    degeneracy: int | Fraction


def partition_function(
    n: int | System,
    dim: int = 2,
    *,
    hyperbolic: bool = False,
    statistics: Statistics | sp.Symbol = "fermi",
) -> sp.Expr:
    r"""The partition function, from $Z_n = \frac1n \sum_k \xi^{k-1} z_k Z_{n-k}$.

    Args:
        n: A number of free particles of one spin, or a solvable `System`.
        dim: The dimension, with a number of particles.
        hyperbolic: For one mode, whether to write it in cosh and sinh of w.
        statistics: "fermi", "bose", a number xi or a symbol.

    Returns:
        An expression in `b`, in lowest terms for one species, or in the symbols of `modes`.

    Examples:
        >>> fb.symbolic.partition_function(2, dim=1)
        b**2/((1 - b)*(1 - b**2))
    """
    system, xi = _checked(n, dim, statistics)
    hyperbolic = flag("hyperbolic", hyperbolic)
    if _is_simple(system, xi):
        return sp.Mul(*(_partition(size, system.dim, xi, hyperbolic) for size in system.species))
    if hyperbolic:
        raise InputError("The hyperbolic form needs a single mode, and a number for xi.")
    return combined(_species(system, xi, b), "partition_function")


def energy(
    n: int | System, dim: int = 2, *, statistics: Statistics | sp.Symbol = "fermi"
) -> sp.Expr:
    r"""The energy $-d \log Z / d\tau$. For numbers use a kernel, as in floats this form overflows.

    Args:
        n: A number of free particles of one spin, or a solvable `System`.
        dim: The dimension, with a number of particles.
        statistics: "fermi", "bose", a number xi or a symbol.

    Returns:
        In units of hbar omega: for one mode a ratio of sums of cosh and sinh of `w`, in lowest
        terms with integer coefficients; otherwise an expression in the symbols of `modes`.

    Examples:
        >>> fb.symbolic.energy(2)
        (3*cosh(w) + 1)/sinh(w)
    """
    system, xi = _checked(n, dim, statistics)
    if not _is_simple(system, xi):
        check_trap(system, terms_in(system, xi))
        return combined(_species(system, xi, sp.exp(-w)), "energy")
    each = (cumulant(size, system.dim, xi, 1) for size in system.species)
    return modes(system)[b] * sp.Add(*each)


def heat_capacity(
    n: int | System, dim: int = 2, *, statistics: Statistics | sp.Symbol = "fermi"
) -> sp.Expr:
    r"""The heat capacity $-\tau^2 \, dE / d\tau$.

    Args:
        n: A number of free particles of one spin, or a solvable `System`.
        dim: The dimension, with a number of particles.
        statistics: "fermi", "bose", a number xi or a symbol.

    Returns:
        In units of Boltzmann's constant: for one mode an expression in `w`, otherwise in `tau` and
        the symbols of `modes`.

    Examples:
        >>> fb.symbolic.heat_capacity(1, dim=1)
        w**2/(2*cosh(w) - 2)
    """
    system, xi = _checked(n, dim, statistics)
    if _is_simple(system, xi):
        each = (cumulant(size, system.dim, xi, 2) for size in system.species)
        return w**2 * sp.Add(*each)
    check_trap(system, 2 * terms_in(system, xi))
    time, species = (
        w / modes(system)[b] if b in modes(system) else tau,
        _species(system, xi, sp.exp(-w)),
    )
    parts = time**2, combined(species, "variance")
    return joined(sp.Mul, parts, any(part.is_long for part in species))


def modes(system: System) -> dict[sp.Symbol, sp.Expr]:
    r"""The symbols of a system's closed forms. Each stands for $e^{-\omega \tau}$ of a mode.

    Args:
        system: With no pair force or a harmonic one.

    Returns:
        The exact frequency of each, in units of omega: first the trap's normal modes, and then
        with harmonic pairs those of the relative motion. A single mode has the symbol `b`.

    Examples:
        >>> fb.symbolic.modes(fb.System(3, field=1.5))
        {b_1: 2, b_2: 1/2}
    """
    motions = solvable(system).motions[: 1 + factors(system)[-1].is_relative]
    found = [frequency for motion in motions for frequency in frequencies(motion)]
    names = [b] if len(found) == 1 else sp.symbols(f"b_1:{len(found) + 1}")
    return dict(zip(names, found, strict=True))


def ground_state(system: System, statistics: Statistics | sp.Symbol = "fermi") -> GroundState:
    """The exact lowest energy, and the number of states that have it.

    Args:
        system: With no pair force or a harmonic one.
        statistics: "fermi", "bose" or a number xi.

    Returns:
        Its `energy` in units of hbar omega, as a SymPy number, and its `degeneracy`. For other xi
        than -1 and 1 that is the fraction with which the lowest level counts in Z.

    Examples:
        >>> fb.symbolic.ground_state(fb.System(4))
        GroundState(energy=8, degeneracy=3)
    """
    (centre, inner), xi = solvable(system).motions, as_xi(statistics)
    quanta = [Fraction(g, 2) for g in centre.counts] + inner_quanta(system.species, inner, xi)
    weight = prod(fill_motion(n, inner, xi).degeneracy for n in system.species)
    if weight < 0:
        raise InputError(f"For xi = {shown(xi)}, Z is not positive at zero temperature.")
    total = sp.Add(*map(mul, map(sp.Rational, quanta), frequencies(centre) + frequencies(inner)))
    return GroundState(total, int(weight) if weight.denominator == 1 else weight)


def frequencies(motion: Motion) -> list[sp.Expr]:
    """Of its modes, exactly."""
    return motion.frequencies(lambda x: sp.sqrt(sp.sympify(x)))


def system_of(n: int | System, dim: int) -> System:
    """The system that the first two arguments of a closed form stand for."""
    if not isinstance(n, System):
        return System(whole("n", n, 1, MAX_PARTICLES), dim=dim)
    if dim not in (2, n.dim):
        raise InputError(f"The system has dim = {n.dim}: leave out dim = {shown(dim)}.")
    return solvable(n)


def exchange_weight(statistics: Statistics | sp.Symbol) -> Xi:
    """xi, as a fraction or a symbol."""
    if isinstance(statistics, sp.Symbol):
        return statistics
    if isinstance(statistics, str) and statistics.strip().lower() == "xi":
        return sp.Symbol("xi")
    return as_xi(statistics)


def species_of(
    system: System, xi: Xi, bases: Sequence[sp.Expr], quanta: Sequence[sp.Expr]
) -> list[Species]:
    """The factors of Z, given b and the energy of a quantum for each of `modes`."""
    counts = system.motions[0].counts
    of_motion = slice(len(counts)), slice(len(counts), None)
    return [
        Species(n, first, counts, xi, bases[of_motion[i]], quanta[of_motion[i]])
        for n, first, i in factors(system)
    ]


def terms_in(system: System, xi: Xi) -> int:
    """The most that the polynomial of a species can have."""
    counts = system.motions[0].counts
    return polynomials.terms_of(max(system.species), counts, isinstance(xi, sp.Symbol))


def check_trap(system: System, uses: int) -> None:
    """Refuses a system whose numbers are too long for a form that holds each so often."""
    check_length("a frequency, field or coupling", numbers_of(system), uses)


def polynomial(coefficients: Sequence[SupportsInt], x: sp.Expr) -> sp.Expr:
    """sum_k c_k x^k for integers c_k."""
    return sp.Add(*(int(c) * x**k for k, c in enumerate(coefficients) if c))


def _checked(n: int | System, dim: int, statistics: Statistics | sp.Symbol) -> tuple[System, Xi]:
    system, xi = system_of(n, dim), exchange_weight(statistics)
    has_symbol = isinstance(xi, sp.Symbol)
    if has_symbol and xi in (w, tau, *modes(system)):
        raise InputError(f"The symbol {xi} has a meaning here already: name statistics otherwise.")
    polynomials.check_derivable(max(system.species), system.motions[0].counts, has_symbol)
    return system, xi


def _is_simple(system: System, xi: Xi) -> bool:
    return b in modes(system) and isinstance(xi, Fraction)


def _species(system: System, xi: Xi, single: sp.Expr) -> list[Species]:
    found = modes(system)
    return species_of(system, xi, [single] if b in found else [*found], [*found.values()])


def _partition(n: int, dim: int, xi: Fraction, hyperbolic: bool) -> sp.Expr:
    top, bottom = polynomials.partition_factors(n, dim, xi)
    power, scale = sp.Rational(fill(n, dim, xi).energy), polynomials.coefficients(n, (dim,), xi)[1]
    if hyperbolic:
        power += sp.Rational(top.degree() - sum(factor.degree() for factor in bottom), 2)
    parts = [
        _hyperbolic(p, p.degree()) if hyperbolic else polynomial(p.coeffs(), b)
        for p in (top, *bottom)
    ]
    ground = sp.exp(-power * w) if hyperbolic else b**power
    return sp.Mul(ground / scale, parts[0], *(1 / factor for factor in parts[1:]))


@cache
def cumulant(n: int, dim: int, xi: Fraction, order: int) -> sp.Expr:
    """Of the energy of one species in one mode: (-d/dw)^order log Z_n."""
    top, bottom = polynomials.cumulant_ratio(n, dim, xi, order)
    degree = bottom.degree()
    common = gcd(*(c for p in (top, bottom) for c, _, _ in _folded(p, degree)))
    return _hyperbolic(top, degree, common) / _hyperbolic(bottom, degree, common)


def _folded(p: fmpz_poly, degree: int) -> list[tuple[int, sp.Expr, int]]:
    """b^(-degree/2) p(b) as terms (c, f, k), each meaning c f(k w / 2)."""
    terms = [] if degree % 2 else [(int(p[degree // 2]), sp.cosh, 0)]
    for j in range((degree + 1) // 2):
        low, high = int(p[j]), int(p[degree - j])
        terms += [(low + high, sp.cosh, degree - 2 * j), (low - high, sp.sinh, degree - 2 * j)]
    return [term for term in terms if term[0]]


def _hyperbolic(p: fmpz_poly, degree: int, divisor: int = 1) -> sp.Expr:
    """b^(-degree/2) p(b) / divisor. No term can simplify, so SymPy is spared the attempt."""
    terms = []
    for c, function, k in _folded(p, degree):
        term = function(_scaled(sp.Rational(k, 2), w), evaluate=False) if k else sp.S.One
        terms.append(_scaled(sp.Integer(c // divisor), term))
    return sp.Add(*sorted(terms, key=cmp_to_key(sp.Basic.compare)), evaluate=False)


def _scaled(c: sp.Rational, x: sp.Expr) -> sp.Expr:
    return c * x if 1 in (c, x) else sp.Mul(c, x, evaluate=False)
