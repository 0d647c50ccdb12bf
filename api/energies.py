"""Exact discrete energies: `energy` picks the route that suits the request."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, TypeVar, overload

import numpy as np

from fermibeads import numeric
from fermibeads.model import InputError, Propagator, System
from fermibeads.model.arguments import as_estimator, as_propagator, as_steps, solvable
from fermibeads.model.errors import positive
from fermibeads.model.progress import progress
from fermibeads.model.tracing import holds_tracer
from fermibeads.numeric.annotations import Given, Time, Times, Values
from fermibeads.numeric.codegen import has_kernel
from fermibeads.numeric.discrete import energies
from fermibeads.numeric.modes import numeric_weights
from fermibeads.numeric.precision import as_digits, result

MANY = 1000  # values of tau that repay deriving and compiling a kernel
T = TypeVar("T")


@overload
def energy(
    system: System, tau: Time, propagator: Given = ..., *, steps: int = ..., estimator: str = ...
) -> float: ...
@overload
def energy(
    system: System,
    tau: Times,
    propagator: Given = ...,
    *,
    steps: int = ...,
    estimator: str = ...,
    digits: int | None = ...,
) -> Values: ...
def energy(
    system: System,
    tau: Times,
    propagator: Given = None,
    *,
    steps: int = 1,
    estimator: str = "hamiltonian",
    digits: int | None = None,
) -> Values:
    """The energy that a path integral of `steps` repeats of `propagator` has at total time `tau`.

    `estimator` is "hamiltonian", <H> where two steps join, or "thermodynamic", -d(log Z)/d tau.
    The default propagator is the exact one. The result is a float, or with `digits` an mpmath
    number; an array of tau gives an array. Under jit, vmap or grad, tau, the harmonic coupling and
    the propagator's parameters may be traced, and a value that would be refused gives NaN.
    """
    propagator, estimator = as_propagator(propagator, traced=True), as_estimator(estimator)
    system = solvable(system, traced=True)
    if needs_kernel(digits, tau, system.frequency_squared, numeric_weights(propagator)):
        return numeric.discrete_kernel(system, steps=steps, estimator=estimator)(tau, propagator)
    taus = as_taus(tau)
    return shaped(energy_table(system, taus, propagator, steps, digits, [estimator])[0], tau)


def energy_table(
    system: System,
    taus: Sequence[Fraction],
    propagator: Propagator,
    steps: int,
    digits: int | None,
    estimators: Sequence[str],
) -> list[list[Any]]:
    """One list of energies for each estimator."""
    system, steps, wanted = solvable(system), as_steps(steps), as_digits(digits, system)
    propagator = as_propagator(propagator)
    table = np.full((len(estimators), len(taus)), np.nan, dtype=object)
    if digits is None and len(taus) >= MANY and _suits_kernel(system, taus, propagator):
        for row, name in zip(table, estimators, strict=True):
            kernel = numeric.discrete_kernel(system, steps=steps, estimator=name)
            row[:] = np.asarray(kernel(np.array(taus, float), propagator)).tolist()

    def fill_in(i: int) -> None:
        both = energies(system, taus[i], propagator, steps, wanted)
        table[:, i] = [result(both[name], digits) for name in estimators]

    each(fill_in, np.flatnonzero(~np.isfinite(table.astype(float)).all(axis=0)).tolist())
    return [list(row) for row in table]


def needs_kernel(digits: int | None, *inputs: object) -> bool:
    """Whether any of the inputs is traced, which only a kernel can follow."""
    traced = holds_tracer(inputs)
    if traced and digits is not None:
        raise InputError("digits cannot be used under jit, vmap or grad: leave it out.")
    return traced


def as_taus(tau: Any) -> list[Fraction]:
    """Every value in a number or an array of them."""
    return [positive("tau", value) for value in np.asarray(tau, dtype=object).flat]


def shaped(values: Sequence[Any], tau: Any) -> Any:
    """One value for a number, an array of the same shape for an array."""
    return np.array(values).reshape(np.shape(tau)) if np.ndim(tau) else values[0]


def each(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """map, with a progress bar."""
    if len(items) == 1:
        return [function(items[0])]
    results = []
    with progress("Exact values") as report:
        for item in items:
            results.append(function(item))
            report(len(results) / len(items))
    return results


def _suits_kernel(system: System, taus: Sequence[Fraction], propagator: Propagator) -> bool:
    """Whether float64 is safe: no negative weight to cancel, and no scale to underflow."""
    scales = min(taus), max(taus), system.frequency_squared
    return (
        all(has_kernel(n, system.dim) for n in system.species)
        and all(weight >= 0 for weight in numeric_weights(propagator))
        and all(1e-12 <= scale <= 1e12 for scale in scales)
    )
