"""The one compiled function: a block of sweeps, each followed by a measurement."""

import threading
import time
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxlib import xla_client

from fermibeads.mc.action import Action, Shape, Weights
from fermibeads.mc.arrays import float64, pick
from fermibeads.mc.dressing import PAIR_TERMS, RADIAL_TERMS, FreeFunctions
from fermibeads.mc.estimators import measure
from fermibeads.mc.moves import sweep
from fermibeads.mc.paths import Paths, cardinals, each_species, on_each_side, paths_at

MAX_BLOCK = 32
CPU_OPTIONS: dict[str, Any] = {
    # The first pass would undo `arrays.stored`. The second, like the two options after it, would
    # spread a group over cores that other groups use.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_backend_optimization_level": 1,  # compiles sooner, and runs as fast
    "xla_cpu_prefer_vector_width": 512,
}
_compiling = threading.Lock()
_waited = ContextVar("waited", default=0.0)


class Block(NamedTuple):
    """What a block of sweeps gives."""

    x: Any  # (M, D, n, C), the paths at its end
    values: Any  # (sweeps, rows, C), as `measure` gives them
    signs: Any  # (sweeps, C)
    acceptance: Any  # (sweeps, M, C)
    non_finite: Any  # (sweeps, C)
    error: Any  # (C,), of the logarithm of the weight at its end


def seconds_compiling() -> float:
    """How long this thread has waited for compilation so far."""
    return _waited.get()


def run_block(
    action: Action, strides: np.ndarray, key: np.ndarray, x: np.ndarray, sweeps: int, device: int
) -> Block:
    """Factorises the paths x afresh and makes `sweeps` sweeps, on one of JAX's devices."""
    start = time.perf_counter()
    with _compiling:
        devices = _devices()
        function = _compile(action.shape, x.shape[-1], devices[device % len(devices)])
    _waited.set(seconds_compiling() + time.perf_counter() - start)
    with float64():
        x, *logs, error = map(np.asarray, function(action, strides, key, x, np.int64(sweeps)))
    return Block._make([x, *(log[:sweeps] for log in logs), error])


@cache
def _devices() -> list[Any]:
    """JAX's accelerators if there are any, and otherwise the CPU through a client of our own.

    The default client queues computations, so that groups would wait for one another. Turning
    that off is a setting of the whole process, which is not ours to change.
    """
    if jax.default_backend() != "cpu":
        return list(jax.local_devices())
    client: Any = xla_client.make_cpu_client(asynchronous=False, num_devices=1)
    return list(client.local_devices())


@lru_cache(maxsize=32)
def _compile(shape: Shape, chains: int, device: Any) -> Any:
    def like(*sizes: int, dtype: Any = np.float64) -> Any:
        sharding = jax.sharding.SingleDeviceSharding(device)
        return jax.ShapeDtypeStruct(sizes, dtype, sharding=sharding)

    with float64():
        weights = Weights(*[like(shape.beads)] * len(Weights._fields))
        dressing = FreeFunctions(
            like(shape.beads, RADIAL_TERMS),
            like(shape.beads, 2, PAIR_TERMS),
            like(shape.beads, 2),
            like(shape.beads),
        )
        lowered = jax.jit(_block).lower(
            Action(weights, weights, like(), dressing if shape.has_dressing else None, shape),
            like(shape.beads),
            like(2, dtype=np.uint32),
            like(shape.beads, shape.dim, shape.n, chains),
            like(dtype=np.int64),
        )
        return lowered.compile(CPU_OPTIONS if device.platform == "cpu" else None)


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
