"""The trap as compiled code evaluates it: harmonic, any function, or a table."""

from collections.abc import Callable
from dataclasses import field, replace
from functools import partial
from itertools import chain
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fermibeads.mc.backend.arrays import (
    STATIC,
    Bead,
    Numbers,
    PerChain,
    Pytree,
    by_axis,
    dot,
    stored,
    total,
)
from fermibeads.model import System
from fermibeads.model.confinements import Confinement, Tabulated
from fermibeads.model.splines import Derivative, Spline

Positions = Annotated[Array, "axis ... chain"]


class Derivatives(NamedTuple):
    """A function of the positions of all particles, with its gradient and its Laplacian."""

    value: PerChain
    gradient: Bead
    laplacian: PerChain


class Trap(Pytree):
    """The harmonic trap V = sum_d stiffness_d x_d^2 / 2. Subclasses stand for other potentials."""

    squares: np.ndarray | None  # the squared frequencies, or None if all are 1

    @classmethod
    def of(cls, system: System) -> "Trap":
        """The trap of a system, with any kink smoothed so that it has two derivatives."""
        squares = None if system.has_unit_trap else np.array(system.axes, float) ** 2
        if landscape := system.landscape:
            is_table = isinstance(landscape.smooth, Tabulated)
            kind: type[Confined] = Interpolated if is_table else Confined
            return kind(squares, confinement=landscape.smooth, centre=landscape.centre)
        return cls(squares)

    @property
    def rest(self) -> "Trap | None":
        """The potential less its quadratic part, or None for a harmonic trap."""
        return None

    @property
    def stiffness(self) -> np.ndarray:
        """The squared frequency of the quadratic part along each axis, or one number for all."""
        return np.ones(1) if self.squares is None else self.squares

    def placed(self, x: Numbers) -> Numbers:
        """The positions in the user's coordinates."""
        return x

    def value(self, x: Positions) -> Array:
        """The potential at each position."""
        return dot(x, self.gradient(x)) / 2

    def gradient(self, x: Positions) -> Positions:
        """The gradient of the potential at each position."""
        return x if self.squares is None else by_axis(self.squares, x)

    def on_bead(self, x: Bead) -> Derivatives:
        """The potential summed over the particles, and its derivatives."""
        value, laplacian = total(self.value(x)), jnp.broadcast_to(self.stiffness, len(x)).sum()
        return Derivatives(value, self.gradient(x), 0 * value + x.shape[1] * laplacian)


class Confined(Trap):
    """Any confinement, in coordinates that count from the centre of its quadratic part."""

    confinement: Confinement
    centre: np.ndarray
    is_rest: bool = field(default=False, metadata=STATIC)  # whether the quadratic part is removed

    @property
    def rest(self) -> Trap:
        return replace(self, is_rest=True)

    def value(self, x: Positions) -> Array:
        return self._partials(x, ())[0]

    def gradient(self, x: Positions) -> Positions:
        return jnp.stack(self._partials(x, *((d,) for d in range(len(x)))))

    def on_bead(self, x: Bead) -> Derivatives:
        return summed_over_particles(self._partials, x)

    def _partials(self, x: Positions, *wanted: Derivative) -> list[Array]:
        """The wanted derivatives of the potential at each position."""
        return [along(partial(self._shifted, self.confinement), *axes)(x) for axes in wanted]

    def placed(self, x: Numbers) -> Numbers:
        return x + self.centre.reshape(-1, *[1] * (x.ndim - 1))

    def _shifted(self, function: Callable[[Positions], Array], x: Positions) -> Array:
        """A function of the confinement's coordinates, less the quadratic part if `is_rest`."""
        whole = function(self.placed(x))
        return whole - Trap(self.squares).value(x) if self.is_rest else whole


class Interpolated(Confined):
    """A tabulated confinement. The derivatives of its spline are faster than automatic ones."""

    confinement: Tabulated

    def _partials(self, x: Positions, *wanted: Derivative) -> list[Array]:
        found = _of_spline(wanted, self.confinement.spline, self.placed(x))
        others = partial(self._shifted, self.confinement.wall_and_tilt)
        return [part + along(others, *axes)(x) for part, axes in zip(found, wanted, strict=True)]


def summed_over_particles(partials: Callable[..., list[Array]], x: Bead) -> Derivatives:
    """sum_i f(x_i) and its derivatives, where partials(x, *wanted) differentiates f."""
    each = range(len(x))
    value, *rest = partials(x, (), *((d,) for d in each), *((d, d) for d in each))
    laplacian = jnp.asarray(sum(rest[len(x) :]))
    return Derivatives(total(value), jnp.stack(rest[: len(x)]), total(laplacian))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _of_spline(wanted: tuple[Derivative, ...], spline: Spline, x: Positions) -> list[Array]:
    """The wanted derivatives of a spline. JAX differentiates them by `_change_of_spline`."""
    return spline.partials(x, wanted, stored)


@_of_spline.defjvp
def _change_of_spline(
    wanted: tuple[Derivative, ...], at: tuple[Spline, Positions], change: tuple[Spline, Positions]
) -> tuple[list[Array], list[Array]]:
    """The change of those derivatives with the positions. The spline itself is held fixed."""
    slopes = [[tuple(sorted((*axes, d))) for d in range(len(at[1]))] for axes in wanted]
    every = tuple(sorted(set(chain(wanted, *slopes))))
    found = dict(zip(every, _of_spline(every, *at), strict=True))
    changes = [dot((found[axes] for axes in row), change[1]) for row in slopes]
    return [found[axes] for axes in wanted], changes


def along(function: Callable[[Positions], Array], *axes: int) -> Callable[[Positions], Array]:
    """The derivative by these coordinates of a function that takes each position by itself."""
    if not axes:
        return function

    def derivative(x: Positions) -> Array:
        def moved(coordinate: Array) -> Array:
            parts = (coordinate if d == axes[0] else x[d] for d in range(len(x)))
            return along(function, *axes[1:])(jnp.stack(list(parts)))

        slope: Array = jax.jvp(moved, [x[axes[0]]], [jnp.ones_like(x[0])])[1]
        return slope

    return derivative
