"""A trial wave function: a Jastrow factor times a sum of products of determinants.

    psi(x) = exp(-U(x) - x M x / 2) sum_p amplitudes[p] D_p(q_up) D_p(q_down)

The D are determinants of polynomials, and q is x with `backflow`. In a round trap with no field
they fill an open shell and M is 0: that is the dressed propagator's A(x, y) at a large tau.
Any other state belongs to one of the `sectors`, and may be complex.
"""

from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import combinations_with_replacement
from operator import mul
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fermibeads.mc.backend.arrays import by_axis, chains_first, chains_last, dot, stored, total
from fermibeads.mc.backend.shapes import Bead, Numbers, PerChain
from fermibeads.mc.weight import backflow, sectors
from fermibeads.mc.weight.action import Action, build_action
from fermibeads.mc.weight.backflow import Backflow, Displaced
from fermibeads.mc.weight.elimination import divide
from fermibeads.mc.weight.fillings import (
    Product,
    fermi_shell,
    lowering,
    open_shell,
    orbitals,
    spin_states,
)
from fermibeads.mc.weight.first_order import lowest_state
from fermibeads.mc.weight.forces import Force
from fermibeads.mc.weight.hermite import basis_size, oscillator_states, quanta
from fermibeads.mc.weight.one_body import OneBody
from fermibeads.model import Coulomb, System
from fermibeads.model.dressings import Dressed, Dressing

ENDLESS = 1e30  # a tau at which the links add nothing to U


@dataclass(frozen=True, eq=False)
class Trial:
    """The numbers of psi."""

    outer: Dressing  # U
    backflow: Annotated[np.ndarray, "number"]
    amplitudes: Annotated[np.ndarray, "product"]
    orbitals: Annotated[np.ndarray, "state orbital"]  # kept, as degenerate ones are not unique
    # Of a sector only:
    occupied: Annotated[np.ndarray, "term particle"] = field(
        default_factory=lambda: np.empty((0, 0))
    )
    stretch: Annotated[np.ndarray, "unequal_axis"] = field(default_factory=lambda: np.empty(0))
    spread: float = 0.0  # of the energies of the products

    @classmethod
    def first(
        cls, system: System, sector: int | None, outer: Dressing, rng: np.random.Generator
    ) -> "Trial":
        """With no backflow, and the amplitudes of a weak force.

        In an open shell a stronger one may favour another symmetry, so a random sum of all is
        added in proportion.
        """
        rest = replace(outer, coulomb=0), np.zeros(backflow.SIZE)  # the cusp takes its place
        strength = Force.of(reduced(system)).coupling
        if sector is not None:
            state, circular = (
                sectors.lowest_in(system, sector).pruned(),
                sectors.is_circular(system),
            )
            occupied = np.array([sum(product, ()) for product in state.products])
            stretch = np.zeros(0 if circular else system.dim)
            spread = state.spread * (strength if circular else 1)
            return cls(*rest, state.amplitudes, state.orbitals, occupied, stretch, spread)
        states = spin_states(open_shell(system.species, system.dim))
        mixed = states @ rng.standard_normal(states.shape[1])
        mixed *= strength / np.linalg.norm(mixed)
        lowest = lowest_state(system.species, system.dim)
        amplitudes = lowest + np.copysign(1, lowest @ mixed) * mixed
        basis = orbitals(fermi_shell(max(system.species), system.dim), system.dim)
        return cls(*rest, amplitudes / np.linalg.norm(amplitudes), basis)

    def products(self, system: System) -> tuple[Product, ...]:
        if not self.occupied.size:
            return open_shell(system.species, system.dim)
        up, rows = system.species[0], map(tuple, self.occupied.tolist())
        return tuple(tuple(filter(None, (row[:up], row[up:]))) for row in rows)

    def wave(self, system: System) -> "Wave":
        """psi as compiled code takes it. Sectors round their sizes up, to share that code."""
        dim, basis, one, is_sector = system.dim, self.orbitals, None, self.occupied.size > 0
        degree, scales = fermi_shell(len(basis), dim), np.ones(dim)

        def padded(values: np.ndarray, **how: Numbers) -> np.ndarray:
            size = 1 << (len(values) - 1).bit_length() if is_sector else len(values)
            return np.pad(values, [(0, size - len(values))] + [(0, 0)] * (values.ndim - 1), **how)

        if is_sector:
            one, degree = OneBody.of(system), degree | (3 if dim == 2 else 0)
            basis = padded(np.pad(basis, [(0, basis_size(degree, dim) - len(basis)), (0, 0)]).T).T
            scales, extra = one.scales, one.gaussian + np.diag(np.resize(self.stretch, dim) - 1)
            if system.has_field or sectors.is_circular(system):
                basis = sectors.with_phases(basis, dim)
            one = one._replace(gaussian=extra if np.iscomplexobj(basis) else extra.real)
        slopes = 2**0.5 * scales[:, None, None] * lowering(degree, dim)
        bends = [a @ b @ basis for a, b in combinations_with_replacement(slopes, 2) if is_sector]
        columns = np.array([basis, *(slopes @ basis), *bends]).swapaxes(1, 2)
        ways = [
            np.unique(w, axis=0, return_inverse=True)
            for w in zip(*self.products(system), strict=True)
        ]
        fillings, choices = (
            [padded(x, mode="edge") for x in part] for part in zip(*ways, strict=True)
        )
        action = build_action(reduced(system), Dressed(outer=self.outer, tau=ENDLESS), ENDLESS, 1)
        sums = columns, fillings, choices, padded(self.amplitudes)
        return Wave(action, Backflow.of(self.backflow), *sums, scales, one, degree)


