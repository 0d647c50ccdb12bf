"""What `solve` gives for a solvable system: its distributions, averaged over bins."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import count, pairwise

import numpy as np

from fermibeads.mc import Distribution
from fermibeads.methods.distributions import PATIENCE, ensemble_of, over_bins
from fermibeads.model import Coulomb, InputError, System
from fermibeads.model.arguments import sampled
from fermibeads.numeric.canonical import cost
from fermibeads.numeric.distributions import Gaussian
from fermibeads.numeric.precision import Context, Real, context, result
from fermibeads.symbolic.shells import fill_motion

BINS_PER_RADIUS = 20  # the radius is the root mean square
BEYOND = 1e-13  # the share of the particles that may lie past the last bin, in a round trap
BINS, WIDTHS = 160, 4  # of other distributions, and the widths of a Gaussian that they add
FROZEN = 45  # tau times the gap, from which no excited state shows in a float


def to_solve(system: System, tau: float | Fraction, xi: Fraction) -> System:
    """The system, in a solvable form if it has one. Refuses what cannot be sampled otherwise."""
    force = system.interaction
    is_free = isinstance(force, Coulomb) and (system.n == 1 or not force.coupling(system.n))
    plain = replace(system, interaction=None) if is_free and tau == math.inf else system
    return plain if plain.solvable or not plain.interaction else sampled(plain, xi)


def density_if_any(
    system: System, tau: float | Fraction, xi: Fraction, seconds: float = PATIENCE
) -> dict[str, Distribution]:
    """`exact_density`, or nothing."""
    with suppress(InputError):
        return exact_density(system, tau, xi, seconds)
    return {}


def pairs_if_any(system: System, tau: float | Fraction, xi: Fraction) -> dict[str, Distribution]:
    """The pair distributions, unless they would take minutes."""
    with suppress(InputError):
        return _by_gauss(to_solve(system, tau, xi), tau, xi, True, PATIENCE)
    return {}


def exact_density(
    system: System, tau: float | Fraction, xi: Fraction, seconds: float = PATIENCE
) -> dict[str, Distribution]:
    """Averages over bins of the radius. Refuses what would take more than about so many seconds."""
    system = to_solve(system, tau, xi)
    if not system.is_round:
        return _by_gauss(system, tau, xi, False, seconds)
    slow = InputError(
        "The exact density would take minutes: take fewer particles, or a higher temperature."
    )
    n = max(system.species)
    least = 1e-5 * n * (n / 3 + 200 + 20 * system.dim) * len(set(system.species))  # seconds
    if least > seconds:
        raise slow
    ensemble = ensemble_of(system, min(tau, _cold(system, xi)), None, 1, xi)
    hot = 1 / min(ensemble.tau * f for motion in system.motions for f in motion.rounded(1))
    digits = 50 + 3 * system.dim + int(hot).bit_length() + ensemble.lost
    if least * cost(digits * (7 if system.dim % 2 else 1)) ** 1.3 > seconds:  # erf is slower
        raise slow
    ctx, kinds = context(digits), ensemble.kinds(False)
    sums = {sizes: ensemble.gaussians(ctx, sizes, False, xi) for sizes in set(kinds.values())}
    found = {sizes: _binned(ctx, system.dim, *gaussians) for sizes, gaussians in sums.items()}
    return {kind: found[sizes] for kind, sizes in kinds.items()}


def _by_gauss(
    system: System, tau: float | Fraction, xi: Fraction, pairs: bool, seconds: float
) -> dict[str, Distribution]:
    """The bins reach past a Fermi sea of the widest Gaussian, which is that of no exchange."""
    if not seconds:
        raise InputError("There is no time for a distribution.")
    ensemble, dim = ensemble_of(system, min(tau, _cold(system, xi)), None, 1, xi), system.dim
    ((_, widest),), _ = ensemble.gaussians(context(50), (1, 1)[: 1 + pairs], pairs, xi)
    n, variances = max(system.species), np.resize(np.array(widest, float), dim)
    shells = min(n, dim * n ** (1 / dim) * variances.max() / variances.min()) * (xi < 0)
    reach = variances.sum() ** 0.5 + variances.max() ** 0.5 * (WIDTHS + 3 * shells**0.5)
    edges = np.linspace(0, reach, BINS + 1)
    ball = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1) * edges**dim
    found = over_bins(ensemble, edges, pairs, seconds)
    for kind, sizes in ensemble.kinds(pairs).items():
        number = math.comb(*sizes, 2) if pairs and len(sizes) == 1 else math.prod(sizes)
        if not math.isclose(found[kind] @ np.diff(edges if pairs else ball), number, rel_tol=1e-4):
            raise InputError("The exact distribution is too narrow for its bins: ask for points.")
    return {kind: Distribution(edges, mean, 0 * mean) for kind, mean in found.items()}


def _cold(system: System, xi: Fraction) -> Fraction:
    """A tau at which only the lowest level is left, however little that counts in Z."""
    centre, inner = system.motions
    fillings = [fill_motion(n, inner, xi) for n in system.species]
    odds = max(int(1 / abs(filling.degeneracy)).bit_length() for filling in fillings)
    gap = min(*centre.rounded(1), *inner.rounded(1), *(filling.gap for filling in fillings))
    return (FROZEN + odds) / gap


def _binned(ctx: Context, dim: int, terms: Sequence[Gaussian], norm: Real) -> Distribution:
    """The averages over bins of a sum of round Gaussians, divided by `norm`."""
    total = ctx.fsum(weight for weight, _ in terms)
    radius = ctx.sqrt(abs(dim * ctx.fdot((weight, v[0]) for weight, v in terms) / total))
    width, half = ctx.mpf(result(radius / BINS_PER_RADIUS, None)), ctx.mpf(dim) / 2
    first, rates = half % 1, [(weight, 1 / (2 * v[0])) for weight, v in terms]
    scale = 1 / ctx.gamma(first + 1)

    def share(x: Real) -> Real:  # the regularised incomplete gamma function P(dim / 2, x)
        whole, term = ctx.erf(ctx.sqrt(x)) if first else 1, scale * x**first * ctx.exp(-x)
        for j in range(1, dim // 2 + 1):
            whole, term = whole - term, term * x / (first + j)
        return whole

    def within() -> Iterator[tuple[Real, Real]]:  # the particles and the volume, edge by edge
        for r in (i * width for i in count()):
            inside = ctx.fdot((weight, share(rate * r * r)) for weight, rate in rates)
            yield inside / norm, ctx.pi**half / ctx.gamma(half + 1) * r**dim
            if abs(1 - inside / total) < BEYOND:
                return

    mean = np.array([result((b[0] - a[0]) / (b[1] - a[1]), None) for a, b in pairwise(within())])
    return Distribution(float(width) * np.arange(len(mean) + 1), mean, np.zeros_like(mean))
