"""The factors exp(-u) of a trial state. They have no nodes, and multiply the determinants.

- `Jastrow` keeps the electrons apart.
- `Collective` knows where in the trap they are, if that is not round.
- `GaussianTail` and `Envelope` make the orbitals decay, in a harmonic trap and in any other.
"""

from dataclasses import dataclass, replace
from math import prod
from typing import Annotated, Self

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.polynomial.polynomial import polyder, polyval

from fermibeads.mc.analysis.reconfiguration import dressing_of, parameters_of
from fermibeads.mc.backend.arrays import Bead, Numbers, by_axis, dot, stored, total
from fermibeads.mc.dmc.correlations import Correlations
from fermibeads.mc.dmc.slater import Mesh, SplineTable, splines_of
from fermibeads.mc.dmc.wave import FactorFunction, FactorScores, Logarithm, TrialFactor, reduced
from fermibeads.mc.hamiltonian.forces import Force, twice_differentiated
from fermibeads.mc.hamiltonian.radial import CELLS, RadialPair, is_lone_pair
from fermibeads.mc.hamiltonian.trap import Derivatives, along, summed_over_particles
from fermibeads.mc.pimc.dressed import (
    dressing_scores,
    in_powers,
    kato_cusp,
    s_of,
)
from fermibeads.model import System
from fermibeads.model.dressings import PAIR_RANGE, SERIES, Dressing
from fermibeads.model.oscillator import OneBody, basis_size, quanta
from fermibeads.model.splines import Spline

LEAST_TRAP = 0.05  # The Gaussian of U is kept this strong, so that psi can be normalised.
# The misfit of a lone pair is weighted by this power of its probability. Then the chance of a
# misfit above x falls as x^-4, and the local energy has a variance.
TAIL = 1 / 4
# The highest degrees of the f_k in the linear and in the quadratic sum of `Collective`, by
# dimension. The quadratic sum has a parameter for each pair of functions, so it gets fewer.
DEGREES = {2: (6, 4), 3: (4, 2)}
WIDTH = 2.0  # w over the root mean square of a coordinate, so that the f_k level off past the cloud


@dataclass(frozen=True, eq=False, kw_only=True)
class Jastrow(TrialFactor):
    """exp(-U), where U is the function of a `Dressing` with the Coulomb cusp added."""

    outer: Dressing  # U, as on the outer bead of the dressed propagator
    turning: int = 0  # the relative angular momentum of a lone pair, above the least for its spins

    @classmethod
    def first(cls, system: System, outer: Dressing, sector: int | None) -> Self:
        """The factor from which tuning starts. A lone pair gets its final one at once."""
        if not is_lone_pair(system):
            return cls(outer=replace(outer, coulomb=0))  # The cusp replaces the Coulomb term.
        # Exchange allows every other relative angular momentum. An odd quantum that is left over
        # goes to the centre of mass.
        least = 1 if len(system.species) == 1 else 0
        turning = max(abs(sector or 0) - least, 0) // 2 * 2
        return cls(outer=_lone_pair_dressing(reduced(system), turning), turning=turning)

    def function(self, system: System) -> FactorFunction:
        cusp = kato_cusp(reduced(system), self.turning)
        return Correlations.of(self.outer, cusp, system.species[0])

    @property
    def parameters(self) -> np.ndarray:
        return parameters_of(self.outer)

    def with_parameters(self, parameters: np.ndarray) -> Self:
        trap, *rest = parameters
        return replace(self, outer=dressing_of(np.array([max(trap, LEAST_TRAP), *rest])))

    def scores(self, x: np.ndarray, up: int, *saved: np.ndarray) -> FactorScores:
        return -dressing_scores(self.outer, x, up)


