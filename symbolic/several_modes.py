"""Closed forms in several b, or with a symbol for xi. They are sums over the factors of Z:

    Z = Q(b) prod_d b_d^(g_d (n + 1 - first) / 2) / prod_(first <= k <= n) (1 - b_d^k)^g_d.

With a quantum of mode d worth c_d, the derivative -d/d tau is sum_d c_d b_d d/db_d.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement
from math import gcd, lcm

import numpy as np
import sympy as sp

from fermibeads.symbolic.polynomials import coefficients

FEW_TERMS = 500  # a longer sum is not shown to SymPy's simplifier, which would take minutes


class Species:
    """One factor of Z, for these expressions of the b_d and of the c_d."""

    def __init__(
        self,
        n: int,
        first: int,
        counts: tuple[int, ...],
        xi: Fraction | sp.Symbol,
        b: Sequence[sp.Expr],
        c: Sequence[sp.Expr],
    ) -> None:
        is_symbol = isinstance(xi, sp.Symbol)
        terms, self.scale = coefficients(n, counts, None if is_symbol else xi)
        powers = np.array(np.nonzero(terms))
        self.terms, lowest = terms[tuple(powers)], powers.min(axis=1)
        self.powers, self.bases = powers - lowest[:, None], [xi if is_symbol else 1, *b]
        zero_point = sp.Rational(n + 1 - first, 2)
        self.ground = [int(q) + g * zero_point for q, g in zip(lowest[1:], counts, strict=True)]
        self.oscillators = [(g, d, k) for d, g in enumerate(counts) for k in range(first, n + 1)]
        self.b, self.c, self.is_long = b, c, len(self.terms) > FEW_TERMS
        self.q = self._polynomial(self.terms)

    def partition_function(self) -> sp.Expr:
        common = gcd(self.scale, *self.terms)
        return self._times(
            sp.Mul(
                sp.Rational(1, self.scale // common),
                *(b**power for b, power in zip(self.b, self.ground, strict=True)),
                *((1 - self.b[d] ** k) ** -g for g, d, k in self.oscillators),
            ),
            self._polynomial(self.terms // common),
        )

    def energy(self) -> sp.Expr:
        b, c = self.b, self.c
        return self._plus(
            *(quantum * power for quantum, power in zip(c, self.ground, strict=True)),
            *(g * k * c[d] * b[d] ** k / (1 - b[d] ** k) for g, d, k in self.oscillators),
            self._mean(1),
        )

    def variance(self) -> sp.Expr:
        b, c = self.b, self.c
        square = sp.Pow(self._mean(1), 2, evaluate=not self.is_long)
        return self._plus(
            *(
                g * (k * c[d]) ** 2 * b[d] ** k / (1 - b[d] ** k) ** 2
                for g, d, k in self.oscillators
            ),
            self._mean(2),
            self._times(sp.S.NegativeOne, square),
        )

    def _mean(self, order: int) -> sp.Expr:
        """Of (sum_d c_d j_d)^order over the terms of Q: a polynomial for each irrational factor."""
        split = [quantum.as_coeff_Mul(rational=True) for quantum in self.c]
        unit, sums = lcm(*(rational.q for rational, _ in split)), dict[sp.Expr, np.ndarray]()
        for (rational, rest), j in zip(split, self.powers[1:].astype(object), strict=True):
            sums[rest] = sums.get(rest, 0) + int(rational * unit) * j
        parts = []
        for roots in combinations_with_replacement(sums, order):
            terms = self.terms * len(set(roots)) * np.prod([sums[rest] for rest in roots], axis=0)
            if common := gcd(*terms):
                factor = sp.Mul(*roots) * common / unit**order
                parts.append(self._times(factor, self._polynomial(terms // common)))
        return self._times(self._plus(*parts), sp.Pow(self.q, -1, evaluate=not self.is_long))

    def _polynomial(self, terms: np.ndarray) -> sp.Expr:
        power = cache(lambda d, j: self.bases[d] ** j)
        return self._plus(
            *(
                self._times(sp.Integer(c), *(power(d, j) for d, j in enumerate(powers) if j))
                for c, powers in zip(terms, self.powers.T.tolist(), strict=True)
                if c
            )
        )

    def _plus(self, *terms: sp.Expr) -> sp.Expr:
        return joined(sp.Add, terms, self.is_long)

    def _times(self, *factors: sp.Expr) -> sp.Expr:
        return joined(sp.Mul, factors, self.is_long)


def joined(operation: sp.Basic, parts: Sequence[sp.Expr], is_long: bool) -> sp.Expr:
    """A sum or a product. A long one is only flattened."""
    if not is_long:
        return operation(*parts)
    flat = (item for part in parts for item in operation.make_args(part))
    return operation._from_args([item for item in flat if item is not operation.identity], True)


def combined(species: Sequence[Species], name: str) -> sp.Expr:
    """The product of their partition functions, or the sum of their energies or variances."""
    operation = sp.Mul if name == "partition_function" else sp.Add
    parts = [getattr(part, name)() for part in species]
    return joined(operation, parts, any(part.is_long for part in species))
