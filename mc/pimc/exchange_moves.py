"""The Monte Carlo moves that change the permutation of `PermutedPaths`.

A short link hardly ever reaches another particle, so a new permutation needs new beads beside it.

- `reconnect` draws the last beads of two particles anew, as Brownian bridges that may exchange
  their ends (Ceperley, Rev. Mod. Phys. 67, 279 (1995), section V). It costs O(n) for a bead of a
  pair, and so O(n^2) for all pairs.
- `twist` turns all particles about the z axis, by an angle that grows along the path. Particles
  that repel strongly exchange in that way, all together, and no bridge can follow them.
"""

from dataclasses import replace
from functools import partial
from typing import Annotated

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlogy

from fermibeads.mc.backend.arrays import Bead, PerChain, Rings, dot, pick, scan, stored
from fermibeads.mc.pimc.action import Action
from fermibeads.mc.pimc.paths import Labels, draw_partners, link_scores, log_chance, relabelled
from fermibeads.mc.pimc.permuted_paths import PermutedPaths, inverse
from fermibeads.mc.pimc.terms import Cache

# Up to so many particles every sweep has a twist. More seldom turn as one, so they get fewer tries.
TWISTED = 4

Widths = Annotated[Array, "axis 1 1"]  # There is one width if all axes are alike.
# The paths, and the caches of the terms with the beads as their first axis.
_State = tuple[PermutedPaths, list[Cache]]
_Walk = tuple[Rings, list[Cache], PerChain]  # positions, caches, and the change of the action


def exchange(action: Action, key: Array, paths: PermutedPaths) -> PermutedPaths:
    """Tries the moves, with the closing link at a random time.

    The number of links that `reconnect` redraws is drawn evenly in its logarithm. Few suit a weak
    force, and more are needed to get around a strong one.
    """
    draws, pairs, turn = jax.random.split(key, 3)
    start, length, chance = jax.random.uniform(draws, (3,))
    per_step = action.shape.beads_per_step
    paths = paths.starting_at(action, per_step * (start * action.beads / per_step).astype(int))
    if action.shape.n > 1:
        first = action.beads - ((action.beads + 1.0) ** length).astype(int)
        paths = reconnect(action, pairs, jnp.maximum(first, 0), paths)
    if action.shape.dim > 1:
        is_due = chance * action.shape.n < TWISTED
        paths = lax.cond(is_due, partial(twist, action, turn), lambda paths: paths, paths)
    return paths.weighed(action)


