"""The ways to fill an open shell, and their combinations of definite spin."""

from functools import cache, lru_cache
from itertools import combinations, product
from math import comb
from typing import Annotated

import numpy as np

from fermibeads.mc.weight.hermite import basis_size, quanta

Filling = tuple[int, ...]  # the numbers of the occupied orbitals, rising
Product = tuple[Filling, ...]  # of one determinant for each species
ROWS, LEAST = 200, 6  # a species of k has ROWS / k determinants at most, but may have LEAST


def fermi_shell(k: int, dim: int) -> int:
    """The number of quanta in the highest state that k fermions fill."""
    return next(shell for shell in range(k) if basis_size(shell, dim) >= k)


def lowering(degree: int, dim: int) -> Annotated[np.ndarray, "axis state state"]:
    """The operators a_d on the oscillator states with at most `degree` quanta."""
    states = quanta(degree, dim)
    below = states[None, :, None] + np.eye(dim)[:, None, None] == states
    return np.asarray(below.all(axis=-1) * np.sqrt(states.T)[:, None])


def orbitals(degree: int, dim: int) -> Annotated[np.ndarray, "state orbital"]:
    """Real states by shell, and within one by falling L^2, as a repulsion orders them."""
    a = lowering(degree, dim)
    turns = [a[i].T @ a[j] - a[j].T @ a[i] for i, j in combinations(range(dim), 2)]
    shells = np.diag(quanta(degree, dim).sum(axis=1))
    return np.linalg.eigh((degree + 2) ** 2 * shells - sum(turn.T @ turn for turn in turns))[1]


@cache
def fillings(k: int, dim: int) -> list[Filling]:
    """All ways to fill the last shell. Of too many, those nearest to the Fermi level."""
    shell = fermi_shell(k, dim)
    first, last = basis_size(shell, dim) - comb(shell + dim - 1, shell), basis_size(shell, dim)
    while comb(last - first, k - first) > max(ROWS // k, LEAST):
        first, last = (first + 1, last) if k - first > last - k else (first, last - 1)
    return [(*range(first), *rest) for rest in combinations(range(first, last), k - first)]


def open_shell(species: tuple[int, ...], dim: int) -> tuple[Product, ...]:
    return tuple(product(*(fillings(k, dim) for k in species)))


@lru_cache(maxsize=32)
def spin_states(products: tuple[Product, ...]) -> Annotated[np.ndarray, "product state"]:
    """An orthonormal basis for the sums of these products that have S = |S_z|.

    They are the null space of the operator that turns a spin of the minority over.
    """
    turned: dict[tuple[Filling, Filling], np.ndarray] = {}
    for number, pair in enumerate(products if len(products[0]) == 2 else []):
        few, many = sorted(pair, key=len)
        for place, orbital in enumerate(few):
            if orbital not in many:
                after = few[:place] + few[place + 1 :], tuple(sorted((*many, orbital)))
                passed = place + after[1].index(orbital)
                turned.setdefault(after, np.zeros(len(products)))[number] = (-1) ** passed
    turn = np.reshape([*turned.values()], (-1, len(products)))
    values, vectors = np.linalg.eigh(turn.T @ turn)
    return vectors[:, values < 1e-9]
