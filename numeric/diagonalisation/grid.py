"""The basis of any confinement in one or two dimensions: its own orbitals, on a sinc grid.

Two electrons take all pairs of orbitals, so that only the grid limits them. More take the
determinants of low one-body energy. Each size has a finer and wider grid, and a higher cut.

No basis of smooth orbitals holds the cusp of the Coulomb force. It lacks the collisions at relative
momenta above some k, and in second order these act as the contact force

    -pi (strength / k)^2 delta(r)

(compare Giner et al., J. Chem. Phys. 149, 194301 (2018)), which is added. For two electrons k is
that of the grid. With a cut in energy, k is the local momentum of a pair that has all the energy
which its spectators leave. The rounded cusp is then too high by the factor 1 + strength / k, so the
contact force is divided by that.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from math import ceil, comb, inf, pi
from threading import RLock
from typing import Annotated, Any, NamedTuple, TypeVar, cast

import numpy as np
from scipy.fft import dct
from scipy.sparse.linalg import LinearOperator

from fermibeads.model import Coulomb, Gaussian, InputError, PairPotential
from fermibeads.model.landscape import KINK, Landscape, points_of
from fermibeads.numeric.diagonalisation.basis import (
    Basis,
    Cost,
    Density,
    Poll,
    Sector,
    cost_of,
    padded,
    pair_potential,
)
from fermibeads.numeric.diagonalisation.determinants import Selection, SpectatorBlock
from fermibeads.numeric.diagonalisation.solver import (
    BlockOperator,
    Eigenstates,
    Hamiltonian,
    Matrix,
    Space,
)
from fermibeads.numeric.sinc import PIXELS, SincGrid, by_parity, heights_of, landscape_of, mirrors

# A square grid lacks the collisions that a round cut at this k would, in units of pi / spacing.
SQUARE = (pi / (1 + pi / 2)) ** 0.5
MAX_POINTS = 4000  # of a grid, since its orbitals come from a dense diagonalisation
STEP = 0.5  # the energy that one unit of an orbital's cost stands for, in quanta
TOLERANCE = 2e-4  # the largest residual. The error of an energy goes as its square.
FLOPS = 6e10  # the speed of a matrix product on one core, for estimates of the time
# At the edge of the grid an amplitude is exp(-decay). These are the decay at the size 0, and what
# each further size adds.
DECAY = 5.5, 0.6
LARGE = 400  # From this many points on, the force on two electrons is applied in single precision.
SHARPEST = 10  # the highest momentum of a pair that the sizes reach, in units of sqrt(quantum)
Method = TypeVar("Method", bound=Callable[..., Any])


class Orbitals(NamedTuple):
    """The lowest orbitals on one grid, and the pair force between its points."""

    energies: Annotated[np.ndarray, "orbital"]  # above the floor of the potential
    values: Annotated[np.ndarray, "orbital point"]  # The squares of each row sum to 1.
    labels: Annotated[np.ndarray, "orbital"]  # one bit for each parity
    costs: Annotated[np.ndarray, "orbital"]  # the energies above the lowest, in whole units of STEP
    force: Annotated[np.ndarray, "point point"]


def _kept(method: Method) -> Method:
    """Makes a method of `GridBasis` find each result once, in one thread, until `forget`."""

    @wraps(method)
    def remembered(self: "GridBasis", *arguments: int) -> Any:
        with self._lock:
            if (key := (method.__name__, *arguments)) not in self._store:
                self._store[key] = method(self, *arguments)
            return self._store[key]

    return cast(Method, remembered)


@dataclass(frozen=True, eq=False)
class GridBasis(Basis):
    """The determinants of a trap's own orbitals.

    The grids reach as far as the electrons do in the lowest `levels` of any spin.
    """

    levels: int = 2
    fastest = 0.35, 0.35  # A change counts as at least about a third of the one before.
    _lock: RLock = field(default_factory=RLock, init=False)

    def __post_init__(self) -> None:
        """Refuses a pair force whose high momenta matter, since the sizes would not show them.

        In second order they lower the energy by about the integral of |v(k)|^2 / k^2, where v(k) is
        the Fourier transform of the potential. That may be 1e-4 quanta at most.
        """
        if isinstance(self.system.interaction, PairPotential | Gaussian) and self.system.n > 1:
            r = np.linspace(0, 60, 2**16)
            values = pair_potential(self.system)((r + 1e-9) / self.quantum**0.5) / self.quantum
            k, waves = pi * np.arange(len(r)) / r[-1], r[1] * dct(values, 1)
            if (waves[k > SHARPEST] ** 2 / k[k > SHARPEST] ** 2).sum() / r[-1] > 1e-4:
                raise InputError(
                    "The pair potential has too narrow a feature for a diagonalisation on a grid: "
                    "widen it, or solve at a finite tau."
                )

    @cached_property
    def landscape(self) -> Landscape:
        """Where the trap is low, and how stiff it is."""
        return landscape_of(self.system)

    @cached_property
    def quantum(self) -> float:
        return float(np.hypot(self.landscape.omega, float(self.system.cyclotron) / 2))

    @property
    def floor(self) -> float:
        return self.system.n * self.landscape.floor

    @cached_property
    def mirrors(self) -> list[tuple[int, ...]]:
        """The reflections that leave the system unchanged."""
        return mirrors(self.system)

    @property
    def labels(self) -> range:
        return range(2 ** len(self.mirrors))

    def selection(self, sector: Sector, size: int) -> tuple[Selection, int]:
        """The determinants with a sector's spin and parities, and the cut on their cost."""
        species = (self.system.n, 0) if self._is_impenetrable else sector.species(self.system.n)
        orbitals = self.orbitals(size)
        after = orbitals.labels[:, None] ^ np.array(self.labels)
        cut = sum(orbitals.costs[:k].sum() for k in species) + self._extra_cost(size)
        return Selection(*species, orbitals.costs, after, sector.label), int(cut)

    def cost(self, sector: Sector, size: int, count: int) -> Cost:
        """An estimate of the work for one size. It is infinite if the grid is too large."""
        if not (grid := self._grid(size)):
            return Cost(inf, inf)
        n, points = self.system.n, grid.kept.shape[1]
        product = 2 * points**3 / FLOPS * (4 if self.system.has_field else 1)
        if n <= 2:
            found = cost_of(points**n / len(self.labels), n, count, 10)
            products = 3 + 25 * count * (n - 1)  # to find the orbitals, and for the iterations
            return Cost(found.seconds + products * product, found.bytes + 200 * points**2)
        selection, cut = self.selection(sector, size)
        pairs = len(self._pairs(size)) / len(self.labels)
        found = cost_of(selection.count(cut), n, count, 2 + pairs / 300)
        seconds = found.seconds + 5 * product + 200 * pairs**2 / 1e9  # with orbitals and integrals
        return Cost(seconds, found.bytes + 300 * pairs**2 + 200 * points**2)

    def hamiltonian(self, space: Space, size: int, node: int) -> Hamiltonian:
        diagonal = space.totals(self.orbitals(size).energies + self.landscape.floor)
        if self.system.n == 1:
            return diagonal, []
        cut = int(space.totals(space.selection.costs)[-1])
        matrices = [self._matrix(size, block, cut - block.spent) for block in space.pairs.blocks]
        return diagonal, [BlockOperator(space.pairs, matrices)]

    def energies(self, sector: Sector, size: int, count: int, poll: Poll) -> np.ndarray:
        copies = self._copies(sector)
        found = self.states(sector, size, ceil(count / copies), poll)[1]
        return padded(found.energies.repeat(copies), count)[None]

    def states(
        self, sector: Sector, size: int, count: int, poll: Poll = lambda: None
    ) -> tuple[Space, Eigenstates]:
        """The determinants of a sector, and their lowest states.

        The iteration starts from a rough solution among the cheapest thirtieth of the determinants.
        """
        if (known := self._store.get((sector, size))) and len(known.energies) >= count:
            return self.space(sector, size), known
        space = self.space(sector, size)
        costs = space.totals(space.selection.costs)
        cut = costs[len(costs) // 30] if len(costs) else 0
        few = Space(space.selection, space.rows[costs <= cut])
        start = np.zeros((0, 0), self.orbitals(size).values.dtype)
        start = self.solved(few, size, 0, start, count, 30 * TOLERANCE, poll).vectors
        found = self.solved(space, size, 0, start, count, TOLERANCE, poll)
        self._store[sector, size] = found
        return space, found

    def density(self, sector: Sector, size: int, index: int) -> Density:
        """The density of each spin in one level: a map, or on a symmetric line one half of it."""
        edges = np.array([np.linspace(x[0], x[-1], PIXELS + 1) for x in self.grid(0).axes])
        values = self.on_points(sector, size, index, list((edges[:, 1:] + edges[:, :-1]) / 2))
        if self.system.is_round and self.system.dim == 1:
            return Density(edges[0, PIXELS // 2 :], values[:, PIXELS // 2 :])
        return Density(edges, values)

    def on_points(
        self, sector: Sector, size: int, index: int, axes: list[np.ndarray]
    ) -> np.ndarray:
        """The density of each spin in one level, on a grid with these axes."""
        index, grid = index // self._copies(sector), self.grid(size)
        space, states = self.states(sector, size, index + 1)
        found = []
        for matrix in space.density_matrices(states.vectors[:, [index]])[0]:
            occupations, natural = np.linalg.eigh(matrix)
            counts = occupations > 1e-10
            psi = grid.interpolated(natural[:, counts].T @ self.orbitals(size).values, axes)
            found.append(np.tensordot(occupations[counts], abs(psi) ** 2, 1))
        if self._is_impenetrable:  # Each spin has its share, on average over the spin states.
            found = list(np.multiply.outer(sector.species(self.system.n), found[0]) / self.system.n)
        return np.array(found)

    @_kept
    def _grid(self, size: int) -> SincGrid | None:
        """The grid of one size, or None if it would have too many points."""
        h, decay = pi / self._momentum(size), DECAY[0] + DECAY[1] * size
        found = SincGrid.reaching(self.system, h, self._highest_energy, decay)
        return found if found and found.kept.shape[1] <= MAX_POINTS else None

    def grid(self, size: int) -> SincGrid:
        """The grid of a size whose `cost` is finite."""
        found = self._grid(size)
        assert found is not None
        return found

    @_kept
    def orbitals(self, size: int) -> Orbitals:
        """The orbitals that the determinants of one size may use."""
        grid, force = self.grid(size), self.system.interaction
        h = grid.kinetic_energy(self.landscape.centre, float(self.system.cyclotron))[0]
        h += grid.potential(self.landscape)
        energies, vectors, labels = by_parity(h, list(map(grid.reflection, self.mirrors)))
        # The offset keeps the equal levels of a harmonic trap away from the edge between two costs.
        costs = np.floor((energies - energies[0]) / (STEP * self.quantum) + 0.43).astype(int)
        count = (costs <= costs[self.system.n - 1] + self._extra_cost(size)).sum()
        pairs = grid.pair_potential(pair_potential(self.system), isinstance(force, Coulomb))
        pairs += self._contact(grid) / grid.spacing**2 * np.eye(len(pairs))
        values = np.ascontiguousarray(vectors.T[:count])
        return Orbitals(energies[:count], values, labels[:count], costs[:count], pairs)

    def _contact(self, grid: SincGrid) -> float:
        """The weight of the contact force that stands for the collisions which the grid lacks.

        It stops growing at strength / k = 1, where electrons hardly meet anyway.
        """
        return -pi * min(self._cusp * grid.spacing / (SQUARE * pi), 1) ** 2

    @property
    def _cusp(self) -> float:
        """The strength of the Coulomb force in the plane, or 0 if the wave function has no cusp."""
        force, is_plane = self.system.interaction, self.system.dim == 2
        return float(force.coupling(2)) if isinstance(force, Coulomb) and is_plane else 0

    def _matrix(self, size: int, block: SpectatorBlock, room: int) -> Matrix:
        """The pair force between the states of a block, whose orbitals may cost up to `room`."""
        orbitals, (p, r) = self.orbitals(size), block.orbitals
        if self.system.n == 2:
            return _on_the_grid(orbitals, block)
        label = int(orbitals.labels[p[0]] ^ orbitals.labels[r[0]])
        places, integrals = self._integrals(size, label)
        matrix = integrals[np.ix_(places[p, r], places[p, r])]
        if block.has_like_spins:
            return matrix - integrals[np.ix_(places[p, r], places[r, p])]
        if not self._cusp:
            return matrix
        # Unlike spins meet. They get the contact force for x = strength / k at the local momentum
        # k that the cut allows, less what the grid's own force already holds.
        grid = self.grid(size)
        energy = 2 * orbitals.energies[0] + (room + 0.5) * STEP * self.quantum
        heights = heights_of(self.landscape, grid.points)
        x = self._cusp / np.maximum(energy - 2 * heights - self.quantum / 2, self.quantum) ** 0.5
        contact = np.minimum(-pi * x * x / (1 + x) - self._contact(grid), 0) / grid.spacing**2
        on_top = orbitals.values[p] * orbitals.values[r]
        return matrix + on_top.conj() * contact @ on_top.T

    def _pairs(self, size: int) -> Annotated[np.ndarray, "pair orbital"]:
        """All pairs of orbitals that a determinant of any spin may have."""
        costs = self.orbitals(size).costs
        most = costs[self.system.n - 2 : self.system.n].sum() + self._extra_cost(size)
        return np.argwhere(costs[:, None] + costs <= most)

    @_kept
    def _integrals(self, size: int, label: int) -> tuple[np.ndarray, np.ndarray]:
        """The place of each pair of orbitals with these parities, and <pr|v|qs> between them."""
        (_, psi, labels, _, force), pairs = self.orbitals(size), self._pairs(size)
        p, r = pairs[labels[pairs[:, 0]] ^ labels[pairs[:, 1]] == label].T
        places, matrix = np.zeros((len(psi),) * 2, int), np.zeros((len(p),) * 2, psi.dtype)
        places[p, r], second = np.arange(len(p)), psi[r]
        for first in np.unique(p[p <= r]):
            rows, fields = (p == first) & (p <= r), psi[first].conj() * psi @ force
            matrix[rows] = second[rows].conj() @ (fields[p] * second).T
        # The other half follows by exchanging the two electrons.
        matrix[p > r] = matrix[places[r, p][p > r]][:, places[r, p]]
        return places, matrix

    def _extra_cost(self, size: int) -> int:
        """How much more a determinant may cost than the cheapest one."""
        if self.system.n <= 2:
            return 10**4  # Two electrons take all pairs of orbitals.
        # On a line the determinants grow slowly in number, so the cut may rise geometrically.
        quanta = 4 + 2 * size if self.system.dim == 2 else 10 * 1.4**size
        return round(quanta / STEP)

    def _momentum(self, size: int) -> float:
        """The highest momentum along an axis that the grid of a size must hold."""
        landscape = self.landscape
        # The curvature at a kink is infinite, so there the mean curvature stands in for it.
        sharpest = landscape.fastest if landscape.roughness < KINK else max(landscape.frequencies)
        sharpest, field = max(float(sharpest), self._stiffness), abs(float(self.system.cyclotron))
        unit, top = np.hypot(sharpest, field / 2), self._highest_energy
        low = points_of(landscape.axes)[:, landscape.heights <= top] - landscape.centre[:, None]
        gauge = field / 2 * abs(low).max()  # the largest vector potential where electrons go
        # For two electrons the grid alone converges, so it starts four quanta above them and gets
        # finer by a fixed factor. More electrons need the highest orbital that the cut allows.
        if self.system.n <= 2:
            return float((2 * top + 8 * unit) ** 0.5 * 1.17**size + gauge)
        return float((2 * (top + self._extra_cost(size) * STEP * unit)) ** 0.5 + gauge)

    @cached_property
    def _stiffness(self) -> float:
        """A frequency that stands for the sharpest bend of a pair potential that is no power."""
        if not isinstance(self.system.interaction, PairPotential | Gaussian):
            return 0
        r, h = np.linspace(1e-9, 60 / self.quantum**0.5, 4000, retstep=True)
        return float(abs(np.diff(pair_potential(self.system)(r), 2)).max() ** 0.5 / h / 2)

    @cached_property
    def _highest_energy(self) -> float:
        """The highest energy of one electron in a wanted level, above the floor of the trap.

        The zero-point energy of the field is left out. The estimate is the energy below which there
        are enough orbitals, by the volume of phase space, plus the repulsion of the others. For a
        force that holds a pair apart, it is at least the height of the trap at that distance.
        """
        landscape, n, dim = self.landscape, self.system.n, self.system.dim
        wanted, cell = n + self.levels - 1, np.prod([x[1] - x[0] for x in landscape.axes])
        heights, energy = landscape.heights.ravel(), landscape.omega / 2

        def orbitals_below(energy: float) -> float:
            momenta = np.sqrt(2 * (energy - heights[heights < energy]))
            return float(cell * (momenta / pi if dim == 1 else momenta**2 / (4 * pi)).sum())

        while orbitals_below(energy) < wanted:
            energy *= 1.1
        r = np.linspace(1, 60, 4000) / landscape.omega**0.5
        pairs, trap = pair_potential(self.system)(r), (landscape.omega * r) ** 2 / 4
        nearest = (whole := pairs + trap).argmin()
        energy += (n - 1) * max(pairs[nearest], 0)
        if isinstance(self.system.interaction, Coulomb | None):
            return float(energy)
        # A pair that is held apart moves as a whole, so its tails reach twice as high in the trap.
        apart = trap[whole <= whole[nearest] + min(self.levels, 3) * landscape.omega].max()
        return float(max(energy, (n - 1) * apart))

    @property
    def _is_impenetrable(self) -> bool:
        """Whether the electrons repel by Coulomb's force on a line, so that they cannot pass.

        Then every spin has the levels of polarised electrons.
        """
        force = self.system.interaction
        return self.system.dim == 1 and isinstance(force, Coulomb) and force.coupling(2) > 0

    def _copies(self, sector: Sector) -> int:
        """How many states of a sector each computed level stands for.

        For impenetrable electrons it is the number of multiplets with that spin, and otherwise 1.
        """
        n, down = self.system.n, sector.species(self.system.n)[1]
        return comb(n, down) - comb(n, down - 1) if self._is_impenetrable and down else 1


def _on_the_grid(orbitals: Orbitals, block: SpectatorBlock) -> Matrix:
    """The force between two electrons, as an operator that multiplies their wave function.

    It transforms to the points of the grid and back, so no integrals are stored.
    """
    psi, force = orbitals.values[: block.orbitals.max() + 1], orbitals.force
    if len(force) > LARGE:
        psi, force = psi.astype("F" if np.iscomplexobj(psi) else "f"), force.astype("f")

    def applied(vector: np.ndarray) -> np.ndarray:
        amplitudes = np.zeros((len(psi),) * 2, psi.dtype)
        amplitudes[*block.orbitals] = vector.ravel()
        amplitudes = amplitudes - amplitudes.T if block.has_like_spins else amplitudes
        pushed = force * (psi.T @ amplitudes @ psi)
        return np.asarray((psi.conj() @ pushed @ psi.conj().T)[*block.orbitals])

    return LinearOperator((len(block.orbitals.T),) * 2, applied, dtype=psi.dtype)
