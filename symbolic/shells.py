"""The oscillator's shells, and how n particles fill them. Shell k has energy k + dim/2."""

from fractions import Fraction
from math import comb
from typing import NamedTuple


class Filling(NamedTuple):
    """The ground state of one species."""

    top: int  # the highest shell in use
    quanta: int  # the energy above n dim / 2
    degeneracy: int
    energy: Fraction


def capacity(shell: int, dim: int) -> int:
    """The number of single-particle states in a shell."""
    return comb(shell + dim - 1, dim - 1)


def fill(n: int, dim: int, bose: bool = False) -> Filling:
    """Fills the shells from the bottom. Bosons all stay in the first."""
    shell, quanta, left = 0, 0, 1 if bose else n
    while left > capacity(shell, dim):
        left -= capacity(shell, dim)
        quanta += shell * capacity(shell, dim)
        shell += 1
    quanta += shell * left
    return Filling(shell, quanta, comb(capacity(shell, dim), left), quanta + Fraction(n * dim, 2))
