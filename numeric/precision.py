"""Private mpmath contexts, so that the caller's precision is neither read nor changed."""

import threading
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import mpmath

from fermibeads.model import InputError, System
from fermibeads.model.errors import whole

Context = Any  # an mpmath.MPContext
Real = Any  # an mpf of some context

GUARD = 15  # digits carried beyond those asked for
FLOAT_DIGITS = 17
MAX_DIGITS = 10_000  # for up to FEW particles of a species
MAX_DIGITS_OF_MANY = 1000
FEW = 30
MAX_CANCELLATION = 5000  # digits; a sum that loses more is zero
UNDERFLOW = 400  # no float is as small as ten to minus this


def context(digits: int) -> Context:
    """A context with at least this many digits, for the calling thread alone."""
    return _context(digits + -digits % 5, threading.get_ident())


def real(ctx: Context, fraction: Any) -> Real:
    """An exact fraction, rounded to the context."""
    return ctx.mpf(int(fraction.numerator)) / int(fraction.denominator)


def fraction(x: Real) -> Fraction:
    """The inverse of `real`, exactly."""
    sign, mantissa, exponent, _ = x._mpf_
    exact: Fraction = (1 - 2 * sign) * int(mantissa) * Fraction(2) ** int(exponent)
    return exact


def as_digits(digits: Any, system: System) -> int:
    """The number of digits to compute. None asks for a float."""
    if digits is None:
        return FLOAT_DIGITS
    if max(system.species) <= FEW:
        return whole("digits", digits, 1, MAX_DIGITS)
    return whole(f"With over {FEW} particles of one spin, digits", digits, 1, MAX_DIGITS_OF_MANY)


def careful_sum(terms: Callable[[int], Sequence[Real]], digits: int, floats: bool = False) -> Real:
    """The sum of `terms(digits)`, asking again for as many more digits as the sum cancels."""
    extra = 0
    while extra <= (UNDERFLOW * 2 if floats else MAX_CANCELLATION):
        ctx = context(digits + extra + GUARD)
        parts = terms(digits + extra)
        total, size = ctx.fsum(parts), ctx.fsum(parts, absolute=True)
        if size <= abs(total) * 10 ** (extra + GUARD // 3):
            return total
        extra = 2 * extra + digits
    return ctx.zero


def result(value: Real, digits: int | None) -> Any:
    """A float, or an mpmath number that prints `digits` digits and keeps its guard digits."""
    if digits is not None:
        return _number(value._mpf_, int(digits))
    if abs(value) > 1e308:
        raise InputError("The result is too large for a float: ask for digits.")
    return float(value)


def _number(bits: tuple[int, ...], digits: int) -> Real:
    return _context(digits, None).make_mpf(bits)


@lru_cache(maxsize=256)
def _context(digits: int, thread: int | None) -> Context:
    ctx = mpmath.MPContext()
    ctx.dps = digits
    ctx.mpf.__reduce__ = lambda x: (_number, (x._mpf_, digits))  # this context's own class
    return ctx
