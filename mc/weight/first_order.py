"""The lowest state of an open shell at a weak Coulomb force, by degenerate perturbation theory.

With F(k) the matrix of exp(i k . x) between orbitals, <pr|1/r|qs> is a sum over k of
F_pq(k) F_rs(-k). The orbitals that every filling holds act as a mean field, and the rules of Slater
and Condon give the matrix between the fillings (Szabo and Ostlund, Modern Quantum Chemistry, 2.3).
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, product
from typing import Annotated

import numpy as np

from fermibeads.mc.weight.fillings import fermi_shell, fillings, lowering, orbitals, spin_states
from fermibeads.mc.weight.hermite import quanta


def lowest_state(species: tuple[int, ...], dim: int) -> Annotated[np.ndarray, "product"]:
    """The amplitudes of the products of fillings, at the least total spin."""
    states = spin_states(species, dim)
    if states.shape[1] == 1:
        return states[:, 0]
    _, vectors = np.linalg.eigh(states.T @ coulomb_matrix(species, dim) @ states)
    return np.asarray(states @ vectors[:, 0])


def coulomb_matrix(species: tuple[int, ...], dim: int) -> Annotated[np.ndarray, "product product"]:
    """sum_{i<j} 1 / r_ij, less the energy of the core."""
    degree, choices = fermi_shell(max(species), dim), [fillings(k, dim) for k in species]
    basis = orbitals(degree, dim)
    in_core = np.array(
        [np.isin(range(len(basis)), [*set.intersection(*map(set, ways))]) for ways in choices]
    )
    active = sorted(
        {(s, p) for s, ways in enumerate(choices) for f in ways for p in f if not in_core[s, p]}
    )
    spins, numbers = np.array(active).T
    alike, core = spins[:, None] == spins, basis * in_core.sum(axis=0) @ basis.T
    field, pairs = np.zeros(alike.shape), np.zeros(alike.shape * 2)
    for weight, wave in _plane_waves(degree, dim):
        rows = basis[:, numbers].T @ wave @ basis
        f = alike * rows[:, numbers]
        exchange = alike * ((in_core[spins] * rows) @ rows.conj().T)
        field += weight * (f * np.vdot(wave, core) - exchange).real
        pairs += weight * np.einsum("pq,rs->prqs", f, f.conj()).real
    determinants = [
        tuple(i for i, (s, p) in enumerate(active) if p in chosen[s])
        for chosen in product(*choices)
    ]
    pairs = pairs - pairs.swapaxes(2, 3)
    return np.asarray(_between(determinants, field) + _between(determinants, pairs))


def _plane_waves(degree: int, dim: int) -> Iterator[tuple[float, np.ndarray]]:
    """Weights, and exp(i k . x) between oscillator states, in a Gaussian rule that is exact.

    1 / r is the integral over |k| of the mean of exp(i k . r) over directions, times 2 / pi in 3D.
    """
    count, states = 2 * degree + 1, quanta(degree, dim)
    (a,) = lowering(8 * degree + 40, 1)
    x, vectors = np.linalg.eigh((a + a.T) / 2**0.5)
    low = vectors[: degree + 1]
    heights = np.polynomial.legendre.leggauss(count) if dim == 3 else ([0.0], [np.pi])
    sizes = np.polynomial.hermite_e.hermegauss(count)  # negative ones are for the other half turn
    for (k, width), (z, share), turn in product(
        zip(*sizes, strict=True), zip(*heights, strict=True), range(count)
    ):
        flat = (1 - z * z) ** 0.5 * np.exp(1j * np.pi * turn / count)
        axes = zip((flat.real, flat.imag, z), states.T, strict=False)
        parts = [(low * np.exp(1j * k * cosine * x) @ low.T)[np.ix_(n, n)] for cosine, n in axes]
        yield width * np.exp(k * k / 2) * share / (2 * np.pi * count), np.prod(parts, axis=0)


def _between(determinants: list[tuple[int, ...]], elements: np.ndarray) -> np.ndarray:
    """An operator on one or two particles. It joins determinants that agree in all the others."""
    by_rest, matrix = defaultdict(list), np.zeros((len(determinants),) * 2)
    for number, occupied in enumerate(determinants):
        for moved in combinations(occupied, elements.ndim // 2):
            rest = tuple(p for p in occupied if p not in moved)
            by_rest[rest].append((number, (-1) ** sum(map(occupied.index, moved)), *moved))
    for members in by_rest.values():
        numbers, signs, *moves = np.array(members).T
        block = elements[(*(p[:, None] for p in moves), *moves)]
        matrix[np.ix_(numbers, numbers)] += np.outer(signs, signs) * block
    return matrix
