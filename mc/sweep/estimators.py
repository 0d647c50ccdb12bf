"""What is measured on a path: the two energies and their parts."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from fermibeads.mc.backend.arrays import dot, pick, stored, total
from fermibeads.mc.sweep.controls import pair_controls
from fermibeads.mc.weight.action import Action
from fermibeads.mc.weight.paths import (
    Paths,
    Species,
    cardinals,
    each_species,
    of_links,
    on_each_side,
    partners,
)

# The rows of a measurement. Control variates follow them.
ROWS = ("sign", "hamiltonian", "thermodynamic", "kinetic", "potential", "size")
FORCE_CONTROL = len(ROWS)


class Link(NamedTuple):
    """Derivatives of a link's propagator G in the coordinates of one end."""

    gradient: Array  # grad log G, (D, n, C)
    laplacian: Array  # (Laplacian G) / G
    rate: Array  # d log G / d tau


class _Bead(NamedTuple):
    """One bead's contributions. Those marked * hold only where two steps join."""

    kinetic: Array  # *
    potential: Array
    thermodynamic: Array
    size: Array
    virial: Array  # the control variate of the field x
    force: Array  # * the control variate of the field grad U
    drift: Array  # * grad log(weight)


def measure(action: Action, paths: Paths) -> Array:
    """The values of ROWS and of the control variates, as (rows, C), not yet times the sign."""
    shape, per_step = action.shape, action.shape.beads_per_step
    numbers = jnp.arange(shape.beads)
    beads = lax.map(lambda m: action.on_bead(m, partial(_measure_bead, paths, m)), numbers)
    joins = _Bead(*(part[::per_step] for part in beads))
    kinetic, potential = joins.kinetic.mean(axis=0), joins.potential.mean(axis=0)
    rows = [
        jnp.ones_like(kinetic),
        kinetic + potential,
        beads.thermodynamic.sum(axis=0),
        kinetic,
        potential,
        beads.size.mean(axis=0),
        joins.force.sum(axis=0),
    ]
    virials = beads.virial.reshape(-1, per_step, len(kinetic)).sum(axis=0)
    pairs = lax.map(lambda j: pair_controls(shape, paths.x, *j), (numbers[::per_step], joins.drift))
    return jnp.concatenate([jnp.stack(rows), virials, pairs.sum(axis=0)])


def _measure_bead(paths: Paths, m: Array, action: Action) -> _Bead:
    shape, x = action.shape, pick(paths.x, m)
    weights, rates = action.weights.at(m), action.rates.at(m)
    trap, pairs = action.potential(x)
    links = _links(action, paths, m)
    ahead, behind = links[0], links[-1]
    pull = stored(weights.trap * trap.gradient + weights.pair * pairs.gradient)  # grad U
    bend = weights.trap * trap.laplacian + weights.pair * pairs.laplacian  # Laplacian U
    if dressing := action.dressing_at(m):
        free = dressing.field(shape.species, x)
        pull, bend = stored(pull + free.gradient), bend + free.laplacian
    push = ahead.gradient + behind.gradient
    drift = stored(push - pull)

    # T acts on exp(-U/2) G, and is averaged over the links on the two sides.
    laplacian = (ahead.laplacian + behind.laplacian - bend) / 2 + _inner(pull, pull / 4 - push / 2)
    # -d log(weight) / d tau
    thermodynamic = rates.trap * trap.value + rates.pair * pairs.value - ahead.rate
    virial = trap.laplacian + _inner(x, drift)
    if shape.has_gradient:
        force, dilated = jax.jvp(action.squares_at(m)[0].force, (x,), (x,))
        thermodynamic += rates.gradient * _inner(force, force)
        virial -= 2 * weights.gradient * _inner(force, dilated)
    return _Bead(
        kinetic=-laplacian / 2,
        potential=trap.value + pairs.value,
        thermodynamic=thermodynamic,
        size=trap.value,
        virial=virial,
        force=bend + _inner(pull, drift),
        drift=drift,
    )


def _links(action: Action, paths: Paths, m: Array) -> list[Link]:
    """The link on each side. For a determinant of Gaussians of width t, between x and y,

    (Laplacian G) / G = (y^2 - x^2) / t^2 - (2 x . grad log G + n D) / t = 2 d log G / dt.
    """
    shape, weights, rates = action.shape, action.weights, action.rates
    x, y = on_each_side(shape, pick(paths.x, m)), partners(shape, paths.x, m)

    def differentiate(species: Species, gradient: Array) -> Array:
        own = cardinals(action, paths, m, species).log_gradient(species.of(x))
        return lax.dynamic_update_slice_in_dim(gradient, own, species.first, 1)

    def beside(values: Array) -> Array:
        return of_links(shape, values, m, len(paths.sign))

    gradient, t = each_species(shape, differentiate, jnp.zeros_like(x)), beside(weights.width)
    laplacian = total(dot(y - x, y + x) / t - 2 * dot(x, gradient) - shape.dim) / t
    rate = beside(rates.width) * laplacian / 2
    if shape.has_spring:  # the centre of mass swaps its Gaussian for one of another width
        stretch = (x - y).sum(axis=1)
        gradient -= beside(action.springs) * stretch[:, None]
        for sign, width, width_rate in (
            (-1, t, beside(rates.width)),
            (+1, beside(weights.centre_width), beside(rates.centre_width)),
        ):
            centre = sign * (dot(stretch, stretch) / (shape.n * width) - shape.dim) / width
            laplacian, rate = laplacian + centre, rate + width_rate * centre / 2
    parts = (jnp.split(part, shape.sides, axis=-1) for part in (gradient, laplacian, rate))
    return [Link(*side) for side in zip(*parts, strict=True)]


def _inner(a: Array, b: Array) -> Array:
    return total(dot(a, b))
