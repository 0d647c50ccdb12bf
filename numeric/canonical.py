"""Thermal sums above the ground state, to any number of digits, however small they are.

Z is a product of independent parts: the centre of mass, the motion of the two species against each
other, and the inner motion of each. Every part adds positive terms, so their total cannot cancel.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from fermibeads.model import System
from fermibeads.numeric.precision import GUARD, Context, Real, context
from fermibeads.numeric.projection import by_projection
from fermibeads.numeric.recursion import by_recursion
from fermibeads.symbolic.shells import capacity, fill


class Thermal(NamedTuple):
    log: Real  # log Z, less the ground states' log(degeneracy) - w E0
    mean: Real  # E - E0
    variance: Real


def oscillator(ctx: Context, dim: int, w: Real, quantum: int = 1) -> Thermal:
    """dim modes with levels `quantum` apart: Z = (1 - b^quantum)^-dim."""
    occupation = 1 / ctx.expm1(ctx.fmul(quantum, w, exact=True))
    mean = dim * quantum * occupation
    return Thermal(dim * ctx.log1p(occupation), mean, mean * quantum * (1 + occupation))


def relative(system: System, w: Real, digits: int, bose: bool = False) -> Thermal:
    """All but the centre of mass, Z_up Z_down / Z_1, with a relative error below 10^-digits."""
    ctx = context(digits + GUARD)
    each = {n: _inner(n, system.dim, w, ctx.dps, bose) for n in set(system.species)}
    parts = [each[n] for n in system.species]
    if len(parts) == 2:
        parts.append(oscillator(ctx, system.dim, w))
    return _total(ctx, parts)


def _inner(n: int, dim: int, w: Real, digits: int, bose: bool) -> Thermal:
    """Z_n / Z_1."""
    ctx = context(digits)
    if dim == 1 or n == 1:  # for either statistics, prod_{k=2..n} 1 / (1 - b^k)
        return _total(ctx, (oscillator(ctx, 1, w, k) for k in range(2, n + 1)))
    # One more quantum multiplies the number of states by less than `growth`. So below this
    # temperature only the first excited level counts, and each sum goes as b^gap.
    growth = n * capacity(fill(n, dim).top + 3, dim)
    cold = math.ceil(digits * math.log(10) + 2 * math.log(growth))
    if w <= cold:
        return _subtracted(n, dim, w, digits, bose)
    at_cold = _subtracted(n, dim, cold, digits, bose)
    gap = ctx.nint(at_cold.variance / at_cold.mean)
    return Thermal(*(x * ctx.exp(gap * ctx.fsub(cold, w, exact=True)) for x in at_cold))


def _subtracted(n: int, dim: int, w: Real, digits: int, bose: bool) -> Thermal:
    """Z_n / Z_1 from Z_n, with the digits that the subtractions cost carried in advance."""
    ground = fill(n, dim, bose)
    # The results are at least of order b^2 (the breathing mode), their terms up to E0^2.
    decades = float(w) / math.log(10)  # per power of b
    digits += math.ceil(2 * decades + 2 * math.log10(ground.energy) + math.log10(n))
    # The recursion's terms are as large as Z_bose, which is at most Z_fermi / b^quanta.
    lost = math.ceil(ground.quanta * decades)
    if bose or n * n * _cost(digits + lost) < 10 * digits * (digits + ground.top) * _cost(digits):
        ctx = context(digits + lost)
        log, mean, variance = by_recursion(ctx, n, dim, ctx.mpf(w), bose)
    else:
        ctx = context(digits)
        log, mean, variance = by_projection(ctx, n, dim, ctx.mpf(w))
    ctx = context(digits)
    centre = oscillator(ctx, dim, w)
    return Thermal(
        ctx.mpf(w) * ground.quanta + log - ctx.log(ground.degeneracy) - centre.log,
        ctx.mpf(mean) - ground.quanta - centre.mean,
        ctx.mpf(variance) - centre.variance,
    )


def _cost(digits: int) -> float:
    """Roughly the time of one multiplication. It only chooses between two exact methods."""
    return 1 + math.pow(digits / 1000, 1.5)


def _total(ctx: Context, parts: Iterable[Thermal]) -> Thermal:
    columns = zip(Thermal(0, 0, 0), *parts, strict=True)
    return Thermal(*map(ctx.fsum, columns))
