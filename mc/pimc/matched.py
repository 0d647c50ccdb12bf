"""The matched propagator: a pair action fitted to the exact levels of two particles in the trap.

With the exact links of the trap, two particles a distance r apart have the action

    u = e psi + (e^3 / 12) psi'^2 + sum_p c_p z^p,        z = 1 / (1 + r^2 / core^2),

where psi = phi(sqrt(r^2 + core^2 z^4 / 4)) is the pair potential, rounded off within the core. The
first two terms are Takahashi and Imada's (J. Phys. Soc. Jpn. 53, 3765 (1984)), and right wherever
phi is smooth. The c_p are fitted so that exp(-u/2) K exp(-u/2), for the trap's kernel K, has the
eigenvalues exp(-e E) of the exact levels. The lowest count most, so that what is left falls with
the step. The c_p hardly depend on the trap, so one with unequal frequencies is matched as a round
one.

`match` finds the c_p for a step e. `MatchedPair` and `MatchedGradient` are the terms of the action.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from typing import Annotated, NamedTuple, Self

import numpy as np
from jax import Array

from fermibeads.mc.backend.arrays import Bead, ByAxis, Numbers, PerBead, PerParticle, horner
from fermibeads.mc.hamiltonian.forces import (
    Force,
    Potential,
    RadialFunction,
    meet_on_a_line,
    pair_sum,
    pairs_with,
    twice_differentiated,
)
from fermibeads.mc.hamiltonian.radial import RadialPair
from fermibeads.mc.hamiltonian.trap import Trap
from fermibeads.mc.pimc.terms import Cache, Contribution, Particle, SquaredForce, Term, log_slope
from fermibeads.model import InputError, Propagator, System
from fermibeads.model.arguments import FERMI


class MatchedPair(Term):
    """The term sum_{i<j} (weight psi + sum_p c_p z^p), whose weight is the step e."""

    core: PerBead
    coefficients: Annotated[Numbers, "bead power"]
    coefficient_rates: Annotated[Numbers, "bead power"]
    is_bounded = True

    @classmethod
    def of(
        cls, weight: PerBead, rate: PerBead, system: System, propagator: Propagator, xi: Fraction
    ) -> Self:
        found = match(system, float(weight[0]), xi)
        coefficients, rates = np.outer(weight**0, found.coefficients), np.outer(rate, found.slopes)
        return cls(weight, rate, CORE * weight**0.5, coefficients, rates)

    def on_bead(self, force: Force, x: Bead, potential: Potential) -> Contribution[Array]:
        u = pair_sum(lambda _, r2: self._pair(force, self.weight, self.coefficients, r2), x)
        rate = pair_sum(lambda _, r2: self._pair(force, self.rate, self.coefficient_rates, r2), x)
        return Contribution(*u, rate.value)

    def of_particle(self, force: Force, x: Bead, i: Array, cache: Cache) -> Particle:
        pair = partial(self._pair, force, self.weight, self.coefficients)
        return Particle(lambda q: (0, pairs_with(pair, x, i, q)[0].value))

    def curvature(self, stiffness: np.ndarray, shift: float) -> ByAxis:
        return shift * self.axial

    def at_contact(self, force: Force, r: np.ndarray, like: bool) -> Contribution[np.ndarray]:
        psi, _, z = rounded_force(force, r, self.core)
        powers = z[:, None] ** POWERS
        u = self.weight * psi + powers @ self.coefficients
        return Contribution(
            u, log_slope(u, r), 0 * r, self.rate * psi + powers @ self.coefficient_rates
        )

    def _pair(
        self, force: Force, weight: Array, coefficients: Array, r2: PerParticle
    ) -> RadialFunction:
        """weight psi + sum_p coefficients_p z^p and its derivatives, for each pair."""

        def u(r2: PerParticle) -> Numbers:
            soft, z = rounded(r2, self.core)
            return weight * force(soft).value + z ** int(POWERS[0]) * horner(coefficients, z)

        value, first, second = twice_differentiated(u, r2)
        return RadialFunction(value, 2 * first, 2 * first + 4 * r2 * second)


class MatchedGradient(SquaredForce):
    """The term (e^3 / 24) |grad (rest + sum_{i<j} psi)|^2, with the anharmonic rest of the trap.

    For two particles it is the term in psi'^2 of the pair action. For more it also has three-body
    parts.
    """

    core: PerBead

    @classmethod
    def of(
        cls, weight: PerBead, rate: PerBead, system: System, propagator: Propagator, xi: Fraction
    ) -> Self:
        return cls(weight, rate, CORE * (24 * weight) ** (1 / 6))

    def trap(self, force: Force) -> Trap | None:
        return force.trap.rest

    def pair(self, force: Force, i: Array, r2: PerParticle) -> RadialFunction:
        soft, z = rounded(r2, self.core)
        # `first` and `second` are the derivatives of `soft` by r^2.
        phi, first, second = force(soft), 1 - z**5, 5 * z**6 * self.core**-2
        bend = (phi.curvature - phi.slope) * first**2 / soft + 2 * phi.slope * second
        return RadialFunction(phi.value, phi.slope * first, phi.slope * first + r2 * bend)

    def at_contact(self, force: Force, r: np.ndarray, like: bool) -> Contribution[np.ndarray]:
        size = 2 * rounded_force(force, r, self.core)[1] ** 2
        return self.weighted(size, log_slope(size, r), 0 * r)


POWERS = np.arange(3, 10)  # the powers p of z; lower ones would reach beyond the core
CORE = 2.0  # the radius of the core in units of sqrt(e), the distance that a particle diffuses
# The levels with e (E - E_0) up to this are matched, and always a wave's first two. A step damps
# higher ones.
REACH = 2.0
# Below this frequency times e, the pair is matched in a stiffer trap, where fewer levels matter.
LEAST_STEP = 0.1
RIDGE = 1e-5  # This penalty holds the c_p near zero where two particles never go.
NUDGE = 0.01  # the relative change of e for the slopes of the c_p, well above the noise of the fit
# the fewest nodes of one Gaussian rule, and the fewest points that a panel is cut down to
PANEL = 8
MAX_NODES = 1200  # With more nodes the fit would take too long, so the force is refused.
QUADRATURE = 1e-4  # the error in an energy that one rule may leave, below what a run resolves
MAX_DEPTH = 100  # A step may raise the weight of a pair by at most the exponential of this.
TOO_STRONG = (
    "The pair force is too strong or too rough for the matched action at this step: weaken or "
    "smooth it, or use sample with another propagator."
)


class Match(NamedTuple):
    """The fitted numbers of the pair action for one step e."""

    coefficients: np.ndarray  # the c_p
    slopes: np.ndarray  # dc_p / de, for the same core


def rounded(r2: Numbers, core: Numbers) -> tuple[Numbers, Numbers]:
    """The softened r^2 at which psi takes the value of phi, and the variable z."""
    z = 1 / (1 + r2 * core**-2)
    return r2 + core**2 / 4 * z**4, z


def rounded_force(force: Force, r: np.ndarray, core: float) -> tuple[np.ndarray, ...]:
    """psi, psi' and z at these distances, in NumPy."""
    r2, z = rounded(r * r, core)
    psi, stretch = force.tabulated(np.sqrt(r2))
    return psi, stretch / r2 * r * (1 - z**5), z


