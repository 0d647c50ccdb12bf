"""The free energy, the entropy and the heat capacity, by thermodynamic integration over tau.

With the index 0 for the harmonic trap with no pair force, which is solved exactly,

    log Z(tau) = log Z_0(tau) + log(Z / Z_0)(hot) - integral from hot to tau of (E - E_0),

and at the hot end the system is nearly classical (Frenkel and Smit, Understanding Molecular
Simulation (2002), chapter 7). The energy at each node of the integral is a solution of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import accumulate, chain, islice, repeat
from math import comb, exp, hypot, inf, isclose, isfinite, log, nan, pi, prod
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np

from fermibeads.mc.analysis import Quadrature, widened
from fermibeads.mc.backend import Workers
from fermibeads.mc.hamiltonian.forces import Force
from fermibeads.mc.job import Job, Point, seed_of
from fermibeads.mc.pimc.plan import fastest
from fermibeads.mc.solve.extrapolated import LEAST_RUNS
from fermibeads.mc.solve.thermal import ThermalSolution
from fermibeads.mc.state import Stored
from fermibeads.model import InputError, System
from fermibeads.model.rows import Row

# These distances between nodes are in log tau. The nodes crowd around the wanted tau, since the
# heat capacity is the slope there, and one of them is colder.
COLDER, GAPS, LATER_GAPS = 0.2, (0.25, 0.45, 0.65), 0.8
NEAR = 0.25  # A node that is taken over from earlier work replaces a planned one within this.
APART = 0.1  # Of earlier nodes that are closer than this, only the best is taken over.
HOT = 1 / 8  # At this tau times the Fermi energy, the system is nearly classical.
SHARE = 0.25  # One node takes at most this share of the budget at a time, so that all get some.
REACH = 5  # A target error holds for the heat capacity over this times tau, as a slope is noisy.
HEIGHT = 20  # A confinement counts up to so many k T, where its Boltzmann factor is negligible.
# The classical limit takes its error from the scatter of so many batches. Each has about PAIRS
# pairs of particles, which bounds its time and memory, and a number of draws within DRAWS.
BATCHES, PAIRS, DRAWS = 16, 2**19, (64, 2**15)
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


class _Function(NamedTuple):
    """A thermodynamic function, and the sources of its error, which say where to work next."""

    mean: float
    error: float
    parts: np.ndarray  # the error from each node, with its share of what the nodes have in common
    gaps: float = 0.0  # the error from what lies between the nodes
    start: float = 0.0  # the error from the hot end


@dataclass(frozen=True, repr=False, kw_only=True)
class IntegratedSolution(ThermalSolution):
    """A thermal solution that also solves at other tau, and integrates over them.

    Attributes:
        free: The thermodynamic functions of the model with the index 0, as a function of tau.
        taus: The planned nodes: the wanted tau, the hotter ones, and a colder one if possible.
        beside: The solutions under way at other tau. A file keeps only their nodes.
        nodes: The nodes from earlier work.
    """

    free: Callable[[float], Row] = field(compare=False)
    taus: tuple[float, ...]
    beside: tuple[ThermalSolution, ...] = ()
    nodes: tuple[Node, ...] = ()

    @classmethod
    def around(cls, point: Point, free: Callable[[float], Row]) -> Self:
        """The solution before any work is done. It refuses a point whose nodes cannot be solved."""
        system, taus = point.system, list[float]()
        hot = HOT / (fastest(system) * system.n ** (1 / system.dim))
        for gap in accumulate(chain(GAPS, repeat(LATER_GAPS)), initial=0):
            taus.append(_solution_at(point, point.tau * exp(-gap)).plan.tau)
            if taus[-1] <= hot * exp(LATER_GAPS / 2) and len(taus) > len(GAPS):
                break
        if system.landscape:
            system.landscape.widened(HEIGHT / taus[-1])
        taus += [tau for tau in [point.tau * exp(COLDER)] if _can_solve(point, tau)]
        return cls(point, free=free, taus=tuple(taus))

    # The work

    def informed(self, earlier: Job) -> Self:
        """A point of a scan over tau takes over the nodes of the point before."""
        if self.runs or not (isinstance(earlier, IntegratedSolution) and earlier.other_nodes):
            return self
        is_same = (earlier.plan.system, earlier.plan.xi) == (self.plan.system, self.plan.xi)
        offered, kept = earlier._all_nodes * is_same, list[Node]()
        for node in sorted((n for n in offered if isfinite(n.mean)), key=attrgetter("error")):
            is_new = all(abs(log(node.tau / other.tau)) > APART for other in kept)
            if is_new and not isclose(node.tau, self.plan.tau):
                kept.append(node)
        return replace(self, nodes=tuple(kept))

    def continued(self, workers: Workers, seconds: float) -> Self:
        later = super().continued(workers, seconds)
        return replace(later, beside=(), nodes=later.other_nodes) if later.finished else later

    def _stepped(self, workers: Workers, seconds: float) -> Self:
        tau = next(iter(self._unseen), None) or self._most_useful_tau()
        if tau == self.plan.tau:
            return super()._stepped(workers, seconds)
        others = {other.plan.tau: other for other in self.beside}
        old = others.get(tau) or _solution_at(self.plan, tau, len(self.nodes))
        allowed = old.sampling_seconds + min(self.seconds_left, SHARE * self.budget)
        bounded = replace(old, largest_step_error=self._step_error_at(old))
        others[tau] = bounded.with_rule(seconds=allowed).continued(workers, seconds)
        compiled = self.compile_seconds + others[tau].compile_seconds - old.compile_seconds
        return replace(self, beside=tuple(others.values()), compile_seconds=compiled)

    def _step_error_at(self, other: ThermalSolution) -> float:
        """A bound on the step error of a hotter node, whose own noise would hide it.

        With the same beads that error falls at least as tau^2. The known part is allowed for.
        """
        fit = self.fit
        if not (fit and other.runs and self.verdict.is_limit and other.plan.tau < self.plan.tau):
            return inf
        known = 0 if fit.known is None else fit.known[0].sum()
        seen = hypot(fit.values[0] - known - fit.limit, fit.errors[0], fit.error)
        return float(seen * (other.runs[0].plan.step / fit.steps[0]) ** 2)

    @property
    def _may_stop(self) -> bool:
        return super()._may_stop and not self._unseen

    @cached_property
    def _unseen(self) -> list[float]:
        """The taus that have no limit yet, and still have time to find one."""
        begun = {other.plan.tau: other for other in (*self.beside, self)}

        def is_seen(tau: float) -> bool:
            if (other := begun.get(tau)) is None:
                near = min(NEAR, abs(log(tau / self.plan.tau)) / 2)
                return any(abs(log(node.tau / tau)) < near for node in self.nodes)
            share = SHARE if other is self else 1 / len(self.taus)
            is_sound = len(other.usable) >= LEAST_RUNS and not other.too_short
            return is_sound or Node.of(other).seconds > share * self.budget

        return [tau for tau in (*self.taus, *begun) if not is_seen(tau)]

    def _most_useful_tau(self) -> float:
        """The node whose variance would fall fastest, or a new one if the gaps matter more."""
        if not self._is_complete:
            begun = sorted(map(Node.of, (self, *self.beside)), key=attrgetter("seconds"))
            return next((node.tau for node in begun if not isfinite(node.mean)), self.plan.tau)
        nodes, tried = self._all_nodes, [other.plan.tau for other in self.beside]
        worst = max(self._judged, key=attrgetter("error"))
        x = np.log(sorted(node.tau for node in nodes if node.tau <= max(self.taus)))
        middles = np.exp((x[1:] + x[:-1]) / 2)
        new = [exp(x[0] - LATER_GAPS)] if worst.start > worst.error / 2 else []
        if worst.gaps > worst.error / 2:
            new += middles[np.argsort(-(np.diff(x) ** 2) * middles)].tolist()
        for tau in new if len(tried) < 2 * len(self.taus) else ():
            if tau not in tried and _can_solve(self.plan, tau):
                return tau
        taus = [*self.taus, *tried]
        nearest = [abs(np.log(np.divide(taus, node.tau))).argmin() for node in nodes]
        variances = np.bincount(nearest, sum(part.parts**2 for part in self._judged))
        times = np.bincount(nearest, [node.seconds for node in nodes])
        return taus[int((variances / (times + 1e-9)).argmax())]

    def state(self) -> Stored:
        return super().state() | {"nodes": self.other_nodes}

    def restored(self, state: Stored) -> Self:
        nodes = (Node._make([*numbers, tuple(faults)]) for *numbers, faults in state["nodes"])
        return replace(super().restored(state), nodes=tuple(nodes))

    # The result

    @cached_property
    def other_nodes(self) -> tuple[Node, ...]:
        """The nodes at other tau that have an energy."""
        return *self.nodes, *(node for node in map(Node.of, self.beside) if isfinite(node.mean))

    @property
    def _all_nodes(self) -> tuple[Node, ...]:
        return Node.of(self), *self.other_nodes

    @property
    def _is_complete(self) -> bool:
        """Whether there is an energy here, and others leave no wide gap down to the hot end."""
        x = np.log(sorted(node.tau for node in self._all_nodes if node.tau <= self.plan.tau))
        is_hot = x[0] <= log(min(self.taus)) + NEAR
        return isfinite(self.verdict.energy) and is_hot and np.diff(x).max() < 3 * LATER_GAPS

    @property
    def _integrals(self) -> dict[str, _Function]:
        if not self._is_complete:
            return dict.fromkeys(FUNCTIONS, _Function(nan, nan, np.zeros(1)))
        return _integrated(self.plan.system, seed_of(self.plan), self.free, self._all_nodes)

    @property
    def _judged(self) -> list[_Function]:
        """The three quantities that a target error is for, each in the unit of an energy."""
        found, (_, mean, error, *_) = self._integrals, self._all_nodes[0]
        energy = _Function(mean, error, error * np.eye(len(self._all_nodes))[0])
        capacity = (np.divide(x, REACH * self.plan.tau) for x in found["heat_capacity"])
        return [found["free_energy"], _Function._make(capacity), energy]

    @property
    def _target_measure(self) -> float:
        return float(max(part.error for part in self._judged))

    @property
    def _functions(self) -> Row:
        values, system = Row(), self.plan.system
        for name, part in self._integrals.items():
            values[name], values[f"{name}_error"] = part.mean, part.error
        if system.has_field:  # The matched action leaves -dH/dB an error of second order.
            values |= self._limit_columns("magnetisation", self.step_law | {"free": 2})
        return widened(values, self._table.spacing_error, system, self.plan.tau)

    @property
    def warnings(self) -> list[str]:
        found = [f"At tau = {n.tau:.3g}: {text}" for n in self.other_nodes for text in n.faults]
        if self.usable and not self._is_complete:
            found.append("The integral over tau has gaps, and is left out: give it more seconds.")
        return found + super().warnings


def _solution_at(point: Point, tau: float, visit: int = 0) -> ThermalSolution:
    """A new solution for a node. No other point, and no earlier visit, has its random numbers."""
    seed = (seed_of(point) + hash((point.tau, visit))) % 2**63
    return ThermalSolution.of(replace(point, tau=tau, seed=seed, target_error=None, fix_at=None))


def _can_solve(point: Point, tau: float) -> bool:
    try:
        return bool(_solution_at(point, tau))
    except InputError:
        return False


@lru_cache(maxsize=4)
def _integrated(
    system: System, seed: int, free: Callable[[float], Row], nodes: tuple[Node, ...]
) -> dict[str, _Function]:
    """The free energy, the entropy and the heat capacity at the tau of the first node."""
    taus, energies, errors, step_errors = np.array([node[:4] for node in nodes]).T
    tau, first, omega = nodes[0].tau, float(taus.min()), float(min(system.axes))
    floor = system.n * system.landscape.floor if system.landscape else 0.0
    excess = energies - floor - [free(t)["energy"] for t in taus]
    curve = Quadrature(omega * taus, excess, errors)
    own, hot = np.eye(len(taus))[[0, taus.argmin()]]
    # The coefficients of the step error change with tau on the scale of tau itself.
    correlation = np.exp(-abs(np.log(taus[:, None] / taus))) - np.eye(len(taus))

    def total(constant: float, weights: np.ndarray, *rest: float) -> _Function:
        """Step errors may lean the same way at nearby nodes or be independent: the worse counts."""
        parts, steps = weights * errors, weights * step_errors
        covariances = steps * (correlation @ steps)
        error = hypot(*parts, max(covariances.sum(), 0) ** 0.5, *rest)
        owed = np.sqrt(parts**2 + np.maximum(covariances, 0))
        return _Function(constant + float(weights @ excess), error, owed, *rest)

    # What is not classical grows as a power p of tau, from 1 to 3, and so adds -tau dE / p.
    logs, energy = classical_excess(system, seed, first)
    start, quantum = logs + first * energy / 2, first * (hot @ excess - energy.mean()) / 2
    area, slope = curve.integral(omega * first, omega * tau), curve.slope(omega * tau)
    weights = -area.weights / omega - first * hot / 2
    rest = np.array([area.error / omega, hypot(quantum / 2, start.std(ddof=1) / len(start) ** 0.5)])
    model, start = free(tau), float(start.mean())
    free_energy = model["free_energy"] + floor - start / tau
    return {
        "free_energy": total(free_energy, -weights / tau, *rest / tau),
        "entropy": total(model["entropy"] + start, weights + tau * own, *rest),
        "heat_capacity": total(model["heat_capacity"], -tau * slope.weights, tau * slope.error),
    }


@lru_cache(maxsize=256)
def classical_excess(system: System, seed: int, tau: float) -> np.ndarray:
    """The classical log Z and energy in each batch, less those of the model with the index 0.

    Independent particles are drawn from the trap, and weighted by all that the draw leaves out of
    exp(-tau V) (Zwanzig, J. Chem. Phys. 22, 1420 (1954)). A field has no classical effect. Heights
    count from the floor of a confinement.
    """
    rng, force = np.random.default_rng(seed), Force.of(system)
    shape = system.n, int(np.clip(PAIRS // max(comb(system.n, 2), 1), *DRAWS))
    (i, j), found = np.triu_indices(system.n, 1), []
    for x, logs, heights in islice(_draws(system, tau, shape, rng), BATCHES):
        r = np.sqrt(sum((axis[i] - axis[j]) ** 2 for axis in x))
        pairs = force.tabulated(r.ravel())[0].reshape(r.shape).sum(axis=0)
        exponent, (true, noise) = logs.sum(axis=0) - tau * pairs, heights.sum(axis=1)
        weights = np.exp(exponent - exponent.max())
        energy = np.average(true + pairs, None, weights) - noise.mean()
        found.append((exponent.max() + np.log(weights.mean()), energy))
    return np.asarray(np.subtract(found, [0, system.n * system.dim / (2 * tau)]).T)


def _draws(
    system: System, tau: float, shape: tuple[int, int], rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Batches of positions, their log weights, and their heights with a control variate."""
    omega, dim = np.array(system.axes, float), system.dim
    while not system.landscape:
        z = rng.standard_normal((dim, *shape))
        heights = ((z * z).sum(axis=0) - np.array([[[0]], [[dim]]])) / (2 * tau)
        yield z / (tau**0.5 * omega[:, None, None]), np.zeros(shape), heights
    grid = system.landscape.widened(HEIGHT / tau)
    chances, cell = np.exp(-tau * grid.heights), prod(x[1] - x[0] for x in grid.axes)
    ratio = cell * chances.sum() * (omega * (tau / (2 * pi)) ** 0.5).prod()
    mean = np.average(np.minimum(grid.heights, 1000 / tau), None, chances)
    while True:
        x, of_cell = grid.drawn_in_cells(1 / tau, shape, rng)
        true = grid.confinement.values(x + grid.centre[:, None, None]) - grid.floor
        yield x, np.log(ratio) - tau * (true - of_cell), np.array([true, of_cell - mean])
