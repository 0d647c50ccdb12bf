"""What the ranking of states asks of a basis: a sequence of sizes whose energies converge.

One basis may serve several magnetic fields, which are called its nodes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from math import comb
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np

from fermibeads.model import Coulomb, Gaussian, Harmonic, InputError, PairPotential, System
from fermibeads.model.errors import untraced
from fermibeads.model.oscillator import quanta
from fermibeads.numeric.diagonalisation.determinants import Selection, Vectors
from fermibeads.numeric.diagonalisation.solver import Eigenstates, Hamiltonian, Space, lowest
from fermibeads.numeric.sinc import Radial

Poll = Callable[[], object]  # called now and then during long work, which it may cancel by raising
# Seconds and bytes for each way to take a pair out of a determinant. They were measured on one
# core, and choose among methods in place of a clock, so that a result does not depend on the load.
SET_UP, ITERATIONS, BYTES = 1.5e-7, 1.2e-7, 100
VECTOR_BYTES = 700  # the memory of Davidson's subspace, for each determinant and state
BATCH = 4096  # A user's pair potential gets so many distances at once, so it is compiled only once.


class Sector(NamedTuple):
    """A total spin and a symmetry, which the Hamiltonian conserves."""

    unpaired: int  # twice the spin
    label: int  # the angular momentum in a round trap, and otherwise one bit for each parity

    def species(self, n: int) -> tuple[int, int]:
        """The numbers of spin up and of spin down in the member with the highest S_z."""
        return (n + self.unpaired) // 2, (n - self.unpaired) // 2


class Cost(NamedTuple):
    """An estimate of the time and the memory that one diagonalisation needs."""

    seconds: float
    bytes: float


class Density(NamedTuple):
    """A distribution, as averages over bins of the radius or as values at the middles of pixels."""

    edges: np.ndarray
    values: Annotated[np.ndarray, "spin ..."]


@dataclass(frozen=True, eq=False)
class Basis(ABC):
    """The determinants and integrals of one system, at each of the sizes 0, 1, 2 and so on."""

    system: System
    # The store holds integrals and states that later sizes can use again.
    _store: dict[Any, Any] = field(default_factory=dict, init=False)
    # These are the least ratios of successive changes that `error_of` believes.
    fastest: ClassVar[tuple[float, float]]

    def __reduce__(self) -> tuple[Any, ...]:
        """A basis is pickled without what it has stored."""
        return type(self), tuple(getattr(self, f.name) for f in fields(self) if f.init)

    def forget(self) -> None:
        """Frees the integrals and the states that the basis has stored."""
        self._store.clear()

    @property
    def floor(self) -> float:
        """The energy of all electrons at the bottom of the trap."""
        return 0

    @property
    @abstractmethod
    def quantum(self) -> float:
        """The typical spacing of the orbital energies."""

    @property
    @abstractmethod
    def labels(self) -> Sequence[int] | None:
        """The labels of the symmetries that states may have, or None for all angular momenta."""

    @abstractmethod
    def selection(self, sector: Sector, size: int) -> tuple[Selection, int]:
        """The determinants of the sector, and the highest cost that this size allows them."""

    @abstractmethod
    def hamiltonian(self, space: Space, size: int, node: int) -> Hamiltonian:
        """The Hamiltonian among the determinants of a space, at the field of one node."""

    @abstractmethod
    def cost(self, sector: Sector, size: int, count: int) -> Cost:
        """An estimate of what `energies` would need. Making it takes next to no time."""

    @abstractmethod
    def energies(self, sector: Sector, size: int, count: int, poll: Poll) -> np.ndarray:
        """The lowest energies, by node and level. A level that the size lacks is infinite."""

    @abstractmethod
    def density(self, sector: Sector, size: int, index: int) -> Density:
        """The density of each spin in one level, in the member with the highest S_z."""

    def typical_work(self, unpaired: int, label: int | None) -> list[tuple[Sector, int]]:
        """Sectors and sizes that stand for the least work of ranking a spin's states."""
        sector = Sector(unpaired, label or 0)
        return [(sector, self._needed_size(sector))]

    def _needed_size(self, sector: Sector) -> int:
        """A guess of the first size that holds the cloud, from the quanta by which it swells."""
        n, dim = self.system.n, self.system.dim
        shells = sum(quanta(k, dim)[:k].sum() for k in sector.species(n))
        free = max(shells, abs(sector.label) if self.labels is None else 0) + n * dim / 2
        return max(round(1 + 0.7 * self._swollen(free, self.quantum)[0]), 2)

    def _swollen(self, free: float, quantum: float) -> tuple[float, float]:
        """Roughly the quanta by which the pair force swells a cloud, and the force's own energy.

        Without the force the cloud has `free` quanta. If its mean square radius grows by the factor
        g, they become free (g + 1 / g) / 2. The g of the least total energy is taken.
        """
        n, growth = self.system.n, np.geomspace(1, 30, 200)  # of the mean square radius
        distances = np.sqrt(growth * free / max(n - 1, 1) / quantum)
        swelling = free * ((growth + 1 / growth) / 2 - 1)
        pairs = comb(n, 2) * pair_potential(self.system)(distances) / quantum
        best = (swelling + pairs).argmin()
        return float(swelling[best]), float(pairs[best])

    def space(self, sector: Sector, size: int) -> Space:
        """The determinants of a sector at one size."""
        selection, cut = self.selection(sector, size)
        return Space(selection, selection.determinants(cut))

    def solved(
        self,
        space: Space,
        size: int,
        node: int,
        start: Vectors,
        count: int,
        tolerance: float,
        poll: Poll,
    ) -> Eigenstates:
        """The lowest states in a space. The `tolerance` is relative to the pair force."""
        if not len(space.rows):
            return Eigenstates(np.zeros(0), start[:0, :0])
        # The pair force counts by how much it varies over the usual distances, up to one quantum.
        values = pair_potential(self.system)(np.linspace(0.7, 3, 20) / self.quantum**0.5)
        force = float(np.clip(np.ptp(values), 1e-5 * self.quantum, self.quantum))
        hamiltonian = self.hamiltonian(space, size, node)
        return lowest(space, hamiltonian, start, count, tolerance * force, force, poll)