def reduced(system: System) -> System:
    """The round trap in units of the frequency of `OneBody`, in which 1 / r is weaker."""
    strength = Force.of(system).coupling / OneBody.of(system).frequency ** 0.5
    return System(system.up, system.down, system.dim, Coulomb(strength))


class Local(NamedTuple):
    """psi at a configuration of each chain."""

    x: Bead
    log: PerChain  # of |psi|
    sign: PerChain  # or phase
    drift: Bead  # grad log |psi|
    energy: PerChain  # H psi / psi, whose real part is that at a fixed phase
    pull: Bead  # the gradient in q of the logarithm of the sum of determinants
    products: Annotated[Array, "product chain"]  # d log psi / d amplitudes


class _Determinants(NamedTuple):
    """Those of one species, along the first axis."""

    values: Array  # over exp(log)
    log: PerChain
    pull: Array  # the gradient of log D in the q of that species
    gradient: Array  # in all x
    laplacian: Array  # (Laplacian D) / D

    def chosen(self, numbers: Array) -> "_Determinants":
        if len(self.values) == len(numbers) == 1:
            return self
        values, _, *slopes = (stored(part[numbers]) if part.ndim > 1 else part for part in self)
        return _Determinants(values, self.log, *slopes)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Wave:
    """A Trial as arrays."""

    action: Action  # its first bead has 2 U
    backflow: Backflow
    columns: Annotated[Numbers, "derivative orbital state"]
    fillings: list[Annotated[Numbers, "filling particle"]]  # of each species
    choices: list[Annotated[Numbers, "product"]]  # likewise
    amplitudes: Annotated[Numbers, "product"]
    scales: Annotated[Numbers, "axis"]
    one_body: OneBody | None  # of a sector, with M for its Gaussian
    degree: int = field(metadata={"static": True})

    def __call__(self, x: Bead) -> Local:
        species = self.action.shape.species
        trap, pairs = potential = self.action.potential(x)
        u = self.action.of_bead(jnp.array(0), x, potential)
        displaced = self.backflow(x, species[0])
        parts = [
            self._determinants(fillings, displaced, first).chosen(choices)
            for fillings, choices, first in zip(
                self.fillings, self.choices, (0, species[0]), strict=False
            )
        ]
        products = reduce(mul, (part.values for part in parts))
        value = total(self.amplitudes[:, None] * products)
        shares = stored(self.amplitudes[:, None] * products / value)
        gradient = total(shares[:, None, None] * sum(part.gradient for part in parts))
        laplacians: Numbers = sum(part.laplacian for part in parts)
        if parts[1:]:
            laplacians += 2 * _summed(jnp.moveaxis(parts[0].gradient * parts[1].gradient, 0, 2), 2)
        log, push, bend, energy = -u.value / 2, u.gradient / 2, u.laplacian / 2, trap.value
        if one := self.one_body:
            mx = sum(one.gaussian[:, d, None, None] * x[d] for d in range(len(x)))
            log -= _summed(x * mx.real) / 2
            push, bend = push + mx, bend + x.shape[1] * jnp.trace(one.gaussian)
            energy = _summed(x * by_axis(one.stiffness, x)) / 2
        push = stored(push)
        drift = gradient - push
        if one and jnp.iscomplexobj(drift):  # -field L_z / 2
            energy += 0.5j * one.field * total(x[0] * drift[1] - x[1] * drift[0])
        laplacian = total(shares * laplacians) + _summed(push * (push - 2 * gradient)) - bend
        return Local(
            x=x,
            log=jnp.log(jnp.abs(value)) + sum(part.log for part in parts) + log,
            sign=jnp.sign(value),
            drift=drift.real,
            energy=energy + pairs.value - laplacian / 2,
            pull=jnp.concatenate([total(shares[:, None, None] * p.pull) for p in parts], axis=1),
            products=products / value,
        )

    def _determinants(self, fillings: Array, displaced: Displaced, first: int) -> _Determinants:
        """With A_ia = orbital_a(q_i) and B = (grad A) A^-1, grad_i log D = B_ii.

        With G = J J^T for the Jacobian J of q, a and b for axes, and C = (grad grad A) A^-1,
        Laplacian log D = B_ii . Laplacian q_i + sum C^ab_ii G_ia,ib - sum B^a_ij B^b_ji G_ia,jb.
        Above full shells, the gradient of an orbital lies in those, so that C = B B.
        """
        (count, k), (dim, n, chains) = fillings.shape, displaced.q.shape
        species, each = slice(first, first + k), np.arange(k)
        q = displaced.q[:, species]
        jacobian = stored(chains_first(displaced.jacobian[:, species]).reshape(chains, dim * k, -1))
        g = stored(chains_last(jacobian @ jacobian.swapaxes(1, 2))).reshape(dim, k, dim, k, chains)
        if self.one_body:
            q, scale = by_axis(self.scales, q), jnp.ones(())
        else:  # D is homogeneous. The scale, like the Gaussian, only keeps A well conditioned.
            scale = stored(jnp.sqrt(_summed(q * q) / (k * (self.degree + 1))))
        exponent = stored(-dot(q, q) / (2 * scale**2))
        states = oscillator_states(stored(q / scale), exponent, self.degree)
        rows = _product("vos,sic->vioc", self.columns, states)
        if self.one_body:
            axes = combinations_with_replacement(range(dim), 2)
            weights = (len({a, b}) * g[a, each, b, each][:, None] for a, b in axes)
            rows = jnp.concatenate([rows[: 1 + dim], dot(weights, rows[1 + dim :])[None]])
        rows = stored(rows)[:, :, fillings.T].reshape(-1, k, count * chains)
        slopes, sign, log = divide(rows[k:], rows[:k])
        b = stored(slopes.reshape(-1, k, k, count, chains) / scale)
        pull = stored(jnp.moveaxis(b[:dim, each, each], 2, 0))
        gradient = chains_last(
            _product("cfq,cqx->cfx", chains_first(pull).reshape(chains, count, -1), jacobian)
        )
        curved: Numbers = sum(
            b[i]
            * b[j].swapaxes(0, 1)
            * ((0 if self.one_body else g[i, each, j, each][:, None]) - g[i, :, j])[:, :, None]
            for i, j in np.ndindex(dim, dim)
        )
        laplacian = (
            _summed(curved, 2)
            + (total(b[dim, each, each]) if self.one_body else 0)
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


def _product(axes: str, factor: Array, real: Array) -> Array:
    """einsum. Two real products are quicker than a complex one."""
    if not jnp.iscomplexobj(factor):
        return jnp.einsum(axes, factor, real)
    return jax.lax.complex(*(jnp.einsum(axes, part, real) for part in (factor.real, factor.imag)))


def _summed(array: Array, kept: int = 1) -> Array:
    """Over all axes but the last ones."""
    return total(array.reshape(-1, *array.shape[-kept:]))
