"""The paths of bosons, or of particles with any weight xi of an exchange.

    links = xi^(n - cycles of P)  prod_m prod_i G_m(x_m,i, x_m+1,i),    with x_beads,i = x_0,P(i)

The sum over the permutations P is the paper's recursion for Z. It is sampled together with the
positions, as in Ceperley, Rev. Mod. Phys. 67, 279 (1995): `exchange_moves` changes P. A negative xi
is sampled as |xi|, and the parity of P is then the sign.
"""

from dataclasses import replace
from typing import Annotated, Self

import jax.numpy as jnp
from jax import Array, lax

from fermibeads.mc.backend.arrays import Bead, PerChain, Position, pick, stored, total
from fermibeads.mc.pimc.action import Action, one_link
from fermibeads.mc.pimc.paths import Labels, Move, Moving, Paths, on_each_side, relabelled


class PermutedPaths(Paths):
    """Paths on which each particle keeps its label, up to the link that closes them."""

    def weighed(self, action: Action) -> Self:
        return replace(self, sign=jnp.where(action.xi < 0, self.parity(), 1))

    def after_moves(
        self, action: Action, m: Array, move: Move, bead: Moving
    ) -> tuple[Self, Moving]:
        neighbours, at = self.neighbours(action, m), self.beside(action, m)

        def move_one(i: Array, bead: Moving) -> Moving:
            ends = pick(neighbours, i, 1)

            def log(q: Position) -> PerChain:
                both = action.links.exponent(at, on_each_side(action.shape, q), ends)
                return total(both.reshape(2, -1))

            start = log(pick(bead.x, i, 1))
            return move(i, lambda q: jnp.exp(log(q) - start), bead)

        return self, lax.fori_loop(0, action.shape.n, move_one, bead)

    def neighbours(self, action: Action, m: Array) -> Bead:
        before = pick(self.x, (m - 1) % action.beads)
        behind = lax.cond(m, lambda: before, lambda: relabelled(before, inverse(self.permutation)))
        return stored(jnp.concatenate([self.ahead(action, m), behind], -1))

    def ahead(self, action: Action, m: Array | int) -> Bead:
        """The position to which link m leads each particle."""
        following = (m + 1) % action.beads
        x = pick(self.x, following)
        return stored(lax.cond(following, lambda: x, lambda: relabelled(x, self.permutation)))

    def gradient(self, action: Action, m: Array, x: Bead, y: Bead) -> Bead:
        return action.links.gradient(self.beside(action, m), x, y)

    def ring_order(self, action: Action, key: Array) -> Annotated[Array, "bead particle chain"]:
        return jnp.broadcast_to(identity(self.permutation), (len(self.x), *self.x.shape[2:]))

    def log_link(self, action: Action, m: Array) -> PerChain:
        return total(action.links.exponent(one_link(m), pick(self.x, m), self.ahead(action, m)))

    def parity(self) -> PerChain:
        return 1.0 - 2 * (self.exchanges() % 2)

    def exchanges(self) -> PerChain:
        """The least number of exchanges that make the permutation: n less its number of cycles."""
        labels = identity(self.permutation)
        return jnp.sum(self.cycles_of(labels) != labels, axis=0)

    def cycles_of(self, labels: Labels) -> Labels:
        """The cycle of each of these particles, which is named by its least label."""

        def follow(_: Array, state: tuple[Labels, Labels]) -> tuple[Labels, Labels]:
            following = relabelled(self.permutation, state[0])
            return following, jnp.minimum(following, state[1])

        return lax.fori_loop(1, len(self.permutation), follow, (labels, labels))[1]

    def in_order(self, order: Labels) -> Self:
        """The same paths, on which the particle order[i] has the label i."""
        permutation = relabelled(inverse(order), relabelled(self.permutation, order))
        return replace(self, x=relabelled(self.x, order), permutation=permutation)

    def starting_at(self, action: Action, first: Array) -> Self:
        """The same paths with another bead as their first, which must be where two steps join."""
        beads = first + jnp.arange(len(self.x))
        x = stored(self.x[beads % action.beads])
        is_past = (beads >= action.beads)[:, None, None, None]
        return replace(self, x=jnp.where(is_past, relabelled(x, self.permutation), x))


def identity(like: Labels) -> Labels:
    """The permutation that changes nothing, in the shape of another."""
    return jnp.broadcast_to(jnp.arange(len(like))[:, None], like.shape)


def inverse(permutation: Labels) -> Labels:
    """The inverse of the permutation of each chain."""
    return jnp.put_along_axis(permutation, permutation, identity(permutation), 0, inplace=False)
