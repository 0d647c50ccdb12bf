"""The action: minus the logarithm of the weight of a closed path.

    weight = prod_m  exp(-U_m(x_m))  det_up det_down G_m(x_m,i, x_m+1,j)

That is for fermions. With another weight xi of an exchange, a permutation replaces the
determinants. Bead m holds the positions x_m of all particles at one imaginary time. Its action U_m
is a sum of `terms`, and the G_m are the `links`. A propagator only chooses their numbers, so a scan
over tau or over parameters compiles once.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from operator import itemgetter
from typing import Annotated, TypeVar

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
    Position,
    Pytree,
    Rings,
    pick,
    total,
)
from fermibeads.mc.hamiltonian.forces import Force, NoLaw, Potential
from fermibeads.mc.pimc.dressed import ChargeTerm, FreeFunctions, SpinTerm
from fermibeads.mc.pimc.links import FieldLinks, Links, Which
from fermibeads.mc.pimc.matched import MatchedGradient, MatchedPair, as_matched
from fermibeads.mc.pimc.terms import (
    AxialTrap,
    Cache,
    Contribution,
    GradientTerm,
    PairTerm,
    RestTerm,
    Term,
    TrapTerm,
    sum_of,
)
from fermibeads.model import Propagator, System
from fermibeads.model.arguments import FERMI
from fermibeads.model.propagators import Matched
from fermibeads.model.stages import BeadFactor, Dual, Link

T = TypeVar("T")

# The kinds of term in a bead's action, by the names that a propagator's `factors` give them.
TERMS: dict[str, type[Term]] = {
    "trap": TrapTerm,
    "quadratic": AxialTrap,
    "rest": RestTerm,
    "pair": PairTerm,
    "gradient": GradientTerm,
    "free functions": FreeFunctions,
    "charge": ChargeTerm,
    "spin": SpinTerm,
    "matched pair": MatchedPair,
    "matched gradient": MatchedGradient,
}


@dataclass(frozen=True)
class Shape:
    """The sizes of a path. Compiled code depends on these, and on no other number."""

    species: tuple[int, ...]  # the number of particles of each spin that is present
    dim: int
    beads: int
    beads_per_step: int
    capacity: int  # the number of beads that the compiled code has room for
    is_shared: bool  # whether other numbers of beads use the same code
    has_bare_bead: bool  # whether there are two beads, and the second feels the trap alone
    is_permuted: bool  # whether a sampled permutation takes the place of the determinants
    is_complex: bool = False  # whether the weight has a phase in place of a sign
    degree: int = 0  # the degree of the stable determinant's Hermite basis, or 0 for the plain one

    @property
    def n(self) -> int:
        """The number of particles."""
        return sum(self.species)

    @property
    def sides(self) -> int:
        """The number of distinct links that end on a bead."""
        return min(self.links, 2)

    @property
    def links(self) -> int:
        """The number of distinct links. Two beads have the same real determinant twice."""
        is_repeated = self.capacity == 2 and not (self.is_complex or self.is_permuted)
        return 1 if is_repeated else self.beads

    def padded(self, values: np.ndarray) -> np.ndarray:
        """Lengthens an array by bead to the capacity, by repeating its last entry."""
        return values[np.minimum(np.arange(self.capacity), self.beads - 1)]


class Action(Pytree):
    """Minus the logarithm of the weight of a path, as arrays that compiled code reads."""

    force: Force
    terms: tuple[Term, ...]
    links: Links
    tau: Numbers
    xi: Numbers  # the weight of an exchange
    shape: Shape = field(metadata=STATIC)
    in_use: Numbers = None  # the number of beads that count, if they are padded

    @property
    def beads(self) -> Numbers:
        """The number of beads. It is traced where one compiled program serves several numbers."""
        return self.shape.beads if self.in_use is None else self.in_use

    @property
    def shares(self) -> PerBead:
        """The share of each link in the width of the whole path."""
        widths = jnp.where(jnp.arange(self.shape.beads) < self.beads, self.links.widths, 0)
        return widths / widths.sum()

    def padded(self) -> "Action":
        """The action with its beads padded to the capacity, as compiled code takes it."""
        shape = self.shape
        if not shape.is_shared:
            return self
        terms, links = jax.tree.map(shape.padded, (self.terms, self.links))
        full = replace(shape, beads=shape.capacity)
        return replace(self, terms=terms, links=links, shape=full, in_use=np.int64(shape.beads))

    def beside(self, bead: Array) -> list[tuple[Array, Array]]:
        """The numbers of the link and of the neighbouring bead, on each side of a bead."""
        before = (bead - 1) % self.beads
        return [(bead, (bead + 1) % self.beads), (before, before)][: self.shape.sides]

    def on_bead(self, m: Array, function: Callable[["Action"], T]) -> T:
        """Calls function(action) for bead m. On a bare bead that action has no pair terms."""
        if not self.shape.has_bare_bead:
            return function(self)
        bare = replace(self, force=replace(self.force, law=NoLaw()), terms=self.terms[:1])
        result: T = lax.cond(m == 1, lambda: function(bare), lambda: function(self))
        return result

    def of_bead(self, m: Array, x: Bead, potential: Potential) -> Contribution[Array]:
        """The action U_m of bead m, and its derivatives."""
        return sum_of([term.on_bead(self.force, x, potential) for term in self._terms_at(m)])

    def counted(self, ring: Rings) -> Rings:
        """The positions that histograms count, which are the `displaced` beads."""

        def of_bead(m: Array) -> Bead:
            potential = self.force.potential(x := pick(ring, m))
            return self.displaced(m, x, potential, self.of_bead(m, x, potential).gradient)

        return lax.map(of_bead, jnp.arange(len(ring))) if self.is_bounded else ring

    def displaced(self, m: Array, x: Bead, potential: Potential, gradient: Bead) -> Bead:
        """The positions that stand for bead m in a density, given the gradient of its action.

        The matched action is right for the trace, and leaves its beads a step error of second
        order. But a density is the response of log Z to a small potential dV. With u the action of
        a bead beyond the exact trap's, dV adds e dV + (e^2 / 12) grad dV . grad u to it, and that
        is e dV at x + (e / 12) grad u. Other actions displace nothing.
        """
        if not self.is_bounded:
            return x
        trap, *terms = self._terms_at(m)
        e = next(term.weight for term in terms if term.is_bounded)
        return jnp.asarray(
            x + e / 12 * (gradient - trap.on_bead(self.force, x, potential).gradient)
        )

    def caches(self, m: Array, x: Bead) -> list[Cache]:
        """What the terms keep up to date while the particles of bead m move."""
        return [term.cache(self.force, x) for term in self._terms_at(m)]

    def of_particle(
        self, ring: Rings, m: Array, x: Bead, i: Array, caches: list[Cache]
    ) -> tuple[Callable[[Position], PerChain], Callable[[Position], list[Cache]]]:
        """What a move of particle i on bead m needs, as two functions of its new position.

        The first gives the action without the links, up to a constant. The second gives the
        caches of the terms.
        """
        terms, ends = zip(self._terms_at(m), caches, strict=True), self.beside(m)
        parts = [term.of_particle(self.force, x, i, cache) for term, cache in terms]

        def action(position: Position) -> PerChain:
            sums: Numbers = map(sum, zip(*(p.action(position) for p in parts), strict=True))
            alone, by_partner = sums
            for link, partner in (ends[0], ends[-1]) if self.links.centre else ():
                both = x.sum(axis=1) + position - x[:, i], ring[partner].sum(axis=1)
                alone += jnp.real(self.links.collective(one_link(link), *both))
            return jnp.asarray(alone if isinstance(by_partner, int) else alone + total(by_partner))

        return action, lambda position: [part.cache(position) for part in parts]

    def curvature(self, shift: float) -> ByAxis:
        """The curvature of the Gaussian part of each U_m, if pairs add `shift` to frequency^2."""
        return sum(term.curvature(self.force.trap.stiffness, shift) for term in self.terms)

    @property
    def softest_curvature(self) -> ByAxis:
        """The `curvature` of the centre of mass or of the relative motion, whichever is softer."""
        force = self.force
        return self.curvature(
            min(0, 2 * self.shape.n * force.coupling) if force.law.is_quadratic else 0
        )

    @property
    def held(self) -> ByAxis:
        """The curvature that each bead feels while its neighbours are held."""
        springs = 1 / self.links.width
        return np.maximum(self.softest_curvature, 0) + springs + np.roll(springs, 1, axis=0)

    def precision(self, curvature: ByAxis) -> Annotated[np.ndarray, "axis bead bead"]:
        """The matrix of the Gaussian action of one coordinate, with a bead for each curvature."""
        unit = np.eye(len(curvature))
        difference = unit - np.roll(unit, 1, axis=1)
        springs = difference.T @ (difference / self.links.width.T[:, : len(unit), None])
        return np.asarray(springs + unit * curvature.T[:, None])

    @property
    def is_bounded(self) -> bool:
        """Whether the action stays finite at contact even for a singular force."""
        return any(term.is_bounded for term in self.terms)

    def at_contact(self, m: int, r: np.ndarray, like: bool) -> Contribution[np.ndarray]:
        """U_m of two particles at the small distances r. Its `gradient` is r dU/dr."""
        terms = [term for term in jax.tree.map(itemgetter(m), self.terms) if term.weight.any()]
        parts = [term.at_contact(self.force, r, like) for term in terms]
        return sum_of([Contribution(*[0 * r] * 4), *parts])

    def _terms_at(self, m: Array) -> tuple[Term, ...]:
        """The terms with the numbers of bead m alone."""
        terms: tuple[Term, ...] = jax.tree.map(lambda values: pick(values, m), self.terms)
        return terms


def build_action(
    system: System, propagator: Propagator, tau: float, steps: int, xi: Fraction = FERMI
) -> Action:
    """The action of a path of `steps` repeats of the propagator, which together last tau."""
    if isinstance(propagator, Matched):
        system, xi = as_matched(system, xi)
    force, e = Force.of(system), tau / steps
    axes = [_step(system, propagator, e, steps, axis) for axis in range(system.dim)]
    step = axes[0]

    def with_rates(number: Callable[[BeadFactor], Dual]) -> tuple[ByAxis, ByAxis]:
        """One number of each bead and axis, and its derivative by tau."""
        table = 1.0 * np.array([list(map(number, factors)) for factors in axes]).T
        is_alike = (table == table[..., :1]).all()
        values, slopes = np.tile(table[..., :1] if is_alike else table, (steps, 1))
        return values, slopes / steps

    def term(name: str) -> Term:
        weights, rates = with_rates(lambda factor: factor.weights.get(name, Dual(0)))
        if weights.shape[1] > 1:
            return TERMS[name].by_axis(weights, rates)
        return TERMS[name].of(weights[:, 0], rates[:, 0], system, propagator, xi)

    named = {name for factor in step for name in factor.weights if force.law.acts or name != "pair"}
    terms = tuple(term(name) for name in TERMS if name in named)

    def links_of(link: Callable[[BeadFactor], Link], centre: Links | None) -> Links:
        widths = *with_rates(lambda factor: link(factor).width), centre, system.n
        if not system.has_field:
            return Links(*widths)
        twists, (gauge, _) = (
            with_rates(lambda f: link(f).twist),
            with_rates(lambda f: link(f).gauge),
        )
        return FieldLinks(*widths, *twists, gauge)

    centre = links_of(lambda f: f.centre or f.link, None) if step[0].centre else None
    links = links_of(lambda factor: factor.link, centre)
    bare = (steps, len(step), xi) == (1, 2, FERMI) and set(step[1].weights) == {"trap"}
    beads = steps * len(step)
    shared = next((most for most in propagator.capacities if beads <= most), 0)
    sizes = system.species, system.dim, beads, len(step), shared or beads
    shape = Shape(*sizes, shared > 0, bare, xi != FERMI, system.has_field)
    return Action(force, terms, links, np.float64(tau), np.float64(xi), shape)


def one_link(link: Array) -> Which:
    """The function that picks the numbers of this link."""
    return lambda values: pick(values, link)


def _step(
    system: System, propagator: Propagator, e: float, steps: int, axis: int
) -> list[BeadFactor]:
    """The beads of one step e, for one axis.

    A path of a single bead gets a second one in the middle of its link, so that no bead is linked
    to itself.
    """
    point = float(system.axes[axis]), axis
    if steps * len(factors := propagator.factors(system, e, *point)) > 1:
        return factors
    ((weights, link, centre),) = factors
    if not system.has_field:  # G0(t) = G0(t/2) G0(t/2)
        halves = Link(link.width.times(0.5)), centre and Link(centre.width.times(0.5))
        return [BeadFactor(weights, *halves), BeadFactor({}, *halves)]
    half: BeadFactor = jax.tree.map(
        lambda x: Dual(x.value, x.slope / 2),
        propagator.factors(system, e / 2, *point)[0],
        is_leaf=lambda x: isinstance(x, Dual),
    )
    whole = {} if system.solvable else {k: weights[k] for k in ("pair", "rest") if k in weights}
    beads = whole, dict.fromkeys(whole, Dual(0))
    return [half._replace(weights=half.weights | bead) for bead in beads]
