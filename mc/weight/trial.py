"""A trial wave function: the dressed propagator's A(x, y) at one y, in the limit of a large tau.

    psi(x) = exp(-U(x)) sum_ab amplitudes[a, b] D_a(q_up) D_b(q_down)

There the determinants are those of polynomials, and all that is left of y is how an open shell is
filled: the D are its `fillings`. q is x with `backflow`.
"""

from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fermibeads.mc.backend.arrays import chains_first, chains_last, dot, stored, total
from fermibeads.mc.backend.shapes import Bead, Numbers, PerChain
from fermibeads.mc.weight import backflow
from fermibeads.mc.weight.action import Action, build_action
from fermibeads.mc.weight.backflow import Backflow, Displaced
from fermibeads.mc.weight.elimination import divide
from fermibeads.mc.weight.fillings import fermi_shell, fillings, lowering, orbitals, spin_states
from fermibeads.mc.weight.first_order import lowest_state
from fermibeads.mc.weight.forces import Force
from fermibeads.mc.weight.hermite import oscillator_states, quanta
from fermibeads.model import System
from fermibeads.model.dressings import Dressed, Dressing

ENDLESS = 1e30  # a tau at which the links add nothing to U


@dataclass(frozen=True, eq=False)
class Trial:
    """The numbers of psi."""

    outer: Dressing  # U
    backflow: Annotated[np.ndarray, "number"]
    amplitudes: Annotated[np.ndarray, "product"]
    orbitals: Annotated[np.ndarray, "state orbital"]  # kept, as degenerate ones are not unique

    @classmethod
    def first(cls, system: System, outer: Dressing, rng: np.random.Generator) -> "Trial":
        """With no backflow, and the fillings of a weak force.

        A stronger one may favour another symmetry, so a random sum of all is added in proportion.
        """
        states, strength = spin_states(system.species, system.dim), Force.of(system).coupling
        mixed = states @ rng.standard_normal(states.shape[1])
        mixed *= strength / np.linalg.norm(mixed)
        lowest = lowest_state(system.species, system.dim)
        amplitudes = lowest + np.copysign(1, lowest @ mixed) * mixed
        return cls(
            replace(outer, coulomb=0),  # which would take the place of the cusp
            np.zeros(backflow.SIZE),
            amplitudes / np.linalg.norm(amplitudes),
            orbitals(fermi_shell(max(system.species), system.dim), system.dim),
        )

    def wave(self, system: System) -> "Wave":
        """psi as compiled code takes it."""
        dim, degree = system.dim, fermi_shell(max(system.species), system.dim)
        with_slopes = np.array([self.orbitals, *(2**0.5 * lowering(degree, dim) @ self.orbitals)])
        columns = [
            with_slopes[:, :, fillings(k, dim)].transpose(0, 3, 2, 1) for k in system.species
        ]
        action = build_action(system, Dressed(outer=self.outer, tau=ENDLESS), ENDLESS, 1)
        amplitudes = self.amplitudes.reshape(columns[0].shape[2], -1)
        return Wave(action, Backflow.of(self.backflow), columns, amplitudes, degree)


class Local(NamedTuple):
    """psi at a configuration of each chain."""

    x: Bead
    log: PerChain  # of |psi|
    sign: PerChain
    drift: Bead  # grad log psi
    energy: PerChain  # H psi / psi
    pull: Bead  # the gradient in q of the logarithm of the sum of determinants
    products: Annotated[Array, "product chain"]  # d log psi / d amplitudes


