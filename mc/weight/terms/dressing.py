"""The free functions of a dressed propagator, as arrays that the compiled sampler reads."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import chebvander

from fermibeads.mc.backend.arrays import dot, stored, total
from fermibeads.mc.weight.forces import Field, Radial, pair_sum, radial
from fermibeads.mc.weight.terms.squares import Square
from fermibeads.model.dressings import PAIR_RANGE, RADIAL_RANGE, TERMS, Dressed, Dressing

PAIR_TERMS, RADIAL_TERMS = TERMS["like"] + 1, TERMS["radial"] + 1


class FreeFunctions(NamedTuple):
    """A bead's action gains sum_i radial(z_i) + sum_{i<j} r_ij pair(s_ij), and two squares.

    Coefficients are in rising powers. Each array leads with the bead's axis until one is picked.
    """

    radial: Any  # (RADIAL_TERMS,)
    pair: Any  # (2, PAIR_TERMS), for like and for unlike spins
    three_body: Any  # (2,), for charge and for spin
    softening: Any

    def one_body(self, n: int, r2: Array) -> Array:
        return _horner(self.radial, _z(n, r2))

    def pairs_of(self, species: tuple[int, ...], i: Array) -> Callable[[Array], Radial]:
        """The pair function between particle i and each particle j, of r^2 as (n, C)."""
        like, unlike = self.pair[:, :, None, None]
        return partial(_pair_function, stored(jnp.where(_unlike(species, i), unlike, like)))

    def squares(self, species: tuple[int, ...]) -> list[Square]:
        """The three-body terms, from a softened repulsion alone and times the two spins."""

        def charge(i: Array, r2: Array) -> Radial:
            u = lax.rsqrt(1 + r2 * stored(self.softening**-2))
            return Radial(self.softening**2 * u, -(u**3), u**3 * (2 - 3 * u * u))

        def spin(i: Array, r2: Array) -> Radial:
            signs = stored(jnp.where(_unlike(species, i), -1.0, 1.0))
            return Radial(*(signs * part for part in charge(i, r2)))

        return [Square(self.three_body[0], 0, charge), Square(self.three_body[1], 0, spin)]

    def field(self, species: tuple[int, ...], x: Array) -> Field:
        """The sum over one bead."""
        f = radial(lambda r: self.one_body(sum(species), r * r), jnp.sqrt(dot(x, x)))
        fields = [
            Field(total(f.value), f.slope * x, total(f.curvature + (len(x) - 1) * f.slope)),
            pair_sum(lambda i, r2: self.pairs_of(species, i)(r2), x),
            *(square.field(x) for square in self.squares(species)),
        ]
        return Field(*(sum(parts[1:], parts[0]) for parts in zip(*fields, strict=True)))


def _unlike(species: tuple[int, ...], i: Array) -> Array:
    """(n, 1): whether each particle's spin differs from that of particle i."""
    return (jnp.arange(sum(species))[:, None] < species[0]) != (i < species[0])


def _pair_function(coefficients: Array, r2: Array) -> Radial:
    """u = r P(s), so u' = P + s (1 - s) P' and u'' = (1 - s)^3 (2 P' + s P'') / range."""
    inverse = lax.rsqrt(r2)
    s = _s(r2 * inverse)
    first = _horner([(1 + p) * c for p, c in enumerate(coefficients[1:])], s)
    second = _horner([(1 + p) * (2 + p) * c for p, c in enumerate(coefficients[1:])], s)
    value = _horner(coefficients, s)
    slope = (value + s * (1 - s) * first) * inverse
    return Radial(r2 * inverse * value, slope, (1 - s) ** 3 * second / PAIR_RANGE)


def free_functions(propagator: Dressed, dim: int, strength: float) -> FreeFunctions:
    """Those of the two beads, whose actions are 2 U and W."""
    outer, inner = _functions(propagator.outer), _functions(propagator.inner)
    if not propagator.outer.coulomb:
        # Kato's cusp: U' = -strength / (D + 1) for like spins and / (D - 1) for unlike ones.
        # It comes from -slope range (1 - (1 - s)^m) / m, which levels off beyond the range.
        rest = Polynomial([1, -1])
        for row, m, slope in ((0, 1, 1 / (dim + 1)), (1, 3, 1 / max(dim - 1, 1))):
            cusp = -strength * slope / m * sum(rest**j for j in range(1, m + 1))
            outer.pair[row] += _padded(cusp, PAIR_TERMS)
    outer = outer._replace(
        radial=2 * outer.radial, pair=2 * outer.pair, three_body=2 * outer.three_body
    )
    return FreeFunctions(*map(np.stack, zip(outer, inner, strict=True)))


def derivatives(dressing: Dressing, x: np.ndarray, up: int) -> np.ndarray:
    """Of a Dressing on a bead x, as (numbers, C).

    They are by trap, charge, spin, log(softening), and each of radial, like and unlike.
    """
    n, r2, separation = x.shape[1], (x**2).sum(axis=0), x[:, :, None] - x[:, None]
    u2 = 1 / (1 + (separation**2).sum(axis=0) / dressing.softening**2)
    u3 = u2 * np.sqrt(u2)
    spins = np.where(np.arange(n) < up, 1.0, -1.0)
    force, change = (  # (channel, D, n, C), leaving out the spin of i, which squares to 1
        np.array([np.einsum("dijc,ijc->dic", separation, f) for f in (g, g * spins[:, None])])
        for g in (u3, 3 * u3 * (1 - u2))
    )
    rows = [
        r2.sum(axis=0) / 2,
        *(force**2).sum(axis=(1, 2)),
        2 * np.array([dressing.charge, dressing.spin]) @ (force * change).sum(axis=(1, 2)),
        *chebvander(2 * _z(n, r2) - 1, TERMS["radial"]).sum(axis=0).T[1:],
    ]
    i, j = np.triu_indices(n, 1)
    for chosen in (i < up) == (j < up), (i < up) != (j < up):
        r = np.sqrt(sum((axis[i[chosen]] - axis[j[chosen]]) ** 2 for axis in x))
        s = _s(r)
        rows.extend(np.einsum("ic,icp->pc", r * s, chebvander(2 * s - 1, TERMS["like"] - 1)))
    return np.array(rows)


def _functions(dressing: Dressing) -> FreeFunctions:
    def series(*coefficients: float) -> Any:
        return Chebyshev(coefficients, domain=[0, 1]).convert(kind=Polynomial)

    s = Polynomial([0, 1])
    pairs = [_padded(s * series(*part), PAIR_TERMS) for part in (dressing.like, dressing.unlike)]
    return FreeFunctions(
        _padded(series(0, *dressing.radial), RADIAL_TERMS),
        np.array(pairs),
        np.array([dressing.charge, dressing.spin]),
        dressing.softening,
    )


def _padded(polynomial: Any, terms: int) -> np.ndarray:
    return np.pad(polynomial.coef, (0, terms - len(polynomial.coef)))


def _s(r: Any) -> Any:
    return r / (r + PAIR_RANGE)


def _z(n: int, r2: Any) -> Any:
    return r2 / (r2 + (RADIAL_RANGE * n ** (1 / 3)) ** 2)


def _horner(coefficients: Any, x: Array) -> Array:
    result: Array = coefficients[-1]
    for p in reversed(range(len(coefficients) - 1)):
        result = result * x + coefficients[p]
    return result
