"""The exact density and pair distribution of a solvable system, on the beads where two steps join.

Both are the sums of Gaussians of `symbolic.distributions`, which cancel as the recursion does. So
they are evaluated with as many digits as that needs. Against a radius, each Gaussian is averaged
over the directions.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from fermibeads.model import InputError, Propagator, System
from fermibeads.model.arguments import FERMI
from fermibeads.model.errors import shown
from fermibeads.model.motions import Motion
from fermibeads.numeric.canonical import cost, cycles, partitions, species_sums
from fermibeads.numeric.discrete import modes_after, stepped
from fermibeads.numeric.precision import (
    GUARD,
    MAX_CANCELLATION,
    Context,
    Real,
    context,
    despite_cancellation,
    digits_lost,
    integer_digits,
    real,
)
from fermibeads.support.terminal import tracked
from fermibeads.symbolic.distributions import WeightedGaussian, kinds, mixture

MAX_PARTICLES = 1000  # of one species, since a pair distribution has n^2 terms
# Work that would take longer than this is refused at once: for one value, and for all of them.
MAX_SECONDS, MAX_HOURS = 600, 24
TERM_SECONDS = 4e-5  # roughly the time to evaluate one Gaussian with few digits
MAX_TERMS = 10**5  # of the series that averages one Gaussian over the directions
Position = Sequence[Fraction]  # a radius alone, or all coordinates


@dataclass(frozen=True)
class HarmonicEnsemble:
    """The ensemble of paths of a solvable system, for one tau, propagator and statistics.

    Its methods deal with the densities, or with the pair distributions if `pairs` is true.
    """

    system: System
    tau: Fraction
    propagator: Propagator
    steps: int
    xi: Fraction

    def kinds(self, pairs: bool) -> dict[str, tuple[int, ...]]:
        """The names of the distributions that exist, with the sizes of the species in each."""
        return kinds(self.system, pairs)

    @property
    def directions(self) -> float:
        """Roughly the factor by which an average over the directions slows a value down."""
        return (1, 10, 200)[min(len(set(self.system.axes)), 3) - 1]

    def seconds(self, pairs: bool, digits: int) -> float:
        """Roughly the time that one value takes. Refuses more particles than the sums can take."""
        if (n := max(self.system.species)) > MAX_PARTICLES:
            raise InputError(f"n must be at most {MAX_PARTICLES} of one species for distributions.")
        terms = n * (n * self.directions if pairs else 1 + n / 50)
        return TERM_SECONDS * terms * math.pow(cost(digits + self.lost), 1.3)

    def check_time(self, count: int, pairs: bool, digits: int) -> None:
        """Refuses what would take too long, for one value or for `count` of them."""
        if (seconds := self.seconds(pairs, digits)) > MAX_SECONDS:
            raise InputError(
                f"The sums for this distribution cancel by {shown(self.lost)} digits, and would "
                f"take over {MAX_SECONDS} seconds a value: lower tau or the number of particles."
            )
        if count > (most := int(3600 * MAX_HOURS / seconds)):
            raise InputError(
                f"These {count:,} values would take over {MAX_HOURS} hours: ask for up to {most:,}."
            )

    def values(self, points: Sequence[Position], pairs: bool, digits: int) -> dict[str, list[Real]]:
        """The value at each point of the densities, or with `pairs` of the pair distributions."""
        self.check_time(len(points), pairs, digits)
        kinds = self.kinds(pairs)
        sums = {sizes: _Mixture(self, sizes, pairs, digits) for sizes in set(kinds.values())}
        rows = [
            {k: x.at(point) for k, x in sums.items()} for point in tracked("Exact values", points)
        ]
        return {kind: [row[sizes] for row in rows] for kind, sizes in kinds.items()}

    @cached_property
    def lost(self) -> int:
        """Roughly the digits by which the recursion for Z cancels. Refuses a Z that is negative."""
        system, motion = self.system, self.system.motions[self.system.n > 1]
        step = stepped(context(30), motion, self.propagator, self.tau / self.steps)
        modes, weights = modes_after(motion, step, self.steps), (self.xi, abs(self.xi))
        signed, unsigned = (species_sums(system, modes, self.tau, xi, 5) for xi in weights)
        return max(int((unsigned[n].log - signed[n].log) / math.log(10)) for n in signed)

    def gaussians(
        self, ctx: Context, sizes: tuple[int, ...], pairs: bool, xi: Fraction
    ) -> tuple[list[WeightedGaussian], Real]:
        """The Gaussians that sum to Z times one distribution, and that Z.

        `sizes` has the number of particles of the one or two species that the distribution is of.
        """
        n, (centre, inner) = self.system.n, self.system.motions
        inner = inner if n > 1 else centre
        step = stepped(ctx, inner, self.propagator, self.tau / self.steps)
        s, _ = cycles(ctx, max(sizes), modes_after(inner, step, self.steps), xi)
        z = [partitions(ctx, s[:size]) for size in sizes]  # z[.][k] = Z_(size - k)
        covariance, shift = self._covariance(ctx, inner), None
        if not pairs:  # The centre of mass has the variance of its own modes.
            shift = (self._covariance(ctx, centre)(1, 0) - covariance(1, 0)) / n
        return mixture(s, z, covariance, shift), ctx.fprod(sums[0] for sums in z)

    def _covariance(self, ctx: Context, motion: Motion) -> Callable[[int, int], np.ndarray]:
        """The function (k, j) -> C_k(j), on each axis. A round trap has one entry for all axes."""
        modes = stepped(ctx, motion, self.propagator, self.tau / self.steps)
        powers = [
            [ctx.exp(-k * self.steps * mode.u) for k in range(max(self.system.species) + 1)]
            for mode in modes
        ]
        axes = motion.shares(motion.rounded(ctx.dps))
        rows = [[real(ctx, x) for x in row] for row in (axes[:1] if self.system.is_round else axes)]

        def covariance(k: int, j: int) -> np.ndarray:
            each = [
                (b[j] + b[k - j]) / (2 * mode.gamma * (1 - b[k]))
                for b, mode in zip(powers, modes, strict=True)
            ]
            return np.array([ctx.fdot(row, each) for row in rows], object)

        return covariance


class _Mixture:
    """One distribution, as a sum of Gaussians that is evaluated with as many digits as it needs.

    The same sum with |xi| has no negative terms, and tells how many digits are lost at each point.
    """

    def __init__(
        self, ensemble: HarmonicEnsemble, sizes: tuple[int, ...], pairs: bool, digits: int
    ):
        self.ensemble, self.sizes, self.pairs = ensemble, sizes, pairs
        self.terms: dict[tuple[int, Fraction], tuple[list[WeightedGaussian], Real]] = {}
        # 1 - b^k and C_k(0) - C_k(j) cancel at a high temperature, and exp magnifies at a low one.
        scales = [ensemble.tau * f for m in ensemble.system.motions for f in m.rounded(1)]
        self.spare = GUARD + 2 * integer_digits(max(*scales, 1 / min(scales)))
        self.digits = digits

    def at(self, point: Position) -> Real:
        """The value of the distribution at one point."""
        dim, xi = self.ensemble.system.dim, self.ensemble.xi
        is_excluded = xi == FERMI and len(self.sizes) == 1
        if self.pairs and not any(point) and (dim > 1 or is_excluded):
            return context(self.digits).zero
        spare = self.spare + 2 * integer_digits(max(map(abs, point)))
        digits, least = self.digits, self.ensemble.lost * len(self.sizes)
        size = self._sum(point, spare, abs(xi))[0]

        def attempt(extra: int) -> tuple[Real, Real]:
            total, norm = self._sum(point, digits + spare + extra, xi)
            return total / norm, digits_lost(total, size)

        found = despite_cancellation(attempt, digits, least, digits, least + MAX_CANCELLATION)
        return found or context(digits).zero

    def _sum(self, point: Position, digits: int, xi: Fraction) -> tuple[Real, Real]:
        """Z times the distribution at a point, and Z, in arithmetic with so many digits."""
        ctx, dim = context(digits), self.ensemble.system.dim
        if (ctx.dps, xi) not in self.terms:
            terms, norm = self.ensemble.gaussians(ctx, self.sizes, self.pairs, xi)
            peaks: list[WeightedGaussian] = [
                (w / ctx.sqrt(ctx.fprod(v)) ** (dim // len(v)), [-1 / (2 * x) for x in v])
                for w, v in terms
            ]
            self.terms[ctx.dps, xi] = peaks, norm * ctx.sqrt(2 * ctx.pi) ** dim
        peaks, norm = self.terms[ctx.dps, xi]
        squares = [real(ctx, x * x) for x in point]
        if self.ensemble.system.is_round or len(point) < dim:
            square = ctx.fsum(squares)
            total = ctx.fdot((peak, _on_a_sphere(ctx, square, rates)) for peak, rates in peaks)
        else:
            total = ctx.fdot((peak, ctx.exp(ctx.fdot(squares, rates))) for peak, rates in peaks)
        if self.pairs:  # A distribution of distances counts the whole surface of a sphere.
            half = ctx.mpf(dim) / 2
            total *= 2 * ctx.pi**half / ctx.gamma(half) * real(ctx, point[0] ** (dim - 1))
        return total, norm


def _on_a_sphere(ctx: Context, square: Real, rates: Sequence[Real]) -> Real:
    """The mean of exp(sum_d rate_d x_d^2) over a sphere whose squared radius is `square`.

    With a_d = (rate_d - least) r^2 in D dimensions, it is exp(least r^2) sum_m c_m / (D/2)_m. The
    c_m are the coefficients of prod_d (1 - a_d z)^(-1/2), and (x)_m is the rising factorial. With
    two different rates the sum is Kummer's function.
    """
    least, half = min(rates), ctx.mpf(len(rates)) / 2
    a, factor = [(rate - least) * square for rate in rates if rate > least], ctx.exp(least * square)
    if len(set(a)) < 2:
        return factor * (ctx.hyp1f1(ctx.mpf(len(a)) / 2, half, a[0]) if a else 1)
    if max(a) > MAX_TERMS:
        raise InputError("This distance is too far out for three unequal frequencies: lower it.")
    total, term, parts, m = ctx.one, ctx.one, [ctx.zero] * len(a), 0
    while m <= max(a) or term > ctx.eps * total:
        parts = [x * (part + term) / (half + m) for x, part in zip(a, parts, strict=True)]
        m += 1
        total += (term := ctx.fsum(parts) / (2 * m))
    return factor * total