class _Determinants(NamedTuple):
    """Those of one species, along the first axis."""

    values: Array  # over exp(log)
    log: PerChain
    pull: Array  # the gradient of log D in the q of that species
    gradient: Array  # in all x
    laplacian: Array  # (Laplacian D) / D


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Wave:
    """A Trial as arrays."""

    action: Action  # its first bead has 2 U
    backflow: Backflow
    columns: list[Annotated[Numbers, "value-or-slope orbital filling state"]]  # of each species
    amplitudes: Annotated[Numbers, "filling filling"]
    degree: int = field(metadata={"static": True})

    def __call__(self, x: Bead) -> Local:
        species = self.action.shape.species
        trap, pairs = potential = self.action.potential(x)
        u = self.action.of_bead(jnp.array(0), x, potential)
        displaced = self.backflow(x, species[0])
        parts = [
            self._determinants(columns, displaced, first)
            for columns, first in zip(self.columns, (0, species[0]), strict=False)
        ]
        products = parts[0].values[:, None] * (parts[1].values if parts[1:] else 1)
        terms = self.amplitudes[:, :, None] * products
        value = stored(terms.sum(axis=(0, 1)))
        shares = [stored(terms.sum(axis=1) / value), stored(terms.sum(axis=0) / value)]
        weighted = list(zip(shares, parts, strict=False))
        gradient = stored(reduce(add, (dot(share, part.gradient) for share, part in weighted)))
        laplacian = sum(dot(share, part.laplacian) for share, part in weighted)
        if parts[1:]:
            mixed = jnp.stack([dot(row, parts[1].gradient) for row in terms / value])
            laplacian += 2 * _summed(parts[0].gradient * mixed)
        push = stored(u.gradient / 2)
        laplacian += _summed(push * (push - 2 * gradient)) - u.laplacian / 2
        return Local(
            x=x,
            log=jnp.log(jnp.abs(value)) + sum(part.log for part in parts) - u.value / 2,
            sign=jnp.sign(value),
            drift=gradient - push,
            energy=trap.value + pairs.value - laplacian / 2,
            pull=jnp.concatenate([dot(share, part.pull) for share, part in weighted], axis=1),
            products=products.reshape(-1, len(value)) / value,
        )

    def _determinants(self, columns: Array, displaced: Displaced, first: int) -> _Determinants:
        """With A_ia = orbital_a(q_i) and B = (grad A) A^-1, grad_i log D = B_ii.

        The gradient of an orbital lies in the full shells, so its second derivatives are B B, and
        with G = J J^T for the Jacobian J of q, and a, b for axes,
        Laplacian log D = B_ii . Laplacian q_i + sum_ijab B^a_ij B^b_ji (G_ia,ib - G_ia,jb).
        """
        (_, k, count, _), (dim, n, chains) = columns.shape, displaced.q.shape
        species = slice(first, first + k)
        q = displaced.q[:, species]
        # The scale and the Gaussian only keep A well conditioned. D is a homogeneous polynomial.
        scale = stored(jnp.sqrt(_summed(q * q) / (k * (self.degree + 1))))
        exponent = stored(-dot(q, q) / (2 * scale**2))
        states = oscillator_states(stored(q / scale), exponent, self.degree)
        rows = jnp.einsum("vafs,sic->viafc", columns, states).reshape(-1, k, count * chains)
        slopes, sign, log = divide(rows[k:], rows[:k])
        b = stored(slopes.reshape(dim, k, k, count, chains) / scale)
        pull = stored(jnp.moveaxis(b[:, np.arange(k), np.arange(k)], 2, 0))
        jacobian = stored(chains_first(displaced.jacobian[:, species]).reshape(chains, dim * k, -1))
        gradient = chains_last(chains_first(pull).reshape(chains, count, -1) @ jacobian)
        g = stored(chains_last(jacobian @ jacobian.swapaxes(1, 2))).reshape(dim, k, dim, k, chains)
        curved: Numbers = sum(
            b[i]
            * b[j].swapaxes(0, 1)
            * (g[i, np.arange(k), j, np.arange(k)][:, None] - g[i, :, j])[:, :, None]
            for i, j in np.ndindex(dim, dim)
        )
        laplacian = (
            total(curved.reshape(-1, count, chains))
            + total(dot(jnp.moveaxis(pull, 0, 2), displaced.laplacian[:, species, None]))
            + total(gradient.swapaxes(0, 1) ** 2)
        )
        sign, log = sign.reshape(count, chains), log.reshape(count, chains)
        largest, powers = log.max(axis=0), quanta(self.degree, dim)[:k].sum()
        return _Determinants(
            stored(sign * jnp.exp(log - largest)),
            largest + powers * jnp.log(scale) - total(exponent),
            pull,
            stored(gradient).reshape(count, dim, n, chains),
            laplacian,
        )


def _summed(array: Array) -> PerChain:
    return total(array.reshape(-1, array.shape[-1]))
