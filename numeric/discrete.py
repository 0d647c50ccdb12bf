"""The energies of a discrete path integral of a solvable system, to any number of digits.

On a harmonic mode, a step of any propagator is the exact propagator of another oscillator. So Z is
that of the continuum with w = steps u in place of omega tau, and each estimator is

    E = sum over the modes of rho (the mean quanta, with the zero point).

The stages of a step are contracted in exact fractions.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import chain
from typing import NamedTuple

from gmpy2 import mpq

from fermibeads.model import InputError, Propagator, System
from fermibeads.model.arguments import ESTIMATORS
from fermibeads.model.errors import shown
from fermibeads.model.motions import Motion
from fermibeads.numeric.canonical import (
    Modes,
    check_size,
    oscillators,
    species_sums,
)
from fermibeads.numeric.precision import (
    GUARD,
    Context,
    Real,
    careful_sum,
    context,
    integer_digits,
    real,
)
from fermibeads.symbolic.steps import contract_stages


class SteppedMode(NamedTuple):
    """What one step of a propagator makes of one normal mode."""

    u: Real  # One step lowers the amplitude of each quantum by exp(-u).
    hamiltonian: Real  # rho_H, the energy of one quantum by the Hamiltonian estimator
    thermodynamic: Real  # rho_T, the energy of one quantum by the thermodynamic estimator
    gamma: Real  # The ground state of the step is exp(-gamma x^2 / 2).


def energies(
    system: System, tau: Fraction, propagator: Propagator, steps: int, xi: Fraction, digits: int
) -> dict[str, Real]:
    """The Hamiltonian and the thermodynamic energy, by the name of the estimator."""
    check_size(system, xi)
    motions = system.motions[: system.n]  # One particle has no relative motion.

    @cache
    def parts(digits: int) -> list[tuple[SteppedMode, Real]]:
        """Each mode with its mean quanta, to so many digits."""
        ctx = context(digits + GUARD + integer_digits(tau * steps))
        each = [stepped(ctx, motion, propagator, tau / steps) for motion in motions]
        modes = [
            modes_after(motion, step, steps) for motion, step in zip(motions, each, strict=True)
        ]
        quanta = mean_quanta(system, modes, tau, xi, digits)
        return list(zip(chain(*each), chain(*quanta), strict=True))

    def total(name: str) -> Real:
        return careful_sum(lambda d: [getattr(mode, name) * q for mode, q in parts(d)], digits)

    return {name: total(name) for name in ESTIMATORS}


def discrete_sign(
    system: System, tau: Fraction, propagator: Propagator, steps: int, xi: Fraction, digits: int
) -> Real:
    """Z(xi) / Z(|xi|) of the path integral, which is the average sign of sampling permutations."""
    check_size(system, xi)
    ctx, inner = context(digits + GUARD + integer_digits(system.n * tau * steps)), system.motions[1]
    modes = modes_after(inner, stepped(ctx, inner, propagator, tau / steps), steps)
    signed, unsigned = (species_sums(system, modes, tau, x, ctx.dps) for x in (xi, abs(xi)))
    return ctx.exp(ctx.fsum(signed[n].log - unsigned[n].log for n in system.species))


def mean_quanta(
    system: System, modes: Sequence[Modes], tau: Fraction, xi: Fraction, digits: int
) -> list[list[Real]]:
    """The mean quanta in each mode, with the zero point.

    `modes` and the result have one entry for the centre of mass, and one for the relative motion.
    The relative motion is that of the two species, less that of one particle.
    """
    ctx = context(digits + GUARD + len(str(system.n**2)))

    def one(motion: Modes) -> list[Real]:
        """The mean quanta of a single particle in each mode, with the zero point."""
        quanta = oscillators(ctx, motion).quanta
        return [q + ctx.mpf(g) / 2 for q, g in zip(quanta, motion.counts, strict=True)]

    if system.n == 1:
        return [one(modes[0])]
    sums = species_sums(system, modes[1], tau, xi, ctx.dps)
    zero_point = [ctx.mpf(g * system.n) / 2 for g in modes[1].counts]
    terms = [zero_point, [-q for q in one(modes[1])], *(sums[n].quanta for n in system.species)]
    return [one(modes[0]), list(map(ctx.fsum, zip(*terms, strict=True)))]


def modes_after(motion: Motion, modes: Sequence[SteppedMode], steps: int) -> Modes:
    """The modes of a motion after so many steps, which have w = steps u."""
    return Modes(motion.counts, [steps * mode.u for mode in modes])


def stepped(
    ctx: Context, motion: Motion, propagator: Propagator, step: Fraction
) -> list[SteppedMode]:
    """What one step does to each mode. The exact step has u = omega step and gamma = omega."""
    if propagator.is_exact:
        frequencies = motion.rounded(ctx.dps)
        return [SteppedMode(real(ctx, f * step), *[real(ctx, f)] * 3) for f in frequencies]
    return [_mode(ctx, propagator, step, squared) for squared in motion.unmixed]


def _mode(ctx: Context, propagator: Propagator, step: Fraction, omega2: Fraction) -> SteppedMode:
    """What one step does to a mode whose frequency is the root of `omega2`, or a refusal.

    The contracted step has the kinetic weight kappa and cosh u = 1 + excess. Then

        gamma = sinh(u) / kappa,    rho_H = (gamma + omega^2 / gamma) / 2,    rho_T = du / d step.
    """
    kappas, excess, slope = contract_stages(propagator, mpq(step), mpq(omega2), mpq)
    if min(*kappas, excess) <= 0:
        raise InputError(
            f"The negative weights of {propagator} make the path integral diverge at "
            f"tau / steps = {shown(step)}: lower tau or raise steps."
        )
    kappa, excess, slope, squared = (real(ctx, x) for x in (kappas[-1], excess, slope, omega2))
    sinh = ctx.sqrt(excess) * ctx.sqrt(excess + 2)
    gamma = sinh / kappa
    return SteppedMode(ctx.log1p(excess + sinh), (gamma + squared / gamma) / 2, slope / sinh, gamma)
