"""The terms of the dressed propagator, whose two beads have the actions 2 U and W.

`model.dressings.Dressing` has the formula of U and W. The Jastrow factor of a trial state is
exp(-U) too.
"""

from dataclasses import field
from fractions import Fraction
from functools import cache, partial
from typing import Annotated, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import chebvander

from fermibeads.mc.backend.arrays import (
    STATIC,
    Bead,
    Numbers,
    PerBead,
    PerParticle,
    dot,
    horner,
    rsqrt,
    stored,
    total,
)
from fermibeads.mc.hamiltonian.forces import (
    Force,
    Potential,
    RadialFunction,
    pair_sum,
    pairs_with,
    radial,
)
from fermibeads.mc.pimc.terms import Cache, Contribution, Particle, SquaredForce, Term
from fermibeads.model import Dressed, Propagator, System
from fermibeads.model.dressings import PAIR_RANGE, RADIAL_RANGE, SERIES, Dressing


class FreeFunctions(Term):
    """The term weight (sum_i radial(z_i) + sum_{i<j} r_ij pair(s_ij)), with two polynomials."""

    radial: Annotated[Numbers, "bead power"]
    pair: Annotated[Numbers, "bead like-or-unlike power"]
    up: int = field(metadata=STATIC)

    @classmethod
    def of(
        cls, weight: PerBead, rate: PerBead, system: System, propagator: Propagator, xi: Fraction
    ) -> Self:
        assert isinstance(propagator, Dressed)
        beads = map(polynomials_of, (propagator.outer, propagator.inner))
        radials, table = map(np.array, zip(*beads, strict=True))
        if not propagator.outer.coulomb:
            table[0] += kato_cusp(system)
        return cls(weight, rate, radials, table, system.species[0])

    def on_bead(self, force: Force, x: Bead, potential: Potential) -> Contribution[Array]:
        f = radial(lambda r: horner(self.radial, z_of(x.shape[1], r * r)), jnp.sqrt(dot(x, x)))
        pairs = pair_sum(lambda i, r2: _pair_function(self._pairs_of(i, len(r2)), r2), x)
        laplacian = total(f.curvature + (len(x) - 1) * f.slope) + pairs.laplacian
        return self.weighted(total(f.value) + pairs.value, f.slope * x + pairs.gradient, laplacian)

    def of_particle(self, force: Force, x: Bead, i: Array, cache: Cache) -> Particle:
        pair = partial(_pair_function, self._pairs_of(i, x.shape[1]))
        return Particle(
            lambda q: (
                self.weight * horner(self.radial, z_of(x.shape[1], dot(q, q))),
                self.weight * pairs_with(pair, x, i, q)[0].value,
            )
        )

    def at_contact(self, force: Force, r: np.ndarray, like: bool) -> Contribution[np.ndarray]:
        p, s = Polynomial(self.pair[int(not like)]), s_of(r)
        return self.weighted(r * p(s), r * (p(s) + s * (1 - s) * p.deriv()(s)), 0 * r)

    def _pairs_of(self, i: Array, n: int) -> Annotated[Array, "power particle 1"]:
        """The coefficients of the pair polynomial between particle i and each particle."""
        like, unlike = self.pair[:, :, None, None]
        return stored(jnp.where(_unlike(self.up, i, n), unlike, like))


class ChargeTerm(SquaredForce):
    """The three-body term weight sum_i |F_i|^2, where F is the force of a softened repulsion."""

    softening: PerBead
    up: int = field(metadata=STATIC)

    @classmethod
    def of(
        cls, weight: PerBead, rate: PerBead, system: System, propagator: Propagator, xi: Fraction
    ) -> Self:
        assert isinstance(propagator, Dressed)
        softening = np.array([propagator.outer.softening, propagator.inner.softening])
        return cls(weight, rate, softening, system.species[0])

    def pair(self, force: Force, i: Array, r2: PerParticle) -> RadialFunction:
        u = rsqrt(1 + r2 * stored(self.softening**-2))
        return RadialFunction(self.softening**2 * u, -(u**3), u**3 * (2 - 3 * u * u))


class SpinTerm(ChargeTerm):
    """The three-body term of `ChargeTerm`, with each repulsion multiplied by the two spins."""

    def pair(self, force: Force, i: Array, r2: PerParticle) -> RadialFunction:
        signs = stored(jnp.where(_unlike(self.up, i, len(r2)), -1.0, 1.0))
        return RadialFunction(*(signs * part for part in super().pair(force, i, r2)))


