"""The result of `solve` at zero temperature."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fermibeads.mc.analysis import Distribution, Estimate, on_common_bins
from fermibeads.mc.chains import FOR_SOLVE, MIN_SWEEPS, UNKNOWN, Populations, Walk, in_hartree
from fermibeads.mc.solving.goal import LEAST_RUNS
from fermibeads.mc.solving.solution import Solution, Verdict
from fermibeads.mc.tuning import Tuning

RUNGS = 7  # time steps, each half the one before


@dataclass(frozen=True, repr=False)
class GroundState(Solution):
    """A trial state is tuned, sampled, and then projected within its nodes at several time steps.

    The first of the `runs` is the variational one.
    """

    tuning: Tuning | None = None
    # Moves are refused in proportion to the power 1.5.
    step_law: ClassVar[dict[str, Any]] = {"powers": (1, 1.5, 2), "free": 1}
    density_law = step_law

    @property
    def variational(self) -> Estimate:
        """The energy of the trial state: a higher bound, with no step or population error."""
        return self.runs[0].energy if self.runs and self.runs[0].sweeps >= MIN_SWEEPS else UNKNOWN

    @cached_property
    def usable(self) -> list[Any]:
        return [run for run in self.runs[1:] if run.sweeps >= MIN_SWEEPS]

    @cached_property
    def verdict(self) -> Verdict:
        if self.plan.exact is not None:
            return Verdict("exact", self.plan.exact.energy, 0.0, 0.0)
        fit, trial, short = self.fit, self.variational, "The time allowed no"
        if np.isnan(trial.mean):
            return Verdict("none", warning=f"{short} measurement: give it more seconds.")
        if fit is None:
            warning = (
                f"{short} projection, so this is the variational energy: give it more seconds."
            )
            return Verdict("variational", trial.mean, trial.error, 0.0, warning)
        biases = np.array([run.population_bias for run in self.usable])
        if len(biases) >= LEAST_RUNS and fit.fits:
            population = abs(float(fit.weights @ biases))
            errors = fit.statistical_error, fit.step_error
            return Verdict("fixed-node", fit.limit, *errors, population_error=population)
        # At the longest step, the step error is a fifth or so of what the projection gains.
        last, error = float(fit.values[-1]), float(fit.errors[-1])
        step = (abs(trial.mean - last) + error) / self.usable[-1].plan.steps + np.ptp(fit.values)
        why = f"{short} limit of the step" if fit.fits else "The energies follow no smooth curve"
        warning = f"{why}, so this is the energy at the shortest step, with a widened error."
        return Verdict("shortest step", last, error, float(step), warning, abs(biases[-1]))

    def following(self) -> Walk | None:
        """The next walk, which begins where the last one is."""
        if (tuning := self.tuning) is None or len(self.runs) > RUNGS:
            return None
        plan = self.plan.walk(tuning, 2 ** len(self.runs) // 2)
        if self.runs:
            return Walk(plan, origin=self.runs[-1].groups)
        radius = float(np.sqrt((tuning.x**2).sum(axis=1).mean()))
        origin = [Populations.of(number, x, radius) for number, x in enumerate(tuning.x)]
        return Walk(plan, origin=origin)

    def _known_errors(self, beads: list[int]) -> None:
        return None

    def _energy_of(self, run: Any) -> Estimate:
        energy: Estimate = run.energy
        return energy

    def _density(self, kind: str) -> Distribution:
        """Twice the walkers' density less the trial state's, which is right to second order."""
        parts = [super()._density(kind), self.runs[0].density[kind]]
        edges, (mixed, trial), errors = on_common_bins(parts)
        error = np.linalg.norm([2 * errors[0], errors[1], mixed - trial], axis=0)
        return Distribution(edges, 2 * mixed - trial, error)

    def _faults(self) -> list[str]:
        found = [
            f"At the step {run.plan.step:.2g}: {fault}"
            for run in self._counting
            for fault in run.faults()
        ]
        if self.runs and self.tuning and not self.tuning.has_converged:
            found.append(
                f"The tuning had not levelled off, so the nodes may be poor: {FOR_SOLVE.warmup}."
            )
        return found

    def _details(self) -> dict[str, Any]:
        system, verdict = self.plan.system, self.verdict
        row = {"variational": self.variational.mean, "variational_error": self.variational.error}
        return row | in_hartree(system, row, ["variational"]) | {
            "population_error": verdict.population_error,
            "upper_bound": verdict.method not in ("exact", "none"),
            "spin": abs(system.up - system.down) / 2,
            "time_steps": " ".join(f"{run.plan.step:.3g}" for run in self.usable),
        }  # fmt: skip
