"""The factor of a trial state that has the nodes: a sum of products of Slater determinants.

    f(x) = sum_p amplitudes[p] D_p(q_up) D_p(q_down),        q = x displaced by `backflow`

The determinants and their first amplitudes come from a diagonalisation, as an `Expansion`. The
kinds of `Slater` differ in their orbitals, whose common Gaussian or envelope is another factor.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import combinations_with_replacement
from math import prod
from typing import Annotated, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from fermibeads.mc.backend.arrays import (
    Bead,
    Numbers,
    PerChain,
    by_axis,
    chains_first,
    chains_last,
    dot,
    stored,
    total,
)
from fermibeads.mc.backend.elimination import divide
from fermibeads.mc.dmc.backflow import Backflow, Displaced, backflow_scores
from fermibeads.mc.dmc.shells import Shells
from fermibeads.mc.dmc.wave import FactorFunction, FactorScores, Logarithm, TrialFactor
from fermibeads.mc.pimc.determinants import oscillator_states
from fermibeads.model import System
from fermibeads.model.oscillator import (
    Filling,
    OneBody,
    Product,
    basis_size,
    fermi_shell,
    fillings,
    is_circular,
    lowering,
    open_shell,
    quanta,
    with_phases,
)
from fermibeads.model.splines import Spline

# The real and any imaginary part of the coefficients of u and then of each g, for orbitals
# exp(-u) g in a confinement.
SplineTable = Annotated[np.ndarray, "part column knot"]
Mesh = Annotated[np.ndarray, "mesh coordinate"]
# Files keep the orbitals, since degenerate ones could come out otherwise if they were found anew.
OrbitalTable = Annotated[np.ndarray, "state orbital"]
# From positions q to the orbitals there, by derivative (1, x, y, xx, xy, yy), particle, orbital and
# walker. The second result is the logarithm of a scale that their determinants lack.
OrbitalFunction = Callable[[Bead], tuple[Array, PerChain | int]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Slater(TrialFactor):
    """A sum of products of determinants. Its parameters are the backflow, then the amplitudes."""

    backflow: Annotated[np.ndarray, "number"]
    amplitudes: Annotated[np.ndarray, "product"]
    spread: float = 0.0  # the width of the energies of the products, or 0 if they are degenerate

    def products(self, system: System) -> tuple[Product, ...]:
        """The occupied orbitals of each species, in each product of determinants."""
        raise NotImplementedError

    @property
    def sector_products(self) -> int:
        """The number of products that were kept of a sector's expansion: 0 for an open shell."""
        return 0

    def entries(self, system: System) -> int:
        """The array elements that one walker needs: here those of the Jacobian of the backflow."""
        return (system.dim * system.n) ** 2

    @property
    def parameters(self) -> np.ndarray:
        return np.append(self.backflow, self.amplitudes)

    def with_parameters(self, parameters: np.ndarray) -> Self:
        backflow, amplitudes = np.split(parameters, [len(self.backflow)])
        return replace(self, backflow=backflow, amplitudes=amplitudes / np.linalg.norm(amplitudes))

    def scores(self, x: np.ndarray, up: int, *saved: np.ndarray) -> FactorScores:
        pull, products = saved
        bends = [backflow_scores(x, pull, up)] if self.backflow.size else []
        return np.vstack([*bends, products[: len(self.amplitudes)]])

    def _fillings(self, system: System) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each species, its distinct fillings, and which of them each product has."""
        by_species = zip(*self.products(system), strict=True)
        return [np.unique(each, axis=0, return_inverse=True) for each in by_species]


@dataclass(frozen=True, eq=False, kw_only=True)
class OpenShell(Slater):
    """The fillings of the last shell of a round trap with no field, in real orbitals."""

    orbitals: OrbitalTable

    def products(self, system: System) -> tuple[Product, ...]:
        return open_shell(system.species, system.dim)

    def entries(self, system: System) -> int:
        """Without backflow, the move of one electron needs some 40 for each of the others."""
        return super().entries(system) if self.backflow.size else 40 * system.n

    def function(self, system: System) -> FactorFunction:
        if not self.backflow.size:
            each = [self.orbitals[:, np.transpose(fillings(k, system.dim))] for k in system.species]
            return Shells(each, self.amplitudes.reshape(each[0].shape[2], -1))
        slopes = 2**0.5 * lowering(fermi_shell(len(self.orbitals), system.dim), system.dim)
        columns = np.array([self.orbitals, *(slopes @ self.orbitals)]).swapaxes(1, 2)
        orbitals, backflow = Partial(_shell_orbitals, columns), Backflow.of(self.backflow)
        phases = np.ones(len(self.amplitudes))
        return Partial(_slater, orbitals, backflow, self._fillings(system), self.amplitudes, phases)


@dataclass(frozen=True, eq=False, kw_only=True)
class SectorSlater(Slater):
    """The weightiest determinants of the lowest state with one angular momentum or parity.

    Its arrays are padded to powers of two, so that the sectors of a search share compiled code.
    """

    occupied: Annotated[np.ndarray, "term particle"]
    phases: Annotated[np.ndarray, "term"]  # Each real amplitude is multiplied by exp(i phase).

    def products(self, system: System) -> tuple[Product, ...]:
        up, rows = system.species[0], map(tuple, self.occupied.tolist())
        return tuple(tuple(filter(None, (row[:up], row[up:]))) for row in rows)

    @property
    def sector_products(self) -> int:
        return len(self.occupied)

    def entries(self, system: System) -> int:
        """The Jacobian of the backflow, and about eight matrices for each determinant."""
        fillings = (_padded(each) for each, _ in self._fillings(system))
        return super().entries(system) + sum(8 * each.size * each.shape[1] for each in fillings)

    def function(self, system: System) -> FactorFunction:
        (orbitals, is_complex), backflow = self._orbitals(system), Backflow.of(self.backflow)
        fillings = [[_padded(x, mode="edge") for x in pair] for pair in self._fillings(system)]
        phases = np.exp(1j * _padded(self.phases))
        phases = phases if is_complex or self.phases.any() else phases.real
        return Partial(_slater, orbitals, backflow, fillings, _padded(self.amplitudes), phases)

    def _orbitals(self, system: System) -> tuple[OrbitalFunction, bool]:
        """The orbitals for compiled code, and whether they are complex."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class OscillatorSlater(SectorSlater):
    """The determinants of a sector in a harmonic trap, whose orbitals are polynomials."""

    orbitals: OrbitalTable

    def _orbitals(self, system: System) -> tuple[OrbitalFunction, bool]:
        dim, scales = system.dim, OneBody.of(system).scales
        # In the plane the degree is rounded up to 3, 7, 11 and so on, to share compiled code.
        degree = fermi_shell(len(self.orbitals), dim) | (3 if dim == 2 else 0)
        basis = _padded(self.orbitals.T).T
        basis = np.pad(basis, [(0, basis_size(degree, dim) - len(basis)), (0, 0)])
        if system.has_field or is_circular(system):
            basis = with_phases(basis, dim)
        slopes = 2**0.5 * scales[:, None, None] * lowering(degree, dim)
        bends = [a @ b @ basis for a, b in combinations_with_replacement(slopes, 2)]
        columns = np.array([basis, *(slopes @ basis), *bends]).swapaxes(1, 2)
        return Partial(_oscillator_orbitals, columns, scales), np.iscomplexobj(basis)


