"""What is being computed, as plain frozen data. Imports neither SymPy nor JAX."""

from fermibeads.model.confinements import DoubleWell, Ring, Tabulated
from fermibeads.model.dressings import Dressed, Dressing, dressed
from fermibeads.model.errors import InputError
from fermibeads.model.interactions import (
    Coulomb,
    Dipolar,
    Gaussian,
    Harmonic,
    Interaction,
    PairPotential,
)
from fermibeads.model.propagators import (
    bb3,
    bb4,
    bb5,
    chin,
    exact,
    fourth_order,
    matched,
    pa,
    suzuki_chin,
    takahashi_imada,
    vb2,
    vb3,
)
from fermibeads.model.stages import Propagator, Stage
from fermibeads.model.system import System

__all__ = [
    "Coulomb",
    "Dipolar",
    "DoubleWell",
    "Dressed",
    "Dressing",
    "Gaussian",
    "Harmonic",
    "InputError",
    "Interaction",
    "PairPotential",
    "Propagator",
    "Ring",
    "Stage",
    "System",
    "Tabulated",
    "bb3",
    "bb4",
    "bb5",
    "chin",
    "dressed",
    "exact",
    "fourth_order",
    "matched",
    "pa",
    "suzuki_chin",
    "takahashi_imada",
    "vb2",
    "vb3",
]
