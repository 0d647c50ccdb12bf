"""The exact energy of a path integral, and exact thermodynamics: `energy` and `thermo`.

Each takes one of three routes. A system in a confinement is solved on a grid. Traced arguments, and
long arrays of tau, go to a JAX kernel. Everything else is summed in precise arithmetic.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Generic, TypeVar, overload

import numpy as np

from fermibeads import numeric
from fermibeads.model import InputError, Propagator, System
from fermibeads.model.arguments import (
    FERMI,
    Statistics,
    Temperature,
    as_estimator,
    as_steps,
    as_system,
    as_xi,
    inverse_temperatures,
    numbers_of,
    propagator_for,
    solvable,
)
from fermibeads.model.errors import positive, untraced
from fermibeads.model.quantities import in_other_units, with_zeeman
from fermibeads.model.rows import Row, system_columns
from fermibeads.model.stages import numeric_weights
from fermibeads.model.tracing import Tree, holds_tracer
from fermibeads.numeric.codegen import has_kernel
from fermibeads.numeric.discrete import energies
from fermibeads.numeric.ideal_gas import IdealGas, ideal_gas
from fermibeads.numeric.one_body import Step
from fermibeads.numeric.precision import Given, Real, Time, Times, Values, as_digits, result
from fermibeads.numeric.thermal import permutation_sign, superfluid_fraction, thermodynamics
from fermibeads.support.notebook import Tabular
from fermibeads.support.terminal import tracked

MANY = 1000  # From this many values of tau on, deriving and compiling a kernel repays its time.
QUANTITIES = ("log_z", "energy", "free_energy", "entropy", "heat_capacity")
FIELDS = (*QUANTITIES, "magnetisation")
Value = TypeVar("Value", covariant=True)


class GridWarning(UserWarning):
    """Warns that a grid or a basis is too coarse, or that a table of the potential is too small."""


@overload
def energy(
    system: System,
    tau: Time,
    propagator: Given = ...,
    *,
    steps: int = ...,
    estimator: str = ...,
    statistics: Statistics = ...,
) -> float: ...
@overload
def energy(
    system: System,
    tau: Times | None = ...,
    propagator: Given = ...,
    *,
    temperature: Temperature = ...,
    steps: int = ...,
    estimator: str = ...,
    statistics: Statistics = ...,
    digits: int | None = ...,
) -> Values: ...
def energy(
    system: System,
    tau: Times | None = None,
    propagator: Given = None,
    *,
    temperature: Temperature = None,
    steps: int = 1,
    estimator: str = "hamiltonian",
    statistics: Statistics = "fermi",
    digits: int | None = None,
) -> Values:
    r"""The exact energy of a discrete path integral.

    Under jit, vmap or grad, tau, the harmonic coupling, the frequencies, the field and the
    propagator's parameters may be traced, and a value that would be refused gives NaN.

    The limits are those of `thermo`. Both energies converge at the order of the propagator, and the
    Hamiltonian one at twice that order as tau grows. A step at which negative weights make the path
    integral diverge is refused.

    Args:
        system: A system with no pair force, or with a harmonic one in a harmonic trap.
        tau: The inverse temperature in units of 1 / (hbar omega), or an array of them.
        temperature: A temperature such as "4K" in place of tau, for a system with a `trap`.
        propagator: The short-time propagator. The default is the exact one, which gives the energy
            of the Hamiltonian itself.
        steps: How often the propagator repeats.
        estimator: "hamiltonian", the mean of H where two steps join, or "thermodynamic",
            $-d \log Z / d\tau$.
        statistics: "fermi", "bose" or a number xi.
        digits: If given, the results are mpmath numbers with this many right digits.

    Returns:
        The energy in units of hbar omega, in the shape of `tau`.

    Examples:
        >>> round(fb.energy(fb.System(4), 6, fb.pa(), steps=8, statistics="bose"), 9)
        4.014395406
    """
    tau = inverse_temperatures(system, tau, temperature)
    system = system if is_confined(system) else solvable(system, traced=True)
    estimator, xi = as_estimator(estimator), as_xi(statistics)
    propagator = propagator_for(system, propagator, traced=True)
    inputs = () if system.confinement else (tau, numbers_of(system), numeric_weights(propagator))
    if needs_kernel(digits, *inputs):
        kernel = numeric.discrete_kernel(system, steps=steps, estimator=estimator, statistics=xi)
        return exact_values(system, tau, {estimator: kernel(tau, propagator)})[estimator]
    (values,) = energy_table(system, as_taus(tau), propagator, steps, digits, [estimator], xi)
    return shaped([exact_values(system, tau, {estimator: x})[estimator] for x in values], tau)


def exact_values(system: System, tau: Times, values: Row) -> Row:
    """Exact values in trap units, with the Zeeman energy that the system's material gives them."""
    place = {"up": system.up, "down": system.down, "field": system.cyclotron, "tau": tau}
    shifted = with_zeeman(values | place, system.units)
    return {name: shifted[name] for name in values}