def pair_action(force: Force, r: np.ndarray, e: float, c: np.ndarray) -> np.ndarray:
    """The pair action u with the coefficients c, at these distances, in NumPy."""
    psi, slope, z = rounded_force(force, r, CORE * e**0.5)
    return np.asarray(e * psi + e**3 / 12 * slope**2 + z[:, None] ** POWERS @ c)


def as_matched(system: System, xi: Fraction) -> tuple[System, Fraction]:
    """The particles and the weight of an exchange that the matched action samples for these.

    On a line, a repulsion as singular as 1 / r keeps the particles in their order. Their levels and
    positions are then those of fermions of one spin, whatever their own spins and statistics
    (Girardeau, J. Math. Phys. 1, 516 (1960)). Those have no sign problem.
    """
    if not meet_on_a_line(system, xi) or (power := Force.of(system).contact_power) < 0:
        return system, xi
    if power < 1:
        raise InputError(
            "In one dimension, only like fermions take a force that is singular but weaker than "
            "1 / r: soften it at r = 0."
        )
    return replace(system, up=system.n, down=0), FERMI


def match(system: System, e: float, xi: Fraction = FERMI) -> Match:
    """Fits the pair action of a system for the step e."""
    return match_pair(RadialPair.of(system, xi), e)


def match_pair(pair: RadialPair, e: float) -> Match:
    """Fits the pair action of two particles for the step e, to as many levels as matter."""
    omega = max(1, pair.omega, LEAST_STEP / e)
    return _match(replace(pair, omega=omega, count=2 + int(REACH / (2 * omega * e))), e)


