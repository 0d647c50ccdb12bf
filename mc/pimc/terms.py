"""The terms whose sum is the action U of a bead.

`Term` says what the moves and the observables ask of a term. The terms of the potential and of the
squared force follow here, and `dressed` and `matched` have those of their propagators. A new term
is listed in `action.TERMS`.
"""

from collections.abc import Callable
from dataclasses import field
from fractions import Fraction
from functools import partial
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fermibeads.mc.backend.arrays import (
    STATIC,
    Bead,
    ByAxis,
    Numbers,
    PerBead,
    PerChain,
    PerParticle,
    Position,
    Pytree,
    by_axis,
    dot,
    pick,
    stored,
    total,
)
from fermibeads.mc.hamiltonian.forces import Force, Potential, RadialFunction, pair_sum, pairs_with
from fermibeads.mc.hamiltonian.trap import Derivatives, Trap
from fermibeads.model import Propagator, System

A = TypeVar("A")
Cache = Numbers  # what a term keeps up to date while the particles of a bead move, if anything


class Contribution(NamedTuple, Generic[A]):
    """What a term adds to the action U, and to its derivatives."""

    value: A
    gradient: A
    laplacian: A
    rate: A  # the derivative of the value by tau


def sum_of(parts: list[Contribution[A]]) -> Contribution[A]:
    """What several terms add to the action together."""
    return Contribution(*(sum(column[1:], column[0]) for column in zip(*parts, strict=True)))


class Particle(NamedTuple):
    """A term as a function of the position of one particle, while the others are held.

    Attributes:
        action: Gives the particle's own part of the term, and its part with each other particle.
        cache: Gives the term's cache once the particle has settled at a position.
    """

    action: Callable[[Position], tuple[PerChain | int, PerParticle | int]]
    cache: Callable[[Position], Cache] = lambda position: None


class Term(Pytree):
    """A term weight f(x) of the action, where x holds all particles of a bead.

    Its arrays have the beads as their first axis. Compiled code picks one bead's numbers before it
    calls a method.
    """

    weight: PerBead
    rate: PerBead  # d weight / d tau
    is_bounded: ClassVar[bool] = False  # whether it stays finite at contact for a singular force

    @classmethod
    def of(
        cls, weight: PerBead, rate: PerBead, system: System, propagator: Propagator, xi: Fraction
    ) -> Self:
        """The term with these weights. A term that has further numbers finds them here."""
        return cls(weight, rate)

    @classmethod
    def by_axis(cls, weight: ByAxis, rate: ByAxis) -> "Term":
        """The term with a weight for each axis, which only a quadratic term can have."""
        raise NotImplementedError

    def on_bead(self, force: Force, x: Bead, potential: Potential) -> Contribution[jax.Array]:
        """The value and the derivatives of the term. The Laplacian counts only where steps join."""
        raise NotImplementedError

    def cache(self, force: Force, x: Bead) -> Cache:
        """What the term keeps up to date while the particles of a bead move, if anything."""
        return None

    def of_particle(self, force: Force, x: Bead, i: jax.Array, cache: Cache) -> Particle:
        """The part of the term that changes when particle i moves."""
        raise NotImplementedError

    def curvature(self, stiffness: np.ndarray, shift: float) -> ByAxis:
        """The curvature of the term's Gaussian part, for modes of frequency^2 stiffness + shift."""
        return 0 * self.axial

    @property
    def axial(self) -> ByAxis:
        """The weight, with one column if it is the same for all axes."""
        return self.weight.reshape(len(self.weight), -1)

    def at_contact(self, force: Force, r: np.ndarray, like: bool) -> Contribution[np.ndarray]:
        """The term for two close particles. Its `gradient` is r d/dr, and it has no Laplacian."""
        return Contribution(*[0 * r] * 4)

    def weighted(self, value: A, gradient: A, laplacian: A) -> Contribution[A]:
        """The contribution of the term weight f, from the value and the derivatives of f."""
        weight, rate = self.weight, self.rate
        return Contribution(weight * value, weight * gradient, weight * laplacian, rate * value)


def log_slope(values: np.ndarray, r: np.ndarray) -> np.ndarray:
    """r d(values)/dr, by finite differences."""
    return np.asarray(np.gradient(values, np.log(r)) if len(r) > 1 else 0 * r)


