"""The shapes of arrays, and the few primitives that XLA's CPU back end needs written out.

Chains are always the last axis, so that every operation is one wide vector loop. The annotation of
each type names its axes.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

Numbers = Any  # an array of NumPy, or one of JAX within compiled code

Rings = Annotated[Array, "bead axis particle chain"]  # the closed paths of all particles
HostRings = Annotated[np.ndarray, "bead axis particle chain"]  # those paths outside compiled code
Bead = Annotated[Array, "axis particle chain"]  # all particles at one time
Position = Annotated[Array, "axis chain"]  # one particle at one time
PerParticle = Annotated[Array, "particle chain"]
PerChain = Annotated[Array, "chain"]
PerBead = Annotated[Numbers, "bead"]
ByAxis = Annotated[Numbers, "bead axis"]  # It has one column if all axes are alike.


T = TypeVar("T")
Y = TypeVar("Y")
STATIC = {"static": True}
FAN_IN = 8  # the terms in one addition of `total`, which keeps each fused loop short
# log 2 as a sum of two numbers. The first has few digits, so its multiples are exact.
LOG_2 = 0.6931471803691238, 1.9082149292705877e-10
# The series of exp(r), economised for the range in which `decay` needs it.
_TAYLOR = Polynomial([1 / math.factorial(p) for p in range(20)])
EXPONENTIAL = _TAYLOR.convert([-0.35, 0.35], Chebyshev).cutdeg(11).convert(kind=Polynomial).coef


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Pytree:
    """The base of the frozen dataclasses that compiled code takes as arguments.

    Their fields are traced, so new values need no new compilation. A field whose metadata is
    STATIC is compiled in.
    """

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))


@contextmanager
def float64() -> Iterator[None]:
    """Applies the JAX settings that the sampler needs, in this thread and this block only."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def stored(array: Array) -> Array:
    """Makes XLA compute an array once, instead of anew inside each loop that reads it."""
    result: Array = lax.optimization_barrier(array)
    return result


def pick(array: Array, index: Array | int, axis: int = 0) -> Array:
    """array[index] along an axis. A loop with the indexing fused into it would not vectorise."""
    return stored(lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False))


def total(terms: Array) -> Array:
    """The sum over the first axis, as a tree of additions: these vectorise, a reduce does not."""
    rest: list[Array] = []
    while len(terms) > 2 * FAN_IN:
        size = len(terms) // FAN_IN
        parts = [terms[i * size : (i + 1) * size] for i in range(FAN_IN)]
        rest.extend(terms[FAN_IN * size :])
        terms = stored(sum(parts[1:], parts[0]))
    return stored(sum([*terms[1:], *rest], terms[0]))


def by_axis(values: Numbers, x: Numbers) -> Numbers:
    """Multiplies x by one number for each axis of space, which is the first index of both."""
    return values.reshape(-1, *[1] * (x.ndim - 1)) * x


def dot(a: Iterable[Array], b: Iterable[Array]) -> Array:
    """The scalar product over the first axis."""
    products = [left * right for left, right in zip(a, b, strict=True)]
    return sum(products[1:], products[0])


def horner(coefficients: Numbers, x: Array) -> Array:
    """The value at x of the polynomial with these coefficients, in rising powers."""
    result: Array = coefficients[-1]
    for p in reversed(range(len(coefficients) - 1)):
        result = result * x + coefficients[p]
    return result


@jax.custom_jvp
def rsqrt(x: Array) -> Array:
    """x^(-1/2) for x > 0. XLA's own vectorises only with AVX-512.

    Halving the bits gives a y that is right to 4% (Robertson, A Brief History of InvSqrt (2012)).
    With e = 1 - x y^2 the answer is y (1 - e)^(-1/2), and that series is applied twice.
    """
    y = _from_bits(np.uint64(0x5FE6EB50C7B537A9) - (_bits(x) >> 1))
    for series in (0.501, 3 / 8), (1 / 2, 3 / 8, 5 / 16):  # 0.501 spreads the error evenly.
        e = 1 - x * y * y
        y += y * e * horner(series, e)
    return stored(y)


@jax.custom_jvp
def decay(x: Array) -> Array:
    """exp(x) for x <= 0, as 2^k exp(r) with |r| <= log(2) / 2. XLA's own spends time dividing."""
    k = jnp.round(x / math.log(2))
    series = horner(EXPONENTIAL, x - k * LOG_2[0] - k * LOG_2[1])
    return stored(jnp.where(k < -1022, 0, series * _from_bits(_bits(k + (2**52 + 1023)) << 52)))


rsqrt.defjvps(lambda dx, y, _: -0.5 * y**3 * dx)
decay.defjvps(lambda dx, y, _: y * dx)
_bits = partial(lax.bitcast_convert_type, new_dtype=np.uint64)
_from_bits = partial(lax.bitcast_convert_type, new_dtype=np.float64)


def scan(
    step: Callable[[T, Array], tuple[T, Y]], carry: T, count: Array | int, capacity: int
) -> tuple[T, Y]:
    """`lax.scan` over range(count), where the count may be traced.

    A traced count lets compiled code serve any length up to `capacity`. Zeros then fill the
    outputs.
    """
    if isinstance(count, int):
        return lax.scan(step, carry, jnp.arange(count))
    once = jax.jit(step)  # so that it is traced once

    def record(i: Array, state: tuple[T, Y]) -> tuple[T, Y]:
        carry, outputs = once(state[0], i)
        return carry, jax.tree.map(lambda log, new: log.at[i].set(new), state[1], outputs)

    outputs = once.eval_shape(carry, count)[1]
    logs = jax.tree.map(lambda part: jnp.zeros((capacity, *part.shape), part.dtype), outputs)
    result: tuple[T, Y] = lax.fori_loop(0 * count, count, record, (carry, logs))
    return result


def chains_first(array: Array) -> Array:
    """Moves the chains to the first axis, as batched matrix products need them."""
    return jnp.moveaxis(array, -1, 0)


def chains_last(array: Array) -> Array:
    """Moves the chains back to the last axis, where all other code has them."""
    return jnp.moveaxis(array, 0, -1)
