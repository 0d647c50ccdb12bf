"""A batch of closed paths, and what the sampler asks of the exchange of their particles.

`Paths` is that interface. `DeterminantPaths` has a determinant on every link, for fermions, and
`PermutedPaths` has a sampled permutation, for any other weight of an exchange.

A bead has a link on each side. The two are handled as one link with twice the chains: first those
ahead, then those behind. Two beads with determinants have the same link twice, and so one side.
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from fermibeads.mc.backend.arrays import (
    Bead,
    Numbers,
    PerBead,
    PerChain,
    Position,
    Pytree,
    pick,
    stored,
    total,
)
from fermibeads.mc.pimc.action import Action, Shape, one_link
from fermibeads.mc.pimc.links import Slopes, Which
from fermibeads.mc.pimc.terms import Cache

T = TypeVar("T")
Labels = Annotated[Numbers, "particle chain"]  # the number of a particle, for each particle
Scores = Annotated[Array, "particle partner chain"]  # log G from each particle to each partner


class Moving(NamedTuple):
    """What changes while the particles of one bead move."""

    x: Bead
    caches: list[Cache]  # one for each term
    sign: PerChain
    accepted: PerChain
    non_finite: PerChain  # the number of tries whose weight was NaN or infinite


# move(i, ratio, bead) tries particle i. A new position q multiplies its two links by ratio(q).
Move = Callable[[Array, Callable[[Position], PerChain], Moving], Moving]


class Paths(Pytree):
    """The positions of a closed path for each chain, and the way in which its particles exchange.

    Attributes:
        x: The positions.
        permutation: The particle of the first bead that follows each particle of the last bead.
            It is empty for determinants, which sum over all permutations.
        sign: The sign or the phase of the links, once the paths are `weighed`.
    """

    x: Annotated[Numbers, "bead axis particle chain"]
    permutation: Labels
    sign: Numbers = None

    def weighed(self, action: Action) -> Self:
        """The paths with their sign, and with all else that the moves keep up to date."""
        raise NotImplementedError

    def after_moves(
        self, action: Action, m: Array, move: Move, bead: Moving
    ) -> tuple[Self, Moving]:
        """Applies `move` to each particle of bead m in turn. The caller stores the positions."""
        raise NotImplementedError

    def neighbours(self, action: Action, m: Array) -> Bead:
        """The positions at the far ends of the links on both sides of bead m."""
        raise NotImplementedError

    def gradient(self, action: Action, m: Array, x: Bead, y: Bead) -> Bead:
        """The gradient of log(link) on both sides of bead m, which is at x with neighbours y."""
        raise NotImplementedError

    def ring_order(self, action: Action, key: Array) -> Annotated[Array, "bead particle chain"]:
        """The particle of each bead that continues the ring of each particle of the first bead."""
        raise NotImplementedError

    def log_link(self, action: Action, m: Array) -> PerChain:
        """log |link m| for paths in a `ring_order`, plus the log of the chance of that order."""
        raise NotImplementedError

    def parity(self) -> PerChain:
        """The parity of the sampled permutation, or 1 if there is none."""
        return jnp.ones(self.x.shape[-1])

    def error(self, action: Action) -> PerChain:
        """The estimated numerical error of log |weight|."""
        return jnp.zeros(self.x.shape[-1])

    def log_weight(self, action: Action) -> PerChain:
        """The sum of every `log_link`, less the action of every bead."""

        def add(m: Array, log: PerChain) -> PerChain:
            bead, ahead = pick(self.x, m), pick(self.x, (m + 1) % action.beads)
            sums = bead.sum(axis=1), ahead.sum(axis=1)
            log -= jnp.real(action.links.collective(one_link(m), *sums))
            log -= action.of_bead(m, bead, action.force.potential(bead)).value
            return log + self.log_link(action, m)

        log: PerChain = lax.fori_loop(0, action.beads, add, jnp.zeros(self.x.shape[-1]))
        return log

    def slopes(self, action: Action, m: Array) -> list[Slopes]:
        """The derivatives of the link on each side of bead m, by the positions on that bead."""
        shape = action.shape
        x, y = on_each_side(shape, pick(self.x, m)), self.neighbours(action, m)
        pull, *by_axis = action.links.slopes(
            self.beside(action, m), x, y, self.gradient(action, m, x, y)
        )
        parts = (jnp.split(part, shape.sides, axis=-1) for part in (pull, *map(total, by_axis)))
        return [Slopes(*side) for side in zip(*parts, strict=True)]

    def beside(self, action: Action, m: Array) -> Which:
        """The function that picks the numbers of the links on either side of bead m."""

        def at(values: PerBead) -> PerChain:
            ahead, *behind = (values[link] for link, _ in action.beside(m))
            sides = jnp.stack([ahead, *map(jnp.conj, behind)], axis=-1)
            return stored(jnp.repeat(sides, self.x.shape[-1], axis=-1))

        return at


class SpinSlice(NamedTuple):
    """The particles of one spin, which are neighbours in the arrays of positions."""

    number: Array | int
    first: Array | int
    size: int

    def of(self, x: Bead) -> Bead:
        """The positions of these particles on a bead."""
        return stored(lax.dynamic_slice_in_dim(x, self.first, self.size, 1))


def each_species(shape: Shape, update: Callable[[SpinSlice, T], T], state: T) -> T:
    """Applies `update` for each species in turn. For two of one size it is compiled only once."""
    up = shape.species[0]
    if shape.species == (up, up):
        state = lax.fori_loop(0, 2, lambda s, state: update(SpinSlice(s, s * up, up), state), state)
    else:
        for number, size in enumerate(shape.species):
            state = update(SpinSlice(number, number * up, size), state)
    return state


def sign_of(action: Action, paths: Paths) -> PerChain:
    """The sign of the whole weight of each path, or its phase in a field."""
    if not (action.shape.is_complex and action.links.centre):
        return jnp.asarray(paths.sign)
    sums = paths.x.sum(axis=2)
    actions = lax.map(
        lambda m: action.links.collective(one_link(m), sums[m], sums[(m + 1) % len(sums)]),
        jnp.arange(len(sums)),
    )
    return jnp.asarray(paths.sign * jnp.exp(-1j * jnp.imag(actions).sum(axis=0)))


def on_each_side(shape: Shape, array: Array) -> Array:
    """Repeats an array along its chains, once for each side of a bead."""
    return stored(jnp.tile(array, shape.sides))


def link_scores(action: Action, m: Array, x: Bead, y: Bead) -> Scores:
    """log |G| on link m from each particle of x to each of y, or -inf if their spins differ."""
    is_up = jnp.arange(action.shape.n) < action.shape.species[0]
    scores = action.links.exponents(one_link(m), x, y).real
    return jnp.where((is_up[:, None] == is_up)[:, :, None], scores, -jnp.inf)


def draw_partners(scores: Scores, key: Array) -> Labels:
    """Lets each particle in turn draw a partner among those left, in proportion to exp(score)."""

    def choose(left: Array, row: Array) -> tuple[Array, Array]:
        partner = jnp.where(left, row, -jnp.inf).argmax(axis=0)
        return left & (jnp.arange(len(row))[:, None] != partner), partner

    noisy = scores + jax.random.gumbel(key, scores.shape)
    partners: Labels = lax.scan(choose, jnp.ones(scores.shape[1:], bool), noisy)[1]
    return partners


def log_chance(scores: Scores) -> PerChain:
    """The log of the chance that `draw_partners` gives each particle the partner of its number."""
    left = (jnp.arange(len(scores))[:, None] <= jnp.arange(len(scores)))[:, :, None]
    relative = scores - jnp.diagonal(scores).T[:, None]
    return -total(jnp.log(total(jnp.where(left, jnp.exp(relative), 0).swapaxes(0, 1))))


def relabelled(x: Array, labels: Labels) -> Array:
    """The array whose particle i is the particle labels[i] of x, in each chain."""
    indices = jnp.expand_dims(labels, range(x.ndim - 2))
    return stored(jnp.take_along_axis(x, indices, -2, mode="promise_in_bounds"))
