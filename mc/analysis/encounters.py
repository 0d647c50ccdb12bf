"""What close encounters of two particles add to an energy, whether or not the run met any.

A weak singular force acts only at distances that a run may never reach, and the scatter between
chains cannot know of them. Near contact, though, the pairs of a bead follow from its action u(r):

    dN = r^(D-1) exp(-u) dr,  times 1 - exp(-r^2 / width) for like spins,

scaled to the measured histogram. If the k closest pairs that a run should meet add B to an energy,
chance alone makes its error at least B / sqrt(k), and all of B if k is below one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fermibeads.mc.analysis.distributions import Distribution
from fermibeads.mc.weight.action import Action
from fermibeads.mc.weight.forces import tabulated

SPACING = 0.1  # of log r
RADII = np.exp(np.arange(-700, 10, SPACING))
FEW = 16  # encounters; the scatter between chains knows of more
NEIGHBOURS = 0.1  # of a particle, within the distance where the model meets the histogram


class Closest(NamedTuple):
    """Sums over the pairs within each of RADII, in the mean over paths."""

    expected: np.ndarray  # how many such pairs the whole run should meet
    energy: np.ndarray
    control: np.ndarray | float  # what they add to the control variate of the force


def least_error(
    action: Action, name: str, pairs: dict[str, Distribution], paths: int, multiple: float
) -> float:
    """Of the estimator `name` over so many paths, with `multiple` times the force's control."""
    errors = []
    with np.errstate(all="ignore"):
        for kind, histogram in pairs.items():
            for near in _closest(action, name, kind != "up-down", histogram, paths):
                added = np.abs(near.energy + multiple * near.control)
                chance = added / np.sqrt(np.maximum(near.expected, 1))
                errors.append(chance[near.expected <= FEW].max(initial=0))
    return float(np.linalg.norm(errors))


def _closest(
    action: Action, name: str, like: bool, histogram: Distribution, paths: int
) -> Iterator[Closest]:
    """For each bead of a step on which the estimator meets the pair force."""
    shape, weights, rates = action.shape, action.weights, action.rates
    if shape.law in (None, 2) or not weights.pair[0]:  # smooth, or met by a dressing's cusp
        return
    steps, r = shape.beads // shape.beads_per_step, RADII
    phi, stretch = tabulated(shape.law, action.coupling, r)
    within = np.cumsum(histogram.mean * np.diff(histogram.edges))
    edge = int(np.argmax(within >= min(NEIGHBOURS * shape.n, within[-1]) / 2))
    for m in range(shape.beads_per_step if name == "thermodynamic" else 1):
        squared = 2 * (stretch / r) ** 2 if weights.gradient[m] else 0  # |grad V|^2
        u = np.nan_to_num(weights.pair[m] * phi + weights.gradient[m] * squared, nan=np.inf)
        density = np.exp(np.min(u[r <= histogram.edges[edge + 1]]) - u)
        density *= -np.expm1(-(r**2) / weights.width[m]) if like else 1
        density *= within[edge] / _sums(density * r**shape.dim)[r <= histogram.edges[edge + 1]][-1]
        # By parts, the terms in the Laplacian of u leave u' dN/dr at the end of the integral.
        slope = weights.pair[m] * stretch  # r u'
        end = np.nan_to_num(slope * density * r ** (shape.dim - 2))
        potential = _sums(phi * density * r**shape.dim)
        kinetic = _sums(slope**2 / 4 * density * r ** (shape.dim - 2)) + end / 2
        rate = rates.pair[m] * phi + rates.gradient[m] * squared
        energy = {
            "hamiltonian": kinetic + potential,
            "kinetic": kinetic,
            "potential": potential,
            "thermodynamic": steps * _sums(rate * density * r**shape.dim),
        }[name]
        expected = paths * steps * _sums(density * r**shape.dim)
        yield Closest(expected, energy, 0 if m else 2 * steps * end)


def _sums(terms: np.ndarray) -> np.ndarray:
    """The integral over log r up to each of RADII. An infinite action leaves no pairs."""
    finite = np.where(np.isfinite(terms), terms, 0)
    return np.asarray(SPACING * (np.cumsum(finite) - finite / 2))