def cost_of(determinants: float, n: int, count: int, solutions: float) -> Cost:
    """The cost of `count` states of n electrons among so many determinants.

    `solutions` is the work of the iterations, in units of one solution in a round trap.
    """
    pairs = determinants * max(comb(n, 2), 1)
    seconds = pairs * (SET_UP + ITERATIONS * count * solutions)
    return Cost(seconds, pairs * (BYTES + 20 * count) + determinants * count * VECTOR_BYTES)


def padded(energies: np.ndarray, count: int) -> np.ndarray:
    """Exactly `count` energies, of which those that do not exist are infinite."""
    return np.append(energies, np.full(count, np.inf))[:count]


@cache
def pair_potential(system: System) -> Radial:
    """The energy of two electrons as a function of their distance. Refuses a singular force."""
    force = system.interaction if system.n > 1 else None
    if isinstance(force, PairPotential):
        return _bounded(force)
    if isinstance(force, Gaussian):
        return lambda r: force.height(system.dim) * np.exp(-((r / float(force.width)) ** 2))
    if force is None:
        return np.zeros_like
    coupling = float(force.coupling(system.n))
    if not (isinstance(force, Harmonic) or (isinstance(force, Coulomb) and coupling >= 0)):
        raise InputError(
            "A diagonalisation takes a repulsive Coulomb force, or a pair force that is finite "
            "at contact: solve this system at a finite tau."
        )
    return lambda r: coupling * r ** float(force.power)


def _bounded(force: PairPotential) -> Radial:
    """A user's pair potential as a function of NumPy arrays. Refuses one that is not finite."""
    import jax

    compiled = jax.jit(jax.vmap(force.function))

    def potential(r: np.ndarray) -> np.ndarray:
        batches = np.resize(r, (1 + r.size // BATCH, BATCH))
        with jax.enable_x64(True):
            untraced("The pair potential", values := list(map(compiled, batches)))
        return np.resize(np.array(values, float).reshape(batches.shape), r.shape)

    # A potential that is finite at contact is the same at the distances 1e-9 and 1e-8.
    values = potential(np.geomspace(1e-9, 30, 200))
    if not np.isfinite(values).all() or abs(values[0] - values[20]) > 1e-3 * (1 + abs(values[20])):
        raise InputError(
            "A diagonalisation takes Coulomb, or a PairPotential that is finite everywhere, at "
            "contact too: solve this system at a finite tau."
        )
    return potential
