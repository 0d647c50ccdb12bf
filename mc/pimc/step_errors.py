"""The step errors of the matched action, as far as two particles can tell them.

Two particles can be solved both exactly and with the action. The extrapolation to a zero step takes
the differences as its `known` errors.
"""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from math import comb, exp
from typing import Annotated

import numpy as np

from fermibeads.mc.hamiltonian.forces import Force, meet_on_a_line
from fermibeads.mc.hamiltonian.radial import CELLS, WAVES, RadialPair
from fermibeads.mc.pimc.matched import LEAST_STEP, RadialNodes, match_pair, pair_action
from fermibeads.model import System
from fermibeads.model.arguments import FERMI
from fermibeads.model.oscillator import fermi_shell

ByLevel = Annotated[np.ndarray, "sense wave level"]

SEEN = 1e-9  # A density below this share of its peak is only rounding.
THERMAL_REACH = 8  # Levels count up to this tau (E - E_0), where their weight is 3e-4.
DIFFERENCE = 1e-4  # the relative change of e in a derivative by e, well above rounding
MAX_LEVELS = 60  # A wave has at most this many levels to the Fermi shell, which bounds the cost.
UNRESOLVED = 0.01  # A step may miss this share of hbar omega, or of k T, in the energy of a pair.
NARROW = 0.2  # A force that varies over more than this share of r is as smooth as a power law.


def pair_error(system: System, tau: float, steps: int, xi: Fraction = FERMI) -> float:
    """The step error of the thermodynamic energy of one pair.

    The action shifts each level, which changes its Boltzmann weight. The level's own energy is
    d(-log eigenvalue)/de, which is off by another amount.
    """
    pair, weights = _thermal(system, tau, xi)
    shifts, errors = _level_errors(pair, tau / steps)
    true, levels = _states(pair, system, xi) * weights, _in_the_field(pair, system)
    logs = np.log(true + 1e-300) - tau * shifts
    ours = np.exp(logs - logs.max())
    return float(np.average(levels + errors, None, ours) - np.average(levels, None, true))


def higher_waves(system: System, tau: float) -> float:
    """About the share of a pair's weight in the partial waves that `pair_error` leaves out.

    These have next to no step error. A field brings them close together, which raises their share.
    """
    spacing = RadialPair.of(system).omega - abs(float(system.cyclotron)) / 2
    return exp(-tau * WAVES * spacing) if system.dim > 1 else 0.0


def pair_densities(
    system: System, tau: float, steps: int, xi: Fraction, like: bool, r: np.ndarray
) -> np.ndarray:
    """The true density of one pair at the distances r, and the counted one, up to a factor."""
    rho, *chances = _pair_chances(system, tau, steps, xi, like)
    return np.array([np.interp(r / 2**0.5, rho, x / rho ** (system.dim - 1)) for x in chances])


def size_error(system: System, tau: float, steps: int, xi: Fraction = FERMI) -> float:
    """The relative error in the mean square distance of one pair, as its histogram counts it."""
    rho, true, counted = _pair_chances(system, tau, steps, xi, False)
    return float(np.average(rho**2, None, counted) / np.average(rho**2, None, true) - 1)


def _pair_chances(
    system: System, tau: float, steps: int, xi: Fraction, like: bool
) -> tuple[np.ndarray, ...]:
    """Even cells of rho = r / sqrt(2), with their true and their counted probabilities."""
    from scipy.interpolate import CubicSpline, pchip_interpolate

    (pair, weights), e = _thermal(system, tau, xi), tau / steps
    weights = _states(pair, system, xi, like) * weights.sum(axis=0)
    grid = RadialNodes.of(pair, e)
    transfer = grid.transfer(grid.kernels(e), e, c := match_pair(pair, e).coefficients)
    vectors = np.linalg.eigh(transfer)[1][..., : -pair.count - 1 : -1]
    ours, true = (np.einsum("wl,wrl->r", weights, x) for x in (vectors**2, pair.squares))
    h, ours = pair.edge / CELLS, ours / grid.widths
    true = CubicSpline(h * (np.arange(CELLS) + 0.5), true / h)
    seen = true(grid.rho) > SEEN * ours.max()
    nodes, ratios = grid.rho[seen], np.maximum(ours / true(grid.rho), SEEN)[seen]
    edges = np.linspace(0, nodes[-1], CELLS + 1)
    cells = (edges[1:] + edges[:-1]) / 2
    inside = np.clip(cells, nodes[0], nodes[-1])
    chances = np.maximum(true(inside), 0) * (cells / inside) ** (system.dim - 1)
    on_bead = chances * np.exp(pchip_interpolate(nodes, np.log(ratios), inside))
    # Each particle is counted (e / 12) grad u further on, as in `Action.counted`. The chance of a
    # cell is then spread evenly between the places of its two edges.
    slopes = np.gradient(pair_action(pair.force, 2**0.5 * edges, e, c), edges, edge_order=2)
    moved = abs(edges + e / 12 * slopes)
    starts, ends = np.sort([moved[:-1], moved[1:]], axis=0)
    below = np.clip((edges[:, None] - starts) / (ends - starts), 0, 1) @ on_bead
    return cells, chances, np.maximum(np.diff(below), SEEN * chances)


def resolves(system: System, tau: float, steps: int, xi: Fraction) -> bool:
    """Whether the step is short enough beside the pair force for its error to follow a power.

    Little energy may be unresolved. If k particles that attract can gather in one place, each also
    feels the stiffness k phi''(0), and the step must be short beside that motion. For fermions
    k is the number of spins.
    """
    e, force = tau / steps, Force.of(system)
    together = len(system.species) if xi == FERMI else system.n
    if system.n > 2 and together > 1 and force.contact_power < 0:
        (rise,) = np.diff(force.tabulated(np.array([1e-9, e**0.5]))[0])  # e phi''(0) / 2
        if 2 * together * e * rise > 1:
            return False
    most = UNRESOLVED * max(float(min(system.axes)), 1 / tau)
    return unresolved_energy(system, tau, steps, xi) <= most


