"""The paths of fermions, with a determinant for each species on every link.

A particle makes several tries in a row before its determinants are updated: a try costs O(n), and
the rank-one update O(n^2). Those updates stay within a block of particles, and reach the rest by
matrix products once that block is done.
"""

from dataclasses import replace
from math import ceil
from typing import Annotated, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from fermibeads.mc.backend.arrays import (
    Bead,
    PerChain,
    Position,
    chains_first,
    chains_last,
    pick,
    stored,
    total,
)
from fermibeads.mc.backend.elimination import eliminate
from fermibeads.mc.pimc.action import Action, Shape, one_link
from fermibeads.mc.pimc.determinants import SlaterInverse, replace_block, replace_one
from fermibeads.mc.pimc.paths import (
    Move,
    Moving,
    Paths,
    SpinSlice,
    draw_partners,
    each_species,
    link_scores,
    log_chance,
    on_each_side,
)

DELAY = 16  # the most particles in a block of rank-one updates, so that it stays in the cache


class DeterminantPaths(Paths):
    """Paths whose links are determinants, with the inverses of their matrices."""

    # The stable form keeps no inverses, and computes them anew for each bead.
    inverses: Annotated[Array, "species link particle particle chain"] | None = None

    def weighed(self, action: Action) -> Self:
        """The paths with the matrix of every link inverted afresh."""
        shape, x, chains = action.shape, self.x, self.x.shape[-1]

        def factorise(link: Array, species: SpinSlice, paths: Self) -> Self:
            here, ahead = (species.of(pick(x, m)) for m in (link, (link + 1) % action.beads))
            inverse, sign = action.links.inverse(one_link(link), here, ahead, shape.degree)
            if (inverses := paths.inverses) is not None:
                inverses = _store(inverses, species, link, inverse.coefficients)
            sign = paths.sign * sign ** (shape.beads // shape.links)
            return replace(self, sign=sign, inverses=inverses)

        k, kind = max(shape.species), complex if shape.is_complex else float
        sizes = len(shape.species), shape.links, k, k, chains
        inverses = None if shape.degree else jnp.zeros(sizes, kind)
        paths: Self = lax.fori_loop(
            0,
            1 if shape.links == 1 else action.beads,
            lambda link, paths: each_species(shape, lambda s, p: factorise(link, s, p), paths),
            replace(self, sign=jnp.ones(chains, kind), inverses=inverses),
        )
        return paths

    def after_moves(
        self, action: Action, m: Array, move: Move, bead: Moving
    ) -> tuple[Self, Moving]:
        def update(species: SpinSlice, state: tuple[Self, Moving]) -> tuple[Self, Moving]:
            paths, bead = state
            link = paths._inverse(action, m, species)
            bead, coefficients = _move_species(action.shape, link, species, move, bead)
            return paths._with_coefficients(action, m, species, coefficients), bead

        return each_species(action.shape, update, (self, bead))

    def neighbours(self, action: Action, m: Array) -> Bead:
        return stored(jnp.concatenate([pick(self.x, other) for _, other in action.beside(m)], -1))

    def gradient(self, action: Action, m: Array, x: Bead, y: Bead) -> Bead:
        def differentiate(species: SpinSlice, gradient: Bead) -> Bead:
            part = self._inverse(action, m, species).log_gradient(species.of(x))
            return lax.dynamic_update_slice_in_dim(gradient, part, species.first, 1)

        return each_species(action.shape, differentiate, jnp.zeros_like(x, self.sign.dtype))

    def ring_order(self, action: Action, key: Array) -> Annotated[Array, "bead particle chain"]:
        """Labels mean nothing across a determinant, so the rings are drawn link by link."""
        x = self.x

        def follow(m: Array, order: Array) -> Array:
            behind = jnp.take_along_axis(pick(x, m - 1), pick(order, m - 1)[None], 1)
            scores = link_scores(action, m - 1, behind, pick(x, m))
            return order.at[m].set(draw_partners(scores, jax.random.fold_in(key, m)))

        same = jnp.broadcast_to(jnp.arange(x.shape[2])[:, None], (len(x), *x.shape[2:]))
        order: Array = lax.fori_loop(1, action.beads, follow, same)
        return order

    def log_link(self, action: Action, m: Array) -> PerChain:
        bead, ahead = pick(self.x, m), pick(self.x, (m + 1) % action.beads)

        def add(species: SpinSlice, log: PerChain) -> PerChain:
            a = action.links.exponents(one_link(m), species.of(bead), species.of(ahead))
            drawn = jnp.where(m + 1 < action.beads, log_chance(a.real), 0)
            return log + eliminate(stored(jnp.exp(a)))[3] + drawn

        return each_species(action.shape, add, jnp.zeros(self.x.shape[-1]))

    def error(self, action: Action) -> PerChain:
        """The estimated numerical error of log |weight|. It is at most 1, and a NaN counts as 1."""
        shape = action.shape

        def add(m: Array, error: PerChain) -> PerChain:
            x = on_each_side(shape, pick(self.x, m))
            return each_species(
                shape, lambda s, e: e + self._inverse(action, m, s).error(s.of(x)), error
            )

        error = lax.fori_loop(0, action.beads, add, jnp.zeros(shape.sides * len(self.sign)))
        return jnp.fmin(error.reshape(shape.sides, -1).sum(axis=0), 1)

    def _inverse(self, action: Action, m: Array, species: SpinSlice) -> SlaterInverse:
        """The inverse matrices of one species, for the links on both sides of bead m."""
        shape, k = action.shape, species.size
        partner, at = species.of(self.neighbours(action, m)), self.beside(action, m)
        if self.inverses is None:
            x = on_each_side(shape, species.of(pick(self.x, m)))
            return action.links.inverse(at, x, partner, shape.degree)[0]
        links = (link % shape.links for link, _ in action.beside(m))
        kept = (stored(self.inverses[species.number, link, :k, :k]) for link in links)
        inverses = [_facing(shape, m, side, inverse) for side, inverse in enumerate(kept)]
        return SlaterInverse(action.links.basis(at, partner), stored(jnp.concatenate(inverses, -1)))

    def _with_coefficients(
        self, action: Action, m: Array, species: SpinSlice, coefficients: Array
    ) -> Self:
        """The paths with the coefficients of an `_inverse` stored, after its particles moved."""
        shape = action.shape
        inverses, parts = self.inverses, jnp.split(coefficients, shape.sides, axis=-1)
        if inverses is None:
            return self
        for side, (link, _) in enumerate(action.beside(m)):
            inverse = _facing(shape, m, side, parts[side])
            inverses = _store(inverses, species, link % shape.links, inverse)
        return replace(self, inverses=inverses)


def _move_species(
    shape: Shape, link: SlaterInverse, species: SpinSlice, move: Move, bead: Moving
) -> tuple[Moving, Array]:
    """Moves each particle of one spin on a bead. Also returns the new coefficients of its links."""
    blocks = ceil(species.size / DELAY)
    size = ceil(species.size / blocks)

    def basis(q: Position) -> Array:
        return stored(link.basis(on_each_side(shape, q)))

    def move_block(
        start: Array | int, skip: Array | int, bead: Moving, block: Array
    ) -> tuple[Moving, Array]:
        def move_one(j: Array, state: tuple[Moving, Array]) -> tuple[Moving, Array]:
            bead, block = state
            i, column = species.first + start + j, pick(block, j, 1)

            def ratio(q: Position) -> Array:
                each = jnp.split(total(basis(q) * column), shape.sides)
                return each[0] * each[-1]

            bead = move(i, ratio, bead)
            return bead, replace_one(block, j, column, basis(pick(bead.x, i, 1)))

        bead, block = lax.fori_loop(skip, size, move_one, (bead, block))
        return bead, block

    def move_and_spread(index: Array, state: tuple[Moving, Array]) -> tuple[Moving, Array]:
        bead, whole = state
        start = jnp.minimum(index * size, species.size - size)  # The last block may overlap.
        block = chains_last(stored(lax.dynamic_slice_in_dim(whole, start, size, 2)))
        bead, block = move_block(start, index * size - start, bead, block)
        x = stored(lax.dynamic_slice_in_dim(bead.x, species.first + start, size, 1))
        return bead, replace_block(whole, start, block, basis(x))

    if blocks == 1:
        bead, coefficients = move_block(0, 0, bead, link.coefficients)
    else:
        bead, whole = lax.fori_loop(
            0, blocks, move_and_spread, (bead, chains_first(link.coefficients))
        )
        coefficients = stored(chains_last(whole))
    return bead, coefficients


def _facing(shape: Shape, bead: Array, side: int, inverse: Array) -> Array:
    """An inverse as this bead sees it. It is stored for the bead that its link leaves."""
    if shape.links == 1:
        return jnp.where(bead == 0, inverse, inverse.swapaxes(0, 1))
    return inverse.swapaxes(0, 1) if side else inverse


def _store(inverses: Array, species: SpinSlice, link: Array, inverse: Array) -> Array:
    """The array of all inverses, with that of one species and link replaced."""
    corner = species.number, link, 0, 0, 0
    return lax.dynamic_update_slice(inverses, stored(inverse)[None, None], corner)