class TrapTerm(Term):
    """The term weight sum_i V(x_i), where V is the trap."""

    @classmethod
    def by_axis(cls, weight: ByAxis, rate: ByAxis) -> Term:
        return AxialTrap(weight, rate)

    def on_bead(self, force: Force, x: Bead, potential: Potential) -> Contribution[Array]:
        return self.weighted(*potential.trap)

    def of_particle(self, force: Force, x: Bead, i: Array, cache: Cache) -> Particle:
        return Particle(lambda q: (self.weight * force.trap.value(q), 0))

    def curvature(self, stiffness: np.ndarray, shift: float) -> ByAxis:
        return stiffness * self.axial


class PairTerm(Term):
    """The term weight sum_{i<j} phi(r_ij), where phi is the pair potential."""

    @classmethod
    def by_axis(cls, weight: ByAxis, rate: ByAxis) -> Term:
        return AxialPairs(weight, rate)

    def on_bead(self, force: Force, x: Bead, potential: Potential) -> Contribution[Array]:
        return self.weighted(*potential.pairs)

    def of_particle(self, force: Force, x: Bead, i: Array, cache: Cache) -> Particle:
        return Particle(lambda q: (0, self.weight * pairs_with(force, x, i, q)[0].value))

    def curvature(self, stiffness: np.ndarray, shift: float) -> ByAxis:
        return shift * self.axial

    def at_contact(self, force: Force, r: np.ndarray, like: bool) -> Contribution[np.ndarray]:
        return self.weighted(*force.tabulated(r), 0 * r)


class RestTerm(Term):
    """The term weight sum_i V(x_i), without the quadratic part of V that the links hold."""

    def on_bead(self, force: Force, x: Bead, potential: Potential) -> Contribution[Array]:
        quadratic = Trap(force.trap.squares).on_bead(x)
        return self.weighted(*map(jnp.subtract, potential.trap, quadratic))

    def of_particle(self, force: Force, x: Bead, i: Array, cache: Cache) -> Particle:
        rest = force.trap.rest
        assert rest is not None
        return Particle(lambda q: (self.weight * rest.value(q), 0))


class AxialTrap(TrapTerm):
    """The term sum_d weight_d omega_d^2 sum_i x_id^2 / 2, from the ends of exact links."""

    @classmethod
    def of(
        cls, weight: PerBead, rate: PerBead, system: System, propagator: Propagator, xi: Fraction
    ) -> Self:
        return cls(weight[:, None], rate[:, None])

    def on_bead(self, force: Force, x: Bead, potential: Potential) -> Contribution[Array]:
        stiffness = force.trap.stiffness
        return _quadratic(self, x, by_axis(stiffness, x), x.shape[1] * stiffness)

    def of_particle(self, force: Force, x: Bead, i: Array, cache: Cache) -> Particle:
        stiffness = force.trap.stiffness
        return Particle(lambda q: (dot(q, by_axis(self.weight / 2, by_axis(stiffness, q))), 0))


class AxialPairs(PairTerm):
    """The term sum_d weight_d strength sum_{i<j} (x_id - x_jd)^2, for harmonic pairs."""

    def on_bead(self, force: Force, x: Bead, potential: Potential) -> Contribution[Array]:
        n = x.shape[1]
        return _quadratic(self, x, potential.pairs.gradient, 2 * force.coupling * n * (n - 1))

    def of_particle(self, force: Force, x: Bead, i: Array, cache: Cache) -> Particle:
        def action(q: Array) -> Array:
            separation = pairs_with(force, x, i, q)[1]
            each = force.coupling * dot(separation, by_axis(self.weight, separation))
            return jnp.where(jnp.arange(x.shape[1])[:, None] != i, each, 0)

        return Particle(lambda q: (0, action(q)))


def _quadratic(term: Term, x: Bead, gradient: Bead, laplacians: Numbers) -> Contribution[Array]:
    """A quadratic term by axis, from the gradient and the Laplacians of its unweighted form."""
    value, rate = (
        total(dot(x, by_axis(weight, gradient))) / 2 for weight in (term.weight, term.rate)
    )
    laplacian = 0 * value + (term.weight * laplacians).sum()
    return Contribution(value, by_axis(term.weight, gradient), laplacian, rate)