@dataclass(frozen=True, eq=False, kw_only=True)
class SplineSlater(SectorSlater):
    """The determinants of a sector in any confinement, whose orbitals are splines."""

    splines: SplineTable
    mesh: Mesh

    def _orbitals(self, system: System) -> tuple[OrbitalFunction, bool]:
        parts = splines_of(self.splines[:, 1:], self.mesh)
        return Partial(_spline_orbitals, parts), len(parts) > 1


def splines_of(table: SplineTable, mesh: Mesh) -> list[Spline]:
    """A spline for each part of a table. Their knots are padded, so that a scan compiles once."""
    return [Spline(_padded(part.T).T, mesh) for part in table]


@lru_cache(maxsize=32)
def spin_states(products: tuple[Product, ...]) -> Annotated[np.ndarray, "product state"]:
    """An orthonormal basis for the sums of these products that have the total spin S = |S_z|.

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


class _Determinants(NamedTuple):
    """The determinants D of one species. All arrays but `log` have them along the first axis."""

    values: Array  # D / exp(log)
    log: PerChain
    pull: Array  # the gradient of log D in the displaced positions q of that species
    gradient: Array  # the gradient of log D in the positions x of all particles
    laplacian: Array  # (Laplacian D) / D

    def chosen(self, numbers: Array) -> "_Determinants":
        """The determinants with these numbers, which may repeat."""
        if len(self.values) == len(numbers) == 1:
            return self
        values, _, *slopes = (stored(part[numbers]) if part.ndim > 1 else part for part in self)
        return _Determinants(values, self.log, *slopes)


def _slater(
    orbitals: OrbitalFunction,
    backflow: Backflow,
    fillings: list[tuple[Array, Array]],
    amplitudes: Array,
    phases: Array,
    x: Bead,
) -> Logarithm:
    """Evaluates f. For the scores it saves grad_q log f, and d log f / d amplitudes."""
    up = fillings[0][0].shape[1]
    displaced = backflow(x, up)
    parts = [
        _determinants(orbitals, distinct, displaced, first).chosen(choices)
        for (distinct, choices), first in zip(fillings, (0, up), strict=False)
    ]
    products = phases[:, None] * prod(part.values for part in parts)
    value = total(amplitudes[:, None] * products)
    shares = stored(amplitudes[:, None] * products / value)
    gradient = total(shares[:, None, None] * sum(part.gradient for part in parts))
    laplacians: Numbers = sum(part.laplacian for part in parts)
    if len(parts) == 2:  # Backflow makes both determinants depend on every particle.
        laplacians += 2 * _summed(jnp.moveaxis(parts[0].gradient * parts[1].gradient, 0, 2), 2)
    pull = jnp.concatenate([total(shares[:, None, None] * part.pull) for part in parts], axis=1)
    return Logarithm(
        value=jnp.log(jnp.abs(value)) + sum(part.log for part in parts),
        gradient=gradient,
        laplacian=total(shares * laplacians) - total(dot(gradient, gradient)),
        sign=jnp.sign(value),
        saved=(pull, products / value),
    )


def _determinants(
    orbitals: OrbitalFunction, fillings: Array, displaced: Displaced, first: int
) -> _Determinants:
    """The determinant of each filling, for the species whose particles begin at `first`.

    With A_ia = orbital_a(q_i) and B = (grad A) A^-1, the gradient in q_i is grad_i log D = B_ii.
    With G = J J^T for the Jacobian J of q, a and b for axes, and C = (grad grad A) A^-1,

        Laplacian log D = B_ii . Laplacian q_i + sum C^ab_ii G_ia,ib - sum B^a_ij B^b_ji G_ia,jb.

    Above full shells the gradient of an orbital lies in those shells. Then C = B B, so such
    orbitals need not give their second derivatives.
    """
    (count, k), (dim, n, chains) = fillings.shape, displaced.q.shape
    species, each = slice(first, first + k), np.arange(k)
    jacobian = stored(chains_first(displaced.jacobian[:, species]).reshape(chains, dim * k, -1))
    g = stored(chains_last(jacobian @ jacobian.swapaxes(1, 2))).reshape(dim, k, dim, k, chains)
    rows, log_scale = orbitals(displaced.q[:, species])
    if has_second := len(rows) > 1 + dim:  # Only their sum with the weights G_ia,ib is needed.
        axes = combinations_with_replacement(range(dim), 2)
        weights = (len({a, b}) * g[a, each, b, each][:, None] for a, b in axes)
        rows = jnp.concatenate([rows[: 1 + dim], dot(weights, rows[1 + dim :])[None]])
    rows = stored(rows)[:, :, fillings.T].reshape(-1, k, count * chains)
    slopes, sign, log = divide(rows[k:], rows[:k])
    b = stored(slopes.reshape(-1, k, k, count, chains))
    pull = stored(jnp.moveaxis(b[:dim, each, each], 2, 0))
    gradient = chains_last(
        _product("cfq,cqx->cfx", chains_first(pull).reshape(chains, count, -1), jacobian)
    )
    curved: Numbers = sum(
        b[i]
        * b[j].swapaxes(0, 1)
        * ((0 if has_second else g[i, each, j, each][:, None]) - g[i, :, j])[:, :, None]
        for i, j in np.ndindex(dim, dim)
    )
    laplacian = (
        _summed(curved, 2)
        + (total(b[dim, each, each]) if has_second else 0)
        + total(dot(jnp.moveaxis(pull, 0, 2), displaced.laplacian[:, species, None]))
        + total(gradient.swapaxes(0, 1) ** 2)
    )
    sign, log = sign.reshape(count, chains), log.reshape(count, chains)
    largest = log.max(axis=0)
    values, gradient = stored(sign * jnp.exp(log - largest)), stored(gradient)
    return _Determinants(
        values, largest + log_scale, pull, gradient.reshape(count, dim, n, chains), laplacian
    )


def _shell_orbitals(columns: Array, q: Bead) -> tuple[Array, PerChain]:
    """The orbitals of an open shell and their gradients, at q scaled to the size of the shell.

    Above full shells a determinant is a homogeneous polynomial, so the scale divides out. It only
    keeps the matrix well conditioned.
    """
    (dim, k, _), degree = q.shape, fermi_shell(columns.shape[-1], len(q))
    scale = stored(jnp.sqrt(_summed(q * q) / (k * (degree + 1))))
    rows, log = _oscillator_orbitals(columns, jnp.ones(dim), q / scale)
    rows = jnp.concatenate([rows[:1], rows[1:] * stored(1 / scale)])
    return rows, log + quanta(degree, dim)[:k].sum() * jnp.log(scale)


def _oscillator_orbitals(columns: Array, scales: Array, q: Bead) -> tuple[Array, PerChain]:
    """Sums of Hermite polynomials in scales q. A Gaussian keeps each row of the matrix near 1."""
    q = stored(by_axis(scales, q))
    exponent = stored(-dot(q, q) / 2)
    states = oscillator_states(q, exponent, fermi_shell(columns.shape[-1], len(q)))
    return _product("vos,sic->vioc", columns, states), -total(exponent)


def _spline_orbitals(parts: list[Spline], q: Bead) -> tuple[Array, int]:
    """The functions g of a confinement, from the splines of their real and imaginary parts."""
    rows = reduce(lax.complex, (part.derivatives(q, 2, stored) for part in parts))
    return jnp.swapaxes(rows, 1, 2), 0


def _padded(values: np.ndarray, **how: Numbers) -> np.ndarray:
    """The array with its first axis lengthened to a power of two, by default with zeros."""
    more = (1 << (len(values) - 1).bit_length()) - len(values)
    return np.pad(values, [(0, more)] + [(0, 0)] * (values.ndim - 1), **how)


def _product(axes: str, factor: Array, real: Array) -> Array:
    """The einsum of any array with a real one. Two real products are quicker than a complex one."""
    if not jnp.iscomplexobj(factor):
        return jnp.einsum(axes, factor, real)
    return lax.complex(*(jnp.einsum(axes, part, real) for part in (factor.real, factor.imag)))


def _summed(array: Array, kept: int = 1) -> Array:
    """The sum over all axes but the last `kept` ones."""
    return total(array.reshape(-1, *array.shape[-kept:]))
