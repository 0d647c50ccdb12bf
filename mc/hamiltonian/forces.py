"""The pair force as compiled code evaluates it, and sums of a function over pairs of particles.

A `Law` is a pair potential for a coupling of 1, as a function of the squared distance. Each law has
its own compiled code, which serves every coupling. A `Force` holds the law, the coupling and the
trap.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fermibeads.mc.backend.arrays import (
    STATIC,
    Bead,
    Position,
    Pytree,
    decay,
    dot,
    float64,
    pick,
    rsqrt,
    total,
)
from fermibeads.mc.hamiltonian.trap import Derivatives, Trap
from fermibeads.model import Gaussian, Harmonic, InputError, Interaction, PairPotential, System
from fermibeads.model.arguments import FERMI
from fermibeads.model.parsing import format_interaction, format_potential
from fermibeads.model.user_functions import UserFunction

T = TypeVar("T")


class RadialFunction(NamedTuple):
    """A function f(r) with its derivatives.

    In D dimensions grad f = slope x, and Laplacian f = curvature + (D - 1) slope.
    """

    value: Array
    slope: Array  # f'(r) / r
    curvature: Array  # f''(r)


def twice_differentiated(function: Callable[[Array], T], x: Array) -> tuple[T, T, T]:
    """The values of an elementwise function, and of its first two derivatives."""

    def with_derivative(x: Array) -> tuple[T, T]:
        return jax.jvp(function, (x,), (jnp.ones_like(x),))

    (value, first), (_, second) = jax.jvp(with_derivative, (x,), (jnp.ones_like(x),))
    return value, first, second


def radial(function: Callable[[Array], Array], r: Array) -> RadialFunction:
    """A function of the distance r, differentiated automatically."""
    value, first, second = twice_differentiated(function, r)
    return RadialFunction(value, first / r, second)


@dataclass(frozen=True)
class Law:
    """The law f = r^2 of harmonic pairs. Every other law overrides what differs."""

    acts: ClassVar[bool] = True  # whether there is a pair force at all
    is_quadratic: ClassVar[bool] = True  # whether the law is r^2

    def __call__(self, r2: Array) -> RadialFunction:
        """f and its derivatives at these squared distances, in JAX."""
        return RadialFunction(r2, jnp.full_like(r2, 2), jnp.full_like(r2, 2))

    def tabulated(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """f and r f' at these distances, in NumPy."""
        return r**2, 2 * r**2

    def extremes(self, meet: bool) -> tuple[bool, float]:
        """Whether f is singular at contact, and the limit of f / r^2 far away.

        A law that paths cannot sample is refused here. `meet` is the result of `meet_on_a_line`.
        """
        return False, 1


@dataclass(frozen=True)
class NoLaw(Law):
    """No pair force. Sums over pairs are skipped, or else multiplied by a coupling of 0."""

    acts = False


