"""Thermodynamics in the continuum, each quantity to full relative accuracy at any temperature."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from math import prod
from operator import mul

from fermibeads.model import System
from fermibeads.numeric.canonical import check_positive, check_size
from fermibeads.numeric.discrete import mean_quanta
from fermibeads.numeric.excitations import modes_of, oscillator_sums, relative
from fermibeads.numeric.precision import GUARD, Real, careful_sum, context, real
from fermibeads.symbolic.shells import fill_motion, inner_quanta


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
    """Z(xi) / Z(|xi|), the average sign of sampling permutations."""
    ctx = context(digits + GUARD)
    if xi >= 0:
        return ctx.one
    unsigned, signed = (_parts(system, tau, weight, True)(digits) for weight in (-xi, xi))
    return ctx.exp(signed[0] - unsigned[0] - (signed[1] - unsigned[1]))


def _parts(
    system: System, tau: Fraction, xi: Fraction, floats: bool
) -> Callable[[int], tuple[Real, ...]]:
    """digits -> log Z + tau E0, tau E0, tau (E - E0) and the variance of tau E."""
    check_size(system, xi)
    centre, inner = system.motions
    fillings = [fill_motion(n, inner, xi) for n in system.species]
    quanta = [Fraction(g, 2) for g in centre.counts] + inner_quanta(system.species, inner, xi)

    def exponent(digits: int) -> Fraction:
        return tau * sum(map(mul, quanta, centre.rounded(digits) + inner.rounded(digits)))

    size = int(exponent(1)).bit_length() // 3  # exp(-tau E0) needs its digits before the point too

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
    """The terms of M = -dF / d field = -sum_modes quanta d frequency / d field.

    From (fast +- slow)^2 = (omega_x +- omega_y)^2 + field^2, the slopes are field fast and
    -field slow, over fast^2 - slow^2.
    """
    if not system.has_field:
        return []
    scale = tau * system.n**2 * max(sum(motion.rounded(1)) for motion in system.motions)
    ctx = context(digits + GUARD + int(scale).bit_length() // 3)
    if abs(xi) == 1:  # colder than this, no excited state shows in the digits of a term
        gaps = [fill_motion(n, system.motions[1], xi).gap for n in system.species]
        tau = min(tau, 5 * ctx.dps / min(*gaps, *(min(m.rounded(1)) for m in system.motions)))
    terms: list[Real] = []
    modes = [modes_of(ctx, motion, tau) for motion in system.motions]
    for motion, quanta in zip(
        system.motions, mean_quanta(system, modes, tau, xi, digits), strict=False
    ):
        fast, slow = motion.rounded(ctx.dps)[:2]
        slopes = (real(ctx, f * motion.field / (fast**2 - slow**2)) for f in (-fast, slow))
        terms += map(mul, slopes, quanta)
    return terms
