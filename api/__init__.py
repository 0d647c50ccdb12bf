"""Path integrals of trapped fermions, three ways that check one another.

Units are the trap's: hbar = m = omega = 1. SymPy and JAX load when first needed.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fermibeads.model import (
    Coulomb,
    Dipolar,
    Dressed,
    Dressing,
    Harmonic,
    InputError,
    PairPotential,
    Propagator,
    Stage,
    System,
    bb3,
    bb4,
    bb5,
    dressed,
    exact,
    fourth_order,
    matched,
    pa,
    vb2,
    vb3,
)

if TYPE_CHECKING:
    from fermibeads import mc, numeric, plot, symbolic
    from fermibeads.mc import sample
    from fermibeads.methods.distributions import density, pair_distribution
    from fermibeads.methods.energies import energy
    from fermibeads.methods.optimum import optimize
    from fermibeads.methods.solving import solve
    from fermibeads.methods.thermodynamics import thermo
    from fermibeads.runs import Grid, load, resume, save, study
    from fermibeads.runs.addition import addition_spectrum

_SUBMODULES = ("mc", "numeric", "plot", "symbolic")
_HOMES: dict[str, str] = {
    "Grid": "runs",
    "addition_spectrum": "runs.addition",
    "density": "methods.distributions",
    "energy": "methods.energies",
    "load": "runs",
    "optimize": "methods.optimum",
    "pair_distribution": "methods.distributions",
    "resume": "runs",
    "sample": "mc",
    "save": "runs",
    "solve": "methods.solving",
    "study": "runs",
    "thermo": "methods.thermodynamics",
}

__all__ = [
    "Coulomb",
    "Dipolar",
    "Dressed",
    "Dressing",
    "Grid",
    "Harmonic",
    "InputError",
    "PairPotential",
    "Propagator",
    "Stage",
    "System",
    "addition_spectrum",
    "bb3",
    "bb4",
    "bb5",
    "density",
    "dressed",
    "energy",
    "exact",
    "fourth_order",
    "load",
    "matched",
    "mc",
    "numeric",
    "optimize",
    "pa",
    "pair_distribution",
    "plot",
    "resume",
    "sample",
    "save",
    "solve",
    "study",
    "symbolic",
    "thermo",
    "vb2",
    "vb3",
]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"fermibeads.{name}")
    if name in _HOMES:
        return getattr(import_module(f"fermibeads.{_HOMES[name]}"), name)
    if name == "__version__":
        return import_module("importlib.metadata").version("fermibeads")
    raise AttributeError(f"module 'fermibeads' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
