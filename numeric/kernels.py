"""JAX kernels: the generated modules, loaded in memory, and the quantities built on them."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from math import log
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fermibeads.model import InputError, System
from fermibeads.model.arguments import as_estimator, as_propagator, as_steps, solvable
from fermibeads.model.errors import check_dtype, rational, shown, traceable
from fermibeads.model.tracing import holds_tracer, is_traced, register_trees
from fermibeads.numeric.annotations import Floats, Given, Kernel, Times
from fermibeads.numeric.codegen import kernel_size, source
from fermibeads.numeric.float_modes import float_mode
from fermibeads.numeric.modes import numeric_weights
from fermibeads.symbolic.shells import fill

register_trees()


def energy_kernel(n: int, dim: int = 2) -> Kernel:
    """w -> E_n(w) for n free spin-polarised fermions. Works under jit, vmap and grad.

    Tracing needs JAX's 64-bit mode. Without it, numbers and NumPy arrays give NumPy results.
    """
    function = _generated(*kernel_size(n, dim), False)["energy"]
    return lambda w: _call(function, "w", w)


def log_z_kernel(n: int, dim: int = 2) -> Kernel:
    """w -> log Z_n(w), as `energy_kernel` gives E_n(w)."""
    function = _generated(*kernel_size(n, dim), False)["log_z"]
    return lambda w: _call(function, "w", w)


def discrete_kernel(
    system: System, *, steps: int = 1, estimator: str = "hamiltonian"
) -> Callable[[Times, Given], Floats]:
    """(tau, propagator) -> the discrete energy, differentiable in both and in the coupling.

    It is NaN where negative weights make the path integral diverge.
    """
    system = solvable(system, traced=True)
    steps, estimator = as_steps(steps), as_estimator(estimator)
    centre, relative = _motions(system, bose=False)

    def kernel(tau: Times, propagator: Given) -> Any:
        chosen = as_propagator(propagator, traced=True)

        def energy(tau: jax.Array) -> Any:
            total = 0.0
            for motion in (centre, relative)[: system.n]:  # one particle has no relative motion
                mode = float_mode(chosen, tau / steps, motion.omega)
                total += getattr(mode, estimator) * (motion.ground + motion.mean(steps * mode.u))
            return total

        others = relative.omega, *numeric_weights(chosen)
        return _call(energy, "tau", tau, *others)

    return kernel


def traced_thermodynamics(system: System, tau: Times, bose: bool) -> dict[str, jax.Array]:
    """tau and the quantities of `thermal.thermodynamics`, each with the ground state kept apart."""

    def quantities(tau: jax.Array) -> dict[str, Any]:
        ground, log_sum, mean, capacity = map(sum, zip(*_sums(system, tau, bose), strict=True))
        return {
            "log_z": log_sum - tau * ground,
            "energy": ground + mean,
            "free_energy": ground - log_sum / tau,
            "entropy": log_sum + tau * mean,
            "heat_capacity": capacity,
        }

    return {"tau": _times("tau", tau), **_call(quantities, "tau", tau, system.frequency_squared)}


def traced_sign(system: System, tau: Times) -> Any:
    """Z_F / Z_B. The centre of mass is the same in both."""
    (_, fermi), (_, bose) = (_motions(system, bose) for bose in (False, True))

    def sign(tau: jax.Array) -> jax.Array:
        w = fermi.omega * tau
        return jnp.exp(fermi.log(w) - bose.log(w) - (fermi.ground - bose.ground) * w)

    return _call(sign, "tau", tau, fermi.omega)


class _Motion(NamedTuple):
    """The modes of one frequency. Energies are in its units, and w is that frequency times tau."""

    omega: Any
    ground: float
    log: Callable[[Any], Any]  # w -> log Z + w ground
    mean: Callable[[Any], Any]  # w -> E - ground


def _motions(system: System, bose: bool) -> tuple[_Motion, _Motion]:
    """The centre of mass, Z_1, and the rest, Z_up Z_down / Z_1.

    The division is done by leaving out a species' first mode: a difference would cancel.
    """
    dim = system.dim
    one = _generated(1, dim, False)
    modules = [_generated(*kernel_size(n, dim), bose) for n in system.species]
    fillings = [fill(n, dim, bose) for n in system.species]

    def rest(name: str, constant: float) -> Callable[[Any], Any]:
        parts = list(zip(modules, (2, 1), strict=False))
        return lambda w: constant + sum(module[name](w, first) for module, first in parts)

    return _Motion(
        1.0, dim / 2, lambda w: one["_thermal_log"](w, 1), lambda w: one["_thermal_energy"](w, 1)
    ), _Motion(
        _frequency(system),
        float(sum(filling.energy for filling in fillings)) - dim / 2,
        rest("_thermal_log", sum(log(filling.degeneracy) for filling in fillings)),
        rest("_thermal_energy", 0.0),
    )


def _frequency(system: System) -> Any:
    """omega. A traced one is not squared first: its curvature in E0 must be 0, not rounding."""
    squared = system.frequency_squared
    given: Any = getattr(system.interaction, "frequency", None)
    if is_traced(given):
        return given * jnp.where(squared > 0, 1.0, np.nan)
    return squared**0.5


def _sums(system: System, tau: jax.Array, bose: bool) -> Iterator[tuple[Any, ...]]:
    """E0, log Z + tau E0, E - E0 and C = -w^2 dE/dw of each motion."""
    for motion in _motions(system, bose):
        omega, w = motion.omega, motion.omega * tau
        mean, slope = jax.jvp(motion.mean, (w,), (w,))
        yield omega * motion.ground, motion.log(w), omega * mean, 0 - w * slope


@lru_cache(maxsize=32)  # compiled code goes with them
def _generated(n: int, dim: int, bose: bool) -> dict[str, Callable[..., jax.Array]]:
    module: dict[str, Any] = {}
    exec(compile(source(n, dim, bose), f"<kernel n={n} dim={dim}>", "exec"), module)
    whole = {name: jax.jit(module[name]) for name in ("energy", "log_z")}
    parts = "_thermal_energy", "_thermal_log"
    return whole | {name: jax.jit(module[name], static_argnums=1) for name in parts}


def _call(function: Callable[[Any], Any], name: str, x: Any, *others: Any) -> Any:
    """function(x) in float64, or a refusal. `others` are the numbers that it closes over."""
    wide, traced = jnp.result_type(float) == np.float64, holds_tracer((x, others))
    if not wide and (traced or getattr(x, "dtype", None) == np.float32):
        raise InputError(
            "Kernels need float64 input: call jax.config.update('jax_enable_x64', True) first, "
            "or work inside `with jax.enable_x64():`."
        )
    x = _times(name, x)
    if not traced:
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            return function(x) if wide else np.array(function(x))[()]
    inputs = sum(filter(is_traced, (x, *others)))

    def marked(value: jax.Array) -> jax.Array:
        """The value, or NaN with a NaN for its slope in every input, even one it does not use."""
        return value * (1 + jnp.where(jnp.isfinite(value), 0.0, np.nan) * inputs)

    return jax.tree.map(marked, function(x))


def _times(name: str, x: Any) -> Any:
    """Positive finite times as an array of float64. Any other is refused, or if traced is NaN."""
    if is_traced(x):
        x = traceable(name, x)
        return x * jnp.where(x > 0, 1.0, np.nan)
    if holds_tracer(x):
        return jnp.asarray([_times(name, item) for item in x])
    x = np.asarray(x)
    if x.dtype == object:
        x = np.reshape([float(rational(name, value)) for value in x.flat], x.shape)
    if x.dtype.kind not in "iufV":
        raise InputError(f"{name} must be real numbers, not {shown(x.tolist())}.")
    check_dtype(name, x.dtype)
    if not ((x > 0) & np.isfinite(x)).all():
        raise InputError(f"Every {name} must be positive and finite.")
    return x.astype(float, copy=False)
