"""The canonical sums of many fermions, by projecting the grand ensemble on n particles.

    Z_n = (1/M) sum_j Xi(z_j) / z_j^n,    z_j = fugacity exp(2 pi i j / M),

is exact but for the states of n +- M, n +- 2M, ... particles. At the saddle-point fugacity those
are rare and the terms add up in phase, so the cost does not grow with the cancellation.
"""

import math
from itertools import accumulate, count
from operator import mul

from fermibeads.model.progress import progress
from fermibeads.numeric.precision import Context, Real, context
from fermibeads.symbolic.shells import capacity, fill


class Grand:
    """Xi(z) = prod_k (1 + z b^k)^(g_k) on the circle |z| = exp(alpha), for shells of g_k states.

    Shells with |z| b^k > 1/e are taken one by one. The others, however many, are summed as
    log(1 + x) = sum_m -(-x)^m / m, where each power has a closed sum over the shells.
    """

    def __init__(self, ctx: Context, dim: int, w: Real, alpha: Real) -> None:
        self.ctx, self.dim = ctx, dim
        edge = max(1, int(ctx.ceil((alpha + 1) / w)))
        self.sizes = [capacity(k, dim) for k in range(edge)]
        self.activities = [ctx.exp(alpha - k * w) for k in range(edge)]
        self.series: tuple[list[Real], ...] = ([], [], [])  # of log Xi and its two derivatives
        # sum_{k >= edge} g_k q^k = q^edge sum_i counts[i] / (1 - q)^i
        counts = {i: capacity(dim - i, edge) for i in range(1, dim + 1)}
        decay = edge * w - alpha
        for m in range(1, int(ctx.dps * math.log(10) / decay) + 2):
            occupation = 1 / ctx.expm1(m * w)
            lead = (-1) ** (m - 1) * ctx.exp(-m * decay)
            parts = [lead * c * (1 + occupation) ** i for i, c in counts.items()]
            means = [edge + i * occupation for i in counts]
            spread = occupation * (1 + occupation)
            squares = [mean**2 + i * spread for i, mean in zip(counts, means, strict=True)]
            self.series[0].append(ctx.fsum(parts) / m)
            self.series[1].append(ctx.fdot(parts, means))
            self.series[2].append(ctx.fdot(parts, squares) * m)

    def number(self) -> tuple[Real, Real]:
        """The mean and the variance of the particle number."""
        ctx, terms = self.ctx, list(enumerate(self.series[0], 1))
        filled = [x / (1 + x) for x in self.activities]
        spreads = [x / (1 + x) ** 2 for x in self.activities]
        return (
            ctx.fdot(self.sizes, filled) + ctx.fdot(terms),
            ctx.fdot(self.sizes, spreads) + ctx.fdot((m * m, c) for m, c in terms),
        )

    def at(self, phases: list[Real]) -> tuple[Real, Real, Real]:
        """Xi and the energy's mean and variance, where phases[m - 1] = (z / |z|)^m."""
        ctx = self.ctx
        log, mean, variance = (ctx.fdot(series, phases) for series in self.series)
        factors = [1 + x * phases[0] for x in self.activities]
        empty = [1 / factor for factor in factors]
        weighted = [k * size * (1 - empty[k]) for k, size in enumerate(self.sizes)]
        mean += ctx.fsum(weighted)
        variance += ctx.fdot(weighted, [k * hole for k, hole in enumerate(empty)])
        factors.reverse()
        for _ in range(self.dim):  # dim running products raise factor k to the power g_k
            factors = list(accumulate(factors, mul))
        return factors[-1] * ctx.exp(log), mean, variance


def by_projection(ctx: Context, n: int, dim: int, w: Real) -> tuple[Real, Real, Real]:
    """log Z and the mean and variance of the energy, with energies counted from n dim / 2."""
    alpha = ctx.mpf(_saddle(n, dim, w))
    grand = Grand(ctx, dim, w, alpha)
    spread, smallness = max(float(grand.number()[1]), 1e-3), ctx.dps * math.log(10)
    size = _circle(spread, smallness)
    roots = [ctx.expjpi(ctx.mpf(2 * j) / size) for j in range(size // 2 + 1)]
    roots += [root.conjugate() for root in roots[:0:-1]]
    # |Xi(z)| <= Xi(|z|) exp(-spread (1 - cos arg z)), and j and -j give conjugate terms.
    angles = range(size // 2 + 1)
    needed = [j for j in angles if spread * (1 - math.cos(2 * math.pi * j / size)) < smallness]
    z = first = second = ctx.zero
    with progress(f"Projecting on n = {n}") as report:
        for j in needed:
            phases = [roots[j * m % size] for m in range(1, len(grand.series[0]) + 1)]
            xi, mean, variance = grand.at(phases)
            term = xi * roots[-j * n % size] * (2 if j else 1)
            z += term.real
            first += (term * mean).real
            second += (term * (variance + mean**2)).real
            report(j / len(needed))
    return ctx.log(z / size) - n * alpha, first / z, second / z - (first / z) ** 2


def _saddle(n: int, dim: int, w: Real) -> Real:
    """A log fugacity at which n is a typical particle number, by bisection."""
    ctx = context(15)
    w = ctx.mpf(w)
    classical = n * (-ctx.expm1(-w)) ** dim  # the fugacity of n distinguishable particles
    low = ctx.log(classical)
    high = low - ctx.log1p(-classical) if classical < 0.5 else w * fill(2 * n, dim).top
    while True:
        alpha = (low + high) / 2
        mean, variance = Grand(ctx, dim, w, alpha).number()
        if abs(mean - n) <= (0.5 + ctx.sqrt(variance)) / 2:
            return alpha
        low, high = (alpha, high) if mean < n else (low, alpha)


def _circle(variance: float, smallness: float) -> int:
    """An odd M for which n +- M particles are rarer than exp(-smallness): Bennett's inequality."""
    t = next(t for t in count(1) if (variance + t) * math.log1p(t / variance) - t > smallness)
    return (t + 1 + math.ceil(math.sqrt(variance))) | 1
