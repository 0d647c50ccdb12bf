"""A system and a propagator, either of which may be traced, as `runtime` takes them."""

from collections import Counter
from fractions import Fraction
from functools import lru_cache

import jax.numpy as jnp
import numpy as np

from fermibeads.model import Propagator, System
from fermibeads.model.stages import numeric_weights
from fermibeads.model.tracing import Scalar, floated, holds_tracer, is_traced
from fermibeads.numeric.codegen import table
from fermibeads.numeric.runtime.stages import discrete
from fermibeads.numeric.runtime.sums import Factor, Scales, Species, continuum
from fermibeads.symbolic.shells import factors


@lru_cache(maxsize=32)  # compiled code goes with them
def species(n: int, counts: tuple[int, ...], xi: Fraction) -> Species:
    return Species(n, counts, *table(n, counts, xi))


def scales_of(propagator: Propagator, tau: Scalar, steps: int, estimator: str) -> Scales:
    """What the path integral makes of a frequency."""
    if propagator.is_exact:
        return continuum(tau)
    weights = floated(numeric_weights(propagator))
    stacked = jnp.stack(jnp.broadcast_arrays(*weights)) if holds_tracer(weights) else weights
    return discrete(jnp.asarray(stacked), tau, steps, estimator)


def factors_of(
    system: System, xi: Fraction, field: Scalar = None, view: Scalar = 0
) -> list[Factor]:
    """The factors of Z. A `field` stands in for the system's; `view` is for a tie."""
    axes, mixed = system.axes, 2 if system.has_field else 0
    names = [id(given) if is_traced(given) else axis for given, axis in _given(system)]
    alike = Counter(names[mixed:])
    counts = (1,) * mixed + tuple(alike.values())
    motions = []
    for by_axis in floated(axes), [_relative(system, axis) for axis in axes]:
        modes = [by_axis[names.index(name)] for name in alike]
        if mixed:
            field = floated([system.cyclotron])[0] if field is None else field
            modes[:0] = _mixed(by_axis[0], by_axis[1], field, 1 if names[0] == names[1] else view)
        motions.append(modes)
    return [Factor(species(n, counts, xi), first, motions[i]) for n, first, i in factors(system)]


def may_tie(system: System) -> bool:
    """Whether omega_x - omega_y and the field are both traced, and so may both be zero."""
    x, y, *_ = *(given for given, _ in _given(system)), None
    return is_traced(system.field) and holds_tracer([x, y]) and x is not y


def _given(system: System) -> list[tuple[Scalar, Scalar]]:
    return list(zip(system.frequencies or system.axes, system.axes, strict=True))


def _relative(system: System, axis: Scalar) -> Scalar:
    """A traced frequency is not squared first: its curvature in E0 must be 0, not rounding."""
    squared = system.frequency_squared
    given: Scalar = getattr(system.interaction, "frequency", None)
    if is_traced(given) and not is_traced(axis) and axis == 1:
        return given * jnp.where(squared > 0, 1.0, np.nan)
    if is_traced(axis):
        return (floated([squared - 1])[0] + axis**2) ** 0.5
    return (squared + (float(axis**2 - 1) if is_traced(squared) else axis**2 - 1)) ** 0.5


def _mixed(x: Scalar, y: Scalar, field: Scalar, view: Scalar) -> list[Scalar]:
    """The two modes of `model.motions`, whose product is x y."""
    is_tied = (x == y) & (field == 0)
    split = jnp.sqrt(jnp.where(is_tied, 1.0, (x - y) ** 2 + field**2))
    split = jnp.where(is_tied, (view == 0) * (x - y) + (view == 1) * field, split)
    fast = (jnp.sqrt((x + y) ** 2 + field**2) + split) / 2
    return [fast, x * y / fast]
