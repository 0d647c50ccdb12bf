"""The determinants of a round trap without backflow, which follow the move of one electron.

    f(x) = sum_ab amplitudes[a, b] D_a(x_up) D_b(x_down)

for the fillings a and b of the last shell. Moving electron i to q multiplies a determinant by
l_i(q), the combination of its orbitals that is 1 at electron i and 0 at the others. Sherman and
Morrison's formula keeps every l_i up to date, as on a link of a path.

The orbitals are polynomials. The Laplacian lowers their degree by two, into shells that are full,
so the Laplacian of each determinant is zero.
"""

from functools import cache
from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.hermite import herm2poly

from fermibeads.mc.backend.arrays import (
    Bead,
    Numbers,
    PerChain,
    Position,
    Pytree,
    dot,
    horner,
    stored,
    total,
)
from fermibeads.mc.backend.elimination import divide
from fermibeads.mc.dmc.wave import Logarithm
from fermibeads.mc.pimc.determinants import replace_one
from fermibeads.model.oscillator import fermi_shell, lowering, quanta

ByFilling = Annotated[Array, "filling chain"]


class Inverses(NamedTuple):
    """The determinants of one spin, with l_i(q) = sum_s coefficients[s, i] state_s(q / scale)."""

    coefficients: Annotated[Array, "state particle filling*chain"]
    values: ByFilling  # the determinants over exp(log)
    log: PerChain
    scale: PerChain  # It suits the states to the cloud, and keeps the matrices well conditioned.

    @classmethod
    def of(cls, x: Bead, orbitals: Annotated[Array, "state orbital filling"]) -> "Inverses":
        """The determinants of the electrons x, inverted afresh."""
        (size, k, count), (dim, _, chains) = orbitals.shape, x.shape
        degrees = quanta(degree := fermi_shell(size, dim), dim).sum(axis=1)
        scale = stored(jnp.sqrt(total(dot(x, x)) / (k * (degree + 1))))
        q = stored(x / scale)
        rows = stored(jnp.exp(-dot(q, q) / 2))  # A Gaussian keeps each row of a matrix near 1.
        matrix = jnp.einsum("sof,sic->iofc", orbitals, rows * _states(q, size))
        columns = jnp.broadcast_to(orbitals[..., None], (*orbitals.shape, chains))
        quotient, sign, log = divide(*(a.reshape(-1, k, count * chains) for a in (columns, matrix)))
        sign, log = sign.reshape(count, chains), log.reshape(count, chains)
        lacking = total(dot(q, q)) / 2 + degrees[:k].sum() * jnp.log(scale)
        coefficients, largest = quotient * jnp.tile(rows, count), log.max(axis=0)
        return cls(coefficients, sign * jnp.exp(log - largest), largest + lacking, scale)

    def states(self, x: Array) -> Annotated[Array, "state ... chain"]:
        """The Hermite polynomials in which the l_i are written, at each position."""
        return _states(stored(x / self.scale), len(self.coefficients))

    def combined(self, coefficients: Array, partner: ByFilling) -> Array:
        """The mean of some coefficients over the fillings, each weighted by its share in f.

        `partner` holds what multiplies each determinant in f.
        """
        if len(terms := partner * self.values) == 1:
            return coefficients
        by_filling = coefficients.reshape(*coefficients.shape[:-1], *terms.shape)
        return total(jnp.moveaxis(by_filling * stored(terms / total(terms)), -2, 0))

    def with_slopes(self, column: Array, dim: int) -> Annotated[Array, "state 1+axis ... chain"]:
        """The coefficients of a sum of the states, and those of its derivative along each axis."""
        sources, factors = _derivatives(len(column), dim)
        each = np.expand_dims(factors, tuple(range(2, 1 + column.ndim)))
        is_slope = np.expand_dims(np.arange(1 + dim) > 0, tuple(range(1, column.ndim)))
        return stored(stored(column)[sources] * each * jnp.where(is_slope, 1 / self.scale, 1))

    def after_move(self, i: Array, column: Array, states: Array) -> "Inverses":
        """The determinants once electron i, with this column, is where the states are these."""
        states = jnp.tile(states, len(self.values))
        coefficients = replace_one(self.coefficients, i, column, states)
        values = self.values * total(column * states).reshape(self.values.shape)
        return self._replace(coefficients=coefficients, values=values)


