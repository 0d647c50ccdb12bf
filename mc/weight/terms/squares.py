"""Terms in a squared force: the gradient term of a stage, and a dressing's three-body terms."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from fermibeads.mc.backend.arrays import dot, pick, stored, total
from fermibeads.mc.weight.forces import Field, Radial, pair_sum, pairs_with


class Square(NamedTuple):
    """The term weight |F|^2, with F = grad (stiffness sum r^2 / 2 + sum_{i<j} pair(i, r_ij^2))."""

    weight: Array
    stiffness: float
    pair: Callable[[Array, Array], Radial]

    def force(self, x: Array) -> Array:
        return self.stiffness * x + pair_sum(self.pair, x).gradient

    def pushes(self, x: Array, i: Array, position: Array) -> tuple[Array, Array]:
        """What particle i at `position` adds to F on each other particle, and F on itself."""
        f, separation = pairs_with(partial(self.pair, i), x, i, position)
        pushes = f.slope * separation
        return pushes, self.stiffness * position - total(pushes.swapaxes(0, 1))

    def field(self, x: Array) -> Field:
        """With H = grad F: grad |F|^2 = 2 H F, and its Laplacian is 2 |H|^2 + 2 F . grad div F."""
        unit = jnp.eye(len(x))[..., None, None]

        def add(i: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            f, separation = pairs_with(partial(self.pair, i), x, i, pick(x, i, 1))
            along = stored((f.curvature - f.slope) / (dot(separation, separation) + 1e-300))
            block = along * separation[:, None] * separation + unit * f.slope
            return sums[0] + block, sums[1] + f.curvature**2 + (len(x) - 1) * f.slope**2

        force, zero = stored(self.force(x)), jnp.zeros_like(x[0])
        _, change = jax.jvp(partial(pair_sum, self.pair), (x,), (force,))
        diagonal, rest = lax.fori_loop(0, x.shape[1], add, (self.stiffness * unit + zero, zero))
        return Field(
            self.weight * total(dot(force, force)),
            self.weight * 2 * (change.gradient + self.stiffness * force),
            self.weight * 2 * (total(rest + (diagonal**2).sum(axis=(0, 1))) + change.laplacian),
        )
