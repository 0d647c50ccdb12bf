"""`solve` at a temperature: path integrals of the matched action, on more and more beads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from math import comb, hypot, nan
from typing import ClassVar, Self

import numpy as np

from fermibeads.mc.analysis import UNKNOWN, Distribution, Estimate, Extrapolation, reach_of
from fermibeads.mc.backend import Workers
from fermibeads.mc.chains import FOR_SOLVE, MIN_SWEEPS
from fermibeads.mc.hamiltonian.radial import is_lone_pair
from fermibeads.mc.job import Point
from fermibeads.mc.pimc.diagnostics import MAX_WEIGHT_ERROR
from fermibeads.mc.pimc.matched import as_matched
from fermibeads.mc.pimc.plan import GROUP, MIN_STEP, Plan, fastest, make_plan
from fermibeads.mc.pimc.run import Run
from fermibeads.mc.pimc.step_errors import (
    higher_waves,
    pair_densities,
    pair_error,
    resolves,
    size_error,
    unresolved_energy,
)
from fermibeads.mc.solve.extrapolated import HORIZON, LEAST_RUNS, ExtrapolatedSolution, StepLaw
from fermibeads.mc.solve.solution import Outcome, Verdict
from fermibeads.mc.state import Stored
from fermibeads.model import InputError, System, matched
from fermibeads.model.arguments import FERMI
from fermibeads.model.landscape import points_of
from fermibeads.model.options import MAX_SWEEPS
from fermibeads.model.rows import Row

LONGEST_STEP = 1.5  # Beyond this, in units of the fastest motion, the step error follows no power.
BEAD_COUNTS = [first << k for k in range(12) for first in (2, 3)][:-1]  # 2, 3, 4, 6, ..., 4096
MAX_RUNS = 10  # The steps of so many bead counts span a factor of over 20.
WARMUP_SHARE = 0.25  # One warm-up may take this share of the budget, so that three runs fit in.
CLEAR_SIGN = 10  # With a sign fewer errors from zero, a ratio is not normally distributed.
# On a bead of the matched action, close pairs may be too rare to count. This hole is where less
# than the share HOLE of their true density is left, within INSIDE times the root of the step.
HOLE, INSIDE = 0.5, 3
AROUND, LEAST_BINS = 2, 4  # The fit around the hole takes this times its radius, or so many bins.
DOUBT = 0.25  # This share of what that fit changes on the way into the hole counts as an error.
SAMPLES = 64  # The density of two particles is averaged over so many distances in each bin.


@dataclass(frozen=True, repr=False)
class ThermalSolution(ExtrapolatedSolution[Run]):
    """The limit of the thermodynamic energies of path-integral runs."""

    # Beside the known errors of close pairs, the step error falls as the power 3 or 4. What is
    # slower comes from close encounters of three particles, which are rare.
    step_law: ClassVar[StepLaw] = {"powers": (2, 3, 4, 5), "sizes": (0.1, 1, 1, 1), "free": 3}

    @classmethod
    def of(cls, point: Point) -> Self:
        """The solution before any work is done. It refuses a point that cannot be sampled."""
        solution = cls(point)
        solution._new_run(_short_enough(point.system, point.tau)[0])
        return solution

    @property
    def bead_counts(self) -> tuple[int, ...]:
        """The numbers of beads of all the runs that it may make."""
        system, xi = self._sampled_as
        return _bead_counts(system, self.plan.tau, xi)

    @cached_property
    def _sampled_as(self) -> tuple[System, Fraction]:
        """The particles and the weight of an exchange that the paths have."""
        return as_matched(self.plan.system, self.plan.xi)

    # The work

    def _stepped(self, workers: Workers, seconds: float) -> Self:
        return self._after_a_turn(self._next_run(), workers, seconds)

    def _next_run(self) -> Run:
        """The run that is to have the next turn."""
        usable = self.usable
        if self._uncounted:
            return self._uncounted[0]
        if len(usable) == len(self.runs):
            following = self.following()
            if following and len(usable) < LEAST_RUNS:
                return following
            return next(iter(self.too_short), None) or self._most_useful(following)
        # More time may clear the sign of a run. While a limit needs it, it gets every chance.
        run = next(run for run in self.runs if all(run is not other for other in usable))
        sign, left = run.sign, self.seconds_left
        if len(usable) < LEAST_RUNS:
            hoped = max(sign.mean, 0) + 2 * sign.error
        else:
            hoped, left = max(sign.mean, sign.error), HORIZON * left
        needed = run.sampling_seconds * (CLEAR_SIGN * sign.error / hoped) ** 2 if hoped else 0
        return self._most_useful(None) if usable and needed > left else run

    def following(self) -> Run | None:
        last = self.runs[-1].plan.steps if self.runs else 0
        try:
            run = self._new_run(next(beads for beads in self.bead_counts if beads > last))
            self._known_errors([run])
        except (StopIteration, InputError):  # The bead counts have run out, or the memory has.
            if last:
                return None
            raise
        return run

    def _new_run(self, beads: int, groups: int | None = None) -> Run:
        """A run with no stopping rule. Its groups are alike on any machine and for any beads."""
        point, chains = self.plan, GROUP * (groups or self.parallel_tasks)
        options: Row = {"statistics": point.xi, "seed": point.seed, "chains": 2 * GROUP}
        plan = make_plan(point.system, point.tau, matched(), steps=beads, **options)
        plan = replace(plan, sweeps=MAX_SWEEPS, warmup=MAX_SWEEPS, fix_at=point.fix_at)
        seconds = WARMUP_SHARE * self.budget
        plan = replace(plan, chains=chains, largest_group=GROUP, warmup_seconds=seconds)
        plan.check_memory(plan.groups)
        return Run(plan)

    def restored(self, state: Stored) -> Self:
        runs = (
            self._new_run(run["steps"], len(run["groups"]["trace_sweeps"])).restored(run)
            for run in state["runs"]
        )
        return replace(super().restored(state), runs=tuple(runs))

    # The result

    @cached_property
    def usable(self) -> list[Run]:
        return [
            run
            for run in self.runs
            if run.sweeps >= MIN_SWEEPS
            and run.sign.mean > CLEAR_SIGN * run.sign.error
            and max(group.weight_error for group in run.groups) <= MAX_WEIGHT_ERROR
        ]

    def _energy_of(self, run: Run) -> Estimate:
        return run._sampled("thermodynamic")

    def _known_errors(self, runs: Sequence[Run]) -> StepLaw:
        """The step errors of close pairs, and of a force that is too narrow for the step.

        For two particles in a round trap, the first are exact but for the higher waves. Each
        further fermion adds about two close pairs, though that gives only the order of magnitude.
        With other statistics nothing swells the cloud, and every pair counts. What a step does not
        resolve needs a third particle to show, and has either sign.
        """
        system, xi = self._sampled_as
        n, points = system.n, [(system, self.plan.tau, run.plan.steps, xi) for run in runs]
        close = max(2 * n - 3, 0) if xi == FERMI else comb(n, 2)
        pairs = close * np.array([pair_error(*point) for point in points])
        narrow = max(n - 2, 0) * np.diag([unresolved_energy(*point) for point in points]) / 2**0.5
        doubt = np.ones(1 + 2 * len(runs))
        if is_lone_pair(system):
            doubt[0] = higher_waves(system, self.plan.tau)
            pairs *= 1 - doubt[0]
        return {"known": np.column_stack([pairs, narrow, -narrow]), "doubt": doubt}

    @cached_property
    def verdict(self) -> Verdict:
        fit, count = self.fit, len(self.usable)
        cause, remedy = "time", "give it more seconds"
        if any(run.sweeps >= MIN_SWEEPS for run in self.runs[count:]):
            cause, remedy = "sign", f"{remedy}, or a smaller tau"
        few = f"The {cause} allowed only {count} of {LEAST_RUNS} bead counts"
        if fit is None or count < 2:
            return Verdict(Outcome.NONE, warning=f"{few}, so no energy is claimed: {remedy}.")
        if not fit.fits:
            warning = "The energies follow no smooth curve: none is claimed."
            return Verdict(Outcome.NONE, warning=warning)
        last, fallen = float(fit.values[-1]), abs(fit.values[0] - fit.values[-1])
        noise = hypot(fit.errors[0], fit.errors[-1])
        if count >= LEAST_RUNS and abs(fit.limit - last) <= fallen + 3 * noise:
            return Verdict(Outcome.EXTRAPOLATED, fit.limit, fit.statistical_error, fit.step_error)
        # This is what is left if the step error falls only as the first power of the step.
        slowest = (fallen + 2 * noise) / (fit.steps[0] / fit.steps[-1] - 1)
        why = few if count < LEAST_RUNS else "The step error is not seen to fall"
        warning = f"{why}, so this is the energy at the shortest step, with a widened error."
        step = max(slowest, abs(fit.limit - last), fit.step_error)
        return Verdict(Outcome.SHORTEST_STEP, last, float(fit.errors[-1]), float(step), warning)

    def _faults_of(self, runs: Sequence[Run]) -> list[str]:
        return [
            f"On {run.plan.steps} beads: {fault}"
            for run in runs
            for fault in run.faults("thermodynamic", advice=FOR_SOLVE)
        ]

    @property
    def _details(self) -> Row:
        sign = self.usable[-1].sign if self.usable else UNKNOWN
        beads = " ".join(str(run.plan.steps) for run in self.usable)
        details: Row = {"beads": beads, "sign": sign.mean, "sign_error": sign.error}
        if self.plan.xi == FERMI or self.plan.system.dim == 1:
            return details
        # In a round trap, the step error of the fraction is that of the cloud's size.
        law = self._density_law if self.plan.system.is_round else self.step_law | {"free": 2}
        return details | self._limit_columns("superfluid_fraction", law)

    def _limit_columns(self, name: str, law: StepLaw) -> Row:
        """The limit of an observable and its error, for a step error that follows this law."""
        if not self.verdict.is_limit:
            return {name: nan, f"{name}_error": nan}
        found = [(run.plan.step, run._sampled(name)) for run in self.usable]
        steps, means, errors = np.array([(step, x.mean, x.error) for step, x in found]).T
        fit = Extrapolation(steps, means, errors, **law)
        return {name: fit.limit, f"{name}_error": fit.error}

    def _distribution(self, kind: str) -> Distribution:
        system, is_map = self.plan.system, kind.endswith("conditional")
        parts = [run._distributions[kind] for run in self.usable]
        if system.interaction and (is_map or "-" in kind):
            like = ("up" if system.up else "down") in kind if is_map else kind != "up-down"
            plans = (run.plan for run in self.usable)
            parts = [_true_at_contact(*each, like) for each in zip(plans, parts, strict=True)]
        return self._limit_of(kind, parts, self._density_law)

    @cached_property
    def _density_law(self) -> StepLaw:
        """The step law of the energy, but led by the power that the size of a lone pair shows.

        That is about 2.5 for a weak force, whose error lies in the core, and 4 for a strong one.
        """
        (system, xi), power, beads = self._sampled_as, 4.0, self.bead_counts[:LEAST_RUNS]
        if system.interaction and system.n > 1:
            errors = [abs(size_error(system, self.plan.tau, count, xi)) + 1e-300 for count in beads]
            power = float(np.clip(-np.polyfit(np.log(beads), np.log(errors), 1)[0], 2, 4))
        return self.step_law | {"powers": (2, power, 4, 5), "free": power}


def _short_enough(system: System, tau: float) -> list[int]:
    """The bead counts whose steps are short beside the fastest motion of the trap."""
    longest = LONGEST_STEP / fastest(system)
    least, most = MIN_STEP * BEAD_COUNTS[LEAST_RUNS - 1], longest * BEAD_COUNTS[-LEAST_RUNS]
    if not least <= tau <= most:
        raise InputError(f"To solve this system, tau must be from {least:g} to {most:g}.")
    return [beads for beads in BEAD_COUNTS if beads >= tau / longest]


@lru_cache(maxsize=256)
def _bead_counts(system: System, tau: float, xi: Fraction) -> tuple[int, ...]:
    """The first unbroken row of bead counts that resolve the force, and suffice for a limit."""
    found = list[int]()
    for beads in _short_enough(system, tau):
        if len(found) < MAX_RUNS and resolves(system, tau, beads, xi):
            found.append(beads)
        elif len(found) > LEAST_RUNS:
            break
        else:
            found = []
    if len(found) < LEAST_RUNS:
        raise InputError(
            f"The pair potential has a feature too narrow for {BEAD_COUNTS[-1]} beads at this "
            "tau: smooth it, or lower tau."
        )
    return tuple(found)


def _true_at_contact(plan: Plan, part: Distribution, like: bool) -> Distribution:
    """The true pair distribution or conditional density, from that on a bead of a run.

    An action that is right for the trace has other eigenvectors than H. Within a few sqrt(step)
    they differ greatly, and by no whole power of the step. There a pair is nearly alone, so the
    histogram is divided by the ratio that two particles have. Where that ratio leaves few counts,
    the true density of two particles is scaled by a quadratic that is fitted around the hole.
    """
    offsets, r, volumes = (_in_pixels if part.edges.ndim > 1 else _in_bins)(plan, part)
    system, xi = as_matched(plan.system, plan.xi)
    densities = pair_densities(system, plan.tau, plan.steps, xi, like, r)
    true, ours = (densities * volumes).mean(axis=-1) + 1e-300
    counted, noise = part.mean.ravel(), part.error.ravel()
    mean, error, r = counted * true / ours, noise * true / ours, r.mean(axis=-1)
    if (is_in := (ours < HOLE * true) & (r < INSIDE * plan.step**0.5)).any():
        is_near = r < max(AROUND * r[is_in].max(), LEAST_BINS * np.diff(part.edges).max())
        basis, roots = np.c_[np.ones(len(r)), r * r, offsets], ours[is_near] ** 0.5
        fit = basis[is_in] @ np.linalg.pinv(roots[:, None] * basis[is_near]) / roots
        factors = fit @ counted[is_near]
        doubt = DOUBT * (factors - factors[r[is_in].argmax()])
        mean[is_in] = true[is_in] * factors
        error[is_in] = true[is_in] * np.hypot(np.linalg.norm(fit * noise[is_near], axis=1), doubt)
    found = np.reshape([mean, error], (2, *part.mean.shape))
    return Distribution(part.edges, *found * counted.sum() / mean.sum())


def _in_bins(plan: Plan, part: Distribution) -> tuple[np.ndarray, ...]:
    """For each bin of a pair distribution: no offset, distances that fill it, and their weights."""
    r = part.edges[:-1, None] + part.edges[1] * (np.arange(SAMPLES) + 0.5) / SAMPLES
    return np.zeros((len(r), 0)), r, r ** (plan.system.dim - 1)


def _in_pixels(plan: Plan, part: Distribution) -> tuple[np.ndarray, ...]:
    """For each pixel: its offset from the fixed particle, distances that fill it, and a weight.

    Off the plane, the cloud is taken to be one oscillator length wide.
    """
    system, axes = plan.system, len(part.edges)
    offsets = points_of(list(part.r)).reshape(axes, -1).T - np.array(plan.fix_at)[:axes]
    blur = np.hypot(reach_of(system) / 2, np.diff(part.edges).max() / 12**0.5)
    spreads = np.append([blur] * axes, np.array(system.axes[axes:], float) ** -0.5)
    shifts = spreads * np.random.default_rng(0).standard_normal((SAMPLES // 2, system.dim))
    x = np.pad(offsets, [(0, 0), (0, system.dim - axes)])[:, None] + np.vstack([shifts, -shifts])
    return offsets, np.linalg.norm(x, axis=-1), np.ones(1)
