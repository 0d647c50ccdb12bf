"""The determinant det exp(s_i . r_j / t) of a link, in exact arithmetic.

A configuration is a list of points with integer coordinates.
"""

import random
from collections.abc import Iterator, Sequence
from itertools import combinations, count, product
from math import factorial, prod

import sympy as sp
from flint import fmpq, fmpq_poly

Points = Sequence[Sequence[int]]
Powers = Sequence[tuple[int, ...]]  # a set of monomials, each given by its exponents


def dot(s: Sequence[sp.Expr], r: Sequence[sp.Expr]) -> sp.Expr:
    return sum(a * b for a, b in zip(s, r, strict=True))


def link(s: Points, r: Points, base: sp.Expr) -> sp.Expr:
    """The determinant at exp(1 / t) = base."""
    return sp.Matrix([[base ** dot(a, b) for b in r] for a in s]).det()


def link_series(s: Points, r: Points, order: int) -> list[sp.Rational]:
    """Its Taylor coefficients in 1 / t up to this order, by Bareiss's elimination."""

    def exponential(c: int) -> fmpq_poly:
        return fmpq_poly([fmpq(c**k, factorial(k)) for k in range(order + 1)])

    rows, last = [[exponential(dot(a, b)) for b in r] for a in s], fmpq_poly([1])
    while rows:
        (pivot, *top), *rest = rows
        rows = [
            [(pivot * entry - first * above) / last for entry, above in zip(row, top, strict=True)]
            for first, *row in rest
        ]
        last = pivot
    return [sp.Rational(int(last[k].p), int(last[k].q)) for k in range(order + 1)]


def ground_sets(n: int, dim: int) -> list[Powers]:
    """Every set of n monomials of the least total degree."""
    filled: list[tuple[int, ...]] = []
    for degree in count():
        shell = [a for a in product(range(degree, -1, -1), repeat=dim) if sum(a) == degree]
        if len(filled) + len(shell) >= n:
            break
        filled += shell
    return [[*filled, *chosen] for chosen in combinations(shell, n - len(filled))]


def quanta(powers: Powers) -> int:
    """|A|, the total degree."""
    return sum(map(sum, powers))


def factorials(powers: Powers) -> int:
    """A!, the product of the factorials of all exponents."""
    return prod(factorial(k) for a in powers for k in a)


def monomials(powers: Powers, points: Points) -> sp.Matrix:
    """The matrix r_i^a, whose determinant is Delta_A."""
    return sp.Matrix([[prod(map(pow, r, a)) for a in powers] for r in points])


def leading_term(s: Points, r: Points) -> sp.Expr:
    """sum Delta_A(s) Delta_A(r) / A! over the ground sets."""
    sets = ground_sets(len(s), len(s[0]))
    return sum(monomials(a, s).det() * monomials(a, r).det() / factorials(a) for a in sets)


def configurations(n: int, dim: int, reach: int) -> Iterator[Points]:
    """A repeatable stream of configurations, with coordinates from -reach to reach."""
    stream = random.Random(0)
    while True:
        yield [tuple(stream.randint(-reach, reach) for _ in range(dim)) for _ in range(n)]