def _lone_pair_dressing(system: System, turning: int) -> Dressing:
    """U for two electrons in a round trap, fitted to their radial equation.

    Their nodes, or their phase, are those of two free electrons. With the relative angular
    momentum l they have psi = r^l exp(-r^2 / 4 - u), and the force adds to their local energy

        u'' + (2 l + D - 1) u' / r - u'^2 - r u' + strength / r.

    The series of u is fitted so that this is the same at all distances. Tuning by sampling would
    learn nothing about close pairs, which it seldom meets, and would leave them rare huge energies.
    """
    from scipy.optimize import least_squares

    like, force = len(system.species) == 1, Force.of(system)
    power, cusp = 2 * (like + turning) + system.dim - 1, kato_cusp(system, turning)[1 - like]
    pair = RadialPair(force, ((power - 1) / 2,), 1)
    r = 2**0.5 * pair.edge * (np.arange(CELLS) + 0.5) / CELLS
    s, weights = s_of(r), pair.probabilities[:, 0] ** TAIL

    def misfits(series: np.ndarray) -> np.ndarray:
        p = cusp + np.append(0, in_powers(*series))  # u = r p(s)
        value, first, second = (polyval(s, polyder(p, order)) for order in range(3))
        slope, bend = value + s * (1 - s) * first, (1 - s) ** 3 * (2 * first + s * second)
        energy = bend / PAIR_RANGE + (power / r - slope - r) * slope + force.coupling / r
        return np.asarray(weights * (energy - np.average(energy, weights=weights**2)))

    series = tuple(least_squares(misfits, np.zeros(SERIES["like"])).x)
    return Dressing(1, like=series) if like else Dressing(1, unlike=series)


@dataclass(frozen=True, eq=False, kw_only=True)
class GaussianTail(TrialFactor):
    """exp(-x (A - 1) x / 2), where exp(-x A x / 2) is the one-body ground state of `OneBody`.

    The `Jastrow` factor supplies the remaining exp(-x^2 / 2). The phase that a field gives to A is
    part of the gradient, but is left out of the sign, where no move needs it.
    """

    def function(self, system: System) -> FactorFunction:
        matrix = OneBody.of(system).gaussian - np.eye(system.dim)
        return Partial(_gaussian, matrix if system.has_field else matrix.real)


def _gaussian(matrix: Numbers, x: Bead) -> Logarithm:
    gradient: Numbers = sum(matrix[:, d, None, None] * x[d] for d in range(len(x)))
    value, laplacian = total(dot(x, gradient.real)) / 2, x.shape[1] * jnp.trace(matrix)
    return Logarithm.of_exponent(Derivatives(value, gradient, laplacian))


@dataclass(frozen=True, eq=False, kw_only=True)
class Envelope(TrialFactor):
    """exp(sum_i x_i^2 / 2 - u(x_i)), where the orbitals of a confinement are splines exp(-u) g.

    The first term undoes the Gaussian of the `Jastrow` factor. Beyond its mesh u rises as a wall.
    """

    splines: SplineTable
    mesh: Mesh

    def function(self, system: System) -> FactorFunction:
        return Partial(_envelope, splines_of(self.splines[:1, :1], self.mesh)[0])


def _envelope(u: Spline, x: Bead) -> Logarithm:
    def rest(x: Numbers) -> Numbers:
        return u.beyond(x) - dot(x, x) / 2

    def partials(x: Bead, *wanted: tuple[int, ...]) -> list[Numbers]:
        found = zip(u.partials(x, wanted, stored), wanted, strict=True)
        return [part + along(rest, *axes)(x) for part, axes in found]

    return Logarithm.of_exponent(summed_over_particles(partials, x))