def energy_table(
    system: System,
    taus: Sequence[Fraction],
    propagator: Propagator,
    steps: int,
    digits: int | None,
    estimators: Sequence[str],
    xi: Fraction,
) -> list[list[Real]]:
    """A list of the energies at these tau for each estimator, without the Zeeman energy.

    In a confinement, "error" may be named as if it were an estimator.
    """
    if system.confinement:
        found = zip(ideal_gases(system, taus, xi, propagator, steps, digits), taus, strict=True)
        rows = [gas.at(float(tau)) for gas, tau in found]
        return [[row[name] for row in rows] for name in estimators]
    system, steps, wanted = solvable(system), as_steps(steps), as_digits(digits, system)
    propagator = propagator_for(system, propagator)
    table = np.full((len(estimators), len(taus)), np.nan, dtype=object)
    if digits is None and len(taus) >= MANY and _suits_kernel(system, taus, propagator, xi):
        for row, name in zip(table, estimators, strict=True):
            kernel = numeric.discrete_kernel(system, steps=steps, estimator=name, statistics=xi)
            row[:] = np.asarray(kernel(np.array(taus, float), propagator)).tolist()
    # Whatever no kernel has given is computed in precise arithmetic.
    missing = np.flatnonzero(~np.isfinite(table.astype(float)).all(axis=0)).tolist()
    for i in tracked("Exact values", missing):
        both = energies(system, taus[i], propagator, steps, xi, wanted)
        table[:, i] = [result(both[name], digits) for name in estimators]
    return [list(row) for row in table]


def needs_kernel(digits: int | None, *inputs: object) -> bool:
    """Whether any of the inputs is traced, which only a kernel can follow."""
    traced = holds_tracer(inputs)
    if traced and digits is not None:
        raise InputError("digits cannot be used under jit, vmap or grad: leave it out.")
    return traced


def as_taus(tau: Times) -> list[Fraction]:
    """Every value of a number or of an array, as a positive fraction."""
    return [positive("tau", value) for value in np.asarray(tau, dtype=object).flat]


def shaped(values: Sequence[Real], tau: Real) -> Real:
    """The values in the shape of tau: one value for a number, and an array for an array."""
    return np.array(values).reshape(np.shape(tau)) if np.ndim(tau) else values[0]


def _suits_kernel(
    system: System, taus: Sequence[Fraction], propagator: Propagator, xi: Fraction
) -> bool:
    """Whether float64 is safe: no negative weight can cancel, and no scale can underflow."""
    centre, inner = system.motions
    scales = min(taus), max(taus), *centre.squares, *inner.squares
    return (
        abs(xi) == 1
        and len(centre.counts) == 1
        and has_kernel(max(system.species), centre.counts)
        and all(weight >= 0 for weight in numeric_weights(propagator))
        and all(1e-12 <= scale <= 1e12 for scale in scales)
    )


