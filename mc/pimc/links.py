"""The links of a path: the one-body propagator G from each bead to the next.

The links tie the beads together, as determinants or along a permutation: see `paths`.
"""

from collections.abc import Callable
from dataclasses import field
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fermibeads.mc.backend.arrays import (
    STATIC,
    Bead,
    ByAxis,
    PerBead,
    PerChain,
    Position,
    Pytree,
    by_axis,
    dot,
    stored,
    total,
)
from fermibeads.mc.pimc.determinants import (
    BasisFunctions,
    SlaterInverse,
    gaussians,
    hermite_inverse,
    inverse_of,
)

# Given an array with a number for each link, this picks that of one link, or of a link for each
# chain. Seen from its far end, a link has the complex conjugate numbers.
Which = Callable[[PerBead], Array]


class Slopes(NamedTuple):
    """The derivatives of a link's determinants G, by the positions at one end and by tau.

    In a field the derivatives by position are covariant.
    """

    gradient: Bead  # grad log G
    laplacian: PerChain  # (Laplacian G) / G
    rate: PerChain  # d log G / d tau


class Links(Pytree):
    """The Gaussian links G = exp(-|x - y|^2 / 2 width) of all beads of a path.

    With harmonic pairs, the centre of mass of the n particles has the links `centre` instead. In
    each method, `at` picks the numbers of the link in question.
    """

    width: ByAxis
    rate: ByAxis  # d width / d tau
    centre: "Links | None"
    n: int = field(metadata=STATIC)

    @property
    def widths(self) -> PerBead:
        """The width of each link, averaged over the axes."""
        return self.width.mean(axis=1)

    def exponents(self, at: Which, x: Bead, y: Bead) -> Annotated[Array, "particle partner chain"]:
        """log G between each particle of x and each particle of y."""
        separation = self._evened(x)[:, :, None] - self._evened(y)[:, None]
        return stored(-dot(separation, separation) / (2 * at(self.widths)))

    def exponent(self, at: Which, x: Array, y: Array) -> Array:
        """log |G| from each position in x to the one in the same place of y."""
        separation = self._evened(x) - self._evened(y)
        return -dot(separation, separation) / (2 * at(self.widths))

    def basis(self, at: Which, partner: Bead) -> BasisFunctions:
        """The function that gives G(q, partner_j) at a position q, for each j."""
        even = gaussians(stored(self._evened(partner)), at(self.widths))
        return lambda q: even(self._evened(q))

    def inverse(
        self, at: Which, x: Bead, partner: Bead, degree: int
    ) -> tuple[SlaterInverse, PerChain]:
        """The inverse of the matrix G(x_i, partner_j), and the sign of its determinant.

        A `degree` above 0 chooses the stable form.
        """
        if not degree:
            return inverse_of(self.basis(at, partner), x)
        x, partner = (stored(self._evened(end)) for end in (x, partner))
        even, sign = hermite_inverse(x, partner, at(self.widths), degree)
        return even._replace(basis=lambda q: even.basis(self._evened(q))), sign

    def collective(self, at: Which, x: Position, y: Position) -> PerChain | int:
        """What `centre` adds to the action of a link, from the sums x and y of the positions."""
        if self.centre is None:
            return 0
        ends = x[:, None], y[:, None]
        return (self.exponents(at, *ends) - self.centre.exponents(at, *ends))[0, 0] / self.n

    def slopes(self, at: Which, x: Bead, y: Bead, gradient: Bead) -> Slopes:
        """The derivatives of a link along each axis, from the gradient of its determinants."""
        found = self._slopes(at, x, y, gradient)
        for sign, links in ((-1, self), (1, self.centre)) if self.centre else ():
            here, there = (end.sum(axis=1, keepdims=True) / self.n**0.5 for end in (x, y))
            pull, *rest = links._slopes(at, here, there, links.gradient(at, here, there))
            found = Slopes(
                *(a + sign * b for a, b in zip(found, (pull / self.n**0.5, *rest), strict=True))
            )
        return found

    def rotation(self, at: Which, x: Bead, y: Bead) -> Annotated[Array, "2 chain"]:
        """The response of the links from each x to its y to a rotation about the z axis.

        A factor exp(a L_z) beside a link turns one end by the angle i a. It so adds

            i a (x cross y) / width + a^2 (x dot y) / (2 width)

        to log G, with the products taken in the plane. This returns the two sums over the width.
        """

        def of(links: Links, x: Bead, y: Bead) -> Array:
            products = x[0] * y[1] - x[1] * y[0], dot(x[:2], y[:2])
            return jnp.stack(list(map(total, products))) / at(links.width)[:2].mean()

        if self.centre is None:
            return of(self, x, y)
        sums = [end.sum(axis=1, keepdims=True) for end in (x, y)]
        return of(self, x, y) + (of(self.centre, *sums) - of(self, *sums)) / self.n

    def gradient(self, at: Which, x: Bead, y: Bead) -> Bead:
        """The gradient of log G for a single particle."""
        return (y - x) / at(self.width)[:, None]

    def _slopes(self, at: Which, x: Bead, y: Bead, gradient: Bead) -> Slopes:
        """The derivatives without the part of `centre`. With t the width, each axis has

        (Laplacian G) / G = (y^2 - x^2) / t^2 - (2 x . grad log G + n) / t = 2 d log G / dt.
        """
        t = at(self.width)
        terms = (y - x) * (y + x) / t[:, None] - 2 * x * gradient - 1
        laplacian = total(terms.swapaxes(0, 1)) / t
        return Slopes(gradient, laplacian, at(self.rate) * laplacian / 2)

    def _evened(self, x: Array) -> Array:
        """Coordinates in which the links have their mean width along every axis.

        Widths differ by axis only for exact links, and those are all alike.
        """
        first = self.width[0]
        return x if len(first) == 1 else by_axis((first.mean() / first) ** 0.5, x)


