"""Pair potentials and their derivatives, as functions of the squared distance."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fermibeads.mc.backend.arrays import Bead, PerChain, Point, by_axis, dot, float64, pick, total
from fermibeads.model import InputError, Interaction, PairPotential, System
from fermibeads.model.errors import untraced
from fermibeads.model.parsing import format_interaction, format_potential

A = TypeVar("A")
RECORDED = np.geomspace(0.01, 100, 256)  # where tables and files know a user's own potential
TABLE = 2**14  # distances at once: JAX compiles each operation anew for each size


@dataclass(frozen=True)
class OwnLaw:
    """A user's pair potential, known by what it computes and not by which object it is.

    Compiled code is thus reused for a copy, and not reused once a variable that it reads changes.
    """

    function: Callable[[Array], Array] = field(compare=False)
    program: str = field(repr=False)

    @classmethod
    def of(cls, function: Callable[[Array], Array]) -> "OwnLaw":
        def twice_differentiated(r: Array) -> Radial:
            return radial(function, r)

        try:
            with float64():
                untraced("The pair potential", function(jnp.ones(())))
                lowered = jax.jit(twice_differentiated).lower(np.float64(1))
        except InputError:
            raise
        except Exception as error:
            reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            raise InputError(
                f"The pair potential must be a JAX function of r ({reason})."
            ) from error
        if lowered.out_info.value.shape:
            raise InputError("The pair potential must give one number for one distance.")
        return cls(function, lowered.as_text())

    def __call__(self, r: Array) -> Array:
        """The function at each distance. LAPACK gets them one by one: see `elimination`."""
        if "lapack_" in self.program:
            return jnp.reshape(lax.map(self.function, r.ravel()), r.shape)
        values: Array = jnp.vectorize(self.function)(r)
        return values


class Radial(NamedTuple):
    """A function f(r), with grad f = slope x and Laplacian f = curvature + (D - 1) slope."""

    value: Array
    slope: Array  # f'(r) / r
    curvature: Array  # f''(r)


class Derivatives(NamedTuple):
    """A function of one bead's configuration, with its derivatives."""

    value: PerChain
    gradient: Bead
    laplacian: PerChain


def radial(function: Callable[[Array], Array], r: Array) -> Radial:
    """Differentiates an elementwise function of r twice."""

    def with_derivative(r: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (r,), (jnp.ones_like(r),))

    (value, first), (_, second) = jax.jvp(with_derivative, (r,), (jnp.ones_like(r),))
    return Radial(value, first / r, second)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Force:
    """phi = coupling law(r), and the trap. A law is a power of r, a function of r, or None."""

    coupling: Any
    law: int | OwnLaw | None = field(metadata={"static": True})
    stiffness: Any = None  # the trap's frequency^2 along each axis, unless all are 1

    @classmethod
    def of(cls, system: System) -> "Force":
        interaction = system.interaction
        stiffness = None if system.has_unit_trap else np.array(system.axes, float) ** 2
        if isinstance(interaction, PairPotential):
            return cls(np.float64(1), OwnLaw.of(interaction.function), stiffness)
        coupling = np.float64(interaction.coupling(system.n) if interaction else 0)
        acts = interaction and (coupling or system.solvable)
        return cls(coupling, interaction.power if interaction and acts else None, stiffness)

    def trap(self, x: A) -> A:
        """The gradient of the trap's potential."""
        gradient: A = x if self.stiffness is None else by_axis(self.stiffness, x)
        return gradient

    def __call__(self, r2: Array) -> Radial:
        if callable(law := self.law):
            unit = radial(law, jnp.sqrt(r2))
        elif law is None or law == 2:
            unit = Radial(r2, jnp.full_like(r2, 2), jnp.full_like(r2, 2))
        else:
            inverse = lax.rsqrt(r2)
            slope = law * inverse ** (2 - law)
            unit = Radial(inverse**-law, slope, (law - 1) * slope)
        return Radial(*(self.coupling * part for part in unit))

    def tabulated(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """phi and r phi' in NumPy, which compiles nothing for a power of r."""
        if not callable(self.law):
            phi = self.coupling * r ** (self.law or 0)
            return phi, (self.law or 0) * phi
        with float64():
            parts = map(jnp.asarray, np.resize(r, (-(-r.size // TABLE), TABLE)))
            found = np.hstack([jax.jvp(self.law, (part,), (part,)) for part in parts])
        value, slope = found[:, : r.size].reshape(2, *r.shape)
        return value, slope

    @property
    def contact_power(self) -> float:
        """The p of phi ~ r^-p at contact: 0 for a logarithm, negative for a finite potential."""
        first, second = np.abs(self.tabulated(np.array([1e-7, 1e-6]))[1])
        return round(float(np.log10(first / second)), 2) if first and second else -2


def recorded(function: Callable[[Array], Array]) -> list[float]:
    """A user's own potential as tables and files know it: by its values, never as code."""
    with float64():
        return list(map(float, np.asarray(OwnLaw.of(function)(jnp.asarray(RECORDED)))))


def label(interaction: Interaction | None) -> str:
    """What a table calls an interaction."""
    if isinstance(interaction, PairPotential):
        return format_potential(recorded(interaction.function))
    return format_interaction(interaction)


def pairs_with(
    function: Callable[[Array], Radial], x: Bead, i: Array, position: Point
) -> tuple[Radial, Bead]:
    """A pair function between particle i, put at `position`, and each other particle j of x.

    Returns it for each j, zero at j = i, and the separations x_j - position.
    """
    separation = x - position[:, None]
    other = (jnp.arange(x.shape[1]) != i)[:, None]
    parts = function(jnp.where(other, dot(separation, separation), 1))
    return Radial(*(jnp.where(other, part, 0) for part in parts)), separation


def pair_sum(function: Callable[[Array, Array], Radial], x: Bead) -> Derivatives:
    """sum_{i<j} f(r_ij), where function(i, r^2) gives f between particle i and all j."""

    def add(i: Array, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        f, separation = pairs_with(lambda r2: function(i, r2), x, i, pick(x, i, 1))
        laplacian = f.curvature + (len(x) - 1) * f.slope
        return sums[0] + f.value, sums[1] + f.slope[None] * separation, sums[2] + laplacian

    zero = jnp.zeros_like(x)
    value, gradient, laplacian = lax.fori_loop(0, x.shape[1], add, (zero[0], zero, zero[0]))
    return Derivatives(total(value) / 2, gradient, total(laplacian))