class SquaredForce(Term):
    """The term weight |F|^2, where F is the gradient of a one-body and a pair potential."""

    def trap(self, force: Force) -> Trap | None:
        """The one-body potential in F, if there is one."""
        return None

    def potential(self, force: Force, x: Bead) -> Derivatives:
        """The function whose gradient is F."""
        pairs, trap = pair_sum(partial(self.pair, force), x), self.trap(force)
        return Derivatives(*map(jnp.add, trap.on_bead(x), pairs)) if trap else pairs

    def pull(self, force: Force, x: Array) -> Array | int:
        """The one-body part of F at each position."""
        return trap.gradient(x) if (trap := self.trap(force)) else 0

    def pair(self, force: Force, i: Array, r2: PerParticle) -> RadialFunction:
        """The pair potential in F, between particle i and each particle j."""
        raise NotImplementedError

    def cache(self, force: Force, x: Bead) -> Bead:
        """F on every particle, which makes the move of one particle cost O(n)."""
        return self.potential(force, x).gradient

    def of_particle(self, force: Force, x: Bead, i: Array, cache: Bead) -> Particle:
        def pushes(position: Position) -> tuple[Bead, Position]:
            """What the particle adds to F on each other particle, and F on the particle itself."""
            f, separation = pairs_with(partial(self.pair, force, i), x, i, position)
            each = f.slope * separation
            return each, self.pull(force, position) - total(each.swapaxes(0, 1))

        def action(position: Position) -> tuple[Array, PerParticle]:
            each, on_itself = pushes(position)
            sizes = jnp.where(jnp.arange(x.shape[1])[:, None] != i, dot(*[rest + each] * 2), 0)
            return self.weight * dot(on_itself, on_itself), self.weight * sizes

        def settled(position: Position) -> Bead:
            each, on_itself = pushes(position)
            return (rest + each).at[:, i].set(on_itself)

        rest = stored(cache - pushes(pick(x, i, 1))[0])
        return Particle(action, settled)

    def on_bead(self, force: Force, x: Bead, potential: Potential) -> Contribution[Array]:
        """The value and the derivatives of the term.

        With H = grad F, the gradient of |F|^2 is 2 H F, and its Laplacian is 2 |H|^2 + 2 F . grad
        div F.
        """
        unit, pair = jnp.eye(len(x))[..., None, None], partial(self.pair, force)

        def add(i: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            f, separation = pairs_with(partial(pair, i), x, i, pick(x, i, 1))
            along = stored((f.curvature - f.slope) / (dot(separation, separation) + 1e-300))
            block = along * separation[:, None] * separation + unit * f.slope
            return sums[0] + block, sums[1] + f.curvature**2 + (len(x) - 1) * f.slope**2

        push, zero = stored(self.cache(force, x)), jnp.zeros_like(x[0])
        _, change = jax.jvp(partial(self.potential, force), (x,), (push,))
        _, bend = jax.linearize(lambda x: 0 * x + self.pull(force, x), x)
        diagonal, rest = lax.fori_loop(0, x.shape[1], add, (jax.vmap(bend)(unit + zero), zero))
        return self.weighted(
            total(dot(push, push)),
            2 * change.gradient,
            2 * (total(rest + (diagonal**2).sum(axis=(0, 1))) + change.laplacian),
        )


class GradientTerm(SquaredForce):
    """The term weight |grad V|^2 of a propagator of fourth order, for the whole potential V."""

    # whether it is on the beads where steps join, which alone need its Laplacian
    at_joins: bool = field(metadata=STATIC)

    @classmethod
    def of(
        cls, weight: PerBead, rate: PerBead, system: System, propagator: Propagator, xi: Fraction
    ) -> Self:
        return cls(weight, rate, bool(weight[0]))

    def trap(self, force: Force) -> Trap:
        return force.trap

    def pair(self, force: Force, i: Array, r2: PerParticle) -> RadialFunction:
        return force(r2)

    def on_bead(self, force: Force, x: Bead, potential: Potential) -> Contribution[Array]:
        if self.at_joins:
            return super().on_bead(force, x, potential)
        push = stored(potential.trap.gradient + potential.pairs.gradient)
        size, (_, change) = total(dot(push, push)), jax.jvp(partial(self.cache, force), [x], [push])
        return self.weighted(size, 2 * change, jnp.zeros_like(size))

    def curvature(self, stiffness: np.ndarray, shift: float) -> ByAxis:
        return 2 * self.axial * (stiffness + shift) ** 2

    def at_contact(self, force: Force, r: np.ndarray, like: bool) -> Contribution[np.ndarray]:
        size = 2 * (force.tabulated(r)[1] / r) ** 2
        return self.weighted(size, log_slope(size, r), 0 * r)