@dataclass(frozen=True)
class Thermo(Tree, Tabular, Generic[Value]):
    """The canonical ensemble at temperature 1 / tau, with Boltzmann's constant 1."""

    system: System = field(repr=False)
    digits: int | None = field(repr=False)
    tau: Times
    log_z: Value
    energy: Value
    free_energy: Value
    entropy: Value
    heat_capacity: Value
    magnetisation: Value = 0.0  # type: ignore[assignment]
    xi: Fraction = field(default=FERMI, repr=False)
    error: Value = field(default=0.0, repr=False)  # type: ignore[assignment]

    @cached_property
    def permutation_sign(self) -> Value:
        """The average sign of sampling permutations, `Z(xi) / Z(|xi|)`, computed on first use."""
        sign: Value = _permutation_sign(self.system, self.tau, self.xi, self.digits)
        return sign

    @cached_property
    def superfluid_fraction(self) -> Value:
        """`1 - I / I_classical` about the z axis, computed on first use. It cannot be traced."""
        untraced("tau", self.tau)
        system, digits = as_system(self.system), self.digits
        wanted, taus = as_digits(digits, system), tracked("Exact values", as_taus(self.tau))
        found = [result(superfluid_fraction(system, tau, self.xi, wanted), digits) for tau in taus]
        fraction: Value = shaped(found, self.tau)
        return fraction

    def _branches(self) -> tuple[str, ...]:
        """The attributes that JAX treats as the leaves of this tree."""
        return "system", "tau", *FIELDS, "permutation_sign"

    def rows(self) -> list[Row]:
        """A row for each tau, in every unit that is known."""
        system, names = self.system, ("tau", *(FIELDS if self.system.has_field else QUANTITIES))
        columns = {name: np.ravel(getattr(self, name)).tolist() for name in names}
        columns["tau"] = list(map(float, columns["tau"]))
        for name in ("energy", "free_energy") if system.confinement else ():
            columns[f"{name}_error"] = np.ravel(self.error).tolist()  # type: ignore[call-overload]
        place = system_columns(system, self.xi)
        rows = (dict(zip(columns, x, strict=True)) for x in zip(*columns.values(), strict=True))
        return [in_other_units(place | row | {"unit": "trap"}, system.units) for row in rows]