@dataclass(frozen=True)
class InversePower(Law):
    """The law f = r^power."""

    power: int  # negative: -1 for Coulomb, and -3 for dipoles
    is_quadratic = False

    def __call__(self, r2: Array) -> RadialFunction:
        power, inverse = self.power, rsqrt(r2)
        slope = power * inverse ** (2 - power)
        return RadialFunction(inverse**-power, slope, (power - 1) * slope)

    def tabulated(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (f := r**self.power), self.power * f

    def extremes(self, meet: bool) -> tuple[bool, float]:
        return True, 0


@dataclass(frozen=True)
class GaussianLaw(Law):
    """The law f = exp(-r^2 / width^2)."""

    width: float
    is_quadratic = False

    def __call__(self, r2: Array) -> RadialFunction:
        rate = -2 / self.width**2
        f = decay(rate / 2 * r2)
        return RadialFunction(f, rate * f, rate * (1 + rate * r2) * f)

    def tabulated(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        exponent = -((r / self.width) ** 2)
        return (f := np.exp(exponent)), 2 * exponent * f

    def extremes(self, meet: bool) -> tuple[bool, float]:
        return False, 0


@dataclass(frozen=True)
class OwnLaw(Law):
    """A pair potential that the user wrote as a JAX function."""

    potential: UserFunction
    is_quadratic = False

    def __call__(self, r2: Array) -> RadialFunction:
        return radial(self.potential, jnp.sqrt(r2))

    def tabulated(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.potential.values(r), self.potential.virials(r)

    def extremes(self, meet: bool) -> tuple[bool, float]:
        r = np.geomspace(1e-6, 1e3, 200_001)
        with float64():
            value, slope, curvature = map(np.asarray, self(jnp.asarray(r**2)))
        first = slope * r
        if not np.isfinite(value + first + curvature)[r > 1e-3].all():
            raise InputError("The pair potential and two derivatives must be finite at r > 0.")
        # At a step or a kink, the trapezoidal rule on a derivative misses the change.
        for part, derivative in ((value, first), (first, curvature)):
            missed = np.abs(np.diff(part) - np.diff(r) * (derivative[1:] + derivative[:-1]) / 2)
            if any(missed > 1e-3 * (np.abs(part[1:]) + np.abs(part[:-1])) + 1e-6):
                raise InputError(
                    "The pair potential has a step or a kink: make it twice differentiable."
                )
        singular = not abs(first[0] * r[0]) < 1e-3 * (1 + abs(value[0]))
        if singular and first[0] > 0:
            raise InputError(
                "An attractive singular force collapses the paths: soften it at r = 0."
            )
        if not singular and abs(first[0]) > 1e-2 and meet:
            raise InputError(
                "In one dimension, particles that meet need a potential that is flat at r = 0."
            )
        return singular, float(value[-1] / r[-1] ** 2)


def law_of(system: System) -> tuple[float, Law]:
    """The coupling and the law of the pair force of a system."""
    force = system.interaction
    if isinstance(force, PairPotential):
        return 1, OwnLaw(UserFunction.of(force.function))
    if force is None:
        return 0, NoLaw()
    if isinstance(force, Gaussian):
        return force.height(system.dim), GaussianLaw(float(force.width))
    coupling = float(force.coupling(system.n))
    if isinstance(force, Harmonic):
        return coupling, Law()
    return coupling, InversePower(force.power) if coupling else NoLaw()


def meet_on_a_line(system: System, xi: Fraction) -> bool:
    """Whether the system is on a line, with two particles that exchange does not keep apart."""
    return system.dim == 1 and system.n > 1 and (len(system.species) == 2 or xi != FERMI)


class Potential(NamedTuple):
    """The two parts of the potential energy of a configuration, each with its derivatives."""

    trap: Derivatives
    pairs: Derivatives


class Force(Pytree):
    """The potential of the Hamiltonian: the pair potential phi = coupling law, and the trap."""

    coupling: float
    law: Law = field(metadata=STATIC)
    trap: Trap

    @classmethod
    def of(cls, system: System) -> "Force":
        coupling, law = law_of(system)
        return cls(np.float64(coupling), law, Trap.of(system))

    def __call__(self, r2: Array) -> RadialFunction:
        """phi and its derivatives at these squared distances."""
        return RadialFunction(*(self.coupling * part for part in self.law(r2)))

    def tabulated(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """phi and r phi' at these distances, in NumPy. For a power of r this compiles nothing."""
        value, slope = self.law.tabulated(r)
        return self.coupling * value, self.coupling * slope

    def pairs(self, x: Bead) -> Derivatives:
        """The pair potential summed over all pairs of particles."""
        if not self.law.acts:
            return Derivatives(0 * x[0, 0], 0 * x, 0 * x[0, 0])
        return pair_sum(lambda _, r2: self(r2), x)

    def potential(self, x: Bead) -> Potential:
        """The potential energy of the particles x."""
        return Potential(self.trap.on_bead(x), self.pairs(x))

    @property
    def contact_power(self) -> float:
        """The p of phi ~ r^-p at contact: 0 for a logarithm, and negative if phi is finite."""
        first, second = np.abs(self.tabulated(np.array([1e-7, 1e-6]))[1])
        return round(float(np.log10(first / second)), 2) if first and second else -2


def recorded(function: Callable[[Array], Array]) -> list[float]:
    """The values of a user's pair potential at fixed distances, by which files know it."""
    return UserFunction.of(function).recorded


def label(interaction: Interaction | None) -> str:
    """The name of an interaction in a table of results."""
    if isinstance(interaction, PairPotential):
        return format_potential(recorded(interaction.function))
    return format_interaction(interaction)


def pairs_with(
    function: Callable[[Array], RadialFunction], x: Bead, i: Array, position: Position
) -> tuple[RadialFunction, Bead]:
    """A pair function between particle i, put at `position`, and each other particle j of x.

    Returns it for each j, zero at j = i, and the separations x_j - position.
    """
    separation = x - position[:, None]
    other = (jnp.arange(x.shape[1]) != i)[:, None]
    parts = function(jnp.where(other, dot(separation, separation), 1))
    return RadialFunction(*(jnp.where(other, part, 0) for part in parts)), separation


def pair_sum(function: Callable[[Array, Array], RadialFunction], x: Bead) -> Derivatives:
    """sum_{i<j} f(r_ij), where function(i, r^2) gives f between particle i and each particle j."""

    def add(i: Array, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        f, separation = pairs_with(lambda r2: function(i, r2), x, i, pick(x, i, 1))
        laplacian = f.curvature + (len(x) - 1) * f.slope
        return sums[0] + f.value, sums[1] + f.slope[None] * separation, sums[2] + laplacian

    zero = jnp.zeros_like(x)
    value, gradient, laplacian = lax.fori_loop(0, x.shape[1], add, (zero[0], zero, zero[0]))
    return Derivatives(total(value) / 2, gradient, total(laplacian))
