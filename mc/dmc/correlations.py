"""The function U of the Jastrow factor exp(-U), as compiled code evaluates it.

    U = sum_i u(|x_i|) + sum_{i<j} w(r_ij) + sum_i sum_ab K_ab P_ia . P_ib
    P_ia = sum of p(x_i - x_j) over the electrons j of spin a,     p(d) = d t^3

with t = (1 + d^2 / softening^2)^(-1/2). These are the terms of a `Dressing`, whose charge and spin
give K_ab = charge + spin for a = b, and charge - spin otherwise. With the `fields` P at hand, the
change of U in the move of one electron costs O(n).
"""

from collections.abc import Callable
from dataclasses import field
from functools import partial
from itertools import combinations_with_replacement
from typing import Annotated, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Polynomial

from fermibeads.mc.backend.arrays import (
    STATIC,
    Bead,
    Numbers,
    PerChain,
    PerParticle,
    Position,
    Pytree,
    dot,
    horner,
    pick,
    rsqrt,
    stored,
    total,
)
from fermibeads.mc.dmc.wave import Logarithm
from fermibeads.mc.hamiltonian.forces import RadialFunction, radial
from fermibeads.mc.hamiltonian.trap import Derivatives
from fermibeads.mc.pimc.dressed import polynomials_of, s_of, z_of
from fermibeads.model.dressings import PAIR_RANGE, Dressing

Fields = list[Bead]  # P for each spin


class Electron(NamedTuple):
    """U as a function of the position of one electron, while the others are held."""

    value: PerChain  # U, apart from a constant
    gradient: Position
    pushes: Bead  # p from each other electron to this one
    fields: Annotated[Array, "spin axis chain"]  # P of this electron


class _Pairs(NamedTuple):
    """The pairs of one electron with each electron j. The functions are zero for j = itself."""

    d: Bead  # its position less theirs
    inverse: PerParticle  # 1 / r
    s: PerParticle
    t: PerParticle


