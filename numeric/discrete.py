"""Discrete energies to any number of digits. The contraction is done in exact fractions."""

from fractions import Fraction
from functools import cache

from gmpy2 import mpq

from fermibeads.model import InputError, Propagator, System
from fermibeads.model.arguments import ESTIMATORS
from fermibeads.model.errors import shown
from fermibeads.numeric.canonical import oscillator, relative
from fermibeads.numeric.modes import Mode, exact_mode, mode_of
from fermibeads.numeric.precision import GUARD, Context, Real, careful_sum, context, real
from fermibeads.symbolic.shells import fill
from fermibeads.symbolic.sweep import sweep


def energies(
    system: System, tau: Fraction, propagator: Propagator, steps: int, digits: int
) -> dict[str, Real]:
    """Both estimators' energies, by name."""
    zero_point = Fraction(system.dim, 2)
    ground = sum(fill(n, system.dim).energy for n in system.species) - zero_point

    @cache
    def parts(digits: int) -> list[tuple[Mode, Real]]:
        ctx = context(digits + GUARD)
        centre = _mode(ctx, propagator, tau / steps, Fraction(1))
        energy = real(ctx, zero_point) + oscillator(ctx, system.dim, steps * centre.u).mean
        if system.n == 1:
            return [(centre, energy)]
        inner = _mode(ctx, propagator, tau / steps, system.frequency_squared)
        thermal = relative(system, steps * inner.u, digits)
        return [(centre, energy), (inner, real(ctx, ground) + thermal.mean)]

    def total(name: str) -> Real:
        return careful_sum(lambda d: [getattr(mode, name) * e for mode, e in parts(d)], digits)

    return {name: total(name) for name in ESTIMATORS}


def _mode(ctx: Context, propagator: Propagator, step: Fraction, omega2: Fraction) -> Mode:
    if propagator.is_exact:
        return exact_mode(real(ctx, step), ctx.sqrt(real(ctx, omega2)))
    kappas, excess, slope = sweep(propagator, mpq(step), mpq(omega2), mpq)
    if min(*kappas, excess) <= 0:
        raise InputError(
            f"The negative weights of {propagator} make the path integral diverge at "
            f"tau / steps = {shown(step)}: lower tau or raise steps."
        )
    kappa, excess, slope, squared = (real(ctx, x) for x in (kappas[-1], excess, slope, omega2))
    return mode_of(kappa, excess, slope, squared, ctx)
