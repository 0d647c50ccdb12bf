"""The free energy, the entropy and the heat capacity, by thermodynamic integration over tau.

With the index 0 for the harmonic trap with no pair force, which is solved exactly,

    log Z(tau) = log Z_0(tau) + log(Z / Z_0)(hot) - integral from hot to tau of (E - E_0),

and at the hot end the system is nearly classical (Frenkel and Smit, Understanding Molecular
Simulation (2002), chapter 7). The energy at each node of the integral is a solution of its own.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import exp, hypot, log, pi
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np

from fermibeads.mc.analysis import Quadrature, standard_error
from fermibeads.mc.solve.classical import HEIGHT, classical_excess
from fermibeads.mc.solve.thermal import ThermalSolution
from fermibeads.model import System
from fermibeads.model.rows import Row

APART = 0.1  # Nodes that are closer in log tau than this do not resolve what lies between them.
HOT_GAP = 0.8  # the distance in log tau between the hot nodes, and from the last to a new one
BEYOND = 1.5  # The classical energy is also found at this times the highest temperature.
CONDENSATION = 1 / 4  # A Bose gas peaks about this share above its classical heat capacity.
FUNCTIONS = "free_energy", "entropy", "heat_capacity"


class Node(NamedTuple):
    """The energy at one tau, which is all that the integral keeps of a solution."""

    tau: float
    mean: float
    error: float
    step_error: float  # the part of the error that is due to the step
    seconds: float  # the work that it took, without compilation
    faults: tuple[str, ...]

    @classmethod
    def of(cls, solution: ThermalSolution) -> Self:
        """The node of a solution. A table's edge is no fault: the wall is the same at any tau."""
        verdict, faults = solution.verdict, tuple(solution._faults)
        spent = sum(run.warmup_seconds + run.sampling_seconds for run in solution.runs)
        numbers = verdict.energy, verdict.error, verdict.step_error
        return cls(solution.plan.tau, *numbers, spent, faults)


def distinct(nodes: Iterable[Node]) -> tuple[Node, ...]:
    """The nodes, with only the most precise of any that lie close together."""
    kept = list[Node]()
    for node in sorted(nodes, key=attrgetter("error")):
        if all(abs(log(node.tau / other.tau)) > APART for other in kept):
            kept.append(node)
    return tuple(kept)


class Function(NamedTuple):
    """A thermodynamic function, and the sources of its error, which say where to work next."""

    mean: float
    error: float
    parts: np.ndarray  # the error from each node, with its share of what the nodes have in common
    gaps: float = 0.0  # the error from what lies between the nodes
    start: float = 0.0  # the error from the hot end


class _Excess(NamedTuple):
    """E - E_0 at each node, and last at a classical one beyond the hot end."""

    taus: np.ndarray
    means: np.ndarray
    errors: np.ndarray
    step_errors: np.ndarray

    def summed(self, constant: float, weights: np.ndarray, *rest: float) -> Function:
        """The constant plus a weighted sum. `rest` are the errors from the gaps and the hot end.

        The step errors are correlated, since their coefficients change on the scale of tau itself.
        """
        taus, steps = self.taus, weights * self.step_errors
        correlation = np.exp(-abs(np.log(taus[:, None] / taus))) - np.eye(len(taus))
        variances = (weights * self.errors) ** 2 + steps * (correlation @ steps)
        error, parts = hypot(variances.sum() ** 0.5, *rest), np.maximum(variances, 0) ** 0.5
        return Function(constant + float(weights @ self.means), error, parts[:-1], *rest)


class _Capacities(NamedTuple):
    """The mean heat capacity between neighbouring nodes, from the hottest to the coldest."""

    edges: np.ndarray  # the log tau of the nodes
    peak: np.ndarray  # less n dim, which equipartition allows if there is no transition
    excess: np.ndarray  # less that of the model with the index 0
    noise: np.ndarray  # twice the error