def kato_cusp(system: System, turning: int = 0) -> Annotated[np.ndarray, "like-or-unlike power"]:
    """The part of the pair function that cancels the Coulomb force at contact.

    A pair with the relative angular momentum l needs U' = -strength / (2 l + D - 1). Like spins
    have l = 1 + turning, and unlike ones l = turning. The slope comes from
    -slope range (1 - t^m) / m, with t = 1 - s, which levels off far away.
    """
    table, t = np.zeros((2, 1 + SERIES["like"])), Polynomial([1, -1])
    for row, m, wave in (0, 1, 1 + turning), (1, 3, turning):
        slope = Force.of(system).coupling / max(2 * wave + system.dim - 1, 1)
        powers: Numbers = (t * Polynomial(np.ones(m))(t)).coef
        table[row, : m + 1] = -slope / m * powers
    return table


def _unlike(up: int, i: Array, n: int) -> Annotated[Array, "particle 1"]:
    """Whether each particle's spin differs from that of particle i."""
    return (jnp.arange(n)[:, None] < up) != (i < up)


def _pair_function(coefficients: Array, r2: Array) -> RadialFunction:
    """The function u = r P(s) of a pair, for the polynomial P with these coefficients.

    It has u' = P + s (1 - s) P' and u'' = (1 - s)^3 (2 P' + s P'') / range.
    """
    inverse = rsqrt(r2)
    s = s_of(r2 * inverse)
    first = horner([(1 + p) * c for p, c in enumerate(coefficients[1:])], s)
    second = horner([(1 + p) * (2 + p) * c for p, c in enumerate(coefficients[1:])], s)
    value = horner(coefficients, s)
    slope = (value + s * (1 - s) * first) * inverse
    return RadialFunction(r2 * inverse * value, slope, (1 - s) ** 3 * second / PAIR_RANGE)


def dressing_scores(dressing: Dressing, x: np.ndarray, up: int) -> np.ndarray:
    """The derivatives of a Dressing by its numbers on one bead x, with a column for each chain.

    The rows are for trap, charge, spin, log(softening), and each of radial, like and unlike.
    """
    n, r2, separation = x.shape[1], (x**2).sum(axis=0), x[:, :, None] - x[:, None]
    u2 = 1 / (1 + (separation**2).sum(axis=0) / dressing.softening**2)
    u3 = u2 * np.sqrt(u2)
    spins = np.where(np.arange(n) < up, 1.0, -1.0)
    force, change = (  # The spin of i is left out, since it squares to 1.
        np.array([np.einsum("dijc,ijc->dic", separation, f) for f in (g, g * spins[:, None])])
        for g in (u3, 3 * u3 * (1 - u2))
    )
    rows = [
        r2.sum(axis=0) / 2,
        *(force**2).sum(axis=(1, 2)),
        2 * np.array([dressing.charge, dressing.spin]) @ (force * change).sum(axis=(1, 2)),
        *chebvander(2 * z_of(n, r2) - 1, SERIES["radial"]).sum(axis=0).T[1:],
    ]
    i, j = np.triu_indices(n, 1)
    for chosen in (i < up) == (j < up), (i < up) != (j < up):
        r = np.sqrt(sum((axis[i[chosen]] - axis[j[chosen]]) ** 2 for axis in x))
        s = s_of(r)
        rows.extend(np.einsum("ic,icp->pc", r * s, chebvander(2 * s - 1, SERIES["like"] - 1)))
    return np.array(rows)


def polynomials_of(u: Dressing) -> tuple[np.ndarray, np.ndarray]:
    """The radial series of a Dressing, and those of like and unlike pairs, in rising powers."""
    return in_powers(0, *u.radial), np.array([[0, *in_powers(*c)] for c in (u.like, u.unlike)])


def in_powers(*coefficients: float) -> np.ndarray:
    """Converts a Chebyshev series on [0, 1] to a polynomial in rising powers."""
    return np.asarray(_powers(len(coefficients)) @ coefficients)


@cache
def _powers(count: int) -> Annotated[np.ndarray, "power polynomial"]:
    """The matrix whose columns are the first Chebyshev polynomials on [0, 1], in rising powers."""
    columns = (Chebyshev(unit, [0, 1]).convert(kind=Polynomial).coef for unit in np.eye(count))
    return np.array([np.pad(column, (0, count - len(column))) for column in columns]).T


def s_of(r: Numbers) -> Numbers:
    """The variable s of the pair series, which runs from 0 at contact to 1 far away."""
    return r / (r + PAIR_RANGE)


def z_of(n: int, r2: Numbers) -> Numbers:
    """The variable z of the radial series, which runs from 0 at the centre to 1 far away."""
    return r2 / (r2 + (RADIAL_RANGE * n ** (1 / 3)) ** 2)
