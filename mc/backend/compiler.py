"""Compiles the kernels of the sampler, keeps the compiled code, and runs it on a device."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any

import jax
import numpy as np

from fermibeads.mc.backend.arrays import Numbers, float64
from fermibeads.mc.backend.machine import check_cancelled

Program = Callable[..., Numbers]
Device = Any  # JAX's type for a device is not public.

# The number of compiled programs that are kept. Each holds about 45 MB, and 600 of the 65,530
# memory maps that Linux allows a process.
KEPT = min(12 + (os.cpu_count() or 1), 64)
CPU_OPTIONS: dict[str, Any] = {
    # The first pass would undo `arrays.stored`. The second, like the two options after it, would
    # spread a group over cores that other groups use.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_backend_optimization_level": 1,  # compiles sooner, and runs as fast
    "xla_cpu_copy_insertion_use_region_analysis": True,  # updates more arrays in place
    "xla_cpu_prefer_vector_width": 512,
}
_lookup = threading.Lock()
_waited = ContextVar("waited", default=0.0)


def run_compiled(function: Program, device: int, *arguments: Numbers) -> Numbers:
    """Runs function(*arguments) on one of the devices, and returns arrays of NumPy.

    The function is compiled once for each shape of the arguments. Only the threads that need that
    shape wait for it.
    """
    check_cancelled()
    start = time.perf_counter()
    leaves, structure = jax.tree.flatten(arguments)
    kinds = map(np.iscomplexobj, leaves)
    with _lookup:
        devices, options = _backend()
        place = devices[device % len(devices)]
        lock, programs = _slot((function, place, structure, *map(np.shape, leaves), *kinds))
    with lock:
        if not programs:
            programs.append(_compile(function, arguments, place, options))
    _waited.set(seconds_compiling() + time.perf_counter() - start)
    with float64():
        return jax.tree.map(np.asarray, programs[0](*arguments))


def seconds_compiling() -> float:
    """The seconds that this thread has waited for compilation so far."""
    return _waited.get()


@lru_cache(maxsize=KEPT)
def _slot(key: Hashable) -> tuple[threading.Lock, list[Program]]:
    """The lock for one program, and a list that holds the program once it is compiled."""
    return threading.Lock(), []


def _compile(
    function: Program, arguments: tuple[Numbers, ...], device: Device, options: dict[str, Any]
) -> Numbers:
    """Compiles a function for arguments of these shapes and types."""

    # JAX keeps code for as long as its function lives, so it is given a short-lived wrapper.
    def program(*arguments: Numbers) -> Numbers:
        return function(*arguments)

    def like(array: Numbers) -> Numbers:
        sharding = jax.sharding.make_single_device_sharding(device)
        return jax.ShapeDtypeStruct(np.shape(array), np.result_type(array), sharding=sharding)

    with float64():
        return jax.jit(program).lower(*jax.tree.map(like, arguments)).compile(options)


@cache
def _backend() -> tuple[list[Device], dict[str, Any]]:
    """The devices and the compiler's options: JAX's accelerators, or a CPU client of our own.

    The default client queues computations, so that groups would wait for one another, and turning
    that off is a setting of the whole process. Neither our client nor the options are public in
    JAX, so each is tried before it is used.
    """
    if jax.default_backend() != "cpu":
        return list(jax.local_devices()), {}
    try:
        from jaxlib.xla_client import make_cpu_client

        client: Device = make_cpu_client(asynchronous=False, num_devices=1)
        devices = list(client.local_devices())
    except Exception:
        devices = []
    lacking = [] if devices and _works(devices[0], {}) else ["a synchronous CPU client"]
    devices = jax.local_devices()[:1] if lacking else devices
    if not _works(devices[0], CPU_OPTIONS):
        lacking += [name for name, x in CPU_OPTIONS.items() if not _works(devices[0], {name: x})]
    if lacking:
        message = f"JAX {jax.__version__} lacks {', '.join(lacking)}: sampling is right but slower."
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    return devices, {name: x for name, x in CPU_OPTIONS.items() if name not in lacking}


def _works(device: Device, options: dict[str, Any]) -> bool:
    """Whether a trivial program compiles and runs with this device and these options."""
    one = np.int32(1)
    try:
        return bool(np.asarray(_compile(lambda x: x + x, (one,), device, options)(one)) == 2)
    except Exception:
        return False
