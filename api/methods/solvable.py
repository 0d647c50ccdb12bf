"""`solve` for a system with an exact answer: a harmonic one, or one with no pair force."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import count, pairwise
from typing import Self

import numpy as np

from fermibeads import mc
from fermibeads.mc import Arrays, Distribution, Outcome, Point, TableEffects, Verdict, Workers
from fermibeads.methods.distributions import PATIENCE, ensemble_of, over_bins
from fermibeads.methods.exact import FIELDS, thermo
from fermibeads.model import Coulomb, InputError, System
from fermibeads.model.arguments import FERMI, sampled
from fermibeads.model.errors import positive
from fermibeads.model.oscillator import is_circular
from fermibeads.model.rows import Row
from fermibeads.numeric.canonical import cost
from fermibeads.numeric.diagonalisation.round_trap import least_quanta
from fermibeads.numeric.ideal_gas import ideal_gas
from fermibeads.numeric.one_body import OutOfReach
from fermibeads.numeric.precision import Context, Real, context, result
from fermibeads.numeric.thermal import superfluid_fraction
from fermibeads.symbolic.closed_forms import ground_state
from fermibeads.symbolic.distributions import WeightedGaussian
from fermibeads.symbolic.shells import fill_motion, inner_quanta

Distributions = dict[str, Distribution]

COLD = 10**7  # On a grid this tau, over the least frequency, stands for zero temperature.
BINS_PER_RADIUS = 20  # A round density has so many bins in its root mean square radius,
BEYOND = 1e-13  # and they go on until no more than this share of the particles lies beyond.
BINS, WIDTHS = 160, 4  # Others have so many bins, which reach so many widths past the Fermi sea.
MAX_ROTATED = 500  # Beyond so many particles, the superfluid fraction would add seconds to a row.
FROZEN = 45  # From this tau times the gap on, no excited state shows in a float.


@dataclass(frozen=True, repr=False, kw_only=True)
class ExactSolution(mc.Solution):
    """A solution that needs no sampling. Its distributions are computed when they are asked for.

    Attributes:
        answer: The energy. Its `step_error` is that of a grid, if it took one.
        table: The error that the spacing of a table leaves.
        functions: The free energy and its derivatives with their errors, if they are wanted.
        angular_momentum: The angular momentum of a ground state, if it is known.
        densities: A function that gives the densities, if about so many seconds suffice.
        pairs: A function that gives the pair distributions, if about so many seconds suffice.
    """

    answer: Verdict
    table: TableEffects = field(default_factory=TableEffects)
    functions: Row = field(default_factory=dict)
    angular_momentum: int | None = None
    densities: Callable[[float], Distributions] | None = field(default=None, compare=False)
    pairs: Callable[[float], Distributions] | None = field(default=None, compare=False)

    def is_done(self) -> bool:
        return True

    def _stepped(self, workers: Workers, seconds: float) -> Self:
        return self

    @property
    def verdict(self) -> Verdict:
        return self.answer

    @property
    def _table(self) -> TableEffects:
        return self.table

    @property
    def _functions(self) -> Row:
        return self.functions

    @property
    def _details(self) -> Row:
        if self.angular_momentum is not None:
            return {"angular_momentum": self.angular_momentum}
        system, tau, xi = self.plan.system, self.plan.tau, self.plan.xi
        with suppress(InputError):  # It is exact only in some traps.
            if xi != FERMI and tau < math.inf and system.n <= MAX_ROTATED:
                fraction = float(superfluid_fraction(system, positive("tau", tau), xi))
                return {"superfluid_fraction": fraction, "superfluid_fraction_error": 0.0}
        return {}

    @cached_property
    def _distributions(self) -> Distributions:
        return _if_affordable(self.densities, PATIENCE)

    @cached_property
    def pair_distribution(self) -> Distributions:
        return _if_affordable(self.pairs, PATIENCE)

    def curves(self, seconds: float) -> tuple[Mapping[str, Distribution], Arrays]:
        return _if_affordable(self.densities, seconds if self.finished else 0), {}


def to_solve(system: System, tau: float | Fraction, xi: Fraction) -> System:
    """The system, in a solvable form if it has one. It refuses any other that cannot be sampled."""
    force = system.interaction
    is_free = isinstance(force, Coulomb) and (system.n == 1 or not force.coupling(system.n))
    plain = replace(system, interaction=None) if is_free and tau == math.inf else system
    if plain.solvable or not plain.interaction:
        return plain
    if xi != FERMI and tau == math.inf:
        raise InputError(
            "With this pair force, tau = inf is only for fermions: give a large finite tau."
        )
    return sampled(plain, xi)


def exact_solution(point: Point, system: System) -> ExactSolution | None:
    """The solution of a point, or None if it needs sampling. `system` is its form in `to_solve`."""
    if system.interaction and not system.solvable:
        return None
    if point.tau == math.inf:
        return _ground_state(point, system.in_trap_units)
    solution = _solved(point, system.in_trap_units)
    if not (solution and point.thermodynamics):
        return solution
    with warnings.catch_warnings(action="ignore"):  # The solution has these warnings already.
        found = thermo(system.in_trap_units, point.tau, statistics=point.xi)
    values: Row = {}
    for name in FIELDS[2 : None if system.has_field else -1]:
        values |= {name: float(getattr(found, name)), f"{name}_error": 0.0}
    return replace(solution, functions=mc.widened(values, float(found.error), system, point.tau))


def _ground_state(point: Point, system: System) -> ExactSolution:
    """The lowest state. With no force but a harmonic one, it has the least spin that is allowed."""
    turning, field = point.angular_momentum, abs(float(system.cyclotron))
    if point.spin is not None and 2 * point.spin != abs(system.up - system.down):
        up = int(system.n / 2 + point.spin)
        system = replace(system, up=up, down=system.n - up)
    if turning is not None:
        quanta = least_quanta(system.up, system.down, turning) + system.n
        energy = math.sqrt(system.stiffnesses[0]) * quanta - field * turning / 2
        answer = Verdict(Outcome.EXACT, energy, 0.0, 0.0)
        return ExactSolution(point, answer=answer, angular_momentum=turning)
    solution = _solved(point, system)
    assert solution is not None
    if field and is_circular(system):
        fast, slow = inner_quanta(system.species, system.motions[1], point.xi)
        solution = replace(solution, angular_momentum=int(slow - fast))
    is_other_member = system.up != point.system.up  # Its distributions are those of another S_z.
    return replace(solution, densities=None, pairs=None) if is_other_member else solution


def _solved(point: Point, system: System) -> ExactSolution | None:
    """The solution in closed form or on a grid, or None if only sampling can reach it."""
    xi, is_cold = point.xi, point.tau == math.inf
    if system.solvable:
        tau = math.inf if is_cold else positive("tau", point.tau)
        found = ground_state(system, xi) if is_cold else thermo(system, tau, statistics=xi)
        return ExactSolution(
            point,
            answer=Verdict(Outcome.EXACT, float(found.energy), 0.0, 0.0),
            densities=partial(exact_density, system, tau, xi),
            pairs=partial(_by_gauss, system, tau, xi, True),
        )
    coldest = float(COLD / min(system.axes))
    tau = coldest if is_cold else point.tau
    try:
        gas = ideal_gas(system, [tau], xi)
    except OutOfReach:
        if (xi == FERMI or not system.has_field) and tau < coldest:
            return None
        raise

    def maps(seconds: float) -> Distributions:
        return {
            f"{k} map": Distribution(edges, x, 0 * x) for k, (edges, x) in gas.maps(tau).items()
        }

    row, warning = gas.at(tau), " ".join(gas.warnings) or None
    answer = Verdict(Outcome.EXACT, row["energy"], 0.0, gas.error, warning)
    return ExactSolution(point, answer=answer, table=TableEffects(row["spacing"]), densities=maps)


def _if_affordable(find: Callable[[float], Distributions] | None, seconds: float) -> Distributions:
    """The distributions that `find` gives, or none if it refuses them as too slow."""
    with suppress(InputError):
        return find(seconds) if find else {}
    return {}


def exact_density(
    system: System, tau: float | Fraction, xi: Fraction, seconds: float = PATIENCE
) -> dict[str, Distribution]:
    """The exact density in bins of the radius. It refuses what takes over about so many seconds."""
    system = to_solve(system, tau, xi)
    if not system.is_round:
        return _by_gauss(system, tau, xi, False, seconds)
    slow = InputError(
        "The exact density would take minutes: take fewer particles, or a higher temperature."
    )
    n = max(system.species)
    # This is a rough count of the seconds at the least precision.
    least = 1e-5 * n * (n / 3 + 200 + 20 * system.dim) * len(set(system.species))
    if least > seconds:
        raise slow
    ensemble = ensemble_of(system, min(tau, _cold(system, xi)), None, 1, xi)
    hot = 1 / min(ensemble.tau * f for motion in system.motions for f in motion.rounded(1))
    digits = 50 + 3 * system.dim + int(hot).bit_length() + ensemble.lost
    # An odd dimension needs the error function, which is slower.
    if least * cost(digits * (7 if system.dim % 2 else 1)) ** 1.3 > seconds:
        raise slow
    ctx, kinds = context(digits), ensemble.kinds(False)
    sums = {sizes: ensemble.gaussians(ctx, sizes, False, xi) for sizes in set(kinds.values())}
    found = {sizes: _binned(ctx, system.dim, *gaussians) for sizes, gaussians in sums.items()}
    return {kind: found[sizes] for kind, sizes in kinds.items()}


def _by_gauss(
    system: System, tau: float | Fraction, xi: Fraction, pairs: bool, seconds: float
) -> dict[str, Distribution]:
    """Densities or pair distributions, averaged over bins by Gaussian quadrature.

    The bins reach past a Fermi sea of the widest Gaussian, which is that of no exchange.
    """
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


def _binned(ctx: Context, dim: int, terms: Sequence[WeightedGaussian], norm: Real) -> Distribution:
    """The averages over bins of a sum of round Gaussians, divided by `norm`."""
    total = ctx.fsum(weight for weight, _ in terms)
    radius = ctx.sqrt(abs(dim * ctx.fdot((weight, v[0]) for weight, v in terms) / total))
    width, half = ctx.mpf(result(radius / BINS_PER_RADIUS, None)), ctx.mpf(dim) / 2
    first, rates = half % 1, [(weight, 1 / (2 * v[0])) for weight, v in terms]
    scale = 1 / ctx.gamma(first + 1)

    def share(x: Real) -> Real:
        """The regularised incomplete gamma function P(dim / 2, x)."""
        whole, term = ctx.erf(ctx.sqrt(x)) if first else 1, scale * x**first * ctx.exp(-x)
        for j in range(1, dim // 2 + 1):
            whole, term = whole - term, term * x / (first + j)
        return whole

    def within() -> Iterator[tuple[Real, Real]]:
        """The number of particles and the volume within each edge."""
        for r in (i * width for i in count()):
            inside = ctx.fdot((weight, share(rate * r * r)) for weight, rate in rates)
            yield inside / norm, ctx.pi**half / ctx.gamma(half + 1) * r**dim
            if abs(1 - inside / total) < BEYOND:
                return

    mean = np.array([result((b[0] - a[0]) / (b[1] - a[1]), None) for a, b in pairwise(within())])
    return Distribution(float(width) * np.arange(len(mean) + 1), mean, np.zeros_like(mean))
