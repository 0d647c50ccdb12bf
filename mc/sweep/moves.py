"""Metropolis moves of single particles, as pure functions of a key and the paths.

A particle tries several steps in a row before its determinants are updated: a try costs O(n),
the rank-one update O(n^2). Those updates stay within a block of particles, and reach the rest
by matrix products once the block is done.
"""

from collections.abc import Callable
from functools import partial
from math import ceil
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from fermibeads.mc.backend.arrays import chains_first, chains_last, dot, pick, stored, total
from fermibeads.mc.weight.action import Action
from fermibeads.mc.weight.determinants import replace_block, replace_one
from fermibeads.mc.weight.forces import pairs_with
from fermibeads.mc.weight.paths import (
    Paths,
    Species,
    cardinals,
    each_species,
    on_each_side,
    sides,
    with_coefficients,
)
from fermibeads.mc.weight.terms.squares import Square

TRIES = 3
BLOCK = 16  # particles

_Walk = tuple[Array, Array, Array, Array, Array]  # position, ratio, energy and the two tallies


class _Bead(NamedTuple):
    """What changes while the particles of one bead move."""

    x: Array  # (D, n, C)
    forces: list[Array]  # F of each `Square`
    sign: Array
    accepted: Array
    non_finite: Array  # tries whose weight was NaN or infinite


def sweep(action: Action, strides: Array, key: Array, paths: Paths) -> tuple[Paths, Array, Array]:
    """Visits every particle of every bead.

    Returns the new paths, the fraction of tries accepted and the count of non-finite ones (M, C).
    """

    def visit(paths: Paths, m: Array, action: Action) -> tuple[Paths, tuple[Array, Array]]:
        x, zero = pick(paths.x, m), jnp.zeros_like(paths.sign)
        forces = [square.force(x) for square in action.squares_at(m)]
        noise = _noise(jax.random.fold_in(key, m), x.shape, pick(strides, m))
        paths, bead = each_species(
            action.shape,
            lambda species, state: _move_species(action, m, species, noise, *state),
            (paths, _Bead(x, forces, paths.sign, zero, zero)),
        )
        paths = paths._replace(x=paths.x.at[m].set(bead.x), sign=bead.sign)
        return paths, (bead.accepted / (TRIES * action.shape.n), bead.non_finite)

    paths, tallies = lax.scan(
        lambda paths, m: action.on_bead(m, partial(visit, paths, m)),
        paths,
        jnp.arange(action.shape.beads),
    )
    return paths, *tallies


