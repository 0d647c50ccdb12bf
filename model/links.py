"""The Gaussian links of a propagator, as numbers that depend on the step."""

import math
from functools import lru_cache
from typing import NamedTuple


class Dual(NamedTuple):
    """A number that depends on the step e, and its derivative by e."""

    value: complex
    slope: complex = 0

    def times(self, factor: complex) -> "Dual":
        return Dual(factor * self.value, factor * self.slope)


class Link(NamedTuple):
    """For one axis, exp(-(x - y)^2 / 2 width + twist x y'). A prime is the other axis of the plane.

    The last two are imaginary, and 0 without a field. In the gauge of this link the kinetic
    momentum is -i (d/dx - gauge x').
    """

    width: Dual
    twist: Dual = Dual(0)
    gauge: Dual = Dual(0)


def exact_link(omega: float, e: float) -> tuple[Dual, Link]:
    """Mehler's kernel, exp(-e H) = exp(-mu x^2/2) link exp(-mu x^2/2): 2 mu, and the link."""
    ends = Dual(2 * omega * math.tanh(omega * e / 2), (omega / math.cosh(omega * e / 2)) ** 2)
    return ends, Link(Dual(math.sinh(omega * e) / omega, math.cosh(omega * e)))


@lru_cache(maxsize=64)
def exact_links(squares: tuple[float, ...], field: float, e: float) -> list[tuple[Dual, Link]]:
    """The same for the axes x and y in a field, where H = -grad^2 / 2 + x R grad + x S x / 2.

    The kernel is exp(-x A x / 2 + x C y - y A* y / 2), with A' = S - A^2 + A R - R A and
    C' = -(A + R) C. These are solved by A = P Q^-1 and C = Q^-T, with Q' = P - R Q and
    P' = S Q - R P. What A has off its diagonal is a change of gauge.
    """
    import mpmath

    ctx = mpmath.MPContext()
    ctx.dps = 40 + int(e * (max(squares) ** 0.5 + abs(field)))
    r = ctx.matrix([[0, 1j], [-1j, 0]]) * field / 2
    s, motion = ctx.diag(squares) + r * r, ctx.zeros(4)
    motion[:2, :2], motion[:2, 2:], motion[2:, :2], motion[2:, 2:] = -r, ctx.eye(2), s, -r
    moved = ctx.expm(motion * e)
    a, c = moved[2:, 2:] * moved[:2, 2:] ** -1, moved[:2, 2:].T ** -1
    da, dc, found = s - a * a + a * r - r * a, -(a + r) * c, []
    for d, other in (0, 1), (1, 0):
        ends = Dual(*(2 * float((x - y)[d, d].real) for x, y in ((a, c), (da, dc))))
        width = Dual(float(1 / c[d, d].real), float(-dc[d, d].real / c[d, d].real ** 2))
        twist = Dual(complex(c[d, other]), complex(dc[d, other]))
        found.append((ends, Link(width, twist, Dual(complex((a - r)[d, other])))))
    return found
