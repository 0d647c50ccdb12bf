"""Z_n and E_n of n free spin-polarised fermions, as SymPy expressions."""

from collections.abc import Sequence
from functools import cache, cmp_to_key
from math import gcd
from typing import Any, NamedTuple

import sympy as sp
from flint import fmpz_poly

from fermibeads.model import System
from fermibeads.model.arguments import is_bose, solvable
from fermibeads.model.errors import flag
from fermibeads.symbolic.polynomials import derivable, energy_ratio, partition_factors
from fermibeads.symbolic.shells import fill

b, w, tau, epsilon = sp.symbols("b w tau epsilon")


class GroundState(NamedTuple):
    energy: sp.Expr
    degeneracy: int


def partition_function(n: int, dim: int = 2, *, hyperbolic: bool = False) -> sp.Expr:
    """Z_n in b = exp(-w), or with `hyperbolic` in cosh and sinh of w. In lowest terms.

    Z_n = (1/n) sum_k (-1)^(k-1) z_k Z_(n-k), with z_k = (2 sinh(k w/2))^-dim and Z_0 = 1.
    """
    n, dim = derivable(n, dim)
    top, factors = partition_factors(n, dim)
    power = sp.Rational(fill(n, dim).energy)
    if not flag("hyperbolic", hyperbolic):
        signed = [polynomial((p if p[0] > 0 else -p).coeffs(), b) for p in (top, *factors)]
        return sp.Mul(b**power, signed[0], *(1 / factor for factor in signed[1:]))
    power += sp.Rational(top.degree() - sum(factor.degree() for factor in factors), 2)
    sums = [_hyperbolic(p if p[0] > 0 else -p, p.degree()) for p in (top, *factors)]
    return sp.Mul(sp.exp(-power * w), sums[0], *(1 / factor for factor in sums[1:]))


def energy(n: int, dim: int = 2) -> sp.Expr:
    """E_n(w) = -d(log Z_n)/dw as a ratio of sums of cosh and sinh, in lowest terms.

    The coefficients are integers. In an even dimension the numerator holds only cosh and the
    denominator only sinh. For numbers use a kernel: in floating point this form overflows.
    """
    return _energy(*derivable(n, dim))


def ground_state(system: System, statistics: str = "fermi") -> GroundState:
    """The exact lowest energy, and the number of states that have it.

    Harmonic pairs scale every mode but the centre of mass by the relative frequency.
    """
    frequency = sp.sqrt(sp.Rational(solvable(system).frequency_squared))
    fillings = [fill(n, system.dim, is_bose(statistics)) for n in system.species]
    centre = sp.Rational(system.dim, 2)
    relative = sum(sp.Rational(filling.energy) for filling in fillings) - centre
    return GroundState(centre + frequency * relative, sp.prod(f.degeneracy for f in fillings))


def polynomial(coefficients: Sequence[Any], x: sp.Expr) -> sp.Expr:
    """sum_k c_k x^k for integers c_k."""
    return sp.Add(*(int(c) * x**k for k, c in enumerate(coefficients) if c))


@cache
def _energy(n: int, dim: int) -> sp.Expr:
    top, bottom = energy_ratio(n, dim)
    degree = bottom.degree()
    common = gcd(*(c for p in (top, bottom) for c, _, _ in _folded(p, degree)))
    return _hyperbolic(top, degree, common) / _hyperbolic(bottom, degree, common)


def _folded(p: fmpz_poly, degree: int) -> list[tuple[int, Any, int]]:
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
