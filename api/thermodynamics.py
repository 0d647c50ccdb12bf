"""Exact thermodynamics in the continuum."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar, overload

import numpy as np

from fermibeads.energies import as_taus, each, needs_kernel, shaped
from fermibeads.model import System
from fermibeads.model.arguments import is_bose, solvable
from fermibeads.model.notebook import table_html
from fermibeads.model.tracing import Tree
from fermibeads.numeric.annotations import Time, Times, Values
from fermibeads.numeric.precision import as_digits, result
from fermibeads.numeric.thermal import permutation_sign, thermodynamics

QUANTITIES = ("log_z", "energy", "free_energy", "entropy", "heat_capacity")
Value = TypeVar("Value", covariant=True)


@dataclass(frozen=True)
class Thermo(Tree, Generic[Value]):
    """The canonical ensemble at temperature 1 / tau, with Boltzmann's constant 1."""

    system: System = field(repr=False)
    digits: int | None = field(repr=False)
    tau: Times
    log_z: Value
    energy: Value
    free_energy: Value
    entropy: Value
    heat_capacity: Value

    @cached_property
    def permutation_sign(self) -> Value:
        """Z_F / Z_B, the average sign that sampling permutations would have. Found on first use."""
        sign: Value = _permutation_sign(self.system, self.tau, self.digits)
        return sign

    def _branches(self) -> tuple[str, ...]:
        return "system", "tau", *QUANTITIES, "permutation_sign"

    def _repr_html_(self) -> str:
        names = "tau", *QUANTITIES
        columns = (np.ravel(getattr(self, name)).tolist() for name in names)
        rows = [
            dict(zip(names, row, strict=True), unit="trap") for row in zip(*columns, strict=True)
        ]
        return table_html(rows, [*names, "unit"])


@overload
def thermo(system: System, tau: Time, *, statistics: str = ...) -> Thermo[float]: ...
@overload
def thermo(
    system: System, tau: Times, *, statistics: str = ..., digits: int | None = ...
) -> Thermo[Values]: ...
def thermo(
    system: System, tau: Times, *, statistics: str = "fermi", digits: int | None = None
) -> Thermo[Values]:
    """log Z, energy, free energy, entropy and heat capacity at inverse temperature `tau`.

    `statistics` is "fermi" or "bose". Each quantity is a float, or with `digits` an mpmath number,
    which cannot underflow; an array of tau gives arrays. Under jit, vmap or grad, tau and the
    harmonic coupling may be traced, and a value that would be refused gives NaN.
    """
    system, bose = solvable(system, traced=True), is_bose(statistics)
    if needs_kernel(digits, tau, system.frequency_squared):
        from fermibeads.numeric.kernels import traced_thermodynamics

        return Thermo(system, digits, **traced_thermodynamics(system, tau, bose))
    wanted = as_digits(digits, system)
    rows = each(lambda one: thermodynamics(system, one, wanted, bose), as_taus(tau))
    columns = (shaped([result(row[name], digits) for row in rows], tau) for name in QUANTITIES)
    return Thermo(system, digits, tau, *columns)


def _permutation_sign(system: System, tau: Times, digits: int | None) -> Any:
    if needs_kernel(digits, tau, system.frequency_squared):
        from fermibeads.numeric.kernels import traced_sign

        return traced_sign(system, tau)
    wanted = as_digits(digits, system)
    signs = each(lambda one: permutation_sign(system, one, wanted), as_taus(tau))
    return shaped([result(sign, digits) for sign in signs], tau)
