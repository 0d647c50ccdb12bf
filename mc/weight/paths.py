"""A batch of closed paths, with the determinants of their links.

A bead has a link on each side. The two are handled as one link with twice the chains: first
those ahead, then those behind. With two beads they are the same link, and there is one side.
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from fermibeads.mc.backend.arrays import Bead, PerBead, PerChain, Ring, pick, stored
from fermibeads.mc.weight.action import Action, Shape
from fermibeads.mc.weight.determinants import SlaterInverse, gaussian_inverse, gaussians
from fermibeads.mc.weight.hermite import hermite_inverse

T = TypeVar("T")


class Paths(NamedTuple):
    """Positions, and what follows from them."""

    x: Ring
    sign: PerChain  # of the weight
    inverses: Annotated[Array, "species link particle particle chain"] | None  # if plain


class Species(NamedTuple):
    """The particles of one spin."""

    number: Array | int
    first: Array | int
    size: int

    def of(self, x: Bead) -> Bead:
        """Its part of a bead."""
        return stored(lax.dynamic_slice_in_dim(x, self.first, self.size, 1))


def each_species(shape: Shape, update: Callable[[Species, T], T], state: T) -> T:
    """Folds `update` over the species: as a loop, compiled once, if they have the same size."""
    up = shape.species[0]
    if shape.species == (up, up):
        state = lax.fori_loop(0, 2, lambda s, state: update(Species(s, s * up, up), state), state)
    else:
        for number, size in enumerate(shape.species):
            state = update(Species(number, number * up, size), state)
    return state


def paths_at(action: Action, x: Ring) -> Paths:
    """Factorises every link afresh."""
    shape, chains = action.shape, x.shape[-1]

    def factorise(link: Array, species: Species, paths: Paths) -> Paths:
        here, ahead = (
            species.of(action.evened(pick(x, m))) for m in (link, (link + 1) % action.beads)
        )
        width, inverses = pick(action.widths, link), paths.inverses
        if inverses is None:
            _, sign = hermite_inverse(here, ahead, width, shape.degree)
        else:
            inverse, sign = gaussian_inverse(here, ahead, width)
            inverses = _store(inverses, species, link, inverse)
        return Paths(x, paths.sign * sign ** (shape.beads // shape.links), inverses)

    k = max(shape.species)
    inverses = None if shape.degree else jnp.zeros((len(shape.species), shape.links, k, k, chains))
    paths: Paths = lax.fori_loop(
        0,
        1 if shape.links == 1 else action.beads,
        lambda link, paths: each_species(shape, lambda s, p: factorise(link, s, p), paths),
        Paths(x, jnp.ones(chains), inverses),
    )
    return paths


def on_each_side(shape: Shape, array: Array) -> Array:
    """The same values for the chains of each side."""
    return stored(jnp.tile(array, shape.sides))


def partners(action: Action, x: Ring, bead: Array) -> Bead:
    """The beads on either side."""
    return stored(
        jnp.concatenate([pick(x, partner) for _, partner in action.beside(bead)], axis=-1)
    )


def of_links(action: Action, values: PerBead, bead: Array, chains: int) -> PerChain:
    """Of one number for each link, or one for each of its axes, those on either side."""
    sides = jnp.stack([values[link] for link, _ in action.beside(bead)], axis=-1)
    return stored(jnp.repeat(sides, chains, axis=-1))


def slater_inverse(action: Action, paths: Paths, bead: Array, species: Species) -> SlaterInverse:
    """The determinants on each side of a bead, as functions of its particles."""
    shape, k = action.shape, species.size
    partner = species.of(action.evened(partners(action, paths.x, bead)))
    width = of_links(action, action.widths, bead, len(paths.sign))
    if paths.inverses is None:
        x = on_each_side(shape, species.of(action.evened(pick(paths.x, bead))))
        even = hermite_inverse(x, partner, width, shape.degree)[0]
    else:
        kept = (
            paths.inverses[species.number, m % shape.links, :k, :k] for m, _ in action.beside(bead)
        )
        inverses = [_facing(shape, bead, side, stored(own)) for side, own in enumerate(kept)]
        even = SlaterInverse(gaussians(partner, width), stored(jnp.concatenate(inverses, axis=-1)))
    return even._replace(basis=lambda q: even.basis(action.evened(q)))


def with_coefficients(
    action: Action, paths: Paths, bead: Array, species: Species, coefficients: Array
) -> Paths:
    """Keeps the updated coefficients of `slater_inverse`."""
    shape = action.shape
    inverses, parts = paths.inverses, jnp.split(coefficients, shape.sides, axis=-1)
    if inverses is None:
        return paths
    for side, (link, _) in enumerate(action.beside(bead)):
        inverse = _facing(shape, bead, side, parts[side])
        inverses = _store(inverses, species, link % shape.links, inverse)
    return paths._replace(inverses=inverses)


def weight_error(action: Action, paths: Paths) -> PerChain:
    """The estimated error of log |weight|, at most 1, which is also what a NaN counts as."""
    shape = action.shape

    def add(m: Array, error: PerChain) -> PerChain:
        x = on_each_side(shape, pick(paths.x, m))
        return each_species(
            shape, lambda s, e: e + slater_inverse(action, paths, m, s).error(s.of(x)), error
        )

    error = lax.fori_loop(0, action.beads, add, on_each_side(shape, jnp.zeros_like(paths.sign)))
    return jnp.fmin(error.reshape(shape.sides, -1).sum(axis=0), 1)


def _facing(shape: Shape, bead: Array, side: int, inverse: Array) -> Array:
    """An inverse is stored for the bead that its link leaves; the other end transposes it."""
    if shape.links == 1:
        return jnp.where(bead == 0, inverse, inverse.swapaxes(0, 1))
    return inverse.swapaxes(0, 1) if side else inverse


def _store(inverses: Array, species: Species, link: Array, inverse: Array) -> Array:
    corner = species.number, link, 0, 0, 0
    return lax.dynamic_update_slice(inverses, stored(inverse)[None, None], corner)
