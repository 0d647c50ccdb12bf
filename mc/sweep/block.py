"""The one compiled function: a block of sweeps, each followed by a measurement."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fermibeads.mc.backend.arrays import pick
from fermibeads.mc.backend.compiler import run_compiled
from fermibeads.mc.sweep.estimators import measure
from fermibeads.mc.sweep.moves import sweep
from fermibeads.mc.weight.action import Action
from fermibeads.mc.weight.paths import Paths, cardinals, each_species, on_each_side, paths_at

MAX_BLOCK = 32


class Block(NamedTuple):
    """What a block of sweeps gives."""

    x: Any  # (M, D, n, C), the paths at its end
    values: Any  # (sweeps, rows, C), as `measure` gives them
    signs: Any  # (sweeps, C)
    acceptance: Any  # (sweeps, M, C)
    non_finite: Any  # (sweeps, C)
    error: Any  # (C,), of the logarithm of the weight at its end


def run_block(
    action: Action, strides: np.ndarray, key: np.ndarray, x: np.ndarray, sweeps: int, device: int
) -> Block:
    """Factorises the paths x afresh and makes `sweeps` sweeps, on one of JAX's devices."""
    x, *logs, error = run_compiled(_block, device, action, strides, key, x, np.int64(sweeps))
    return Block._make([x, *(log[:sweeps] for log in logs), error])


def _block(action: Action, strides: Array, key: Array, x: Array, sweeps: Array) -> Block:
    key = jax.random.wrap_key_data(key, impl="threefry2x32")

    @jax.jit
    def step(i: Array, paths: Paths) -> tuple[Paths, list[Array]]:
        paths, acceptance, non_finite = sweep(action, strides, jax.random.fold_in(key, i), paths)
        return paths, [measure(action, paths), paths.sign, acceptance, non_finite.sum(0)]

    def record(i: Array, carry: tuple[Paths, list[Array]]) -> tuple[Paths, list[Array]]:
        paths, outputs = step(i, carry[0])
        return paths, [log.at[i].set(new) for log, new in zip(carry[1], outputs, strict=True)]

    paths = paths_at(action, x)
    logs = [jnp.zeros((MAX_BLOCK, *part.shape)) for part in step.eval_shape(sweeps, paths)[1]]
    paths, (values, signs, acceptance, non_finite) = lax.fori_loop(0, sweeps, record, (paths, logs))
    return Block(paths.x, values, signs, acceptance, non_finite, _error(action, paths))


def _error(action: Action, paths: Paths) -> Array:
    """The estimated error of log |weight|, at most 1, which is also what a NaN counts as."""

    shape = action.shape

    def add(m: Array, error: Array) -> Array:
        x = on_each_side(shape, pick(paths.x, m))
        return each_species(
            shape, lambda s, e: e + cardinals(action, paths, m, s).error(s.of(x)), error
        )

    error = lax.fori_loop(0, shape.beads, add, on_each_side(shape, jnp.zeros_like(paths.sign)))
    return jnp.fmin(error.reshape(shape.sides, -1).sum(axis=0), 1)
