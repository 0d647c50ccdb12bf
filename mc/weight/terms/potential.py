"""The two terms of the potential itself."""

from typing import Any

import numpy as np
from jax import Array

from fermibeads.mc.backend.arrays import Bead, PerBead, dot
from fermibeads.mc.weight.forces import Force, pairs_with
from fermibeads.mc.weight.terms.term import Part, Particle, Potential, Term


class TrapTerm(Term):
    """weight sum r^2 / 2."""

    def on_bead(self, force: Force, x: Bead, potential: Potential) -> Part[Array]:
        return self.weighted(*potential.trap)

    def of_particle(self, force: Force, x: Bead, i: Array, cache: Any) -> Particle:
        return Particle(lambda q: (self.weight / 2 * dot(q, q), 0))

    def curvature(self, shift: float) -> PerBead:
        return self.weight


class PairTerm(Term):
    """weight sum_{i<j} phi(r_ij)."""

    def on_bead(self, force: Force, x: Bead, potential: Potential) -> Part[Array]:
        return self.weighted(*potential.pairs)

    def of_particle(self, force: Force, x: Bead, i: Array, cache: Any) -> Particle:
        return Particle(lambda q: (0, self.weight * pairs_with(force, x, i, q)[0].value))

    def curvature(self, shift: float) -> PerBead:
        return shift * self.weight

    def at_contact(self, force: Force, r: np.ndarray, like: bool) -> Part[np.ndarray]:
        return self.weighted(*force.tabulated(r), 0 * r)