class FieldLinks(Links):
    """The links in a magnetic field, which have a phase. `Link` defines their numbers.

    Their determinants have no stable form.
    """

    twist: ByAxis
    twist_rate: ByAxis
    gauge: ByAxis

    def exponents(self, at: Which, x: Bead, y: Bead) -> Annotated[Array, "particle partner chain"]:
        return super().exponents(at, x, y) + self._phase(at, x[:, :, None], y[:, None])

    def basis(self, at: Which, partner: Bead) -> BasisFunctions:
        size = super().basis(at, partner)

        def basis(q: Array) -> Array:
            angle = self._phase(at, q[:, None], jnp.expand_dims(partner, range(2, q.ndim))).imag
            return size(q) * jax.lax.complex(jnp.cos(angle), jnp.sin(angle))

        return basis

    def _phase(self, at: Which, x: Array, y: Array) -> Array:
        """The imaginary part of log G, times i."""
        return at(self.twist)[0] * (x[0] * y[1] - x[1] * y[0])

    def gradient(self, at: Which, x: Bead, y: Bead) -> Bead:
        return super().gradient(at, x, y) + at(self.twist)[:, None] * _other(y)

    def _slopes(self, at: Which, x: Bead, y: Bead, gradient: Bead) -> Slopes:
        """The covariant derivatives of the determinant along each axis.

        It is G = sqrt(det C) exp(-c (x^2 + y^2) / 2) D, where D = det exp(x C y) and c = 1 / width.
        With g = grad log D, (Laplacian D) / D = (C y)^2 and d log D = x dC C^-1 g.
        """
        t, rate, twist, turn, gauge = (
            at(numbers)[:, None]
            for numbers in (self.width, self.rate, self.twist, self.twist_rate, self.gauge)
        )
        c, dc, potential = 1 / t, -rate / t**2, gauge * _other(x)
        g, determinant = gradient + c * x, c * _other(c) - twist * _other(twist)
        laplacian = (c * y + twist * _other(y)) ** 2 + c * x * (c * x - 2 * g) - c
        laplacian += potential * (potential - 2 * gradient)
        solved = (_other(c) * g - twist * _other(g)) / determinant
        change = x * (dc * solved + turn * _other(solved)) - dc * (x**2 + y**2) / 2
        change += (dc * _other(c) - turn * _other(twist)) / (2 * determinant)
        return Slopes(gradient - potential, *(total(a.swapaxes(0, 1)) for a in (laplacian, change)))


def _other(values: Array) -> Array:
    """The values with those for x and for y exchanged."""
    return jnp.concatenate([values[1:2], values[:1], values[2:]])
