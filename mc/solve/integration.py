"""`solve` with `thermodynamics`: thermal solutions at many tau, for the `Integral` over them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, chain, repeat
from math import exp, hypot, inf, isclose, isfinite, log, nan
from operator import attrgetter
from typing import Self

import numpy as np

from fermibeads.mc.analysis import widened
from fermibeads.mc.backend import Workers
from fermibeads.mc.job import Job, Point, seed_of
from fermibeads.mc.pimc.plan import fastest
from fermibeads.mc.solve.classical import HEIGHT
from fermibeads.mc.solve.extrapolated import LEAST_RUNS
from fermibeads.mc.solve.integral import FUNCTIONS, HOT_GAP, Function, Integral, Node, distinct
from fermibeads.mc.solve.thermal import ThermalSolution
from fermibeads.mc.state import Stored
from fermibeads.model import InputError
from fermibeads.model.rows import Row

# These distances between nodes are in log tau. The nodes crowd around the wanted tau, since the
# heat capacity is the slope there, and one of them is colder.
COLDER, GAPS = 0.2, (0.25, 0.45, 0.65)
NEAR = 0.25  # A node that is taken over from earlier work replaces a planned one within this.
HOT = 1 / 8  # At this tau times the Fermi energy, the system is nearly classical.
SHARE = 0.25  # One node takes at most this share of the budget at a time, so that all get some.
REACH = 5  # A target error holds for the heat capacity over this times tau, as a slope is noisy.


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
        for gap in accumulate(chain(GAPS, repeat(HOT_GAP)), initial=0):
            taus.append(_solution_at(point, point.tau * exp(-gap)).plan.tau)
            if taus[-1] <= hot * exp(HOT_GAP / 2) and len(taus) > len(GAPS):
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
        offered = (node for node in earlier._all_nodes * is_same if isfinite(node.mean))
        elsewhere = (node for node in offered if not isclose(node.tau, self.plan.tau))
        return replace(self, nodes=distinct(elsewhere))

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
        if len(tried) < 2 * len(self.taus) / self._integral.strip:
            wanted = self._integral.wanted(max(self._judged, key=attrgetter("error")))
            for tau in wanted:
                if tau < max(self.taus) and tau not in tried and _can_solve(self.plan, tau):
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
        return isfinite(self.verdict.energy) and is_hot and np.diff(x).max() < 3 * HOT_GAP

    @cached_property
    def _integral(self) -> Integral:
        plan, xi = self.plan, self._sampled_as[1]
        return Integral(plan.system, xi, seed_of(plan), self.free, self._all_nodes)

    @property
    def _integrals(self) -> dict[str, Function]:
        if not self._is_complete:
            return dict.fromkeys(FUNCTIONS, Function(nan, nan, np.zeros(1)))
        return self._integral.functions

    @property
    def _judged(self) -> list[Function]:
        """The three quantities that a target error is for, each in the unit of an energy."""
        found, (_, mean, error, *_) = self._integrals, self._all_nodes[0]
        energy = Function(mean, error, error * np.eye(len(self._all_nodes))[0])
        capacity = (np.divide(x, REACH * self.plan.tau) for x in found["heat_capacity"])
        return [found["free_energy"], Function._make(capacity), energy]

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
