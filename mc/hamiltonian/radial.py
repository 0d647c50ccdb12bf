"""Two particles in a round trap, solved exactly by their radial equation in rho = r / sqrt(2).

With psi = rho^l f, the equation for f is that of an s wave in 2 order + 2 dimensions, where order =
l + D/2 - 1. It is solved by finite volumes.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Annotated

import numpy as np

from fermibeads.mc.hamiltonian.forces import Force
from fermibeads.mc.hamiltonian.trap import Trap
from fermibeads.model import InputError, System
from fermibeads.model.arguments import FERMI

WAVES = 6  # Higher partial waves than these stay outside the core of the matched action.
POINTS = 2**16  # The force is sampled at this many points. A narrower feature goes unseen.
CELLS = 2048  # Each cell averages the force over 32 points, and the matrix stays quick to solve.
ROUGH = 2e-4  # Two extrapolations may differ by so many quanta in the lowest level of a wave.


@dataclass(frozen=True)
class RadialPair:
    """The lowest `count` states of each partial wave of a pair, in a trap of frequency omega."""

    force: Force
    orders: tuple[float, ...]
    omega: float
    count: int = 1

    @classmethod
    def of(cls, system: System, xi: Fraction = FERMI) -> "RadialPair":
        """A pair of the system's particles, in a round trap of its mean frequency.

        Like fermions meet only in odd waves, and like bosons in even ones. A field stiffens the
        trap, and the rotation that it adds commutes with the pair force.
        """
        waves = range(2 if system.dim == 1 else WAVES)
        exchange = xi if len(system.species) == 1 else 0
        orders = tuple(k + system.dim / 2 - 1 for k in waves if 1 + exchange * (-1) ** k)
        force = replace(Force.of(system), trap=Trap(None))
        return cls(force, orders, sum(map(math.sqrt, system.stiffnesses)) / system.dim)

    @cached_property
    def edge(self) -> float:
        """A rho beyond all states: three oscillator lengths past their last turning point."""
        rho, quanta = np.geomspace(0.1, 1000, 400), 2 * self.count + self.orders[-1] + 1
        total = (self.omega * rho) ** 2 / 2 + self.force.tabulated(2**0.5 * rho)[0]
        return float(rho[np.nanargmin(total)] + (np.sqrt(2 * quanta) + 3) / self.omega**0.5)

    @cached_property
    def table(self) -> Annotated[np.ndarray, "2 point"]:
        """Evenly spaced values of rho up to the edge, and the pair potential there."""
        rho = self.edge * (np.arange(POINTS) + 0.5) / POINTS
        with np.errstate(all="ignore"):
            return np.array([rho, np.fmin(self.force.tabulated(2**0.5 * rho)[0], 1e9)])

    @cached_property
    def levels(self) -> Annotated[np.ndarray, "wave level"]:
        """The energies of the relative motion, by Richardson's extrapolation from two grids.

        A finite force may be narrower than a cell. A third grid shows that, and it is then refused.
        """
        grids = (CELLS >> k for k in range(3 if self.force.contact_power < 0 else 2))
        found = np.array([[self._solve(k, cells, True) for k in self.orders] for cells in grids])
        levels = (4 * found[:-1] - found[1:]) / 3
        if np.ptp(levels[..., 0], axis=0).max() > ROUGH * self.omega:
            raise InputError("The pair potential is too narrow beside the trap: widen it.")
        return np.asarray(levels[0])

    @cached_property
    def probabilities(self) -> Annotated[np.ndarray, "cell level"]:
        """The probability of each cell, in the states of the lowest wave."""
        return np.asarray(self._solve(self.orders[0], CELLS, False)[1] ** 2)

    @cached_property
    def squares(self) -> Annotated[np.ndarray, "wave cell level"]:
        """The probability of each cell, in the states of every wave."""
        return np.array([self._solve(order, CELLS, False)[1] ** 2 for order in self.orders])

    def _solve(self, order: float, cells: int, levels_only: bool) -> np.ndarray:
        """The levels of one wave on this many cells, and their states unless `levels_only`."""
        from scipy.linalg import eigh_tridiagonal

        h = self.edge / cells
        rho, power = h * (np.arange(cells) + 0.5), 2 * order + 1
        # The area of a wall over the volume of a cell, as ratios that no power takes out of range.
        inner, outer = ((1 + side * h / (2 * rho)) ** power / (2 * h * h) for side in (-1, 1))
        inner[0] = 0
        # Weighed by rho, the mean over a cell is exact for 1 / r. An even wave on a line is flat.
        fine, tilt = self.table, min(power, 1)
        phi = (fine[0] ** tilt * fine[1]).reshape(cells, -1).mean(axis=1) / rho**tilt
        diagonal = inner + outer + (self.omega * rho) ** 2 / 2 + phi
        beside = -np.sqrt(outer[:-1] * inner[1:])
        wanted = "i", (0, self.count - 1)
        return eigh_tridiagonal(diagonal, beside, levels_only, *wanted, tol=1e-11)  # type: ignore


def is_lone_pair(system: System) -> bool:
    """Whether the system is two particles in a round trap."""
    return system.n == 2 and system.is_round
