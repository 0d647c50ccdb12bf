"""The result of `solve`."""

from dataclasses import dataclass
from functools import cached_property
from math import hypot, nan
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fermibeads.mc.analysis import Distribution, Estimate, Extrapolation, on_common_bins
from fermibeads.mc.chains import (
    FOR_SOLVE,
    MAX_WEIGHT_ERROR,
    MIN_SWEEPS,
    UNKNOWN,
    Run,
    in_hartree,
    place_of,
)
from fermibeads.mc.solving.goal import LEAST_RUNS, Goal
from fermibeads.model import InputError
from fermibeads.model.notebook import runs_html
from fermibeads.model.spelling import spell_statistics

CLEAR_SIGN = 10  # errors from zero; with fewer, a ratio is not normally distributed
LIMITS = ("extrapolated", "fixed-node")
COUNTS = 0.1  # the weight in the limit from which a run's warnings are passed on


class Verdict(NamedTuple):
    method: str
    energy: float = nan
    statistical_error: float = nan
    step_error: float = nan
    warning: str | None = None
    population_error: float = 0.0

    @property
    def is_limit(self) -> bool:
        """Whether the energy is that of a fit at zero step."""
        return self.method in LIMITS


@dataclass(frozen=True, repr=False)
class Solution:
    """What `solve` returns: the energy of the Hamiltonian itself, finished or not.

    Attributes:
        energy: An `Estimate` in units of hbar omega, with the total error.
        variational: At zero temperature, that of the trial state.
        density: A `Distribution` for "up" and "down", if a limit of sampled steps was taken.
        warnings: Reasons to distrust the result.

    Examples:
        >>> answer = fb.solve(fb.System(6), tau=float("inf"))
        >>> answer.energy.mean, answer.row()["method"]
        (14.0, 'exact')
    """

    plan: Goal
    runs: tuple[Any, ...] = ()  # by falling step
    compile_seconds: float = 0.0
    sampling_seconds: float = 0.0  # all the time that it took, compilation included
    finished: bool = False
    is_warm = True  # each run warms up when it is needed
    step_law: ClassVar[dict[str, Any]] = {}  # the powers of the step in its error, for the fit
    # The action is right for the trace only, which leaves the density an error of second order.
    density_law: ClassVar[dict[str, Any]] = {"free": 2}

    @property
    def energy(self) -> Estimate:
        """With its total error: the statistical, step and population errors in quadrature."""
        _, mean, statistical, step, _, population = self.verdict
        return Estimate(mean, hypot(statistical, step, population), nan, nan, nan)

    @property
    def variational(self) -> Estimate:
        """At zero temperature, the energy of the trial state. Otherwise NaN."""
        return UNKNOWN

    @cached_property
    def density(self) -> dict[str, Distribution]:
        """Particles per unit volume against radius, for "up" and "down", in the same limit."""
        if self.plan.exact is not None:
            return self.plan.exact.density()
        kinds = self.usable[0].density if self.verdict.is_limit else ()
        return {kind: self._density(kind) for kind in kinds}

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result. Empty for a sound one."""
        found = [self.verdict.warning] if self.verdict.warning else []
        found += self._faults()
        target = self.plan.target_error
        if not self.finished:
            found.append("The run is unfinished.")
        elif target is not None and not self.energy.error <= target:
            found.append(f"The target error {target:g} is out of reach in {self.plan.seconds:g} s.")
        return found

    def row(self) -> dict[str, Any]:
        """The inputs and results as one flat row of a table."""
        method, energy, statistical, step, *_ = self.verdict
        row = (
            place_of(self.plan.system)
            | spell_statistics(self.plan.xi)
            | {
                "tau": self.plan.tau,
                "energy": energy,
                "energy_error": self.energy.error,
                "statistical_error": statistical,
                "step_error": step,
                "upper_bound": False,
                "method": method,
                "unit": "trap",
            }
        )
        return row | in_hartree(self.plan.system, row, ["energy"]) | self._details() | {
            "seed": self.plan.seed,
            "sweeps": self.sweeps,
            "compile_seconds": self.compile_seconds,
            "seconds": self.sampling_seconds,
            "warnings": self.warnings,
        }  # fmt: skip

    @property
    def sweeps(self) -> int:
        """Of all its runs together."""
        return sum(run.sweeps for run in self.runs)

    @cached_property
    def usable(self) -> list[Any]:
        """The runs whose energies can be trusted."""
        return [
            run
            for run in self._on_ladder
            if run.sweeps >= MIN_SWEEPS
            and run.sign.mean > CLEAR_SIGN * run.sign.error
            and max(group.weight_error for group in run.groups) <= MAX_WEIGHT_ERROR
        ]

    @cached_property
    def fit(self) -> Extrapolation | None:
        """Of the energies of the usable runs."""
        found = [(energy.mean, energy.error) for energy in map(self._energy_of, self.usable)]
        if not found:
            return None
        known = self._known_errors([run.plan.steps for run in self.usable])
        values, errors = np.array(found).T
        return Extrapolation(self._steps, values, errors, known=known, **self.step_law)

    @cached_property
    def verdict(self) -> Verdict:
        """What can be claimed, and how it was found."""
        if self.plan.exact is not None:
            return Verdict("exact", self.plan.exact.energy, 0.0, 0.0)
        fit, count = self.fit, len(self.usable)
        lost = any(run.sweeps >= MIN_SWEEPS for run in self._on_ladder[count:])
        few = (
            f"{'The sign' if lost else 'The time'} allowed only {count} of {LEAST_RUNS} bead counts"
        )
        remedy = "give it more seconds" + ", or a smaller tau" * lost
        if fit is None or count < 2:
            return Verdict("none", warning=f"{few}, so no energy is claimed: {remedy}.")
        last, fallen = fit.values[-1], abs(fit.values[0] - fit.values[-1])
        noise = hypot(fit.errors[0], fit.errors[-1])
        if not fit.fits:
            return Verdict("none", warning="The energies follow no smooth curve: none is claimed.")
        if count >= LEAST_RUNS and abs(fit.limit - last) <= fallen + 3 * noise:
            return Verdict("extrapolated", fit.limit, fit.statistical_error, fit.step_error)
        # What is left if the step error falls only as the first power of the step.
        slowest = (fallen + 2 * noise) / (fit.steps[0] / fit.steps[-1] - 1)
        why = few if count < LEAST_RUNS else "The step error is not seen to fall"
        warning = f"{why}, so this is the energy at the shortest step, with a widened error."
        step = max(slowest, abs(fit.limit - last), fit.step_error)
        return Verdict("shortest step", float(last), float(fit.errors[-1]), float(step), warning)

    def following(self) -> Any:
        """A new run at the next shorter step, if there is one."""
        last = max((run.plan.steps for run in self._on_ladder), default=0)
        try:
            beads = next(beads for beads in self.plan.resolving if beads > last)
            self.plan.known_errors([beads])
            return Run(self.plan.plan(beads))
        except (StopIteration, InputError):  # the ladder ends, or the memory does
            if self._on_ladder:
                return None
            raise

    def __repr__(self) -> str:
        return f"Solution(energy={self.energy}, warnings={self.warnings})"

    def _repr_html_(self) -> str:
        return runs_html([self.row()])

    def _known_errors(self, beads: list[int]) -> np.ndarray | None:
        return self.plan.known_errors(beads)

    def _energy_of(self, run: Any) -> Estimate:
        energy: Estimate = run.thermodynamic
        return energy

    @property
    def _on_ladder(self) -> list[Any]:
        """A file of 0.2.0 may hold runs whose steps do not resolve the force."""
        return [run for run in self.runs if run.plan.steps in self.plan.resolving]

    @property
    def _steps(self) -> np.ndarray:
        return np.array([run.plan.step for run in self.usable])

    @property
    def _counting(self) -> list[Any]:
        """The runs that weigh in the limit."""
        weights = self.fit.weights if self.fit else np.zeros(0)
        return [run for run, own in zip(self.usable, weights, strict=True) if abs(own) > COUNTS]

    def _faults(self) -> list[str]:
        return [
            f"On {run.plan.steps} beads: {fault}"
            for run in self._counting
            for fault in run.faults("thermodynamic", advice=FOR_SOLVE)
        ]

    def _details(self) -> dict[str, Any]:
        """The columns that belong to the method."""
        sign = self.usable[-1].sign if self.usable else UNKNOWN
        beads = " ".join(str(run.plan.steps) for run in self.usable)
        return {"beads": beads, "sign": sign.mean, "sign_error": sign.error}

    def _density(self, kind: str) -> Distribution:
        """All bins are fitted together, each in units of its error, so that weak trends add up."""
        edges, means, errors = on_common_bins([run.density[kind] for run in self.usable])
        volumes = np.diff(edges**self.plan.system.dim)
        by_run = np.linalg.norm(errors * volumes, axis=1)
        by_bin = np.sqrt(np.mean((errors / by_run[:, None]) ** 2, axis=0))
        seen = by_bin > 0  # an empty bin is as uncertain as the emptiest of the others
        by_bin = np.where(seen, by_bin, (by_bin * volumes)[seen].min() / volumes)
        fit = Extrapolation(self._steps, (means / by_bin)[:, seen], by_run, **self.density_law)
        return Distribution(edges, fit.weights @ means, fit.error * by_bin)
