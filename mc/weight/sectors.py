"""The lowest state of one symmetry, by configuration interaction among its lowest determinants.

A sector is an angular momentum in a round trap in the plane, which takes all determinants of the
least one-body energy: in a strong field, those of the lowest Landau level. In another harmonic trap
it is a number whose bits are the parities that H keeps, and takes some hundreds. A confinement may
have no symmetry, so its sectors are the lowest few states of that expansion.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from heapq import heappop, heappush
from itertools import groupby, islice
from typing import Annotated, NamedTuple

import numpy as np

from fermibeads.mc.weight.fillings import Product, fermi_shell, spin_states
from fermibeads.mc.weight.first_order import coulomb_matrix, one_body_matrix, plane_waves
from fermibeads.mc.weight.forces import Force
from fermibeads.mc.weight.grid_orbitals import GridOrbitals, lowest_orbitals
from fermibeads.mc.weight.hermite import quanta
from fermibeads.mc.weight.one_body import OneBody, orbitals_of
from fermibeads.model import InputError, System

MAX_PRODUCTS, MAX_ORBITALS = 1500, 32
MAX_DEGREE = {2: 31, 3: 8}
ENOUGH = 400  # products of one parity
KEPT_FILLINGS, KEPT_PRODUCTS = 32, 128  # in a trial state, at most
NEGLIGIBLE = 1e-4  # the weight that is then left out
FAITHFUL = 0.8  # the weight below which a trial state is likely to lie high
MINOR = 0.03  # of the largest weight: what is less is left to a collective Jastrow factor
MINOR_EACH = 0.002  # the same for each electron, since few have cheap determinants
EMPTY = 6, 10  # the least and the most orbitals of a confinement above the Fermi level
CLOSE, RIVALS = 0.1, 3  # states of a confinement within this gap compete, up to so many
DEGENERATE = 2e-4


class Configurations(NamedTuple):
    """A state. Its energies are in the units of `OneBody`, and without -field L / 2."""

    orbitals: Annotated[np.ndarray, "state orbital"] | GridOrbitals
    products: tuple[Product, ...]
    amplitudes: Annotated[np.ndarray, "product"]
    one_body: float
    coulomb: float  # the mean of sum 1 / r
    spread: float  # of the energies that the products can have, for a strength of 1
    weight: float = 1.0  # of its products, in the whole state
    least: float = 0.0  # of the largest weight, below which it drops products

    @property
    def is_faithful(self) -> bool:
        """Whether a trial state can hold enough of it, or leaves the rest to a Jastrow factor."""
        return self.least > 0 or self.pruned().weight >= FAITHFUL

    def pruned(self) -> "Configurations":
        """The weightiest products. Those of the same orbitals stay together, to keep the spin."""
        by_orbitals = defaultdict(list)
        for number, product in enumerate(self.products):
            by_orbitals[tuple(sorted(sum(product, ())))].append(number)
        kept: list[int] = []
        weights = abs(self.amplitudes) ** 2
        groups = sorted(by_orbitals.values(), key=lambda group: -weights[group].sum())
        for group in (
            g for g in groups if weights[g].sum() >= self.least * weights[groups[0]].sum()
        ):
            fillings = zip(*(self.products[i] for i in kept + group), strict=True)
            is_full = max(map(len, map(set, fillings))) > KEPT_FILLINGS
            if kept and (is_full or len(kept + group) > KEPT_PRODUCTS):
                break
            if 1 - weights[kept].sum() > NEGLIGIBLE:
                kept += group
        products, norm = (
            tuple(self.products[i] for i in kept),
            np.linalg.norm(self.amplitudes[kept]),
        )
        amplitudes = self.amplitudes[kept] / norm
        return self._replace(products=products, amplitudes=amplitudes, weight=float(norm**2))


def is_circular(system: System) -> bool:
    """Whether its sectors are angular momenta."""
    return system.dim == 2 and system.is_round


def sectors_of(system: System) -> range:
    """Those of any other trap. A field keeps only the product of the parities of x and y."""
    if system.confinement:
        return range(len(_confined_states(system)))
    return range(2 ** (system.dim - 1 if system.has_field else system.dim))


def lowest_in(system: System, sector: int) -> Configurations:
    """At the least total spin. In a round trap that depends on neither the force nor the field."""
    if is_circular(system):
        system = System(system.up, system.down)
    return _confined_states(system)[sector] if system.confinement else _lowest_in(system, sector)


def dilated(one_body: np.ndarray, coulomb: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least energy of a state that shrinks by a factor s, and that s, by Newton's method."""
    s = np.minimum((one_body / (coulomb + 1e-300)) ** (1 / 3), 1)
    for _ in range(8):
        s = s - (one_body * (s**4 - 1) + coulomb * s**3) / (
            4 * one_body * s**3 + 3 * coulomb * s**2
        )
    return one_body * (s**2 + s**-2) / 2 + coulomb * s, s


