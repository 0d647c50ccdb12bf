"""The Coulomb force between products of determinants, for perturbation theory of first order.

With F(k) the matrix of exp(i k . x) between orbitals, <pr|1/r|qs> is a sum over k of
F_pq(k) F_rs(-k). The orbitals that every filling holds act as a mean field, and the rules of Slater
and Condon give the matrix between the fillings (Szabo and Ostlund, Modern Quantum Chemistry, 2.3).
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations, product
from typing import Annotated

import numpy as np

from fermibeads.mc.weight.fillings import (
    Product,
    fermi_shell,
    lowering,
    open_shell,
    orbitals,
    spin_states,
)
from fermibeads.mc.weight.hermite import quanta

Waves = Iterable[tuple[float, np.ndarray]]


def lowest_state(species: tuple[int, ...], dim: int) -> Annotated[np.ndarray, "product"]:
    """The amplitudes of the products of an open shell at a weak force, at the least total spin."""
    products, degree = open_shell(species, dim), fermi_shell(max(species), dim)
    if (states := spin_states(products)).shape[1] == 1:
        return states[:, 0]
    matrix = coulomb_matrix(products, orbitals(degree, dim), plane_waves(degree, np.ones(dim))).real
    return np.asarray(states @ np.linalg.eigh(states.T @ matrix @ states)[1][:, 0])


def coulomb_matrix(
    products: Sequence[Product], basis: np.ndarray, waves: Waves, has_core: bool = True
) -> Annotated[np.ndarray, "product product"]:
    """sum_{i<j} 1 / r_ij. The energy of a core of first orbitals is left out.

    `plane_waves` cover half a turn, so that with them only the real part counts.
    """
    choices, count = list(zip(*products, strict=True)), basis.shape[1]
    cores = (set.intersection(*map(set, ways)) if has_core else () for ways in choices)
    in_core = np.array([np.isin(range(count), list(core)) for core in cores])
    active = sorted(
        {(s, p) for s, ways in enumerate(choices) for f in ways for p in f if not in_core[s, p]}
    )
    spins, numbers = np.array(active).T
    alike, field = spins[:, None] == spins, np.zeros((len(active),) * 2)
    used, places = np.unique(numbers, return_inverse=True)
    weights, between = [], []
    for weight, wave in waves:
        f = basis.conj().T @ wave @ basis
        rows, core = f[numbers], in_core.sum(axis=0) @ f.diagonal().conj()
        exchange = (in_core[spins] * rows) @ rows.conj().T
        field += weight * alike * (rows[:, numbers] * core - exchange).real
        weights.append(weight)
        between.append(f[np.ix_(used, used)])
    direct = np.einsum("k,kpq,ksr->prqs", weights, between, np.conj(between), optimize=True)
    pairs = direct[np.ix_(*[places] * 4)] * alike[:, None, :, None] * alike[:, None]
    number = {orbital: i for i, orbital in enumerate(active)}
    determinants = [
        tuple(number[s, p] for s, f in enumerate(chosen) for p in f if not in_core[s, p])
        for chosen in products
    ]
    pairs = pairs - pairs.swapaxes(2, 3)
    return np.asarray(_between(determinants, field) + _between(determinants, pairs))


def one_body_matrix(products: Sequence[Product], elements: np.ndarray) -> np.ndarray:
    """An operator on each particle, from its matrix between the orbitals."""
    count = len(elements)
    determinants = [tuple(s * count + p for s, f in enumerate(x) for p in f) for x in products]
    return _between(determinants, np.kron(np.eye(2), elements))


def plane_waves(degree: int, scales: np.ndarray, turns: int | None = None) -> Waves:
    """Weights, and exp(i k . u) between oscillator states in u = scales x, in a Gaussian rule.

    1 / r is the integral over |k| of the mean of exp(i k . r) over directions, times 2 / pi in 3D.
    The rule is exact for equal scales. Between states of one angular momentum one turn is enough.
    """
    dim, count = len(scales), 2 * degree + 1
    turns, states = turns or count + (16 if np.ptp(scales) else 0), quanta(degree, dim)
    (a,) = lowering(8 * degree + 40, 1)
    x, vectors = np.linalg.eigh((a + a.T) / 2**0.5)
    low = vectors[: degree + 1]
    heights = np.polynomial.legendre.leggauss(turns) if dim == 3 else ([0.0], [np.pi])
    sizes = np.polynomial.hermite_e.hermegauss(count)  # negative ones are for the other half turn
    for (k, width), (z, share), turn in product(
        zip(*sizes, strict=True), zip(*heights, strict=True), range(turns)
    ):
        flat = (1 - z * z) ** 0.5 * np.exp(1j * np.pi * turn / turns)
        direction = np.array([flat.real, flat.imag, z])[:dim]
        axes = zip(direction, states.T, strict=True)
        parts = [(low * np.exp(1j * k * cosine * x) @ low.T)[np.ix_(n, n)] for cosine, n in axes]
        share *= scales.prod() / np.linalg.norm(scales * direction) ** (dim - 1)
        yield width * np.exp(k * k / 2) * share / (2 * np.pi * turns), np.prod(parts, axis=0)


def _between(determinants: list[tuple[int, ...]], elements: np.ndarray) -> np.ndarray:
    """An operator on one or two particles. It joins determinants that agree in all the others."""
    by_rest, matrix = defaultdict(list), np.zeros((len(determinants),) * 2, elements.dtype)
    for number, occupied in enumerate(determinants):
        for moved in combinations(occupied, elements.ndim // 2):
            rest = tuple(p for p in occupied if p not in moved)
            by_rest[rest].append((number, (-1) ** sum(map(occupied.index, moved)), *moved))
    for members in by_rest.values():
        numbers, signs, *moves = np.array(members).T
        block = elements[(*(p[:, None] for p in moves), *moves)]
        matrix[np.ix_(numbers, numbers)] += np.outer(signs, signs) * block
    return matrix
