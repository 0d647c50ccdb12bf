"""The derivatives of the links that end on a bead."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from fermibeads.mc.backend.arrays import Bead, PerChain, pick, total
from fermibeads.mc.weight.action import Action
from fermibeads.mc.weight.paths import (
    Paths,
    Species,
    each_species,
    of_links,
    on_each_side,
    partners,
    slater_inverse,
)


class Link(NamedTuple):
    """Derivatives of a link's propagator G in the coordinates of one end."""

    gradient: Bead  # grad log G
    laplacian: PerChain  # (Laplacian G) / G
    rate: PerChain  # d log G / d tau


def link_derivatives(action: Action, paths: Paths, m: Array) -> list[Link]:
    """The link on each side. For a determinant of Gaussians of width t, between x and y,
    each axis adds

    (Laplacian G) / G = (y^2 - x^2) / t^2 - (2 x . grad log G + n) / t = 2 d log G / dt.
    """
    shape, links = action.shape, action.links
    x, y = on_each_side(shape, pick(paths.x, m)), partners(action, paths.x, m)

    def differentiate(species: Species, gradient: Bead) -> Bead:
        own = slater_inverse(action, paths, m, species).log_gradient(species.of(x))
        return lax.dynamic_update_slice_in_dim(gradient, own, species.first, 1)

    def beside(values: Array) -> Array:
        return of_links(action, values, m, len(paths.sign))

    gradient, t = each_species(shape, differentiate, jnp.zeros_like(x)), beside(links.width)
    laplacian = total(((y - x) * (y + x) / t[:, None] - 2 * x * gradient - 1).swapaxes(0, 1)) / t
    rate = beside(links.width_rate) * laplacian / 2
    if shape.has_spring:  # the centre of mass swaps its Gaussian for one of another width
        stretch = (x - y).sum(axis=1)
        gradient -= (beside(action.springs) * stretch)[:, None]
        for sign, width, width_rate in (
            (-1, t, beside(links.width_rate)),
            (+1, beside(links.centre_width), beside(links.centre_rate)),
        ):
            centre = sign * (stretch**2 / (shape.n * width) - 1) / width
            laplacian, rate = laplacian + centre, rate + width_rate * centre / 2
    sums = gradient, total(laplacian), total(rate)
    parts = (jnp.split(part, shape.sides, axis=-1) for part in sums)
    return [Link(*side) for side in zip(*parts, strict=True)]