def least_quanta(system: System, angular_momentum: int) -> int:
    """Of free fermions in a round trap."""
    if system.n > MAX_ORBITALS or not (
        found := next(_rising(System(system.up, system.down), angular_momentum)[1], None)
    ):
        raise InputError(f"An angular momentum takes up to {MAX_ORBITALS} particles and shells.")
    return round(found[0])


@lru_cache(maxsize=1024)
def _lowest_in(system: System, sector: int) -> Configurations:
    one, circular = OneBody.of(system), is_circular(system)
    modes, rising = _rising(system, sector)
    found: list[tuple[float, Product]] = []
    for _, level in groupby(rising, lambda item: round(item[0], 9)):
        more = found + list(islice(level, MAX_PRODUCTS + 1))
        used = sorted({p for _, product in more for filling in product for p in filling})
        if len(more) > MAX_PRODUCTS or len(used) > MAX_ORBITALS:
            break
        found = more
        if (circular or len(found) >= ENOUGH) and spin_states(tuple(p for _, p in found)).size:
            break
    used = sorted({p for _, product in found for filling in product for p in filling})
    products = tuple(tuple(tuple(map(used.index, f)) for f in product) for _, product in found)
    if not products or not (states := spin_states(products)).size:
        raise InputError(
            f"This state needs over {MAX_PRODUCTS} determinants or {MAX_ORBITALS} orbitals: take "
            "fewer electrons, a higher spin or a lower angular momentum."
        )
    orbitals, degree = orbitals_of(one.modes(circular)[1], modes[used]), modes[used].sum(1).max()
    basis = with_phases(orbitals, system.dim) if circular or one.field else orbitals
    waves = plane_waves(degree, one.scales, 1 if circular else None)
    coulomb = states.T @ coulomb_matrix(products, basis, waves, has_core=False).real @ states
    energies = np.array([e for e, _ in found]) + system.n * (one.scales**2).sum() / 2
    free, strength = states.T * energies @ states, Force.of(system).coupling / one.frequency**0.5
    s = dilated(energies[0], strength * coulomb.diagonal().min())[1]  # it weakens the force
    values, vectors = np.linalg.eigh(free + (1 if circular else strength * s) * coulomb)
    lowest = vectors[:, 0]
    one_body, pairs = (float(lowest @ matrix @ lowest) for matrix in (free, coulomb))
    spread = float(np.ptp(values))
    state = Configurations(orbitals, products, states @ lowest, one_body, pairs, spread)
    return state if circular else state._replace(least=_least(system))


@lru_cache(maxsize=256)
def _confined_states(system: System) -> list[Configurations]:
    """Two degenerate real states become one complex one, as in a ring."""
    strength = Force.of(system).coupling / OneBody.of(system).frequency ** 0.5
    first, last = (max(system.species) + empty for empty in EMPTY)
    grid = lowest_orbitals(system, last + 1, strength)
    count = first + int(np.diff(grid.energies[first - 1 : last + 1]).argmax())  # between shells
    grid = GridOrbitals(grid.axes, grid.energies[:count], grid.values[:count].copy())
    found: list[tuple[float, Product]] = []
    rising = _best_first(system.species, grid.energies, np.zeros((count, 1), int), 0)
    for _, level in groupby(rising, lambda item: round(item[0], 6)):
        if len(found := found + list(level)) >= ENOUGH:
            break
    products = tuple(product for _, product in found)
    states, energies = spin_states(products), np.array([energy for energy, _ in found])
    matrix = coulomb_matrix(products, np.eye(count), grid.coulomb_factors(), has_core=False)
    free, coulomb = states.T * energies @ states, states.T @ matrix @ states
    s = dilated(energies[0], strength * coulomb.diagonal().real.min())[1]  # it weakens the force
    values, vectors = np.linalg.eigh(free + strength * s * coulomb)
    chosen: list[np.ndarray] = []
    for value, below, vector in zip(values, [-np.inf, *values], vectors.T, strict=False):
        if value - below < DEGENERATE and np.isrealobj(chosen[-1]):
            chosen[-1] = (chosen[-1] + 1j * vector) / 2**0.5
        elif value < values[0] + CLOSE and len(chosen) < RIVALS:
            chosen.append(vector)
        else:
            break
    u, results = one_body_matrix(products, grid.between(grid.u(count, system.n))), []
    for v in chosen:
        one_body, pairs = (float((v.conj() @ matrix @ v).real) for matrix in (free, coulomb))
        state = Configurations(grid, products, states @ v, one_body, pairs, float(np.ptp(values)))
        results.append(_unswollen(state._replace(least=_least(system)), u))
    return results


