"""Gauss-Jordan elimination with partial pivoting, for all chains at once.

JAX's batched LAPACK calls are slow on small matrices, and can deadlock: each hands its matrices
to XLA's thread pool and waits, even on a thread of that pool, so as many calls at once as the pool
has threads wait for ever. No compiled code of this package makes one.
"""

from typing import Annotated

import jax.numpy as jnp
from jax import Array, lax

from fermibeads.mc.backend.arrays import PerChain, pick, stored

Matrices = Annotated[Array, "row column chain"]


def eliminate(
    matrix: Matrices, candidates: int | None = None
) -> tuple[Matrices, Array, PerChain, PerChain]:
    """Combines the k columns of each chain until k of the first `candidates` rows are unit rows.

    Returns matrix P^-1, where P holds those pivot rows, their numbers, and the sign and the
    logarithm of det P.
    """
    rows, k, chains = matrix.shape

    def clear(state: tuple[Array, ...], j: Array) -> tuple[tuple[Array, ...], Array]:
        matrix, sign, log = state
        column = pick(matrix, j, 1)
        number = stored(jnp.abs(column[:candidates]).argmax(axis=0))
        row = stored(
            jnp.take_along_axis(matrix, number[None, None], 0, mode="promise_in_bounds")[0]
        )
        pivot = pick(row, j)
        scaled = stored(jnp.where(jnp.arange(rows)[:, None] == number, 1, column / pivot))
        cleared = stored(matrix - scaled[:, None] * row)
        matrix = lax.dynamic_update_index_in_dim(cleared, scaled, j, 1)
        return (matrix, sign * jnp.sign(pivot), log + jnp.log(jnp.abs(pivot))), number

    start: tuple[Array, ...] = matrix, jnp.ones(chains, matrix.dtype), jnp.zeros(chains)
    (matrix, sign, log), numbers = lax.scan(clear, start, jnp.arange(k))
    return matrix, numbers, sign, log


def invert(matrix: Matrices) -> tuple[Matrices, PerChain]:
    """The inverses of square matrices, and the signs of their determinants."""
    return divide(jnp.broadcast_to(jnp.eye(len(matrix))[:, :, None], matrix.shape), matrix)[:2]


def divide(rows: Matrices, matrix: Matrices) -> tuple[Matrices, PerChain, PerChain]:
    """Returns rows matrix^-1, and the sign and the logarithm of det matrix."""
    k = len(matrix)
    reduced, numbers, sign, log = eliminate(jnp.concatenate([matrix, rows]), candidates=k)
    earlier = (jnp.arange(k)[:, None] < jnp.arange(k))[:, :, None]
    inversions = (earlier & (numbers[:, None] > numbers)).sum(axis=(0, 1))
    places = (numbers == jnp.arange(k)[:, None, None]).argmax(axis=1)
    quotient = jnp.take_along_axis(reduced[k:], places[None], 1, mode="promise_in_bounds")
    return stored(quotient), sign * (1 - 2 * (inversions % 2)), log