@dataclass(frozen=True, eq=False, kw_only=True)
class Collective(TrialFactor):
    """A Jastrow factor exp(-u) in the fluctuations of the density, for a trap that is not round.

        u = sum_k a_k rho_k + sum_kl b_kl rho_k rho_l / 2,      rho_k = sum_i f_k(x_i) - its mean,

    as in the inhomogeneous random-phase approximation (Gaudoin, Nekovee, Foulkes, Needs and
    Rajagopal, Phys. Rev. B 63, 115115 (2001)). Each f_k is a product of Chebyshev polynomials, one
    for each axis, in x / sqrt(x^2 + w^2).
    """

    collective: Annotated[np.ndarray, "collective_number"]  # the a_k, then the b_kl with k <= l
    widths: Annotated[np.ndarray, "coordinate"]  # w
    means: Annotated[np.ndarray, "function"]

    @classmethod
    def suited_to(cls, x: Annotated[np.ndarray, "axis particle walker"]) -> Self:
        """The factor with u = 0, whose widths and means are those of this cloud of walkers."""
        widths = WIDTH * np.sqrt((x**2).mean(axis=(1, 2)))
        means, paired = _sums(x, widths).mean(axis=1), _paired(len(x))
        zeros = np.zeros(len(means) + paired * (paired + 1) // 2)
        return cls(collective=zeros, widths=widths, means=means)

    def function(self, system: System) -> FactorFunction:
        linear, upper = np.split(self.collective, [len(self.means)])
        quadratic = np.zeros([_paired(system.dim)] * 2)
        quadratic[np.triu_indices(len(quadratic))] = upper
        return Partial(_collective, linear, quadratic + quadratic.T, self.widths, self.means)

    @property
    def parameters(self) -> np.ndarray:
        return self.collective

    def with_parameters(self, parameters: np.ndarray) -> Self:
        return replace(self, collective=parameters)

    def scores(self, x: np.ndarray, up: int, *saved: np.ndarray) -> FactorScores:
        rho = _sums(x, self.widths) - self.means[:, None]
        i, j = np.triu_indices(_paired(len(x)))
        return -np.vstack([rho, rho[i] * rho[j]])


def _collective(a: Numbers, b: Numbers, widths: Numbers, means: Numbers, x: Bead) -> Logarithm:
    y, slope, bend = map(stored, twice_differentiated(lambda x: _squeezed(x, widths), x))
    t, dt, ddt = (stored(jnp.stack(rows)) for rows in twice_differentiated(_chebyshev, y))
    tables, paired = (t, stored(dt * slope), stored(ddt * slope**2 + dt * bend)), len(b)

    def features(axis: int, order: int) -> Numbers:
        """The derivative of this order along one axis, of each f_k at each particle."""
        return _features([tables[order if d == axis else 0][:, d] for d in range(len(x))])

    rho = stored(total(features(0, 0).swapaxes(0, 1)) - means[:, None])
    pull = jnp.pad(b @ rho[:paired], [(0, len(rho) - paired), (0, 0)])
    weights = stored(a[:, None] + pull)[:, None]  # du / d rho_k
    slopes = [stored(features(d, 1)) for d in range(len(x))]
    bends: Numbers = sum(total(weights * features(d, 2)) for d in range(len(x)))
    bends += sum(total(s[:paired] * jnp.tensordot(b, s[:paired], 1)) for s in slopes)
    value, gradient = total((a[:, None] + pull / 2) * rho), [total(weights * s) for s in slopes]
    return Logarithm.of_exponent(Derivatives(value, jnp.stack(gradient), total(bends)))


def _paired(dim: int) -> int:
    """The number of functions f_k in the quadratic sum."""
    return basis_size(DEGREES[dim][1], dim) - 1


def _sums(x: np.ndarray, widths: np.ndarray) -> Annotated[np.ndarray, "function walker"]:
    """sum_i f_k(x_i), in NumPy."""
    return np.asarray(_features(np.stack(_chebyshev(_squeezed(x, widths)), axis=1)).sum(axis=1))


def _squeezed(x: Numbers, widths: Numbers) -> Numbers:
    """x / sqrt(x^2 + w^2), which maps each axis to the range of the Chebyshev polynomials."""
    scaled = by_axis(1 / widths, x)
    return scaled / x.__array_namespace__().sqrt(1 + scaled**2)


def _chebyshev(y: Numbers) -> list[Numbers]:
    """The Chebyshev polynomials of y, by rising degree."""
    rows = [1 + 0 * y, y]
    while len(rows) <= DEGREES[len(y)][0]:
        rows.append(2 * y * rows[-1] - rows[-2])
    return rows


def _features(tables: Numbers) -> Annotated[Numbers, "function particle walker"]:
    """The f_k, as products of the polynomials of each axis. The constant is left out."""
    degrees = quanta(DEGREES[len(tables)][0], len(tables))[1:].T
    return prod(table[numbers] for table, numbers in zip(tables, degrees, strict=True))
