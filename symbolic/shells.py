"""The levels of one particle in a trap, and how n particles fill them.

A mode with g axes has C(k + g - 1, k) states of k quanta. A shell is all states of one energy.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from heapq import heappop, heappush
from math import comb, factorial, lcm, prod
from operator import mul
from typing import NamedTuple

from fermibeads.model import System
from fermibeads.model.arguments import FERMI
from fermibeads.model.errors import check_length
from fermibeads.model.motions import Motion
from fermibeads.model.tracing import is_traced

Quanta = tuple[int, ...]  # in each mode


class Filling(NamedTuple):
    """The ground state of one species."""

    top: Fraction  # the energy of the highest shell in use, above the first
    gap: Fraction  # up to the first excited state
    is_closed: bool
    quanta: Quanta  # of one of the ground states
    degeneracy: Fraction  # their weight in Z, which is a count only for fermions and bosons
    energy: Fraction


class Part(NamedTuple):
    """Z_n, or with first = 2 its inner motion Z_n / Z_1."""

    n: int
    first: int
    is_relative: bool  # whether at the modes of the relative motion, or at the trap's


def factors(system: System) -> list[Part]:
    """Z = Z_1 of the centre of mass, times Z_up Z_down / Z_1 of the relative motion."""
    if not is_traced(squared := system.frequency_squared) and squared == 1:
        return [Part(n, 1, False) for n in system.species]
    parts = (Part(n, first, True) for n, first in zip(system.species, (2, 1), strict=False))
    return [Part(1, 1, False), *(part for part in parts if part.n >= part.first)]


def capacity(shell: int, dim: int) -> int:
    """The number of single-particle states in a shell."""
    return comb(shell + dim - 1, dim - 1)


def occupancy(n: int, xi: Fraction) -> int | None:
    """The most particles in one state, if that binds: xi = -1/m is fermions of m colours."""
    return xi.denominator if xi.numerator == -1 and xi.denominator <= n else None


def shells(
    counts: Sequence[int], spacings: Sequence[int], tolerance: Fraction
) -> Iterator[tuple[int, list[tuple[Quanta, int]]]]:
    """In rising order: the energy, and the levels of about that energy with their sizes."""
    waiting = [(0, (0,) * len(counts), 0)]
    while True:
        energy, levels = waiting[0][0], []
        while waiting[0][0] - energy <= tolerance:
            level, quanta, first = heappop(waiting)
            levels.append((quanta, prod(map(capacity, quanta, counts))))
            for d in range(first, len(counts)):  # so that each level is reached by one way
                raised = (*quanta[:d], quanta[d] + 1, *quanta[d + 1 :])
                heappush(waiting, (level + spacings[d], raised, d))
        yield energy, levels


@lru_cache(maxsize=64)
def fill(
    n: int,
    counts: int | tuple[int, ...],
    xi: Fraction = FERMI,
    frequencies: tuple[Fraction, ...] = (Fraction(1),),
    tolerance: Fraction = Fraction(0),
) -> Filling:
    """Fills the shells from the bottom. Unless the `occupancy` binds, all stay in the first."""
    check_length("xi", [xi], 10 * n)  # the degeneracy holds xi^n, and reducing it is slow
    counts, colours = (counts,) if isinstance(counts, int) else counts, occupancy(n, xi)
    unit = lcm(*(f.denominator for f in frequencies))
    rising = shells(counts, [int(f * unit) for f in frequencies], tolerance * unit)
    quanta, left, energies = [0] * len(counts), n, []
    while left:
        energy, levels = next(rising)
        energies.append(energy)
        states, last = (colours or 0) * sum(size for _, size in levels), left
        for level, size in levels:
            taken = min(left, size * (colours or n))
            quanta, left = [q + taken * k for q, k in zip(quanta, level, strict=True)], left - taken
    gaps = [next(rising)[0] - energy]
    gaps += [energy - below for below in energies[-2:-1] if last < states]
    if colours:
        degeneracy = Fraction(comb(states, last), colours**n)
    elif xi == 1:
        degeneracy = Fraction(1)
    else:
        p, q = xi.as_integer_ratio()
        degeneracy = Fraction(prod(q + j * p for j in range(n)), q**n * factorial(n))
    total = sum(map(mul, quanta, frequencies)) + Fraction(n, 2) * sum(map(mul, counts, frequencies))
    top, gap = Fraction(energy, unit), Fraction(min(gaps), unit)
    return Filling(top, gap, last == states, tuple(quanta), degeneracy, total)


@lru_cache(maxsize=64)
def fill_motion(n: int, motion: Motion, xi: Fraction) -> Filling:
    """`fill` for irrational frequencies, with so many digits that only equal levels agree."""
    frequencies = tuple(motion.rounded(50 + 2 * motion.bits))
    return fill(n, motion.counts, xi, frequencies, Fraction(1, 2 ** (150 + 10 * motion.bits)))


def inner_quanta(species: Sequence[int], motion: Motion, xi: Fraction) -> list[Fraction]:
    """The relative motion's ground energy is the sum of these times its frequencies."""
    columns = zip(*(fill_motion(n, motion, xi).quanta for n in species), strict=True)
    zero_point = Fraction(sum(species) - 1, 2)
    return [sum(column) + g * zero_point for column, g in zip(columns, motion.counts, strict=True)]
