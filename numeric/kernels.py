"""JAX kernels: the code of the generated modules, run in memory, where all may be traced."""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np

from fermibeads.model import InputError, System
from fermibeads.model import arguments as check
from fermibeads.model.arguments import FERMI, Statistics, numbers_of
from fermibeads.model.errors import check_dtype, rational, shown, traceable, whole
from fermibeads.model.stages import numeric_weights
from fermibeads.model.system import MAX_PARTICLES
from fermibeads.model.tracing import holds_tracer, is_traced, register_trees
from fermibeads.numeric.annotations import Floats, Given, Kernel, Times
from fermibeads.numeric.float_modes import factors_of, may_tie, scales_of
from fermibeads.numeric.runtime import sums
from fermibeads.numeric.runtime.sums import Factor, continuum, summed

Total = Callable[[list[Factor], sums.Scales], sums.Floats]

register_trees()


def energy_kernel(n: int, dim: int = 2) -> Kernel:
    """The compiled closed form of $E_n(w)$.

    Args:
        n: The number of free fermions, of one spin.
        dim: The dimension of space.

    Returns:
        A function of w that gives the energy in units of hbar omega. It works under jit, vmap and
        grad in JAX's 64-bit mode. Without that mode, numbers and NumPy arrays give NumPy results.

    Examples:
        >>> print(f"{fb.numeric.energy_kernel(10)(3):.6f}")
        30.726719
    """
    return _free_kernel(sums.total_energy, n, dim)


def log_z_kernel(n: int, dim: int = 2) -> Kernel:
    r"""The compiled closed form of $\log Z_n(w)$.

    Args:
        n: The number of free fermions, of one spin.
        dim: The dimension of space.

    Returns:
        A function of w that gives the logarithm of Z. It works under jit, vmap and grad in JAX's
        64-bit mode. Without that mode, numbers and NumPy arrays give NumPy results.

    Examples:
        >>> print(f"{fb.numeric.log_z_kernel(1)(2):.6f}")
        -1.709173
    """
    return _free_kernel(sums.total_log, n, dim)


def discrete_kernel(
    system: System,
    *,
    steps: int = 1,
    estimator: str = "hamiltonian",
    statistics: Statistics = "fermi",
) -> Callable[[Times, Given], Floats]:
    """The compiled energy of a path integral.

    Args:
        system: A solvable one. Its coupling, frequencies and field may be traced.
        steps: How often the propagator repeats.
        estimator: "hamiltonian" or "thermodynamic".
        statistics: "fermi", "bose" or a number xi.

    Returns:
        A function of tau and a propagator, differentiable in both, that gives the energy in units
        of hbar omega. It is NaN where the path integral diverges or Z is not positive.

    Examples:
        >>> print(f"{fb.numeric.discrete_kernel(fb.System(3), steps=4)(4, fb.pa()):.4f}")
        5.1566
    """
    system, xi = check.solvable(system, traced=True), check.as_xi(statistics)
    steps, estimator = check.as_steps(steps), check.as_estimator(estimator)
    with jax.enable_x64(True):
        factors_of(system, xi)  # refuses what is too large

    def kernel(tau: Times, propagator: Given) -> sums.Floats:
        chosen = check.propagator_for(system, propagator, traced=True)

        def energy(tau: jax.Array, view: int) -> sums.Floats:
            scales = scales_of(chosen, tau, steps, estimator)
            return sums.total_energy(factors_of(system, xi, view=view), scales)

        return _in_views(energy, system, tau, *numeric_weights(chosen))

    return kernel


def traced_thermodynamics(system: System, tau: Times, xi: Fraction) -> dict[str, jax.Array]:
    """tau and the quantities of `thermal.thermodynamics`, each with the ground state kept apart."""

    def quantities(tau: jax.Array, view: int) -> dict[str, sums.Floats]:
        factors = factors_of(system, xi, view=view)
        ground, log, mean = (summed(k, factors, continuum(tau)) for k in ("ground", "log", "mean"))
        return {
            "log_z": log - tau * ground,
            "energy": ground + mean,
            "free_energy": ground - log / tau,
            "entropy": log + tau * mean,
            "heat_capacity": sums.total_capacity(factors, tau),
            "magnetisation": _magnetisation(system, xi, tau, view)
            if system.has_field
            else 0 * mean,
        }

    found = _in_views(quantities, system, tau)
    return {"tau": _times("tau", tau), **found}


def traced_sign(system: System, tau: Times, xi: Fraction) -> sums.Floats:
    """Z(xi) / Z(|xi|). The centre of mass is the same in both."""

    def log_sign(tau: jax.Array, view: int) -> sums.Floats:
        both = (factors_of(system, weight, view=view) for weight in (xi, abs(xi)))
        inner = ([f._replace(first=2) for f in factors] for factors in both)
        signed, unsigned = (sums.total_log(factors, continuum(tau)) for factors in inner)
        return signed - unsigned

    return jnp.exp(_in_views(log_sign, system, tau))


def _magnetisation(system: System, xi: Fraction, tau: jax.Array, view: int) -> sums.Floats:
    """M = -sum_modes quanta d frequency / d field."""
    field = jnp.asarray(system.cyclotron if is_traced(system.field) else float(system.cyclotron))

    def frequencies(field: jax.Array) -> list[sums.Floats]:
        return [factor.frequencies for factor in factors_of(system, xi, field, view)]

    values, slopes = jax.jvp(frequencies, (field,), (jnp.ones_like(field),))
    factors = [
        factor._replace(frequencies=list(zip(*pair, strict=True)))
        for factor, *pair in zip(factors_of(system, xi), values, slopes, strict=True)
    ]
    return sums.total_energy(factors, lambda mode: (mode[0] * tau, -mode[1]))


def _free_kernel(total: Total, n: int, dim: int) -> Kernel:
    function = _compiled(total, System(whole("n", n, 1, MAX_PARTICLES), dim=dim))
    return lambda w: _call(function, "w", w)


@lru_cache(maxsize=32)
def _compiled(total: Total, system: System) -> sums.Floats:
    factors = factors_of(system, FERMI)
    return jax.jit(lambda w: total(factors, continuum(w)))


def _in_views(
    function: Callable[[sums.Floats, sums.Floats], sums.Floats],
    system: System,
    tau: sums.Floats,
    *others: sums.Floats,
) -> sums.Floats:
    """function(tau, view), with the right derivatives where the modes of a field are equal.

    Z is smooth in split^2 = (omega_x - omega_y)^2 + field^2, but split is not where it vanishes.
    There f(omega_x - omega_y) + f(field) - f(0), the three views, is f(split) to third order.
    """

    def total(tau: jax.Array) -> sums.Floats:
        if not may_tie(system):
            return function(tau, 0)
        parts = jax.vmap(lambda view: function(tau, view))(jnp.arange(3))
        return jax.tree.map(lambda f: f[0] + (f[1] - f[2]), parts)

    return _call(total, "tau", tau, *numbers_of(system), *others)


def _call(
    function: Callable[[sums.Floats], sums.Floats], name: str, x: sums.Floats, *others: sums.Floats
) -> sums.Floats:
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


def _times(name: str, x: sums.Floats) -> sums.Floats:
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
