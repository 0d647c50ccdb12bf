"""The weight of a closed path, as arrays that the compiled sampler reads.

    weight = prod_m  exp(-U_m(x_m))  det_up det_down exp(-|x_m,i - x_m+1,j|^2 / 2 width_m)
    U_m = trap_m sum r^2 / 2  +  pair_m sum_{i<j} phi(r_ij)  +  gradient_m |grad V|^2
          + the free functions of `dressing`, if the propagator has any

Every propagator is a choice of these numbers, so a scan over them compiles once. The first bead
of each step holds the two end factors that meet there.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array, lax

from fermibeads.mc.backend.arrays import dot, pick, total
from fermibeads.mc.weight.forces import Field, Law, OwnLaw, Radial, pair_potential, pair_sum
from fermibeads.mc.weight.terms.dressing import FreeFunctions, free_functions
from fermibeads.mc.weight.terms.squares import Square
from fermibeads.model import PairPotential, Propagator, System
from fermibeads.model.dressings import Dressed, Dressing

T = TypeVar("T")


class Weights(NamedTuple):
    """The numbers of each bead, and of the link from it to the next: (M,) arrays."""

    trap: Any
    pair: Any
    gradient: Any
    width: Any
    centre_width: Any  # the width for the centre of mass, which only `exact` sets apart

    def at(self, m: Array) -> "Weights":
        """The numbers of bead m."""
        return Weights(*(pick(values, m) for values in self))


@dataclass(frozen=True)
class Shape:
    """What the compiled code depends on."""

    species: tuple[int, ...]
    dim: int
    beads: int
    beads_per_step: int
    law: Law
    has_gradient: bool
    has_spring: bool  # whether centre_width may differ from width
    has_dressing: bool
    has_bare_bead: bool  # whether there are two beads, and the second feels the trap alone
    degree: int = 0  # of the Hermite basis of the stable determinant; 0 for the plain one

    @property
    def n(self) -> int:
        return sum(self.species)

    @property
    def sides(self) -> int:
        """The number of distinct links that end on a bead."""
        return min(self.links, 2)

    @property
    def links(self) -> int:
        """The number of distinct matrices: the two links of two beads are the same one."""
        return 1 if self.beads == 2 else self.beads


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Action:
    """Minus the logarithm of the weight."""

    weights: Weights
    rates: Weights  # d weights / d tau
    coupling: Any
    dressing: FreeFunctions | None
    shape: Shape = field(metadata={"static": True})

    def pair(self, r2: Array) -> Radial:
        """The physical pair potential phi."""
        return Radial(*(self.coupling * part for part in pair_potential(self.shape.law, r2)))

    def potential(self, x: Array) -> tuple[Field, Field]:
        """The trap's and the pairs' parts of V for one bead."""
        size = total(dot(x, x)) / 2
        trap = Field(size, x, 0 * size + x.shape[0] * x.shape[1])
        if self.shape.law is None:
            return trap, Field(0 * size, 0 * x, 0 * size)
        return trap, pair_sum(lambda _, r2: self.pair(r2), x)

    def squares_at(self, m: Array) -> list[Square]:
        """Bead m's terms in a squared force."""
        if dressing := self.dressing_at(m):
            return dressing.squares(self.shape.species)
        gradient = Square(self.weights.at(m).gradient, 1, lambda _, r2: self.pair(r2))
        return [gradient] if self.shape.has_gradient else []

    def on_bead(self, m: Array, function: Callable[["Action"], T]) -> T:
        """function(self), with the pair terms skipped on a bead that has none."""
        if not self.shape.has_bare_bead:
            return function(self)
        shape = replace(self.shape, law=None, has_dressing=False)
        bare = replace(self, dressing=None, shape=shape)
        result: T = lax.cond(m == 1, lambda: function(bare), lambda: function(self))
        return result

    def dressing_at(self, m: Array) -> FreeFunctions | None:
        """The free functions of bead m."""
        return self.dressing and FreeFunctions(*(pick(part, m) for part in self.dressing))

    @property
    def springs(self) -> Any:
        """Link m adds springs[m] |sum_i (x_m,i - x_m+1,i)|^2 / 2 to the action."""
        return (1 / self.weights.centre_width - 1 / self.weights.width) / self.shape.n


def build_action(system: System, propagator: Propagator, tau: float, steps: int) -> Action:
    """The action of `steps` repeats of the propagator."""
    tiny = 1e-30 * tau  # a complex step gives the weights and their exact derivatives at once
    step = _one_step(system, propagator, (tau + 1j * tiny) / steps)
    if steps * len(step) == 1:
        # G0(t) = G0(t/2) G0(t/2): a second bead with no potential spares a link to itself.
        step = np.array([[1, 1, 1, 0.5, 0.5], [0, 0, 0, 0.5, 0.5]]) * step
    table = np.tile(step, (steps, 1)).T
    law, coupling = _force(system)
    dressing, bare = None, False
    if isinstance(propagator, Dressed):
        dressing = free_functions(propagator, system.dim, coupling)
        bare = propagator.inner == Dressing(propagator.inner.trap)
    shape = Shape(
        species=system.species,
        dim=system.dim,
        beads=steps * len(step),
        beads_per_step=len(step),
        law=law,
        has_gradient=any(stage.gradient for stage in propagator.stages),
        has_spring=propagator.is_exact and law == 2,
        has_dressing=dressing is not None,
        has_bare_bead=bare,
    )
    weights, rates = Weights(*table.real), Weights(*table.imag / tiny)
    return Action(weights, rates, np.float64(coupling), dressing, shape)


def _one_step(system: System, propagator: Propagator, e: complex) -> np.ndarray:
    """One row of `Weights` for each bead of a step e."""
    if propagator.is_exact:
        # exp(-e H) = exp(-mu r^2/2) exp(-kappa T) exp(-mu r^2/2) at frequency f, where
        # mu = f tanh(f e/2) and kappa = sinh(f e)/f. The centre of mass has f = 1.
        f = float(system.frequency_squared) ** 0.5 if system.solvable else 1.0
        trap = 2 * np.tanh(e / 2)
        pair = e if f == 1 else (2 * f * np.tanh(f * e / 2) - trap) / (f * f - 1)
        return np.array([[trap, pair, 0, np.sinh(f * e) / f, np.sinh(e)]])
    if isinstance(propagator, Dressed):
        # Its exp(x . y / t) lacks the factors exp(-x^2 / 2t) that each of the two links brings.
        beads, t = ((2, propagator.outer), (1, propagator.inner)), e / 2
        return np.array([[k * f.trap - 2 / t, k * f.coulomb, 0, t, t] for k, f in beads])
    rows: list[list[complex]] = []
    for stage, following in zip(propagator.stages, propagator.stages[1:], strict=False):
        v = float(stage.potential) * e * (1 if rows else 2)
        t = float(following.kinetic) * e
        rows.append([v, v, float(stage.gradient) * e**3, t, t])
    return np.array(rows)


def _force(system: System) -> tuple[Law, float]:
    interaction = system.interaction
    if interaction is None:
        return None, 0.0
    if isinstance(interaction, PairPotential):
        return OwnLaw.of(interaction.function), 1.0
    coupling = float(interaction.coupling(system.n))
    return (interaction.power if coupling or system.solvable else None), coupling