def unresolved_energy(system: System, tau: float, steps: int, xi: Fraction = FERMI) -> float:
    """The error of one pair from what is narrow in the force.

    The fit can hide this error from two particles, but not from three. At second order in phi, a
    wave number k leaves Takahashi and Imada's action the error e phi_k^2 (coth x - 1/x - x/3) / 2,
    with x = e k^2 / 4. That is about e <d^2> / 2, where 4 d is the fourth difference of phi at a
    spacing of sqrt(e) / 2.

    The inner half of the core is left out unless `_has_a_range`.
    """
    pair, weights = _thermal(system, tau, xi)
    lowest = weights[:, 0].sum(axis=0)
    in_core = system.n > 2 and _has_a_range(system, xi)
    return _unresolved(pair, tau / steps, tuple(lowest / lowest.sum()), in_core)


@lru_cache(maxsize=32)
def _has_a_range(system: System, xi: Fraction) -> bool:
    """Whether the force is finite at contact, and has a length that a step must resolve.

    On longer steps the error of three particles then changes sign, and follows no power. It is
    smooth for a singular force, and for a repulsion that falls nowhere faster than Coulomb's,
    unless particles pass through that on a line.
    """
    force, r = Force.of(system), np.geomspace(1e-3, 10, 200)
    charge = -r * force.tabulated(r)[1]  # the Coulomb strength that has the same force at r
    is_steep = (np.diff(charge) < -1e-6 * abs(charge).max()).any()
    return force.contact_power < 0 and bool(is_steep or meet_on_a_line(system, xi))


@lru_cache(maxsize=256)
def _unresolved(pair: RadialPair, e: float, chances: tuple[float, ...], in_core: bool) -> float:
    """The `unresolved_energy` of a pair whose lowest wave has these weights for its levels."""
    rho, phi = pair.table
    offsets, ratio = np.arange(-2, 3)[:, None], np.exp(np.minimum(e**0.5 / (2 * rho), NARROW))
    points = abs(rho + offsets * e**0.5 / 2) if in_core else rho * ratio**offsets
    d = np.array([1, -4, 6, -4, 1]) @ np.interp(points, rho, phi)
    squares = np.minimum((e * d / 4) ** 2, 1)  # No weight is negative.
    squares *= in_core | (2 * rho**2 > e)
    density = pair.probabilities @ chances
    return float(density @ squares.reshape(CELLS, -1).mean(axis=1) / (2 * e))


def _states(
    pair: RadialPair, system: System, xi: Fraction, like: bool = False
) -> Annotated[np.ndarray, "wave 1"]:
    """The degeneracy of each partial wave l, times 1 + xi (-1)^l for particles of one spin.

    The pair is of one spin if the system has no other, or if `like` says so.
    """
    dim, exchange = system.dim, float(xi) if like or len(system.species) == 1 else 0
    waves = [round(order + 1 - dim / 2) for order in pair.orders]
    states = [comb(k + dim - 1, k) - (comb(k + dim - 3, k - 2) if k > 1 else 0) for k in waves]
    return np.asarray(states * (1 + exchange * (-1.0) ** np.array(waves)))[:, None]


def _thermal(system: System, tau: float, xi: Fraction) -> tuple[RadialPair, ByLevel]:
    """A pair of the system with all levels that count at this tau, and their weights.

    The levels count alike up to the Fermi shell of fermions, and by Boltzmann's factor above it.
    """
    pair = RadialPair.of(system, xi)
    fermi = pair.omega * fermi_shell(max(system.species), system.dim) * (xi == FERMI)
    omega = max(pair.omega, LEAST_STEP / tau, fermi / MAX_LEVELS)
    count = 1 + int((fermi + THERMAL_REACH / tau) / (2 * omega))
    pair = _kept(replace(pair, omega=omega, count=count))
    levels = _in_the_field(pair, system)
    return pair, np.exp(-tau * np.maximum(levels - levels.min() - fermi, 0))


def _in_the_field(pair: RadialPair, system: System) -> ByLevel:
    """The levels of the pair as it turns with the field, and as it turns against it."""
    turning = float(system.cyclotron) / 2 * np.c_[list(pair.orders)]
    return np.array([pair.levels - turning, pair.levels + turning])


@lru_cache(maxsize=32)
def _kept(pair: RadialPair) -> RadialPair:
    """An equal pair that was seen before and may be solved already, or else this one."""
    return pair


@lru_cache(maxsize=256)
def _level_errors(pair: RadialPair, e: float) -> Annotated[np.ndarray, "2 wave level"]:
    """The two errors of each level E: -log(eigenvalue) / e - E, and d(-log eigenvalue)/de - E."""
    grid, found = RadialNodes.of(pair, e), match_pair(pair, e)

    def logs(change: float) -> np.ndarray:
        c = found.coefficients + change * found.slopes
        values = np.linalg.eigvalsh(grid.transfer(grid.kernels(e + change), e + change, c))
        return np.log(np.maximum(values[:, : -pair.count - 1 : -1], 1e-300))

    rates = (logs(-DIFFERENCE * e) - logs(DIFFERENCE * e)) / (2 * DIFFERENCE * e)
    return np.asarray(np.array([-logs(0) / e, rates]) - pair.levels)
