"""The tau and parameters of least Hamiltonian energy, for a solvable system.

The landscape has several narrow valleys, where a mode's gamma crosses its frequency. So the search
is global, by differential evolution, and runs on log(E - E0), which makes a funnel of each valley.
"""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from fermibeads.model import Propagator, System
from fermibeads.model.arguments import as_propagator
from fermibeads.model.code_cache import mend_code_cache
from fermibeads.model.errors import flag
from fermibeads.model.progress import progress
from fermibeads.model.tracing import is_traced
from fermibeads.numeric.canonical import relative
from fermibeads.numeric.float_modes import float_mode
from fermibeads.numeric.precision import context
from fermibeads.symbolic.shells import fill

RESTARTS = 4
POPULATION = 256
GENERATIONS = 400
FLOOR = 1e-14  # of (E - E0) / E0: what a float can tell from the ground state
MARGIN = 1e-6  # keeps a weight at its bound positive when the parameters are rounded
CONTRACTED = 1e-3  # the spread of log(E - E0) in a population that has converged
NOTHING_LEFT = 1e-8  # of (E - E0) / E0: a result so near the ground state has converged too
INFEASIBLE = 1e3  # above the log of any float
HOT, COLD = 1e-4, 40.0  # past these w, the thermal energy goes as 1 / w and as exp(-w)


def search(
    system: System,
    family: Callable[..., Propagator],
    bounds: Mapping[str, tuple[float, float]],
    steps: int,
    negative_weights: bool,
    deadline: float,
) -> tuple[dict[str, float] | None, bool]:
    """The best values of `bounds`' keys, tau and the family's parameters, or None if none is valid.

    The result repeats exactly unless time.monotonic() passes `deadline` first. Also returns
    whether it has converged: every restart was made, and the best one has nothing left to gain.
    """
    names = [name for name in bounds if name != "tau"]
    negative_weights = flag("negative_weights", negative_weights)
    fixed = None if names else as_propagator(family())
    box = np.array([np.log(bounds["tau"]), *(bounds[name] for name in names)])
    thermal, fine = _thermal_energy(system, deadline)
    omega2 = float(system.frequency_squared)
    centre = system.dim / 2
    inner = float(sum(fill(n, system.dim).energy for n in system.species)) - centre

    def objective(x: Any) -> Any:
        propagator = fixed or family(**dict(zip(names, x[1:], strict=True)))
        excess = 0.0
        for squared, ground, heat in (
            (1.0, centre, lambda w: system.dim / jnp.expm1(w)),
            (omega2, inner, thermal),
        )[: min(system.n, 2)]:
            mode = float_mode(propagator, jnp.exp(x[0]) / steps, squared**0.5)
            rho = mode.hamiltonian
            excess += (rho - squared**0.5) * ground + rho * heat(steps * mode.u)
        value = jnp.log(jnp.maximum(excess, FLOOR * (centre + omega2**0.5 * inner)))
        value = jnp.where(jnp.isfinite(value), value, INFEASIBLE)
        if negative_weights or not names:
            return value
        weights = [w for s in propagator.stages for w in (s.potential - MARGIN, s.gradient)]
        lack = -sum(jnp.minimum(w, 0) for w in weights if is_traced(w))
        lack = jnp.nan_to_num(lack, nan=INFEASIBLE)  # parameters that the family refuses
        return jnp.where(lack > 0, INFEASIBLE + lack, value)

    mend_code_cache(jax.config.jax_compilation_cache_dir)  # type: ignore[attr-defined]
    batch = jax.jit(jax.vmap(objective, in_axes=1))
    found = []
    with jax.enable_x64(True), progress("Searching") as report:
        for seed in range(RESTARTS):
            start = qmc.Sobol(len(box), seed=seed).random(POPULATION)
            found.append(
                differential_evolution(
                    lambda x: np.asarray(batch(x)),
                    box,
                    strategy="rand1bin",
                    recombination=0.95,
                    init=box[:, 0] + start * (box[:, 1] - box[:, 0]),
                    maxiter=GENERATIONS,
                    tol=0,
                    atol=1e-9,
                    seed=seed,
                    callback=lambda intermediate_result: time.monotonic() > deadline,
                    polish=False,
                    vectorized=True,
                    updating="deferred",
                )
            )
            report((seed + 1) / RESTARTS)
            if time.monotonic() > deadline:
                break
    best = min(found, key=lambda run: run.fun)
    if best.fun >= INFEASIBLE:
        return None, False
    point = {"tau": math.exp(best.x[0]), **dict(zip(names, map(float, best.x[1:]), strict=True))}
    contracted = np.median(best.population_energies) - best.fun < CONTRACTED
    exhausted = math.exp(best.fun) < NOTHING_LEFT * (centre + omega2**0.5 * inner)
    return point, bool(fine and time.monotonic() <= deadline and (contracted or exhausted))


def _thermal_energy(system: System, deadline: float) -> tuple[Callable[[Any], Any], bool]:
    """w -> the relative motion's energy above its ground state, interpolated to make any n cheap.

    The nodes are doubled up to 129, or until a third of the time left is gone. Also returns
    whether they reached 65.
    """
    if system.n == 1:
        return jnp.zeros_like, True
    ctx, limit = context(20), (2 * time.monotonic() + deadline) / 3
    known: dict[float, float] = {}  # log w -> log(energy) + w, which is smooth
    for count in (9, 17, 33, 65, 129):
        for x in np.linspace(math.log(HOT), math.log(COLD), 129)[:: 128 // (count - 1)].tolist():
            if x not in known:
                w = ctx.exp(x)
                known[x] = float(ctx.log(relative(system, w, 1).mean) + w)
        if time.monotonic() > limit:
            break
    spline = CubicSpline(*zip(*sorted(known.items()), strict=True))
    xs = np.linspace(math.log(HOT), math.log(COLD), 1 << 14)
    ys = spline(xs)

    def energy(w: Any) -> Any:
        return jnp.exp(jnp.interp(jnp.log(w), xs, ys, left="extrapolate") - w)

    return energy, len(known) >= 65
