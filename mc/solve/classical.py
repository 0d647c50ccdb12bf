"""The classical partition function, relative to that of the harmonic trap with no pair force.

Independent particles are drawn from the trap, and weighted by all that the draw leaves out of
exp(-tau V) (Zwanzig, J. Chem. Phys. 22, 1420 (1954)). A force of long range shrinks or swells the
cloud even when it is hot, so that a few draws would hold all the weight. Each draw is therefore
scaled along each axis, about its centre of mass (Jarzynski, Phys. Rev. E 65, 046122 (2002)).
One scale cannot fit both a bound cluster and its vapour, so the plain draws count too. The two
share each position in proportion to their densities there, which is multiple importance sampling.
"""

from collections.abc import Callable
from functools import lru_cache
from math import comb, pi, prod
from typing import Annotated, NamedTuple

import numpy as np

from fermibeads.mc.hamiltonian.forces import Force
from fermibeads.model import System

HEIGHT = 20  # A confinement counts up to so many k T, where its Boltzmann factor is negligible.
# The classical limit takes its error from the scatter of so many batches. Each has about PAIRS
# pairs of particles, which bounds its time and memory, and a number of draws within DRAWS.
BATCHES, PAIRS, DRAWS = 16, 2**19, (64, 2**15)
LOG_SCALES = -5, 1  # The logarithm of each scale lies between these.

ByDraw = Annotated[np.ndarray, "draw"]


class _Draws(NamedTuple):
    """A batch of positions of all particles."""

    x: Annotated[np.ndarray, "axis particle draw"]
    logs: ByDraw  # -log(Z_0 times the probability density of the draw)
    control: ByDraw  # a control variate for the potential energy

    def scaled(self, logs: np.ndarray) -> tuple[np.ndarray, float]:
        """The positions scaled by exp(logs) about their centres, and the log of the Jacobian."""
        centre = self.x.mean(axis=1, keepdims=True)
        x = centre + np.exp(logs)[:, None, None] * (self.x - centre)
        return x, (self.x.shape[1] - 1) * logs.sum()


@lru_cache(maxsize=256)
def classical_excess(
    system: System, seed: int, tau: float, height: float = HEIGHT
) -> Annotated[np.ndarray, "2 batch"]:
    """The classical log Z and energy in each batch, less those of the trap's quadratic part.

    A field has no classical effect. A confinement counts from its floor, up to `height` k T.
    """
    from scipy.optimize import minimize
    from scipy.special import logsumexp

    n, dim, force, (i, j) = system.n, system.dim, Force.of(system), np.triu_indices(system.n, 1)
    shape = n, int(np.clip(PAIRS // max(comb(n, 2), 1), *DRAWS))
    drawn, heights = _trap(system, tau, height, shape, np.random.default_rng(seed))

    def weighed(draws: _Draws, scales: np.ndarray) -> tuple[ByDraw, ByDraw]:
        """The logarithms of the weights of the scaled draws, and their potential energies."""
        x, jacobian = draws.scaled(scales)
        r = np.sqrt(sum((axis[i] - axis[j]) ** 2 for axis in x))
        energies = heights(x).sum(axis=0) + force.tabulated(r.ravel())[0].reshape(r.shape).sum(0)
        return draws.logs + jacobian - tau * energies, energies

    def shared(draws: _Draws, scales: np.ndarray, others: np.ndarray) -> tuple[ByDraw, ByDraw]:
        """The same, with the share of each weight that the draws at the other scales leave."""
        (logs, energies), (x, jacobian) = weighed(draws, scales), draws.scaled(scales - others)
        odds = jacobian + tau * (heights(draws.x) - heights(x)).sum(axis=0)
        return logs - np.logaddexp(0, odds), energies

    # The weights have the same mean at any scale. The more even they are, the larger their roots.
    trial, plain, found = drawn(), np.zeros(dim), []
    options = {"bounds": [LOG_SCALES] * dim, "tol": 1e-6}
    best = minimize(lambda scales: -logsumexp(weighed(trial, scales)[0] / 2), plain, **options).x
    for draws in (drawn() for _ in range(BATCHES)):
        logs, energies = np.hstack([shared(draws, best, plain), shared(draws, plain, best)])
        energy = np.average(energies, None, np.exp(logs - logs.max())) - draws.control.mean()
        found.append((logsumexp(logs) - np.log(shape[1]), energy - n * dim / (2 * tau)))
    return np.transpose(found)


def _trap(
    system: System, tau: float, height: float, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[Callable[[], _Draws], Callable[[np.ndarray], np.ndarray]]:
    """A function that draws a batch from the trap, and one that gives the trap's heights."""
    omega = np.array(system.axes, float)[:, None, None]

    def harmonic() -> _Draws:
        z = rng.standard_normal((system.dim, *shape))
        logs = (z * z).sum(axis=(0, 1)) / 2
        return _Draws(z / (tau**0.5 * omega), logs, (logs - system.n * system.dim / 2) / tau)

    if not system.landscape:
        return harmonic, lambda x: ((omega * x) ** 2).sum(axis=0) / 2
    grid = system.landscape.widened(height / tau)
    chances, cell = np.exp(-tau * grid.heights), prod(x[1] - x[0] for x in grid.axes)
    ratio = cell * chances.sum() * (omega * (tau / (2 * pi)) ** 0.5).prod()
    mean = np.average(np.minimum(grid.heights, 1000 / tau), None, chances)

    def in_cells() -> _Draws:
        x, of_cell = grid.drawn_in_cells(1 / tau, shape, rng)
        return _Draws(x, (np.log(ratio) + tau * of_cell).sum(axis=0), (of_cell - mean).sum(axis=0))

    return in_cells, lambda x: grid.confinement.values(x + grid.centre[:, None, None]) - grid.floor