class Shells(Pytree):
    """The factor f. Calling it gives its `Logarithm`."""

    orbitals: list[Annotated[Numbers, "state orbital filling"]]  # for each spin
    amplitudes: Annotated[Numbers, "filling filling"]

    def __call__(self, x: Bead) -> Logarithm:
        return self.logarithm(x, self.inverses(x))

    def inverses(self, x: Bead) -> list[Inverses]:
        """The determinants of each spin, inverted afresh."""
        parts = jnp.split(x, [self.orbitals[0].shape[1]], axis=1)
        return list(map(Inverses.of, parts, self.orbitals))

    def partner(self, spin: int, inverses: list[Inverses]) -> ByFilling:
        """What multiplies each determinant of one spin in f."""
        other = inverses[1 - spin].values if len(inverses) == 2 else jnp.ones((1, 1))
        amplitudes = self.amplitudes if spin else self.amplitudes.T
        return total(amplitudes[:, :, None] * other[:, None])

    def logarithm(self, x: Bead, inverses: list[Inverses]) -> Logarithm:
        """log f and its derivatives. For the scores it saves d log f / d amplitudes."""

        def gradient(spin: int, x: Bead, own: Inverses) -> Bead:
            columns = own.combined(own.coefficients, self.partner(spin, inverses))
            return total(own.with_slopes(columns, len(x))[:, 1:] * own.states(x)[:, None])

        parts = jnp.split(x, [self.orbitals[0].shape[1]], axis=1)
        slopes = jnp.concatenate(list(map(gradient, range(2), parts, inverses)), axis=1)
        up, *down = (own.values for own in inverses)
        products = (up[:, None] * down[0]).reshape(-1, up.shape[-1]) if down else up
        value = total(self.amplitudes.reshape(-1, 1) * products)
        log = jnp.log(jnp.abs(value)) + sum(own.log for own in inverses)
        laplacian = -total(dot(slopes, slopes))
        return Logarithm(log, slopes, laplacian, jnp.sign(value), (slopes, products / value))


def ratio_and_drift(column: Array, states: Array) -> tuple[PerChain, Position]:
    """The factor on f, and grad log f, from a column `with_slopes` and the states at a position."""
    found = total(column * states[:, None])
    return found[0], found[1:] / found[0]


def _states(x: Array, size: int) -> Annotated[Array, "state ... chain"]:
    """The first products of orthonormal Hermite polynomials, in the order of `quanta`."""
    degree, states = fermi_shell(size, len(x)), jnp.ones(())
    for axis, numbers in zip(x, quanta(degree, len(x)).T, strict=True):
        each = np.expand_dims(numbers, tuple(range(1, x.ndim)))
        states *= horner(_hermite(degree)[:, each], axis * axis) * jnp.where(each % 2, axis, 1)
    return stored(states)


@cache
def _hermite(degree: int) -> Annotated[np.ndarray, "power polynomial"]:
    """The orthonormal Hermite polynomials in powers of x^2, the odd ones divided by x."""
    table, norms = np.zeros((degree // 2 + 1, degree + 1)), 2.0 * np.arange(degree + 1)
    for m, unit in enumerate(np.eye(degree + 1)):
        table[: m // 2 + 1, m] = herm2poly(unit)[m % 2 :: 2] / norms[1 : m + 1].prod() ** 0.5
    return table


@cache
def _derivatives(size: int, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """For each state, and for 1 and each derivative: the state that gives it, and the factor."""
    operators = np.array([np.eye(size), *2**0.5 * lowering(fermi_shell(size, dim), dim)])
    return operators.argmax(axis=2).T, operators.max(axis=2).T
