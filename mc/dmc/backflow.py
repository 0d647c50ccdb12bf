"""Backflow: the determinants see each particle displaced by the others, which bends their nodes.

    q_i = x_i (1 + sum_p radial[p] T_p+1(z_i)) + sum_j (x_i - x_j) t_ij^3 sum_p pair[p] T_p(t_ij)

Here t = 1 - s, and s, z and the Chebyshev polynomials T_p are those of a `Dressing`. Like and
unlike spins each have a series `pair`.
"""

from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.chebyshev import chebvander

from fermibeads.mc.backend.arrays import Bead, Numbers, dot, horner, stored, total
from fermibeads.mc.hamiltonian.forces import RadialFunction, radial
from fermibeads.mc.pimc.dressed import in_powers, s_of, z_of

RADIAL, PAIR = 3, 6  # the lengths of the series, which stored trial states rely on
BACKFLOW_SIZE = RADIAL + 2 * PAIR


class Displaced(NamedTuple):
    """The displaced positions q, and their derivatives by the true positions x."""

    q: Bead
    jacobian: Annotated[Array, "axis particle axis particle chain"]  # dq / dx, which is symmetric
    laplacian: Bead


class Backflow(NamedTuple):
    """The three series of the backflow, as polynomials in rising powers."""

    radial: Numbers
    like: Numbers
    unlike: Numbers

    @classmethod
    def of(cls, numbers: np.ndarray) -> "Backflow":
        """The backflow with these Chebyshev coefficients: radial, like and unlike, in a row."""
        numbers = np.pad(numbers, (0, BACKFLOW_SIZE - len(numbers)))  # There may be none.
        one_body, like, unlike = np.split(numbers, [RADIAL, RADIAL + PAIR])
        return cls(*(in_powers(*c) for c in (np.append(1, one_body), like, unlike)))

    def __call__(self, x: Bead, up: int) -> Displaced:
        """Displaces the particles x, of which the first `up` have one spin."""
        dim, n, _ = x.shape
        same, like = np.eye(n)[:, :, None], _like(n, up)[:, :, None]

        def pair(r: Array) -> Numbers:
            t, series = 1 - s_of(r), zip(self.like, self.unlike, strict=True)
            return t**3 * horner([stored(jnp.where(like, *c) * (1 - same)) for c in series], t)

        def field(f: RadialFunction, d: Array) -> tuple[Array, Array, Array]:
            """The vector field f(|d|) d, its Jacobian and its Laplacian."""
            f = RadialFunction(*map(stored, f))
            unit = np.eye(dim).reshape(dim, dim, *[1] * f.value.ndim)
            laplacian = (f.curvature + (dim + 1) * f.slope) * d
            return f.value * d, f.value * unit + f.slope * d[:, None] * d, laplacian

        def over_partners(array: Array) -> Array:
            return total(jnp.moveaxis(array, -3, 0))

        d = x[:, None] - x[:, :, None]  # x_i - x_j at [j, i]
        one_body = field(
            radial(lambda r: horner(self.radial, z_of(n, r * r)), jnp.sqrt(dot(x, x))), x
        )
        shift, turn, bend = field(radial(pair, jnp.sqrt(dot(d, d) + same)), d)
        turn = stored(turn)
        jacobian: Numbers = same * stored(one_body[1] + over_partners(turn))[:, :, None] - turn
        q, laplacian = one_body[0] + over_partners(shift), one_body[2] + 2 * over_partners(bend)
        return Displaced(*map(stored, (q, jacobian.swapaxes(1, 2), laplacian)))


def backflow_scores(x: np.ndarray, pull: np.ndarray, up: int) -> np.ndarray:
    """The derivatives of a function of q by the coefficients, if its gradient in q is `pull`."""
    n = x.shape[1]
    one_body = chebvander(2 * z_of(n, (x**2).sum(axis=0)) - 1, RADIAL)[..., 1:]
    rows = [np.einsum("ic,icp->pc", (x * pull).sum(axis=0), one_body)]
    for chosen in _like(n, up), ~_like(n, up):
        i, j = np.nonzero(np.triu(chosen, 1))
        d = x[:, i] - x[:, j]
        t, along = 1 - s_of(np.sqrt((d**2).sum(axis=0))), (d * (pull[:, i] - pull[:, j])).sum(0)
        rows.append(np.einsum("ic,icp->pc", along * t**3, chebvander(2 * t - 1, PAIR - 1)))
    return np.vstack(rows)


def keeping_contact(scores: np.ndarray, n: int, may_fold: bool) -> np.ndarray:
    """Projects the scores of the backflow on steps that do like pairs no harm at contact.

    Few samples lie there, so tuning would not notice these faults:

    - A slope of the series spoils the cusp, and the local energy diverges as 1 / r (Lopez Rios,
      Ma, Drummond, Towler and Needs, Phys. Rev. E 74, 066701 (2006)). The term t^3 T_p has the
      slope 3 + 2 p^2 in t, so the sum of those is held.
    - Beside a collective Jastrow factor the series `may_fold`: it drifts below -1/2, and close
      pairs swap, which is a false node. Every T_p is 1 at contact, so then their sum is held too.

    Two electrons get no series for like spins, which would only mimic their Jastrow factor.
    """
    slopes, values = 3 + 2 * np.arange(PAIR) ** 2, np.ones(PAIR)
    held, _ = np.linalg.qr(np.transpose([slopes, values] if may_fold else [slopes]))
    one_body, like, unlike = np.split(scores, [RADIAL, RADIAL + PAIR])
    return np.vstack([one_body, (like - held @ (held.T @ like)) * (n > 2), unlike])


def _like(n: int, up: int) -> Annotated[np.ndarray, "particle particle"]:
    """Whether each pair of particles has the same spin."""
    return np.equal.outer(*[np.arange(n) < up] * 2)
