"""JAX kernels: the generated modules, loaded in memory, and discrete energies built on them."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fermibeads.model import InputError, Propagator, System
from fermibeads.model.arguments import as_estimator, as_propagator, as_steps, solvable
from fermibeads.model.errors import shown
from fermibeads.model.stages import is_traced
from fermibeads.numeric.codegen import kernel_size, kernel_source
from fermibeads.numeric.modes import Mode, exact_mode, mode_of, numeric_weights
from fermibeads.symbolic.sweep import sweep

Kernel = Callable[[Any], Any]


def energy_kernel(n: int, dim: int = 2) -> Kernel:
    """w -> E_n(w) for n free spin-polarised fermions. Works under jit, vmap and grad.

    Tracing needs JAX's 64-bit mode. Without it, numbers and NumPy arrays give NumPy results.
    """
    function = _generated(*kernel_size(n, dim))["energy"]
    return lambda w: _call(function, "w", w)


def log_z_kernel(n: int, dim: int = 2) -> Kernel:
    """w -> log Z_n(w), as `energy_kernel` gives E_n(w)."""
    function = _generated(*kernel_size(n, dim))["log_z"]
    return lambda w: _call(function, "w", w)


def discrete_kernel(
    system: System, *, steps: int = 1, estimator: str = "hamiltonian"
) -> Callable[[Any, Propagator], Any]:
    """(tau, propagator) -> the discrete energy, differentiable in tau and in the parameters.

    It is NaN where negative weights make the path integral diverge.
    """
    system, steps, estimator = solvable(system), as_steps(steps), as_estimator(estimator)
    sizes = [kernel_size(n, system.dim) for n in (1, *system.species)]
    one, *species = (_generated(*size)["energy"] for size in sizes)

    def relative(w: Any) -> Any:
        return sum(energy(w) for energy in species) - one(w)

    def kernel(tau: Any, propagator: Propagator) -> Any:
        propagator = as_propagator(propagator)
        traced = [weight for weight in numeric_weights(propagator) if is_traced(weight)]

        def energy(tau: Any) -> Any:
            step = jnp.asarray(tau, np.float64) / steps
            total = 0.0
            for omega2, part in ((1.0, one), (float(system.frequency_squared), relative)):
                mode = float_mode(propagator, step, omega2)
                total += getattr(mode, estimator) * part(steps * mode.u)
            return total

        return _call(energy, "tau", tau, *traced)

    return kernel


def float_mode(propagator: Propagator, step: Any, omega2: float) -> Mode:
    """One mode in JAX arithmetic, NaN where its path integral diverges."""
    if propagator.is_exact:
        return exact_mode(step, omega2**0.5)
    swept = sweep(propagator, step, omega2, lambda x: float(x) if isinstance(x, Fraction) else x)
    sound = (jnp.stack([*swept.kappas, swept.excess]) > 0).all(axis=0)
    for stage in propagator.stages[1:]:  # traced weights have not been checked
        sound &= stage.kinetic > 0
    excess = swept.excess * jnp.where(sound, 1.0, np.nan)
    return mode_of(swept.kappas[-1], excess, swept.slope, omega2, jnp)


@cache
def _generated(n: int, dim: int) -> dict[str, Kernel]:
    module: dict[str, Any] = {}
    exec(compile(kernel_source(n, dim), f"<kernel n={n} dim={dim}>", "exec"), module)
    return {name: jax.jit(module[name]) for name in ("energy", "log_z")}


def _call(function: Kernel, name: str, x: Any, *others: Any) -> Any:
    """function(x) in float64, or a refusal: never eight digits that pass for sixteen."""
    if not isinstance(x, jax.Array):
        x = np.asarray(x)
        x = x.astype(float) if all(isinstance(v, Fraction) for v in x.flat) else x
    if x.dtype.kind not in "iuf":
        raise InputError(f"{name} must be real numbers, not {shown(x.tolist())}.")
    wide = jnp.result_type(float) == np.float64
    arrays = (x, *others)
    narrow = any(a.dtype.kind == "f" and a.dtype != np.float64 for a in arrays)
    if narrow or (not wide and any(map(is_traced, arrays))):
        raise InputError(
            "Kernels need float64 input: call jax.config.update('jax_enable_x64', True) first, "
            "or work inside `with jax.enable_x64():`."
        )
    if not is_traced(x) and not ((np.asarray(x) > 0) & np.isfinite(np.asarray(x))).all():
        raise InputError(f"Every {name} must be positive and finite.")
    if wide:
        return function(x)
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        return np.array(function(x))[()]
