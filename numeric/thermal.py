"""The thermodynamics of a solvable system, each quantity to full relative accuracy at any tau.

Z is a product of independent parts: the centre of mass, the motion of the two species against each
other, and the inner motion of each species. The ground state is kept apart from what the excited
states add, however small that is. For fermions and bosons every part adds positive terms.

Where a function takes `floats`, a result far below the range of a float need not be right.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from math import prod
from operator import mul
from typing import NamedTuple

from fermibeads.model import InputError, System
from fermibeads.model.motions import Motion
from fermibeads.numeric.canonical import (
    Modes,
    canonical,
    check_positive,
    check_size,
    is_harmonic,
    oscillators,
)
from fermibeads.numeric.discrete import mean_quanta
from fermibeads.numeric.precision import (
    GUARD,
    UNDERFLOW,
    Context,
    Real,
    careful_sum,
    context,
    integer_digits,
    real,
)
from fermibeads.symbolic.shells import fill_motion, inner_quanta

COOLINGS = 7  # doublings of tau, in search of a temperature at which only one excited level counts


class ThermalPart(NamedTuple):
    """What the excited states add to the ground state. Independent motions add theirs up."""

    log: Real  # log |Z| + tau E0 - log |degeneracy of the ground state|
    mean: Real  # tau (E - E0)
    variance: Real  # of tau E
    sign: int = 1  # of Z


def thermodynamics(
    system: System, tau: Fraction, xi: Fraction, digits: int, floats: bool
) -> dict[str, Real]:
    """log Z, E, F = -log(Z) / tau, S = log Z + tau E, C = tau^2 (<E^2> - <E>^2) and M, by name.

    Z = Z_1 of the centre of mass, times Z_up Z_down / Z_1 at the modes of the relative motion.
    """
    parts = _parts(system, tau, xi, floats)
    beta, (log, exponent, mean, variance) = real(context(digits + GUARD), tau), parts(digits)
    log_z = careful_sum(lambda digits: (parts(digits)[0], -parts(digits)[1]), digits)
    return {
        "log_z": log_z,
        "energy": (exponent + mean) / beta,
        "free_energy": -log_z / beta,
        "entropy": log + mean,
        "heat_capacity": variance,
        "magnetisation": careful_sum(partial(_moments, system, tau, xi), digits, floats),
    }


def permutation_sign(system: System, tau: Fraction, xi: Fraction, digits: int) -> Real:
    """The ratio Z(xi) / Z(|xi|), which is the average sign of sampling permutations."""
    ctx = context(digits + GUARD)
    if xi >= 0:
        return ctx.one
    unsigned, signed = (_parts(system, tau, weight, True)(digits) for weight in (-xi, xi))
    return ctx.exp(signed[0] - unsigned[0] - (signed[1] - unsigned[1]))


def superfluid_fraction(system: System, tau: Fraction, xi: Fraction, digits: int = 16) -> Real:
    """1 - I / I_classical about the z axis, from the response to a rotation.

    A weak field B is a rotation at the rate B / 2, together with the potential B^2 (x^2 + y^2) / 8.
    It changes log Z by tau (I - I_classical) B^2 / 8, and that potential alone changes it by
    -tau I_classical B^2 / 8. The field is so weak that the terms in B^4 do not show in the digits.
    """
    if system.has_field or system.dim == 1 or not system.solvable:
        raise InputError(
            "The superfluid fraction is exact in a harmonic trap of two dimensions or more, with "
            "harmonic pairs or none, and no field."
        )
    softest = min(min(motion.rounded(1)) for motion in system.motions)
    field = Fraction(1, 10 ** (digits // 2 + integer_digits(system.n * (tau + 1 / softest)) + 1))
    axes = [f + field**2 / (8 * f) * (d < 2) for d, f in enumerate(system.axes)]
    # The changes of log Z are at least of the order of (B tau)^2 when hot, and B^2 tau when cold.
    stiffest = max(max(motion.rounded(1)) for motion in system.motions)
    more = digits + 2 * integer_digits((1 / tau + system.n * stiffest) / field) + GUARD
    plain, turned, stiffer = (
        _parts(each, tau, xi, True)(more)
        for each in (system, replace(system, field=field), replace(system, frequencies=axes))
    )
    ctx = context(more)
    changes = [ctx.fsum([x[0], -plain[0], -x[1], plain[1]]) for x in (turned, stiffer)]
    return changes[0] / changes[1]


def _parts(
    system: System, tau: Fraction, xi: Fraction, floats: bool
) -> Callable[[int], tuple[Real, ...]]:
    """A function of the digits that gives log Z + tau E0, tau E0, tau (E - E0) and var(tau E)."""
    check_size(system, xi)
    centre, inner = system.motions
    fillings = [fill_motion(n, inner, xi) for n in system.species]
    quanta = [Fraction(g, 2) for g in centre.counts] + inner_quanta(system.species, inner, xi)

    def exponent(digits: int) -> Fraction:
        """The product of tau and the energy E0 of the ground state."""
        return tau * sum(map(mul, quanta, centre.rounded(digits) + inner.rounded(digits)))

    size = integer_digits(exponent(1))  # exp(-tau E0) needs these digits of tau E0 too.

    @cache
    def parts(digits: int) -> tuple[Real, ...]:
        ctx, one = context(digits + GUARD + size), oscillator_sums(centre, tau, digits)
        rest = relative(system.species, inner, tau, xi, digits, floats)
        check_positive([rest.sign], tau, xi)
        degeneracy = real(ctx, Fraction(prod(abs(filling.degeneracy) for filling in fillings)))
        return (
            ctx.log(degeneracy) + one.log + rest.log,
            real(ctx, exponent(ctx.dps)),
            ctx.fadd(one.mean, rest.mean),
            ctx.fadd(one.variance, rest.variance),
        )

    return parts


def _moments(system: System, tau: Fraction, xi: Fraction, digits: int) -> list[Real]:
    """The terms of the magnetisation M = -dF / d field = -sum_modes quanta d frequency / d field.

    The field mixes x and y into two modes, with (fast +- slow)^2 = (omega_x +- omega_y)^2 +
    field^2. So their slopes are field fast and -field slow, over fast^2 - slow^2.
    """
    if not system.has_field:
        return []
    scale = tau * system.n**2 * max(sum(motion.rounded(1)) for motion in system.motions)
    ctx = context(digits + GUARD + integer_digits(scale))
    if abs(xi) == 1:  # Any colder, and no excited state shows in the digits of a term.
        gaps = [fill_motion(n, system.motions[1], xi).gap for n in system.species]
        tau = min(tau, 5 * ctx.dps / min(*gaps, *(min(m.rounded(1)) for m in system.motions)))
    terms: list[Real] = []
    modes = [modes_of(ctx, motion, tau) for motion in system.motions]
    means = mean_quanta(system, modes, tau, xi, digits)
    for motion, quanta in zip(system.motions, means, strict=False):
        fast, slow = motion.rounded(ctx.dps)[:2]
        slopes = (real(ctx, f * motion.field / (fast**2 - slow**2)) for f in (-fast, slow))
        terms += map(mul, slopes, quanta)
    return terms


def modes_of(ctx: Context, motion: Motion, tau: Fraction) -> Modes:
    """The modes of a motion in the continuum, which have w = tau frequency."""
    return Modes(motion.counts, [real(ctx, tau * f) for f in motion.rounded(ctx.dps)])


def oscillator_sums(
    motion: Motion, tau: Fraction, digits: int, quanta: Iterable[int] = (1,)
) -> ThermalPart:
    """The thermal part of `oscillators`. By default they are one particle, or a centre of mass."""
    ctx = context(digits + GUARD + integer_digits(tau * max(motion.rounded(1))))
    modes = modes_of(ctx, motion, tau)
    log, means, variance, _ = oscillators(ctx, modes, list(quanta))
    return ThermalPart(log, ctx.fdot(modes.w, means), variance)


def relative(
    species: tuple[int, ...], motion: Motion, tau: Fraction, xi: Fraction, digits: int, floats: bool
) -> ThermalPart:
    """The thermal part of the relative motion, Z_up Z_down / Z_1, to so many digits."""
    each = {n: _inner(n, motion, tau, xi, digits + GUARD, floats) for n in set(species)}
    parts = [each[n] for n in species] + [oscillator_sums(motion, tau, digits) for _ in species[1:]]
    *columns, signs = zip(*parts, strict=True)
    log, mean, variance = map(context(digits + GUARD).fsum, columns)
    return ThermalPart(log, mean, variance, math.prod(signs))


def _inner(
    n: int, motion: Motion, tau: Fraction, xi: Fraction, digits: int, floats: bool
) -> ThermalPart:
    """The thermal part of the inner motion of one species, Z_n / Z_1."""
    if is_harmonic(n, motion.counts, xi):
        return oscillator_sums(motion, tau, digits, range(2, n + 1))
    # The first excited level is that of Z_n, unless that is a quantum of the centre of mass.
    # In that case it is no higher than the breathing of the slowest mode, which has two quanta.
    slowest, gap = min(motion.rounded(1)), fill_motion(n, motion, xi).gap
    gap = gap if gap < slowest * Fraction(999, 1000) else 2 * slowest
    # Once a single level counts, every sum goes as exp(-gap tau), and need not be done any colder.
    # Two close levels pass for one up to the square of their distance.
    sure = (digits + integer_digits(gap * tau)) * min(len(motion.counts), 2)
    ctx = context(sure + GUARD)
    # At gap tau = 6 sure, the Boltzmann factor is below 10^(-2 sure).
    for cold in (Fraction(6 * sure << k) / gap for k in range(COOLINGS)):
        if tau <= 2 * cold:
            return _subtracted(n, motion, tau, xi, digits, gap)
        log, mean, variance, sign = _subtracted(n, motion, cold, xi, ctx.dps, gap)
        is_single = abs(log * variance / mean**2 - 1) < ctx.mpf(10) ** -sure
        if is_single or (floats and ctx.log10(abs(variance)) < -UNDERFLOW):
            ratio = real(ctx, tau / cold)
            fall = ctx.exp((1 - ratio) * variance / mean)
            return ThermalPart(fall * log, fall * mean * ratio, fall * variance * ratio**2, sign)
    raise InputError(
        "With nearly equal levels, digits are limited to a heat capacity above about 1e-10000: "
        "lower tau, or leave digits out."
    )


def _subtracted(
    n: int, motion: Motion, tau: Fraction, xi: Fraction, digits: int, gap: Fraction
) -> ThermalPart:
    """The thermal part of Z_n / Z_1, by taking the ground state and Z_1 out of the sums of Z_n.

    The digits that the subtractions cost are carried in advance. `gap` is an upper bound on the
    first excitation energy.
    """
    ground = fill_motion(n, motion, xi)
    # The results are at least of order exp(-gap tau), and (gap / E0)^2 of their terms. The divisor
    # is just under log 10.
    digits += (
        math.ceil(gap * tau / Fraction(23, 10))
        + 2 * integer_digits(ground.energy / gap)
        + integer_digits(n)
    )
    ctx = context(digits + 2 * integer_digits(tau * ground.energy))
    modes = modes_of(ctx, motion, tau)
    whole, centre = canonical(n, modes, xi, digits), oscillators(ctx, modes)
    lowest = ctx.fdot(ground.quanta, modes.w)
    return ThermalPart(
        lowest + whole.log - ctx.log(abs(real(ctx, ground.degeneracy))) - centre.log,
        ctx.fdot(modes.w, whole.quanta) - lowest - ctx.fdot(modes.w, centre.quanta),
        ctx.mpf(whole.variance) - centre.variance,
        whole.sign,
    )
