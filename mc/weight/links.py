"""The one-body propagator G from each bead to the next. Its determinants tie a path together.

The moves and the observables ask a link for nothing but what is here.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import jax
from jax import Array

from fermibeads.mc.backend.arrays import by_axis, dot, pick, stored, total
from fermibeads.mc.backend.shapes import Bead, ByAxis, PerBead, PerChain, Point
from fermibeads.mc.weight.determinants import Basis, SlaterInverse, gaussians, inverse_of
from fermibeads.mc.weight.hermite import hermite_inverse

Which = Callable[[PerBead], Array]  # from a number of each link to that of one, or of each chain's


class Slopes(NamedTuple):
    """The derivatives of a link's determinants in the coordinates of one end."""

    gradient: Bead  # grad log G
    laplacian: PerChain  # (Laplacian G) / G
    rate: PerChain  # d log G / d tau


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Links:
    """G = exp(-|x - y|^2 / 2 width). Another kind overrides what differs."""

    width: ByAxis
    rate: ByAxis  # d width / d tau

    @property
    def widths(self) -> PerBead:
        """Averaged over the axes."""
        return self.width.mean(axis=1)

    def exponents(self, at: Which, x: Bead, y: Bead) -> Annotated[Array, "particle partner chain"]:
        """log G."""
        separation = self._evened(x)[:, :, None] - self._evened(y)[:, None]
        return stored(-dot(separation, separation) / (2 * at(self.widths)))

    def basis(self, at: Which, partner: Bead) -> Basis:
        """q -> G(q, partner_j) for each j."""
        even = gaussians(stored(self._evened(partner)), at(self.widths))
        return lambda q: even(self._evened(q))

    def inverse(
        self, at: Which, x: Bead, partner: Bead, degree: int
    ) -> tuple[SlaterInverse, PerChain]:
        """The determinant ratios of x, and the sign. With a `degree`, in the stable form."""
        if not degree:
            return inverse_of(self.basis(at, partner), x)
        x, partner = (stored(self._evened(end)) for end in (x, partner))
        even, sign = hermite_inverse(x, partner, at(self.widths), degree)
        return even._replace(basis=lambda q: even.basis(self._evened(q))), sign

    def collective(self, m: Array, stretch: Point) -> PerChain | int:
        """The action of link m beside its determinants, where stretch = sum_i (x_i - y_i)."""
        return 0

    def slopes(self, at: Which, x: Bead, y: Bead, gradient: Bead) -> Slopes:
        """By axis, from the determinants' gradient. With t the width, each axis has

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


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HarmonicPairLinks(Links):
    """Exact with harmonic pairs: the centre of mass swaps its Gaussian for one of another width."""

    centre_width: ByAxis
    centre_rate: ByAxis
    n: int = field(metadata={"static": True})

    @property
    def springs(self) -> ByAxis:
        return (1 / self.centre_width - 1 / self.width) / self.n

    def collective(self, m: Array, stretch: Point) -> PerChain:
        return dot(stretch, by_axis(pick(self.springs, m) / 2, stretch))

    def slopes(self, at: Which, x: Bead, y: Bead, gradient: Bead) -> Slopes:
        (_, laplacian, rate), stretch = super().slopes(at, x, y, gradient), (x - y).sum(axis=1)
        swap = (-1, self.width, self.rate), (+1, self.centre_width, self.centre_rate)
        for sign, width, width_rate in swap:
            centre = sign * (stretch**2 / (self.n * at(width)) - 1) / at(width)
            laplacian, rate = laplacian + centre, rate + at(width_rate) * centre / 2
        return Slopes(gradient - (at(self.springs) * stretch)[:, None], laplacian, rate)