def _noise(key: Array, shape: tuple[int, ...], stride: Array) -> Array:
    """(n, TRIES, 1 + D, C): for each try a uniform number in (0, 1), then the step."""
    dim, n, chains = shape
    bits = jax.random.bits(key, (n, TRIES, 1 + dim, chains // 2), jnp.uint64)
    halves = lax.bitcast_convert_type(stored(bits), jnp.uint32).reshape(n, TRIES, 1 + dim, chains)
    uniform = (halves.astype(jnp.float64) + 0.5) * 2.0**-32
    return stored(jnp.where(jnp.arange(1 + dim)[:, None] == 0, uniform, stride * (2 * uniform - 1)))


def _move_species(
    action: Action, m: Array, species: Species, noise: Array, paths: Paths, bead: _Bead
) -> tuple[Paths, _Bead]:
    shape, link = action.shape, cardinals(action, paths, m, species)
    blocks = ceil(species.size / BLOCK)
    size = ceil(species.size / blocks)

    def basis(q: Array) -> Array:
        return stored(link.basis(on_each_side(shape, q)))

    def move_block(
        start: Array | int, skip: Array | int, bead: _Bead, block: Array
    ) -> tuple[_Bead, Array]:
        def move(j: Array, state: tuple[_Bead, Array]) -> tuple[_Bead, Array]:
            bead, block = state
            i, own = species.first + start + j, pick(block, j, 1)

            def ratio(q: Array) -> Array:
                each = jnp.split(total(basis(q) * own), shape.sides)
                return each[0] * each[-1]

            bead = _move(action, paths.x, m, i, ratio, pick(noise, i), bead)
            return bead, replace_one(block, j, own, basis(pick(bead.x, i, 1)))

        bead, block = lax.fori_loop(skip, size, move, (bead, block))
        return bead, block

    def move_and_spread(index: Array, state: tuple[_Bead, Array]) -> tuple[_Bead, Array]:
        bead, whole = state
        start = jnp.minimum(index * size, species.size - size)  # the last overlaps the one before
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
    return with_coefficients(shape, paths, m, species, coefficients), bead


def _move(
    action: Action,
    path: Array,
    m: Array,
    i: Array,
    ratio: Callable[[Array], Array],
    noise: Array,
    bead: _Bead,
) -> _Bead:
    """The tries of particle i. `ratio` is the factor on the determinants if it moves to a point."""
    start, squares = pick(bead.x, i, 1), action.squares_at(m)
    others = [
        (square, stored(force - square.pushes(bead.x, i, start)[0]))
        for square, force in zip(squares, bead.forces, strict=True)
    ]
    energy = _energy_of_particle(action, path, m, bead.x, i, others)

    def attempt(walk: _Walk, noise: Array) -> tuple[_Walk, None]:
        position, old_ratio, old_energy, accepted, non_finite = walk
        noise = stored(noise)
        trial = stored(position + noise[1:])
        new_ratio, new_energy = ratio(trial), stored(energy(trial))
        odds = stored(jnp.abs(new_ratio) * jnp.exp(jnp.minimum(old_energy - new_energy, 300)))
        accept = jnp.isfinite(odds) & (noise[0] * jnp.abs(old_ratio) < odds)
        accept = stored(accept)
        return (
            jnp.where(accept, trial, position),
            jnp.where(accept, new_ratio, old_ratio),
            jnp.where(accept, new_energy, old_energy),
            accepted + accept,
            non_finite + ~jnp.isfinite(odds),
        ), None

    walk = start, jnp.ones_like(bead.sign), energy(start), bead.accepted, bead.non_finite
    (position, factor, _, *tallies), _ = lax.scan(attempt, walk, noise)
    forces = []
    for square, force in others:
        pushes, own = square.pushes(bead.x, i, position)
        forces.append((force + pushes).at[:, i].set(own))
    return _Bead(bead.x.at[:, i].set(position), forces, bead.sign * jnp.sign(factor), *tallies)


def _energy_of_particle(
    action: Action, path: Array, m: Array, x: Array, i: Array, others: list[tuple[Square, Array]]
) -> Callable[[Array], Array]:
    """The terms of the action, determinants aside, that depend on where particle i is.

    `others` has each `Square` with its F less what particle i adds.
    """
    shape, weights, dressing = action.shape, action.weights.at(m), action.dressing_at(m)
    free_pairs = dressing and dressing.pairs_of(shape.species, i)

    def energy(position: Array) -> Array:
        result: Array = weights.trap / 2 * dot(position, position)
        terms = jnp.zeros_like(x[0])
        if shape.law is not None:
            terms += weights.pair * pairs_with(action.pair, x, i, position)[0].value
        if dressing and free_pairs:
            terms += pairs_with(free_pairs, x, i, position)[0].value
            result += dressing.one_body(shape.n, dot(position, position))
        for square, force in others:
            pushes, own = square.pushes(x, i, position)
            sizes = dot(force + pushes, force + pushes)
            terms += square.weight * jnp.where(jnp.arange(shape.n)[:, None] != i, sizes, 0)
            result += square.weight * dot(own, own)
        if shape.has_spring:
            ends = sides(shape, m)
            for link, partner in (ends[0], ends[-1]):
                stretch = (x - path[partner]).sum(axis=1) + position - x[:, i]
                result += action.springs[link] / 2 * dot(stretch, stretch)
        return result + total(terms)

    return energy
