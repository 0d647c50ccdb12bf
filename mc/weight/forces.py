"""Pair potentials and their derivatives, as functions of the squared distance."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fermibeads.mc.backend.arrays import dot, float64, pick, total
from fermibeads.model import InputError

Law = int | Callable[[Array], Array] | None  # the power of r, a function of r, or no force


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
                return cls(function, jax.jit(twice_differentiated).lower(np.float64(1)).as_text())
        except Exception as error:
            reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            raise InputError(
                f"The pair potential must be a JAX function of r ({reason})."
            ) from error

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


class Field(NamedTuple):
    """A function of one bead's configuration, with its derivatives."""

    value: Array  # (C,)
    gradient: Array  # (D, n, C)
    laplacian: Array  # (C,)


def radial(function: Callable[[Array], Array], r: Array) -> Radial:
    """Differentiates an elementwise function of r twice."""

    def with_derivative(r: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (r,), (jnp.ones_like(r),))

    (value, first), (_, second) = jax.jvp(with_derivative, (r,), (jnp.ones_like(r),))
    return Radial(value, first / r, second)


def pair_potential(law: Law, r2: Array) -> Radial:
    """The pair potential at unit coupling."""
    if callable(law):
        return radial(law, jnp.sqrt(r2))
    if law is None or law == 2:
        return Radial(r2, jnp.full_like(r2, 2), jnp.full_like(r2, 2))
    inverse = lax.rsqrt(r2)
    slope = law * inverse ** (2 - law)
    return Radial(inverse**-law, slope, (law - 1) * slope)


def tabulated(law: Law, coupling: float, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """phi and r phi' in NumPy, which compiles nothing for a power of r."""
    if not callable(law):
        phi = coupling * r ** (law or 0)
        return phi, (law or 0) * phi
    with float64():
        value, slope = jax.jvp(law, (jnp.asarray(r),), (jnp.asarray(r),))
    return coupling * np.asarray(value), coupling * np.asarray(slope)


def contact_power(law: Law) -> float:
    """The p of phi ~ r^-p at contact: 0 for a logarithm, and negative for a finite potential."""
    if not callable(law):
        return -(law or 2)
    first, second = np.abs(tabulated(law, 1, np.array([1e-7, 1e-6]))[1])
    return round(float(np.log10(first / second)), 2) if first and second else -2


def pairs_with(
    function: Callable[[Array], Radial], x: Array, i: Array, position: Array
) -> tuple[Radial, Array]:
    """A pair function between particle i, put at `position`, and each other particle j of x.

    Returns it as (n, C) arrays that are zero at j = i, and the separations x_j - position.
    """
    separation = x - position[:, None]
    other = (jnp.arange(x.shape[1]) != i)[:, None]
    parts = function(jnp.where(other, dot(separation, separation), 1))
    return Radial(*(jnp.where(other, part, 0) for part in parts)), separation


def pair_sum(function: Callable[[Array, Array], Radial], x: Array) -> Field:
    """sum_{i<j} f(r_ij), where function(i, r^2) gives f between particle i and all j."""

    def add(i: Array, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        f, separation = pairs_with(lambda r2: function(i, r2), x, i, pick(x, i, 1))
        laplacian = f.curvature + (len(x) - 1) * f.slope
        return sums[0] + f.value, sums[1] + f.slope[None] * separation, sums[2] + laplacian

    zero = jnp.zeros_like(x)
    value, gradient, laplacian = lax.fori_loop(0, x.shape[1], add, (zero[0], zero, zero[0]))
    return Field(total(value) / 2, gradient, total(laplacian))