@dataclass(frozen=True)
class Integral:
    """The integral of the energy over tau, from the hottest node to the first one.

    Attributes:
        system: The particles.
        xi: The weight of an exchange.
        seed: The seed for the classical limit.
        free: The thermodynamic functions of the model with the index 0, as a function of tau.
        nodes: The energies, beginning with that at the wanted tau.
    """

    system: System
    xi: Fraction
    seed: int
    free: Callable[[float], Row]
    nodes: tuple[Node, ...]

    @cached_property
    def functions(self) -> dict[str, Function]:
        """The free energy, the entropy and the heat capacity."""
        tau, hottest, excess = self.nodes[0].tau, min(self.nodes), self._excess
        omega, first = float(min(self.system.axes)), hottest.tau
        curve = Quadrature(omega * excess.taus, excess.means, excess.errors, self.strip)
        area, slope = curve.integral(omega * first, omega * tau), curve.slope(omega * tau)
        own, hot = np.eye(len(excess.taus))[[0, self.nodes.index(hottest)]]
        # What is not classical grows as a power p of tau, from 1 to 3, and so adds -tau dE / p.
        logs, energies = classical_excess(self.system, self.seed, first)
        starts, weights = logs + first * energies / 2, -area.weights / omega - first * hot / 2
        doubt = hypot(first * self._quantum / 4, standard_error(starts))
        model, start = self.free(tau), float(starts.mean())
        rest = np.array([area.error / omega, doubt])
        free_energy, total = model["free_energy"] + self._floor - start / tau, excess.summed
        return {
            "free_energy": total(free_energy, -weights / tau, *rest / tau),
            "entropy": total(model["entropy"] + start, weights + tau * own, *rest),
            "heat_capacity": total(model["heat_capacity"], -tau * slope.weights, tau * slope.error),
        }

    @property
    def _floor(self) -> float:
        """The least potential energy of the confinement, from which the classical limit counts."""
        return self.system.n * self.system.landscape.floor if self.system.landscape else 0.0

    def _excess_at(self, node: Node) -> float:
        return float(node.mean - self._floor - self.free(node.tau)["energy"])

    @property
    def _quantum(self) -> float:
        """The part of E - E_0 at the hottest node that is not classical."""
        energies = classical_excess(self.system, self.seed, min(self.nodes).tau)[1]
        return self._excess_at(min(self.nodes)) - float(energies.mean())

    @property
    def _excess(self) -> _Excess:
        """The nodes leave open how the curve bends at the hot end, so a classical one is added."""
        rows = [(n.tau, self._excess_at(n), n.error, n.step_error) for n in self.nodes]
        tau, error = min(self.nodes).tau / BEYOND, min(self.nodes).error
        energies = classical_excess(self.system, self.seed, tau, HEIGHT / BEYOND)[1]
        last = tau, energies.mean(), hypot(self._quantum, error, standard_error(energies)), 0
        return _Excess(*np.transpose([*rows, last]))

    def wanted(self, function: Function) -> list[float]:
        """The taus of the new nodes that would lower the error of a function, the best first."""
        taus, _, errors = np.array([node[:3] for node in self.nodes]).T
        x, weights = np.log(np.sort(taus)), (function.parts / errors)[taus.argsort()]
        middles, (edges, peak, *_) = (x[1:] + x[:-1]) / 2, self._capacities
        heights = np.interp(middles, (edges[1:] + edges[:-1]) / 2, np.maximum(peak, 0))
        doubts = np.diff(x) ** 2 * (weights[1:] + weights[:-1]) * (1 + heights)
        hotter = [x[0] - HOT_GAP] if function.start > function.error / 2 else []
        between = middles[np.argsort(-doubts)] if function.gaps > function.error / 2 else []
        return [exp(each) for each in (*hotter, *between)]

    @cached_property
    def strip(self) -> float:
        """About how far the nearest zero of Z lies from the real axis of log tau, up to 1.

        A phase transition brings a zero close, as when a cluster evaporates. With a latent heat of
        L k T, Z has the factor 1 + exp(L x) in x = log(tau / tau_c), which vanishes at i pi / L.
        That adds a peak to the heat capacity, with the area L, the height L^2 / 4, and a flank that
        rises as exp(L x). Where the nodes miss part of the peak, each of these understates L.
        The peak of Bose-Einstein condensation is known to be there, even if they miss all of it.
        """
        (x, peak, excess, noise), system = self._capacities, self.system
        condenses = self.xi > 0 and system.dim > 1
        known = CONDENSATION * max(system.species) * system.dim * condenses
        least, most = np.maximum(peak - noise, 0), abs(excess) + noise
        # A flank rises above both hotter values, unlike an excess that only changes its sign.
        rises = (excess - noise)[2:] / np.maximum(most[1:-1], most[:-2])
        flanks = np.log(np.maximum(rises, 1)) / ((x[3:] - x[1:-2]) / 2)
        hot = pi + 2 * least[0] ** 0.5  # A peak at the hot end may be much larger beyond it.
        latent = max(hot, *least * np.diff(x), 2 * max(known, *least) ** 0.5, *flanks)
        return max(pi / float(latent), APART)

    @cached_property
    def _capacities(self) -> _Capacities:
        taus, energies, errors = np.transpose(sorted(node[:3] for node in distinct(self.nodes)))
        free, change = [self.free(tau)["energy"] for tau in taus], np.diff(1 / taus)
        ours, theirs = np.diff([energies, free]) / change
        noise = 2 * np.hypot(errors[1:], errors[:-1]) / abs(change)
        return _Capacities(
            np.log(taus), ours - self.system.n * self.system.dim, ours - theirs, noise
        )
