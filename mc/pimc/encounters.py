"""What close encounters of two particles add to an energy, whether or not the run met any.

A weak singular force acts only at distances that a run may never reach, and the scatter between
chains cannot know of them. Near contact, though, the pairs of a bead follow from its action u(r):

    dN = r^(D-1) exp(-u) dr,  times 1 + xi exp(-r^2 / width) for like spins,

scaled to the measured histogram. If the k closest pairs that a run should meet add B to an energy,
chance alone makes its error at least B / sqrt(k), and all of B if k is below one.
"""

from collections.abc import Iterator

import numpy as np

from fermibeads.mc.analysis.distributions import Distribution
from fermibeads.mc.pimc.action import Action

SPACING = 0.1  # the spacing in log r, which resolves any power of r
RADII = np.exp(np.arange(-700, 10, SPACING))  # from nearly the least double to beyond any cloud
FEW = 16  # Beyond this many encounters, the scatter between chains knows of them.
SMOOTH = 4  # A pair with less energy than this is lost among the trap's and the other pairs'.
# The model meets the histogram where a particle has this many neighbours: close, but counted.
NEIGHBOURS = 0.1


def least_error(
    action: Action, name: str, pairs: dict[str, Distribution], paths: int, multiple: float
) -> float:
    """The least error that chance encounters give to the estimator `name`, over so many paths.

    `multiple` is that of the control variate of the force in the estimator.
    """
    if action.force.law.is_quadratic:
        return 0.0
    errors = []
    with np.errstate(all="ignore"):
        for kind, histogram in pairs.items():
            like = kind != "up-down" or len(action.shape.species) == 1
            for count, added in _closest(action, name, like, histogram, multiple):
                chance = (np.abs(added) - SMOOTH * count) / np.sqrt(np.maximum(paths * count, 1))
                errors.append(chance[paths * count <= FEW].max(initial=0))
    return float(np.linalg.norm(errors))


def _closest(
    action: Action, name: str, like: bool, histogram: Distribution, multiple: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each bead of a step: the pairs of a path within each of RADII, and their energy."""
    shape, r, xi = action.shape, RADII, action.xi if like else 0
    steps, phi = shape.beads // shape.beads_per_step, action.force.tabulated(r)[0]
    within = np.cumsum(histogram.mean * np.diff(histogram.edges))
    edge = int(np.argmax(within >= min(NEIGHBOURS * shape.n, within[-1]) / 2))
    inside, volume, area = r <= histogram.edges[edge + 1], r**shape.dim, r ** (shape.dim - 2)
    for m in range(shape.beads_per_step if name == "thermodynamic" else 1):
        u, slope, _, rate = action.at_contact(m, r, like)
        u = np.nan_to_num(u, nan=np.inf)
        density = np.exp(u[inside].min() - u)
        density *= 1 + xi + xi * np.expm1(-(r**2) / action.links.widths[m])
        density *= within[edge] / _sums(density * volume)[inside][-1]
        # By parts, the terms in the Laplacian of u leave u' dN/dr at the end of the integral.
        end = np.nan_to_num(slope * density * area)
        potential = _sums(phi * density * volume)
        kinetic = _sums(slope**2 / 4 * density * area) + end / 2
        energy = {
            "hamiltonian": kinetic + potential,
            "kinetic": kinetic,
            "potential": potential,
            "thermodynamic": steps * _sums(rate * density * volume),
        }.get(name, 0)
        count, near = steps * _sums(density * volume), r <= histogram.edges[edge + 1] / 2
        yield count[near], (energy + (0 if m else multiple * 2 * steps * end))[near]


def _sums(terms: np.ndarray) -> np.ndarray:
    """The integral over log r up to each of RADII. An infinite action leaves no pairs."""
    finite = np.where(np.isfinite(terms), terms, 0)
    return np.asarray(SPACING * (np.cumsum(finite) - finite / 2))