def reconnect(action: Action, key: Array, first: Array, paths: PermutedPaths) -> PermutedPaths:
    """Pairs the particles off, and tries new beads for each pair after the bead `first`.

    Two particles at a_0 and a_1 on that bead end at b_0 and b_1 on bead 0. With G the Gaussian of
    all links between, they exchange those ends with the odds

        |xi|^(+-1) G(a_0, b_1) G(a_1, b_0) / G(a_0, b_0) G(a_1, b_1),

    where the power is +1 if that joins two cycles. The bridges then sample the links exactly, so
    the move is accepted with exp(-change of the action of the beads).
    """
    pairing, moves = jax.random.split(key)
    span, starts = _width_from(action, first), pick(paths.x, first)
    order = _pairs(starts / span**0.5, pairing)
    paths, is_up = paths.in_order(order), order < action.shape.species[0]

    def try_pair(number: Array, state: _State) -> _State:
        (paths, _), i = state, 2 * number
        draws, noise = jax.random.split(jax.random.fold_in(moves, number))
        choice, chance = jax.random.uniform(draws, (2, order.shape[1]))
        a, following = _two(pick(paths.x, first), i), _two(paths.permutation, i)
        b, cycles, spins = (
            relabelled(paths.x[0], following),
            paths.cycles_of(following),
            _two(is_up, i),
        )
        log_odds = -dot((a[:, 0] - a[:, 1]) / span[:, 0], b[:, 0] - b[:, 1])
        log_odds += jnp.where(cycles[0] == cycles[1], -1, 1) * jnp.log(jnp.abs(action.xi))
        is_swapped = (spins[0] == spins[1]) & (choice < jax.nn.sigmoid(log_odds))
        following, b = (jnp.where(is_swapped, x[..., ::-1, :], x) for x in (following, b))
        permutation = lax.dynamic_update_slice_in_dim(paths.permutation, following, i, 0)
        x, caches, change = _bridged(action, noise, first, i, b, paths.x, state[1])
        accept = stored(jnp.isfinite(change) & (jnp.log(chance) < -change))
        trial = replace(paths, x=x, permutation=permutation), caches
        kept: _State = jax.tree.map(lambda new, old: jnp.where(accept, new, old), trial, state)
        return kept

    def caches_of(_: None, m: Array) -> tuple[None, list[Cache]]:
        return None, action.caches(m, pick(paths.x, m))

    caches = scan(caches_of, None, action.beads, action.shape.beads)[1]
    paths = lax.fori_loop(0, action.shape.n // 2, try_pair, (paths, caches))[0]
    # The labels must not tell the positions, as other moves visit the particles in their order.
    return paths.in_order(inverse(order))


def _pairs(x: Bead, key: Array) -> Labels:
    """An order of the particles in which each at an even place is followed by one that is near.

    The first of a pair is drawn evenly among those left, and the second by exp(-distance^2 / 2).
    """

    def choose(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        left, last = state
        separation = x - relabelled(x, last[None])
        scores = jax.random.gumbel(jax.random.fold_in(key, k), left.shape, jnp.float32)
        scores -= k % 2 * dot(separation, separation) / 2
        chosen = jnp.where(left, scores, -jnp.inf).argmax(axis=0)
        return (left & (jnp.arange(len(left))[:, None] != chosen), chosen), chosen

    start = jnp.ones(x.shape[1:], bool), jnp.zeros(x.shape[-1], int)
    order: Labels = lax.scan(choose, start, jnp.arange(x.shape[1]))[1]
    return order


def _bridged(
    action: Action, key: Array, first: Array, i: Array, ends: Bead, x: Rings, caches: list[Cache]
) -> _Walk:
    """Draws the particles i and i + 1 after the bead `first` as bridges to these ends.

    Returns the new positions, the new caches, and the change of the action of the beads. A link of
    width w, with the width W still to go, moves the share s = w / W of the way to the end, with
    the variance w (1 - s).
    """

    def draw(m: Array, state: _Walk) -> _Walk:
        width, behind = (
            pick(action.links.width, m - 1)[:, None, None],
            _two(pick(state[0], m - 1), i),
        )
        share, noise = width / _width_from(action, m - 1), jax.random.fold_in(key, m)
        spread = jnp.sqrt(width * (1 - share)) * stored(jax.random.normal(noise, ends.shape))
        drawn = stored(behind + share * (ends - behind) + spread)

        def place(k: Array, state: _Walk) -> _Walk:
            x, caches, change = state
            bead, new = pick(x, m), pick(drawn, k, 1)
            kept = jax.tree.map(lambda cache: pick(cache, m), caches)
            action_at, caches_at = action.of_particle(x, m, bead, i + k, kept)
            caches = jax.tree.map(lambda old, cache: old.at[m].set(cache), caches, caches_at(new))
            change += action_at(new) - action_at(pick(bead, i + k, 1))
            return x.at[m, :, i + k].set(new), caches, change

        placed: _Walk = lax.fori_loop(0, 2, place, state)
        return placed

    end: _Walk = lax.fori_loop(first + 1, action.beads, draw, (x, caches, jnp.zeros(x.shape[-1])))
    return end


def _two(array: Array, i: Array) -> Array:
    """The entries of the particles i and i + 1."""
    return stored(lax.dynamic_slice_in_dim(array, i, 2, array.ndim - 2))


def _width_from(action: Action, first: Array) -> Widths:
    """The summed width of the links from the bead `first` to the end of the path."""
    links = jnp.arange(action.shape.beads)[:, None]
    counted = jnp.where((links >= first) & (links < action.beads), action.links.width, 0)
    return stored(counted.sum(axis=0)[:, None, None])


def twist(action: Action, key: Array, paths: PermutedPaths) -> PermutedPaths:
    """Tries to turn each bead by the angle +-2 pi / k, times its share of the whole time.

    Such a turn brings a ring of k particles back on to itself, and k is drawn from 1 to n. The
    permutation is then drawn anew from the Gaussians of the closing link. With q the chance of
    that draw, the move is accepted with the ratio of |weight| / q.
    """
    draws, partners = jax.random.split(key)
    n, last = action.shape.n, action.beads - 1
    size, chance = jax.random.uniform(draws, (2, paths.x.shape[-1]))
    angle = 2 * jnp.pi * jnp.where(size < 0.5, 1, -1) / (1 + jnp.floor(2 * size % 1 * n))
    times = jnp.cumsum(shares := action.shares) - shares
    turns = stored(jnp.exp(1j * times[:, None, None] * angle))
    plane = (paths.x[:, 0] + 1j * paths.x[:, 1]) * turns
    x = stored(paths.x.at[:, 0].set(plane.real).at[:, 1].set(plane.imag))
    permutation = draw_partners(link_scores(action, last, pick(x, last), x[0]), partners)

    def log_odds(paths: PermutedPaths) -> PerChain:
        closing = link_scores(action, last, pick(paths.x, last), paths.ahead(action, last))
        exchanges = xlogy(paths.exchanges(), jnp.abs(action.xi))
        return paths.log_weight(action) + exchanges - log_chance(closing)

    both = paths, replace(paths, x=x, permutation=permutation)
    old, new = lax.map(log_odds, jax.tree.map(lambda *each: jnp.stack(each), *both))
    accept = stored(jnp.isfinite(new) & (jnp.log(chance) < new - old))
    kept: PermutedPaths = jax.tree.map(lambda old, new: jnp.where(accept, new, old), *both)
    return kept
