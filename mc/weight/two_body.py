"""A pair action for one step e, matched to the exact levels of two particles in the trap.

With the exact links of the trap, two particles a distance r apart have the action

    u = e psi + (e^3 / 12) psi'^2 + sum_p c_p z^p,        z = 1 / (1 + r^2 / core^2),

where psi = phi(sqrt(r^2 + core^2 z^4 / 4)) is the pair potential, rounded off within the core. The
first two terms are Takahashi and Imada's, and right wherever phi is smooth. The c_p are fitted so
that exp(-u/2) K exp(-u/2), for the trap's kernel K, has the eigenvalues exp(-e E) of the exact
levels. The lowest count most, so that what is left falls with the step. The c_p hardly depend on
the trap, so one with unequal frequencies is matched as a round one.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fermibeads.mc.weight.forces import Force
from fermibeads.model import System

POWERS = np.arange(3, 10)  # of z; lower ones would reach beyond the core
CORE = 2.0  # in units of sqrt(e)
WAVES = 6  # of angular momentum; higher ones stay outside the core
REACH = 2.0  # the levels that are matched have e (E - E_0) up to this, or are a wave's first two
LEAST_STEP = 0.1  # of frequency times e; a shorter step is matched in a stiffer trap
RIDGE = 1e-5  # holds the c_p near zero where two particles never go
NUDGE = 0.01  # of e, for the rates


class Match(NamedTuple):
    coefficients: np.ndarray  # the c_p
    slopes: np.ndarray  # dc_p / de, for the same core
    miss: float  # the error that is left in the lowest levels


def rounded(r2: Any, core: Any) -> tuple[Any, Any]:
    """The r^2 at which psi takes phi, and z."""
    z = 1 / (1 + r2 * core**-2)
    return r2 + core**2 / 4 * z**4, z


def match(system: System, e: float) -> Match:
    """The pair action of a step e. Like spins meet in odd waves only."""
    force, omega = replace(Force.of(system), stiffness=None), float(sum(system.axes)) / system.dim
    return _match(force, system.dim, len(system.species) == 1, e, max(1, omega, LEAST_STEP / e))


@lru_cache(maxsize=256)
def _match(force: Force, dim: int, odd_only: bool, e: float, omega: float) -> Match:
    from scipy.optimize import least_squares

    core = CORE * e**0.5
    orders = np.arange(2 if dim == 1 else WAVES)[int(odd_only) :: 1 + odd_only] + dim / 2 - 1
    count = 2 + int(REACH / (2 * omega * e))
    edge = _edge(force, omega, 2 * count + orders[-1] + 1)
    levels = np.array([exact_levels(force, dim, order, omega, edge, count) for order in orders])
    nodes, widths = np.polynomial.legendre.leggauss(int(30 + 3 * edge / min(e, 1 / omega) ** 0.5))
    rho, widths = edge * (nodes + 1) / 2, edge * widths / 2  # rho = r / sqrt(2)
    r2, z = rounded(2 * rho**2, core)
    psi, stretch = force.tabulated(np.sqrt(r2))
    slope, basis = stretch / r2 * 2**0.5 * rho * (1 - z**5), z[:, None] ** POWERS
    above = levels - levels.min()
    importance = np.exp(-e * above) / (1 + above / omega) ** 2

    def fit(e: float, start: np.ndarray) -> Any:
        kernels = _kernels(rho, widths, orders, omega, e)

        @lru_cache(maxsize=1)
        def misses(c: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
            """e (E - exact), whose derivative by u is the squared eigenvector."""
            half = np.exp(-(e * psi + e**3 / 12 * slope**2 + basis @ c) / 2)
            values, vectors = np.linalg.eigh(half[:, None] * kernels * half)
            values, vectors = values[:, : -count - 1 : -1], vectors[:, :, : -count - 1 : -1]
            off = importance * (-np.log(np.maximum(values, 1e-300)) - e * levels)
            slopes = importance[:, :, None] * (vectors**2).swapaxes(1, 2) @ basis
            ridge = RIDGE * np.eye(len(c))
            return np.append(off, ridge @ c), np.vstack([*slopes, ridge])

        off, slopes = (lambda c, k=k: misses(tuple(c))[k] for k in (0, 1))
        return least_squares(off, start, slopes, method="lm", xtol=1e-9, ftol=1e-12)

    best = fit(e, np.zeros(len(POWERS)))
    shorter, longer = (fit(e * (1 + side), best.x).x for side in (-NUDGE, NUDGE))
    miss = np.abs(best.fun[: levels.size]).max() / e
    return Match(best.x, (longer - shorter) / (2 * NUDGE * e), float(miss))


def exact_levels(
    force: Force, dim: int, order: float, omega: float, edge: float, count: int
) -> np.ndarray:
    """The lowest relative levels with angular momentum l = order + 1 - D/2.

    With psi = rho^l f, the equation for f is that of an s wave in 2 order + 2 dimensions. It is
    solved by finite volumes on two grids, and Richardson's extrapolation.
    """
    from scipy.linalg import eigh_tridiagonal

    def on_grid(cells: int) -> np.ndarray:
        h = edge / cells
        rho, walls = h * (np.arange(cells) + 0.5), h * np.arange(cells + 1)
        volume, flux = rho ** (2 * order + 1), walls ** (2 * order + 1) / (2 * h * h)
        flux[0] = 0
        with np.errstate(all="ignore"):
            phi = np.fmin(force.tabulated(2**0.5 * rho)[0], 1e9)
        diagonal = (flux[:-1] + flux[1:]) / volume + (omega * rho) ** 2 / 2 + phi
        beside = -flux[1:-1] / np.sqrt(volume[1:] * volume[:-1])
        return np.asarray(eigh_tridiagonal(diagonal, beside, True, "i", (0, count - 1), tol=1e-11))

    return np.asarray((4 * on_grid(2000) - on_grid(1000)) / 3)


def _edge(force: Force, omega: float, quanta: float) -> float:
    """A rho that the levels with so many quanta do not reach."""
    rho = np.geomspace(0.1, 1000, 400)
    rest = rho[np.nanargmin((omega * rho) ** 2 / 2 + force.tabulated(2**0.5 * rho)[0])]
    return float(rest + (np.sqrt(2 * quanta) + 3) / omega**0.5)


def _kernels(
    rho: np.ndarray, widths: np.ndarray, orders: np.ndarray, omega: float, e: float
) -> np.ndarray:
    """Mehler's kernel of each wave, as a symmetric matrix on these nodes."""
    from scipy.special import ive

    t, ends = np.sinh(omega * e) / omega, np.exp(-omega * np.tanh(omega * e / 2) * rho**2 / 2)
    ends = ends * np.sqrt(widths * rho / t)
    gauss = np.outer(ends, ends) * np.exp(-((rho[:, None] - rho) ** 2) / (2 * t))
    return np.asarray(gauss * ive(orders[:, None, None], np.outer(rho, rho) / t))