class RadialNodes(NamedTuple):
    """The nodes of a Gaussian quadrature in rho = r / sqrt(2), with psi, psi' and z there."""

    pair: RadialPair
    rho: np.ndarray
    widths: np.ndarray
    psi: np.ndarray
    slope: np.ndarray
    z: np.ndarray

    @classmethod
    def of(cls, pair: RadialPair, e: float) -> "RadialNodes":
        """Nodes that resolve both the kernel of a step e and the pair potential."""

        def parts(rho: np.ndarray) -> tuple[np.ndarray, ...]:
            return rounded_force(pair.force, 2**0.5 * rho, CORE * e**0.5)

        def action(rho: np.ndarray) -> np.ndarray:
            psi, slope, _ = parts(rho)
            return np.asarray(e * (psi + (pair.omega * rho) ** 2 / 2) + e**3 / 12 * slope**2)

        # Three nodes span the distance that a particle diffuses in a step.
        least = int(30 + 3 * pair.edge / min(e, 1 / pair.omega) ** 0.5)
        rho, widths = _quadrature(action, pair.table[0], least, QUADRATURE * e)
        return cls(pair, rho, widths, *parts(rho))

    @property
    def basis(self) -> np.ndarray:
        """The functions z^p at the nodes."""
        return np.asarray(self.z[:, None] ** POWERS)

    def kernels(self, e: float) -> np.ndarray:
        """Mehler's kernel K of the trap for each partial wave, as a symmetric matrix."""
        from scipy.special import ive

        rho, omega, orders = self.rho, self.pair.omega, self.pair.orders
        t, ends = np.sinh(omega * e) / omega, np.exp(-omega * np.tanh(omega * e / 2) * rho**2 / 2)
        ends = ends * np.sqrt(self.widths * rho / t)
        gauss = np.exp(-((rho[:, None] - rho) ** 2) / (2 * t))
        i, j = np.nonzero(np.tril(gauss) > 1e-17)  # Bessel functions are slow to compute.
        kernels = np.zeros((len(orders), *gauss.shape))
        kernels[:, i, j] = kernels[:, j, i] = ive(np.c_[list(orders)], rho[i] * rho[j] / t)
        return np.asarray(kernels * gauss * np.outer(ends, ends))

    def transfer(self, kernels: np.ndarray, e: float, c: Numbers) -> np.ndarray:
        """The transfer matrix exp(-u/2) K exp(-u/2) of each wave, for the coefficients c."""
        half = np.exp(-(e * self.psi + e**3 / 12 * self.slope**2 + self.basis @ c) / 2)
        return np.asarray(half[:, None] * kernels * half)


def _quadrature(
    action: Callable[[np.ndarray], np.ndarray], points: np.ndarray, least: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of Gauss's rules, on panels that are halved until they are accurate.

    A panel is accurate once it integrates exp(-action) as the fine, even `points` do.
    """
    from scipy.special import roots_legendre

    h, fine = 2 * points[0], action(points)
    masses = h * np.exp((lowest := np.nanmin(fine)) - fine)
    waiting, rules = [(0, len(points), least)], list[np.ndarray]()
    while waiting:
        start, cells, count = waiting.pop()
        if count + sum(len(rule.T) for rule in rules) > MAX_NODES:
            raise InputError(TOO_STRONG)
        nodes, widths = roots_legendre(count)
        rho, widths = h * (start + cells * (nodes + 1) / 2), h * cells * widths / 2
        miss = widths @ np.exp(lowest - action(rho)) - np.nansum(masses[start : start + cells])
        if abs(miss) < tolerance or cells <= PANEL:
            rules.append(np.array([rho, widths]))
        else:
            count = max(-(-count // 2), PANEL)
            waiting += [(start + cells // 2, cells // 2, count), (start, cells // 2, count)]
    rho, widths = np.hstack(rules)
    return rho, widths


@lru_cache(maxsize=256)
def _match(pair: RadialPair, e: float) -> Match:
    """Fits the c_p by least squares at the step e, and at two steps beside it for their slopes."""
    from scipy.optimize import least_squares

    grid = RadialNodes.of(pair := replace(pair), e)  # a copy, so that the cache keeps no tables
    levels, count, basis = pair.levels, pair.count, grid.basis
    if e * min(grid.psi.min(), levels.min()) < -MAX_DEPTH:
        raise InputError(TOO_STRONG)
    above = levels - levels.min()
    importance = np.exp(-e * above) / (1 + above / pair.omega) ** 2

    def fit(e: float, start: np.ndarray) -> np.ndarray:
        kernels = grid.kernels(e)

        @lru_cache(maxsize=1)
        def misses(c: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
            """The weighted e (E - exact), and its slopes. The slope by u is the squared state."""
            values, vectors = np.linalg.eigh(grid.transfer(kernels, e, c))
            values, vectors = values[:, : -count - 1 : -1], vectors[:, :, : -count - 1 : -1]
            off = importance * (-np.log(np.maximum(values, 1e-300)) - e * levels)
            slopes = importance[:, :, None] * (vectors**2).swapaxes(1, 2) @ basis
            ridge = RIDGE * np.eye(len(c))
            return np.append(off, ridge @ c), np.vstack([*slopes, ridge])

        off, slopes = (lambda c, k=k: misses(tuple(c))[k] for k in (0, 1))
        return np.asarray(least_squares(off, start, slopes, method="lm", xtol=1e-9, ftol=1e-12).x)

    best = fit(e, np.zeros(len(POWERS)))
    shorter, longer = (fit(e * (1 + side), best) for side in (-NUDGE, NUDGE))
    return Match(best, (longer - shorter) / (2 * NUDGE * e))