def _least(system: System) -> float:
    return min(MINOR_EACH * system.n, MINOR)


def _unswollen(state: Configurations, u: np.ndarray) -> Configurations:
    """One product, if the rest only swell it by some exp(c u): a Jastrow factor does that."""
    values, vectors = np.linalg.eigh(u)
    factors = np.exp(-np.linspace(0, 1, 21)[:, None] * (values - values[0]))
    tries = (factors * (state.amplitudes @ vectors.conj())) @ vectors.T
    tries /= np.linalg.norm(tries, axis=1, keepdims=True)
    simplest = state._replace(amplitudes=tries[(abs(tries) ** 4).sum(axis=1).argmax()])
    return simplest if len(simplest.pruned().products) == 1 else state


def with_phases(orbitals: np.ndarray, dim: int) -> np.ndarray:
    """With a factor i for each quantum of y."""
    states = quanta(fermi_shell(len(orbitals), dim), dim)
    return np.asarray(1j ** states[:, 1:2] * orbitals)


def _rising(system: System, sector: int) -> tuple[np.ndarray, Iterator[tuple[float, Product]]]:
    """The quanta of each orbital, and the products of a sector by their rising one-body energy."""
    modes, circular = quanta(MAX_DEGREE[system.dim], system.dim), is_circular(system)
    energies = modes @ OneBody.of(system).modes(circular)[0]
    if circular:  # the labels that remain once an orbital is filled
        labels = np.arange(4 * MAX_DEGREE[2] * system.n + 2 * abs(sector))
        after = (labels - (modes[:, :1] - modes[:, 1:])) % len(labels)
    else:
        labels, parts = np.array(sectors_of(system)), modes
        if system.has_field:
            parts = np.column_stack([modes[:, :2].sum(axis=1), modes[:, 2:]])
        after = labels ^ (parts % 2 @ 2 ** np.arange(parts.shape[1]))[:, None]
    order = np.argsort(energies.round(9), kind="stable")
    return modes[order], _best_first(
        system.species, energies[order], after[order], sector % len(labels)
    )


def _best_first(
    species: tuple[int, ...], energies: np.ndarray, after: np.ndarray, label: int
) -> Iterator[tuple[float, Product]]:
    """least[s][k, p, label] is the energy of all the rest, with k of species s from orbital p."""
    least: list[np.ndarray] = []
    rest = np.where(np.arange(after.shape[1]) == 0, 0, np.inf)
    for size in reversed(species):
        table = np.full((size + 1, len(energies) + 1, len(rest)), np.inf)
        table[0] = rest
        for k in range(1, size + 1):
            filled = energies[:, None] + np.take_along_axis(table[k - 1, 1:], after, axis=1)
            table[k, :-1] = np.minimum.accumulate(filled[::-1])[::-1]
        least, rest = [table, *least], table[size, 0]
    # The least total, the depth, the orbitals so far, the next one, the label left, the energy.
    waiting = [(round(rest[label], 9), 0, tuple[int, ...](), 0, label, 0.0)]
    while waiting and waiting[0][0] < np.inf:
        _, _, chosen, p, label, energy = heappop(waiting)
        if len(chosen) == sum(species):
            yield energy, tuple(filter(None, (chosen[: species[0]], chosen[species[0] :])))
            continue
        s = int(len(chosen) >= species[0])
        k, more = sum(species[: s + 1]) - len(chosen), energy + energies[p]
        empty = energy + least[s][k, p + 1, label], chosen, p + 1, label, energy
        total = more + least[s][k - 1, p + 1, after[p, label]]
        full = total, (*chosen, p), p + 1 if k > 1 else 0, after[p, label], more
        for bound, orbitals, *others in empty, full:
            heappush(waiting, (round(bound, 9), -len(orbitals), orbitals, *others))  # type: ignore[misc]
