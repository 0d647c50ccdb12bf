"""Thermodynamics in the continuum, each quantity to full relative accuracy at any temperature."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from math import prod

from fermibeads.model import InputError, System
from fermibeads.numeric.canonical import oscillator, relative
from fermibeads.numeric.precision import GUARD, Real, careful_sum, context, real
from fermibeads.symbolic.shells import fill

MAX_BOSONS = 10_000  # of one species, above one dimension: their recursion costs n^2


def thermodynamics(system: System, tau: Fraction, digits: int, bose: bool) -> dict[str, Real]:
    """log Z, E, F = -log(Z) / tau, S = log Z + tau E and C = tau^2 (<E^2> - <E>^2), by name.

    Z = Z_1(tau) Z_up(omega tau) Z_down(omega tau) / Z_1(omega tau), for relative frequency omega.
    """
    parts = _parts(system, tau, bose)
    ctx = context(digits + GUARD)
    beta, (log, exponent, mean, variance) = real(ctx, tau), parts(digits)
    log_z = careful_sum(lambda digits: (parts(digits)[0], -parts(digits)[1]), digits)
    return {
        "log_z": log_z,
        "energy": exponent / beta + mean,
        "free_energy": -log_z / beta,
        "entropy": log + beta * mean,
        "heat_capacity": beta**2 * variance,
    }


def permutation_sign(system: System, tau: Fraction, digits: int) -> Real:
    """Z_F / Z_B, the average sign of sampling permutations."""
    bose, fermi = (_parts(system, tau, bose)(digits) for bose in (True, False))
    return context(digits + GUARD).exp(fermi[0] - bose[0] - (fermi[1] - bose[1]))


def check_bosons(system: System) -> None:
    """Refuses more bosons than the recursion handles in minutes."""
    if system.dim > 1 and max(system.species) > MAX_BOSONS:
        raise InputError(f"Bosons, and so Z_F/Z_B, are limited to {MAX_BOSONS:,} of one species.")


def _parts(system: System, tau: Fraction, bose: bool) -> Callable[[int], tuple[Real, ...]]:
    """digits -> log Z + tau E0, tau E0, E - E0 and the variance of E."""
    if bose:
        check_bosons(system)
    fillings = [fill(n, system.dim, bose) for n in system.species]
    centre = Fraction(system.dim, 2)
    inner = sum(filling.energy for filling in fillings) - centre
    # exp(-tau E0) needs as many more digits as its argument can have before the point.
    bound = tau * (1 + system.frequency_squared) * system.n * (system.n + system.dim)
    size = int(bound).bit_length() // 3

    @cache
    def parts(digits: int) -> tuple[Real, ...]:
        ctx = context(digits + GUARD + size)
        beta, omega = real(ctx, tau), ctx.sqrt(real(ctx, system.frequency_squared))
        one, rest = oscillator(ctx, system.dim, beta), relative(system, omega * beta, digits, bose)
        return (
            ctx.log(prod(filling.degeneracy for filling in fillings)) + one.log + rest.log,
            beta * (real(ctx, centre) + omega * real(ctx, inner)),
            one.mean + omega * rest.mean,
            one.variance + omega**2 * rest.variance,
        )

    return parts
