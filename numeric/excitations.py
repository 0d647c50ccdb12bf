"""Thermal sums above the ground state, to any number of digits, however small they are.

Z is a product of independent parts: the centre of mass, the motion of the two species against each
other, and the inner motion of each. For fermions and bosons every part adds positive terms.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from fermibeads.model import InputError
from fermibeads.model.motions import Motion
from fermibeads.numeric.canonical import canonical, is_harmonic, oscillators
from fermibeads.numeric.precision import GUARD, UNDERFLOW, Context, Real, context, real
from fermibeads.numeric.recursion import Modes
from fermibeads.symbolic.shells import fill_motion

COOLINGS = 7  # doublings of tau, in search of a temperature at which one excited level counts


class Thermal(NamedTuple):
    log: Real  # log |Z|, less the ground states' log |degeneracy| - tau E0
    mean: Real  # tau (E - E0)
    variance: Real  # of tau E
    sign: int = 1  # of Z


def modes_of(ctx: Context, motion: Motion, tau: Fraction) -> Modes:
    """Its modes at this tau."""
    return Modes(motion.counts, [real(ctx, tau * f) for f in motion.rounded(ctx.dps)])


def oscillator_sums(
    motion: Motion, tau: Fraction, digits: int, quanta: Iterable[int] = (1,)
) -> Thermal:
    """`oscillators` of a motion. By default that is one particle, or the centre of mass."""
    ctx = context(digits + GUARD + _size(tau * max(motion.rounded(1))))
    modes = modes_of(ctx, motion, tau)
    log, means, variance, _ = oscillators(ctx, modes, list(quanta))
    return Thermal(log, ctx.fdot(modes.w, means), variance)


def relative(
    species: tuple[int, ...], motion: Motion, tau: Fraction, xi: Fraction, digits: int, floats: bool
) -> Thermal:
    """All but the centre of mass, Z_up Z_down / Z_1, with a relative error below 10^-digits.

    For `floats`, a result far below their range need not be right.
    """
    each = {n: _inner(n, motion, tau, xi, digits + GUARD, floats) for n in set(species)}
    parts = [each[n] for n in species] + [oscillator_sums(motion, tau, digits) for _ in species[1:]]
    *columns, signs = zip(*parts, strict=True)
    log, mean, variance = map(context(digits + GUARD).fsum, columns)
    return Thermal(log, mean, variance, math.prod(signs))


def _inner(
    n: int, motion: Motion, tau: Fraction, xi: Fraction, digits: int, floats: bool
) -> Thermal:
    """Z_n / Z_1."""
    if is_harmonic(n, motion.counts, xi):
        return oscillator_sums(motion, tau, digits, range(2, n + 1))
    # Its first excited level is at most this high: that of Z_n, unless that is the centre of
    # mass's, or else the breathing of the slowest mode.
    slowest, gap = min(motion.rounded(1)), fill_motion(n, motion, xi).gap
    gap = gap if gap < slowest * Fraction(999, 1000) else 2 * slowest
    # Once a single level counts, every sum goes as exp(-gap tau), and need not be done any colder.
    # Two close levels pass for one up to the square of their distance.
    sure = (digits + _size(gap * tau)) * min(len(motion.counts), 2)
    ctx = context(sure + GUARD)
    for cold in (Fraction(6 * sure << k) / gap for k in range(COOLINGS)):
        if tau <= 2 * cold:
            return _subtracted(n, motion, tau, xi, digits, gap)
        log, mean, variance, sign = _subtracted(n, motion, cold, xi, ctx.dps, gap)
        is_single = abs(log * variance / mean**2 - 1) < ctx.mpf(10) ** -sure
        if is_single or (floats and ctx.log10(abs(variance)) < -UNDERFLOW):
            ratio = real(ctx, tau / cold)
            fall = ctx.exp((1 - ratio) * variance / mean)
            return Thermal(fall * log, fall * mean * ratio, fall * variance * ratio**2, sign)
    raise InputError(
        "With nearly equal levels, digits are limited to a heat capacity above about 1e-10000: "
        "lower tau, or leave digits out."
    )


def _subtracted(
    n: int, motion: Motion, tau: Fraction, xi: Fraction, digits: int, gap: Fraction
) -> Thermal:
    """Z_n / Z_1 from Z_n, with the digits that the subtractions cost carried in advance."""
    ground = fill_motion(n, motion, xi)
    # The results are at least of order exp(-gap tau), and (gap / E0)^2 of their terms.
    digits += math.ceil(gap * tau / Fraction(23, 10)) + 2 * _size(ground.energy / gap) + _size(n)
    ctx = context(digits + 2 * _size(tau * ground.energy))
    modes = modes_of(ctx, motion, tau)
    whole, centre = canonical(n, modes, xi, digits), oscillators(ctx, modes)
    lowest = ctx.fdot(ground.quanta, modes.w)
    return Thermal(
        lowest + whole.log - ctx.log(abs(real(ctx, ground.degeneracy))) - centre.log,
        ctx.fdot(modes.w, whole.quanta) - lowest - ctx.fdot(modes.w, centre.quanta),
        ctx.mpf(whole.variance) - centre.variance,
        whole.sign,
    )


def _size(x: Fraction | int) -> int:
    """At least its digits before the point."""
    return int(x).bit_length() // 3 + 1