@overload
def thermo(system: System, tau: Time, *, statistics: Statistics = ...) -> Thermo[float]: ...
@overload
def thermo(
    system: System,
    tau: Times | None = ...,
    *,
    temperature: Temperature = ...,
    statistics: Statistics = ...,
    digits: int | None = ...,
) -> Thermo[Values]: ...
def thermo(
    system: System,
    tau: Times | None = None,
    *,
    temperature: Temperature = None,
    statistics: Statistics = "fermi",
    digits: int | None = None,
) -> Thermo[Values]:
    r"""Exact thermodynamics in the continuum.

    Under jit, vmap or grad, tau, the harmonic coupling, the frequencies and the field may be
    traced, and a value that would be refused gives NaN.

    Without `digits` a result is the exact value rounded to a float. A float that you give means the
    decimal that it prints as, so use `Fraction(1, 3)` for a third. A sum that cancels by over 5000
    digits, as a cold magnetisation can, counts as 0.

    One spin may have 100,000 fermions, or 10,000 with unequal frequencies or a field. It may have
    10,000 particles with xi from 0 to 1, and 3000 with any other xi. `digits` goes up to 10,000 for
    30 particles of a spin, and otherwise to 1000.

    A confinement takes up to 300 particles of a spin and no `digits`. It may have one or two
    dimensions, or three if an axis separates. The levels come from a grid that grows until they
    converge, and a system that is too hot for that grid is refused.

    Args:
        system: A system with no pair force, or with a harmonic one in a harmonic trap.
        tau: The inverse temperature in units of 1 / (hbar omega), or an array of them.
        temperature: A temperature such as "4K" in place of tau, for a system with a `trap`.
        statistics: "fermi", "bose" or a number xi, which is the weight of each exchange.
        digits: If given, the results are mpmath numbers with this many right digits, which cannot
            underflow.

    Returns:
        `log_z`; `energy` and `free_energy` in units of hbar omega; `entropy` and `heat_capacity` in
        units of Boltzmann's constant; `magnetisation`, $-dF/dB$, in units of hbar;
        `permutation_sign`, $Z(\xi) / Z(|\xi|)$; and in a harmonic trap with no field
        `superfluid_fraction`, $1 - I / I_\mathrm{classical}$ about the z axis. Each has the shape
        of `tau`. In a confinement, `error` is what the grid and the spacing of a table leave in the
        two energies, and has that shape too.

    Examples:
        >>> round(fb.thermo(fb.System(6, field=0.8), tau=3).heat_capacity, 9)
        3.522414673
    """
    tau = inverse_temperatures(system, tau, temperature)
    system = system if is_confined(system) else solvable(system, traced=True)
    xi = as_xi(statistics)
    if system.confinement:
        taus, names = as_taus(tau), [*FIELDS, "error"]
        gases = ideal_gases(system, taus, xi, digits=digits)
        rows = [gas.at(float(one)) for gas, one in zip(gases, taus, strict=True)]
    elif needs_kernel(digits, tau, numbers_of(system)):
        from fermibeads.numeric.kernels import traced_thermodynamics

        values = traced_thermodynamics(system, tau, xi)
        return Thermo(system, digits, **exact_values(system, values["tau"], values), xi=xi)
    else:
        wanted, taus, names = as_digits(digits, system), as_taus(tau), [*FIELDS]
        each = tracked("Exact values", taus)
        rows = [thermodynamics(system, one, xi, wanted, digits is None) for one in each]
    rows = [exact_values(system, one, row) for one, row in zip(taus, rows, strict=True)]
    columns = {name: shaped([result(row[name], digits) for row in rows], tau) for name in names}
    return Thermo(system, digits, tau, **columns, xi=xi)


def _permutation_sign(system: System, tau: Times, xi: Fraction, digits: int | None) -> Real:
    """Z(xi) / Z(|xi|) in the shape of tau, by the same route as the other quantities."""
    if system.confinement:
        signed, unsigned = (thermo(system, tau, statistics=x).log_z for x in (xi, abs(xi)))
        return np.exp(signed - unsigned)
    if needs_kernel(digits, tau, numbers_of(system)):
        from fermibeads.numeric.kernels import traced_sign

        return traced_sign(system, tau, xi)
    wanted, taus = as_digits(digits, system), tracked("Exact values", as_taus(tau))
    return shaped([result(permutation_sign(system, one, xi, wanted), digits) for one in taus], tau)


def is_confined(system: object) -> bool:
    """Whether the argument is a system with a confinement in place of a harmonic trap."""
    return isinstance(system, System) and system.confinement is not None


def ideal_gases(
    system: System,
    taus: Sequence[Fraction | float],
    xi: Fraction,
    propagator: Propagator | str | None = None,
    steps: int = 1,
    digits: int | None = None,
    as_sampled: bool = False,
) -> list[IdealGas]:
    """The ensemble of a confined system at each tau. Warns of any doubt about the grids.

    With `as_sampled`, the exact propagator means the sampler's, which is exact only in the
    quadratic part of the potential.
    """
    if digits is not None:
        raise InputError("In a confinement the precision is that of a grid: leave out digits.")
    chosen, steps = propagator_for(as_system(system), propagator), as_steps(steps)
    if chosen.is_exact and not as_sampled:
        found = [ideal_gas(system, list(map(float, taus)), xi)] * len(taus) if taus else []
    else:
        each = map(float, tracked("Exact values", taus))
        found = [ideal_gas(system, [tau], xi, Step(chosen, tau / steps)) for tau in each]
    for text in dict.fromkeys(text for gas in found for text in gas.warnings):
        warnings.warn(text, GridWarning, stacklevel=3)
    return found
