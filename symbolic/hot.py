"""log Z at a high temperature, in powers of w. Its cost does not grow with n.

With D axes of the frequencies f, one particle has z(w) = exp(-s(w)) / (w^D prod f), where
s = sum log(sinh(f w / 2) / (f w / 2)). A cycle of length k weighs, beside k single particles,

    x_k = xi^(k-1) z(k w) / (k z(w)^k),   and   Z_n = (z^n / n!) sum_m n! / (n - m)! c_m,

where c_m is the factor of t^m in exp(sum_(k >= 2) x_k t^k). As x_k is of the order w^(D (k - 1)),
each power of w has a polynomial in n and xi.
"""

from collections import defaultdict
from fractions import Fraction
from math import factorial

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx

from fermibeads.model.motions import Motion
from fermibeads.symbolic import power_series
from fermibeads.symbolic.power_series import Series, factored

WRITTEN_OUT = 20  # the largest n whose factorial is


def hot(n: sp.Expr, motion: Motion, xi: sp.Expr, unit: sp.Expr, end: int) -> dict[int, sp.Expr]:
    """The factor of each power of w = unit tau below `end`, in log Z_n + n D log w."""
    dim, scale = len(motion.squares), Fraction(unit**2)
    product = sp.sqrt(sp.Mul(*(sp.Rational(square / scale) for square in motion.squares)))
    values, ring = [n, xi * product], fmpq_mpoly_ctx.get(["n", "y", "t"])
    *variables, t = ring.gens()
    count, y = (
        0 * t + fmpq(x.p, x.q) if x.is_Rational else v
        for x, v in zip(values, variables, strict=True)
    )
    s = _log_sinh(motion, scale, end)
    cycles: Series = defaultdict(int)
    for k in range(2, 2 + (end - 1) // dim):
        first = dim * (k - 1)
        rest = power_series.exp({j: c * (k - k**j) for j, c in s.items()}, end - first)
        for j, c in ({0: fmpq(1)} | rest).items():
            cycles[first + j] += c * y ** (k - 1) * t**k / k ** (dim + 1)
    exchanges: Series = defaultdict(int)
    for power, c in power_series.exp(cycles, end).items():
        binomial = t**0
        for m in range(int(c.degrees()[-1]) + 1):
            exchanges[power] += binomial * c.subs({"t": 0})
            binomial, c = binomial * (count - m) / (m + 1), c.derivative("t")
    log = power_series.log(exchanges, end)
    terms = {j: factored(log.get(j, 0) - count * s.get(j, 0), values) for j in range(1, end)}
    orders = sp.factorial(n, evaluate=bool(n.is_Integer and n <= WRITTEN_OUT))
    return {0: -n * sp.log(product) - sp.log(orders)} | terms


def _log_sinh(motion: Motion, scale: Fraction, end: int) -> Series:
    """s = sum_j B_2j p_j w^2j / (2j (2j)!), for the sums p_j of f^2j.

    In a field two of the f^2 solve x^2 = (a + b + field^2) x - a b, so their p_j obey that too.
    """
    a, b = motion.squares[:2] if motion.field else (0, 0)
    total, s = a + b + motion.field**2, {}
    before, mixed = Fraction(2), total
    for j in range(1, (end + 1) // 2):
        p = (mixed + sum(g * square**j for square, g in motion.unmixed.items())) / scale**j
        s[2 * j] = (
            fmpq.bernoulli(2 * j) * fmpq(p.numerator, p.denominator) / (2 * j * factorial(2 * j))
        )
        before, mixed = mixed, total * mixed - a * b * before
    return s