class Correlations(Pytree):
    """The factor exp(-U). Calling it gives its `Logarithm`.

    Attributes:
        trap: The weight of r^2 / 2 in u.
        one_body: The rest of u, as a polynomial in z.
        pair: w / r, w' and w'' as polynomials in s, for like and for unlike spins.
        coupling: K for like and for unlike spins.
        softness: 1 / softening^2.
        up: The number of electrons of the first spin.
    """

    trap: float
    one_body: Numbers
    pair: tuple[Annotated[Numbers, "like-or-unlike power"], ...]
    coupling: Annotated[Numbers, "like-or-unlike"]
    softness: float
    up: int = field(metadata=STATIC)

    @classmethod
    def of(cls, u: Dressing, cusp: np.ndarray, up: int) -> Self:
        """The factor of a Dressing, with the polynomials of the cusp added to its pair series."""
        (one_body, pair), s = polynomials_of(u), Polynomial([0, 1])

        def derivatives(series: np.ndarray) -> list[np.ndarray]:
            first = Polynomial(series) + s * (1 - s) * Polynomial(series).deriv()
            parts = series, first.coef, ((1 - s) ** 2 * first.deriv() / PAIR_RANGE).coef
            return [np.pad(c, (0, len(series) + k - len(c))) for k, c in enumerate(parts)]

        tables = tuple(map(np.array, zip(*map(derivatives, pair + cusp), strict=True)))
        coupling = u.charge + np.array([u.spin, -u.spin])
        return cls(u.trap, one_body, tables, coupling, u.softening**-2, up)

    def __call__(self, x: Bead) -> Logarithm:
        return self.logarithm(x, self.fields(x))

    def fields(self, x: Bead) -> Fields:
        """P of every electron."""

        def add(i: Array, sums: Bead) -> Bead:
            pairs = self._pairs(x, i, pick(x, i, 1))
            return sums - pairs.t**3 * pairs.d

        def of_spin(spin: Array) -> Bead:
            sums: Bead = lax.fori_loop(*self._range(spin, x), add, jnp.zeros_like(x))
            return sums

        return list(lax.map(of_spin, jnp.arange(2)))

    def logarithm(self, x: Bead, fields: Fields) -> Logarithm:
        """-U and its derivatives, from the `fields` of the electrons.

        The Jacobian of p is H = t^3 (1 - 3 t^2 d d^T / softening^2). With Q = K P, and
        V_ij = Q_i,spin(j) - Q_j,spin(i), the three-body term has

            value = sum_ij p_ij . V_ij / 2,            gradient_i = 2 sum_j H_ij V_ij,
            Laplacian = 2 sum_ij (K_aa |H_ij|^2 + V_ij . Laplacian p_ij) + 2 sum_i K_ab S_ia : S_ib,

        where S_ia is the sum of H_ij over the electrons j of spin a.
        """
        dim, q, zero = len(x), self._coupled(jnp.stack(fields)), jnp.zeros_like(x[0])
        axes = list(combinations_with_replacement(range(dim), 2))

        def add(facing: Bead, i: Array, sums: Numbers) -> Numbers:
            d, inverse, s, t = self._pairs(x, i, pick(x, i, 1))
            over_r, slope, curvature = self._series(i, x)
            v = stored(self._facing(pick(q, i, 2), len(s)) - facing)
            f, g = t**3, -3 * self.softness * t**5
            along, slope = stored(g * dot(d, v)), stored(horner(slope, s) * inverse)
            norm = f * f * (dim - 1 + (3 * t * t - 2) ** 2)
            three = 2 * (self.coupling[0] * norm + (dim - 3 + 5 * t * t) * along)
            jacobian = (g * d[a] * d[b] + f * (a == b) for a, b in axes)
            return (
                sums[0] + dot(d, d) * inverse * horner(over_r, s) + f * dot(d, v),
                sums[1] - (slope + 2 * along) * d - 2 * f * v,
                sums[2] + horner(curvature, s) + (dim - 1) * slope + three,
                list(map(jnp.add, sums[3], jacobian)),
            )

        def add_spin(sums: Numbers, spin: Array) -> tuple[Numbers, Numbers]:
            each, start = partial(add, pick(q, spin)), (*sums, [zero] * len(axes))
            *sums, jacobian = lax.fori_loop(*self._range(spin, x), each, start)
            return sums, jnp.stack(jacobian)

        start = [zero, jnp.zeros_like(x), zero]
        (value, gradient, laplacian), jacobians = lax.scan(add_spin, start, jnp.arange(2))
        weights = np.array([2.0 * len({a, b}) for a, b in axes])[:, None, None]
        laplacian += total(weights * dot(jacobians, self._coupled(jacobians)))
        u = self._one_body(x, x.shape[1])
        laplacian += u.curvature + (dim - 1) * u.slope
        found = total(u.value + value / 2), gradient + u.slope * x, total(laplacian)
        return Logarithm.of_exponent(Derivatives(*found))

    def of_electron(
        self, x: Bead, i: Array, spin: int, fields: Fields
    ) -> tuple[Electron, Callable[[Position], Electron]]:
        """U with electron i where it is, and the function that gives U at any other position.

        The gradient is that of `logarithm`. With R_j the Q_j,spin(i) of another electron without
        the share of i, the three-body term is sum_j p_ij . (V_ij - R_j) plus a constant.
        """
        n, (like, unlike), (over_r, slope, _) = x.shape[1], self.coupling, self._series(i, x)

        def at(position: Position, pairs: _Pairs, own: Array) -> Electron:
            d, inverse, s, t = pairs
            v = stored(self._facing(self._coupled(own), n) - rest + like * t**3 * d)
            pull = stored(horner(slope, s) * inverse - 6 * self.softness * t**5 * dot(d, v))
            three = t**3 * dot(d, map(jnp.subtract, v, rest))  # By axis, XLA stores no copy.
            value = total(stored(dot(d, d) * inverse * horner(over_r, s) + three))
            u = self._one_body(position, n)
            gradient = total(stored(pull * d + 2 * t**3 * v).swapaxes(0, 1))
            return Electron(u.value + value, u.slope * position + gradient, t**3 * d, own)

        def elsewhere(position: Position) -> Electron:
            pairs = self._pairs(x, i, position)
            by_spin = jnp.split((pairs.t**3 * pairs.d).swapaxes(0, 1), [self.up])
            own = [total(part) if len(part) else 0 * position for part in by_spin]
            return at(position, pairs, stored(jnp.stack(own)))

        here = self._pairs(x, i, start := pick(x, i, 1))
        rest = stored(like * (fields[spin] + here.t**3 * here.d) + unlike * fields[1 - spin])
        return at(start, here, jnp.stack([pick(each, i, 1) for each in fields])), elsewhere

    def after_move(
        self, fields: Fields, i: Array, spin: int, old: Electron, new: Electron, accept: PerChain
    ) -> Fields:
        """The fields after a move of electron i, in the chains that accept it."""
        fields, own = list(fields), stored(jnp.where(accept, new.fields, old.fields))
        fields[spin] = stored(fields[spin] + jnp.where(accept, old.pushes - new.pushes, 0))
        return [each.at[:, i].set(row) for each, row in zip(fields, own, strict=True)]

    def _pairs(self, x: Bead, i: Array, position: Position) -> _Pairs:
        """The pairs of electron i, put at this position."""
        d, is_other = position[:, None] - x, (jnp.arange(x.shape[1]) != i)[:, None]
        r2 = dot(d, d) + ~is_other
        inverse, t = rsqrt(r2), rsqrt(1 + self.softness * r2)
        return _Pairs(d, inverse, stored(s_of(r2 * inverse)), is_other * t)

    def _series(self, i: Array, x: Bead) -> list[Annotated[Array, "power particle 1"]]:
        """The coefficients of `pair` between electron i and each electron."""
        each = jnp.arange(x.shape[1])
        is_like, is_other = (each < self.up) == (i < self.up), each != i
        like, unlike = jnp.concatenate(self.pair, axis=1)[:, :, None]
        rows = stored(jnp.where(is_like, like, unlike) * is_other)[:, :, None]
        return jnp.split(rows, np.cumsum([table.shape[1] for table in self.pair])[:-1])

    def _one_body(self, x: Array, n: int) -> RadialFunction:
        """u at each position."""

        def u(r: Array) -> Array:
            return self.trap * r * r / 2 + horner(self.one_body, z_of(n, r * r))

        return radial(u, jnp.sqrt(dot(x, x)))

    def _coupled(self, by_spin: Array) -> Array:
        """K times an array whose first axis is the spin."""
        return stored(self.coupling[0] * by_spin + self.coupling[1] * by_spin[::-1])

    def _facing(self, by_spin: Annotated[Array, "spin axis chain"], n: int) -> Bead:
        """For each electron, the vector that belongs to its spin."""
        first, second = by_spin[:, :, None]
        return jnp.where((jnp.arange(n) < self.up)[:, None], first, second)

    def _range(self, spin: Array, x: Bead) -> tuple[Array, Array]:
        """The first electron of a spin, and the one after its last."""
        return spin * self.up, jnp.where(spin, x.shape[1], self.up)
