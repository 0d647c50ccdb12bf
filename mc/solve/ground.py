"""`solve` at zero temperature: diffusion Monte Carlo, at shorter and shorter time steps.

A trial state is tuned, sampled, and then projected within its nodes (Umrigar, Nightingale and
Runge, J. Chem. Phys. 99, 2865 (1993)), or at its phase (Ortiz, Ceperley and Martin, Phys. Rev.
Lett. 71, 2777 (1993)).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import hypot, inf
from typing import ClassVar, Self

import numpy as np

from fermibeads.mc.analysis import UNKNOWN, Distribution, Estimate, Extrapolation, on_common_bins
from fermibeads.mc.backend import Workers, cores, worker_threads
from fermibeads.mc.chains import FOR_SOLVE, MIN_SWEEPS
from fermibeads.mc.dmc.tuning import Tuning, tune_round
from fermibeads.mc.dmc.walk import Populations, Split, Walk, WalkPlan
from fermibeads.mc.job import seed_of
from fermibeads.mc.pimc.plan import fastest
from fermibeads.mc.solve.extrapolated import LEAST_RUNS, ExtrapolatedSolution, StepLaw
from fermibeads.mc.solve.solution import Outcome, Verdict, groups_at_once
from fermibeads.mc.state import Stored
from fermibeads.model import Coulomb, Dressed, InputError, System
from fermibeads.model.oscillator import Expansion, OneBody, fillings, is_circular
from fermibeads.model.rows import Row

LONGEST_STEP = 0.1  # Beyond this reduced time step, the step error follows no power of the step.
MAX_RUNS = 7  # The last of so many time steps is 64 times shorter than the first.
TUNING_SHARE = 0.45  # After this share of the budget, the rest is kept for the projection.
VARIATIONAL_SHARE = 0.08  # The trial state gets this share of the sampling, as densities need it.
FAITHFUL = 0.8  # A trial state that keeps less of its expansion is likely to lie high.
# In the shells of a round trap, the error at the longest step was seen to be up to 0.4 of what the
# projection gains, for strengths from 0.05 to 100. Each power gets a prior of this share.
STEP_ERROR = 1 / 3
# The part of that gain which a window misses was seen to have a step error of up to 0.28 of itself.
# Each power gets a prior of this share, which is 0.22 for all three.
SLOW_ERROR = 1 / 8
# The trial states hold up to so many electrons, in filled shells and in the sectors of a symmetry,
# and up to this strength of the force in the units of their trap.
MAX_ELECTRONS, MAX_IN_SECTORS, MAX_STRENGTH = 300, 24, 100


@dataclass(frozen=True, repr=False, kw_only=True)
class DiffusionSolution(ExtrapolatedSolution[Walk]):
    """The lowest energy within the nodes, or at the phase, of one tuned trial state.

    The first run samples the trial state itself. Each later run projects it, with half the time
    step of the one before.

    Attributes:
        expansion: A function that gives the determinants from which the tuning starts.
        sector: The angular momentum or the symmetry of the trial state, unless it fills shells.
        tuning: The trial state as far as it has been tuned.
    """

    expansion: Callable[[], Expansion] = field(compare=False)
    sector: int | None = None
    tuning: Tuning | None = None
    # The power 1.5 is that of the share of the moves that are rejected.
    step_law: ClassVar[StepLaw] = {"powers": (1, 1.5, 2), "free": 1}

    # The work

    def walk_plan(self, number: int = 0) -> WalkPlan:
        """The plan of the run with this number, or before any tuning that of the first round."""
        plan = WalkPlan(self.plan.system, seed_of(self.plan), self.parallel_tasks, self.sector)
        if (tuning := self.tuning) is None:  # Tuning gains nothing from a cluster.
            return plan.with_groups(max(cores(), 2))
        plan = replace(plan, trial=tuning.trial, fix_at=self.plan.fix_at)
        if not number:
            return replace(plan, reduced_step=tuning.step)
        step = min(tuning.step, LONGEST_STEP) / 2 ** (number - 1)
        return replace(plan, reduced_step=step, halvings=number - 1)

    def _stepped(self, workers: Workers, seconds: float) -> Self:
        tuning, compiled = self.tuning, self.compile_seconds
        is_late = self.sampling_seconds - compiled > TUNING_SHARE * self.budget
        if tuning and (self.runs or tuning.has_converged or is_late):
            return self._after_a_turn(self._next_run(), workers, seconds)
        plan = self.walk_plan()
        start = self.plan.start or Dressed()
        tuning = tuning or Tuning.first(plan, self.expansion(), start, self._wants_backflow)
        tuning, compiling = tune_round(plan, tuning, workers)
        return replace(self, tuning=tuning, compile_seconds=compiled + compiling)

    @property
    def _wants_backflow(self) -> bool:
        """Whether a new trial state gets backflow: as asked, or else if the time suffices.

        Only the shells of a round trap are quicker without it.
        """
        if self.plan.backflow is not None:
            return self.plan.backflow
        return self.sector is not None or self.budget >= seconds_for_backflow(self.plan.system)

    def _next_run(self) -> Walk:
        """The walk that is to have the next turn."""
        runs = self.runs
        if runs and runs[-1].sweeps < MIN_SWEEPS:
            return runs[-1]
        if (following := self.following()) and len(self.usable) < LEAST_RUNS:
            return following
        if runs[0].sampling_seconds < VARIATIONAL_SHARE * sum(run.sampling_seconds for run in runs):
            return runs[0]
        return next(iter(self.too_short), None) or self._most_useful(following)

    def following(self) -> Walk | None:
        """A walk at the next shorter time step, which begins where the last walkers are."""
        runs, tuning = self.runs, self.tuning
        if tuning is None or len(runs) > MAX_RUNS:
            return None
        if runs:
            return Walk(self.walk_plan(len(runs)), origin=runs[-1].groups)
        radius = float(np.sqrt((tuning.x**2).sum(axis=1).mean()))
        origin = [Populations.of(number, x, radius) for number, x in enumerate(tuning.x)]
        return Walk(self.walk_plan(), origin=origin)

    def state(self) -> Stored:
        return super().state() | {"tuning": self.tuning and self.tuning.state()}

    def restored(self, state: Stored) -> Self:
        tuning = state["tuning"] and Tuning.restored(state["tuning"])
        tuned = replace(super().restored(state), tuning=tuning)
        runs = (Walk(tuned.walk_plan(k)).restored(run) for k, run in enumerate(state["runs"]))
        return replace(tuned, runs=tuple(runs))

    # The result

    @cached_property
    def usable(self) -> list[Walk]:
        return [run for run in self.runs[1:] if run.sweeps >= MIN_SWEEPS]

    def _energy_of(self, run: Walk) -> Estimate:
        return run.energy

    @property
    def _trial_energy(self) -> Estimate:
        return self.runs[0].energy if self.runs and self.runs[0].sweeps >= MIN_SWEEPS else UNKNOWN

    @property
    def _widest(self) -> float:
        """The step error vanishes with the gain of the projection, and so scales with it."""
        gain = self.usable[0].splits[0].gain  # The walks in old files did not measure it.
        is_known = self.sector is None and np.isfinite(gain.error)
        return STEP_ERROR * abs(gain.mean) + gain.error if is_known else inf

    @cached_property
    def terms(self) -> list[Extrapolation]:
        """Separate fits of the gain of the projection and of the rest, or one fit of the energy.

        The step error is nearly all in the gain, and the noise in the rest. The fits that leave the
        least error are taken.

        At a fixed phase E_L diverges as 1 / r^2 where psi vanishes, so the gain rests on rare
        events, and a short run would understate its error.
        """
        if (fit := self.fit) is None or self.usable[0].plan.wave.is_complex:
            return super().terms
        by_window = zip(*(run.splits for run in self.usable), strict=True)
        choices = [[fit], *filter(None, (_fits_of(splits, fit) for splits in by_window))]
        fitting = (terms for terms in choices if all(term.fits for term in terms))
        return min(fitting, key=lambda terms: hypot(*(t.error for t in terms)), default=[fit])

    @cached_property
    def verdict(self) -> Verdict:
        fit, trial, short = self.fit, self._trial_energy, "The time allowed no"
        if np.isnan(trial.mean):
            return Verdict(Outcome.NONE, warning=f"{short} measurement: give it more seconds.")
        if fit is None:
            text = f"{short} projection, so this is the variational energy: give it more seconds."
            return Verdict(Outcome.VARIATIONAL, trial.mean, trial.error, 0.0, text)
        terms, biases = self.terms, np.array([run.population_bias for run in self.usable])
        if (fits := all(term.fits for term in terms)) and len(biases) >= LEAST_RUNS:
            return Verdict(
                Outcome.FIXED_PHASE if self.runs[0].plan.wave.is_complex else Outcome.FIXED_NODE,
                sum(term.limit for term in terms),
                hypot(*(term.statistical_error for term in terms)),
                hypot(*(term.step_error for term in terms)),
                population_error=abs(float(terms[0].weights @ biases)),
            )
        # At the longest step, the step error is a fifth or so of what the projection gains.
        last, error = float(fit.values[-1]), float(fit.errors[-1])
        gain = abs(trial.mean - last) + error
        step = float(gain * fit.steps[-1] / fit.steps[0] + np.ptp(fit.values))
        why = f"{short} limit of the step" if fits else "The energies follow no smooth curve"
        text = f"{why}, so this is the energy at the shortest step, with a widened error."
        return Verdict(Outcome.SHORTEST_STEP, last, error, step, text, abs(biases[-1]))

    def _faults_of(self, runs: Sequence[Walk]) -> list[str]:
        found = [
            f"At the step {run.plan.step:.2g}: {text}" for run in runs for text in run.faults()
        ]
        if self.runs and self.tuning and not self.tuning.has_converged:
            found.append(
                f"The tuning had not levelled off, so the nodes may be poor: {FOR_SOLVE.warmup}."
            )
        is_pruned = self.runs and self.angular_momentum is not None
        if is_pruned and (kept := self.expansion().weight) < FAITHFUL:
            found.append(f"The trial state holds {kept:.0%} of its expansion, so it may lie high.")
        return found

    @property
    def angular_momentum(self) -> int | None:
        """The angular momentum of the trial state, if it has a definite one."""
        return self.sector if is_circular(self.plan.system) else None

    @property
    def _details(self) -> Row:
        steps = " ".join(f"{run.plan.step:.3g}" for run in self.usable)
        found = {"upper_bound": self.verdict.outcome is not Outcome.NONE, "time_steps": steps}
        return found | {"backflow": bool(self.tuning and self.tuning.trial.has_backflow)}

    def _distribution(self, kind: str) -> Distribution:
        """The extrapolated estimator: twice the mixed distribution less the variational one.

        What is left of the bias is less than their difference, so far as that is not noise. That
        error holds all that the projection changes, so no power of the step is left free.
        """
        parts = [run._distributions[kind] for run in self.usable]
        limit = self._limit_of(kind, parts, {"powers": self.step_law["powers"]})
        longest, (mixed, trial), errors = on_common_bins([limit, self.runs[0]._distributions[kind]])
        bias = np.sqrt(np.maximum((mixed - trial) ** 2 - (errors**2).sum(axis=0), 0))
        error = np.linalg.norm([2 * errors[0], errors[1], bias], axis=0)
        found = np.reshape([2 * mixed - trial, error], (2, *longest.mean.shape))
        return Distribution(longest.edges, *found)


def _fits_of(splits: Sequence[Split], whole: Extrapolation) -> list[Extrapolation]:
    """The fits of the rest and of the gain, at the steps of `whole`, if each step measured them.

    The rest is the variational energy, which has no step error, plus the gain that its window
    misses. The step error that is seen in this missed gain is taken off, since noise hides it in
    the rest.
    """
    table = np.array([[(part.mean, part.error) for part in split] for split in splits])
    if not np.isfinite(table).all():
        return []
    rest, gain, missed = (replace(whole, values=x, errors=e) for x, e in table.transpose(1, 2, 0))
    missed = replace(missed, widest=SLOW_ERROR * (abs(missed.values[0]) + missed.errors[0]))
    seen = missed.curve(whole.steps) - missed.limit
    return [replace(rest, values=rest.values - seen, widest=missed.widest), gain]


def seconds_for_backflow(system: System) -> float:
    """About the time that a round dot with backflow needs to reach a zero step, compilation aside.

    It is 70 s for a closed shell of 56 electrons on one core, and grows as n^3. Cores beyond the
    second bring their own walkers, and so lower the error and not this time. It is the same for
    every spin, so that a search compares like with like.
    """
    n = system.n
    determinants = max(len(fillings(k, system.dim)) for k in (n // 2, n - n // 2))
    return 70 * (n / 56) ** 3 * (1 + determinants) / 2 / min(worker_threads(), 2)


def check_diffusion(system: System, in_sectors: bool) -> None:
    """Refuses a system whose ground state diffusion Monte Carlo cannot project."""
    if not isinstance(force := system.interaction, Coulomb) or system.dim not in (2, 3):
        raise InputError(
            "Diffusion Monte Carlo takes Coulomb dots in two or three dimensions: leave out the "
            "options that ask for it, if any, or give this system a finite tau."
        )
    fastest(system)  # This refuses a frequency past the limits.
    most = MAX_STRENGTH * OneBody.of(system).frequency ** 0.5
    if not 0 < (strength := force.coupling(system.n)) <= most:
        raise InputError(
            f"At tau = inf the Coulomb strength must be from 0 to {most:g}, not "
            f"{float(strength):g}."
        )
    if system.n > MAX_ELECTRONS:
        raise InputError(f"n must be at most {MAX_ELECTRONS} at tau = inf, not {system.n}.")
    if in_sectors and system.n > MAX_IN_SECTORS:
        raise InputError(
            f"With a field, an angular momentum or a trap that is not round, n must be at most "
            f"{MAX_IN_SECTORS} at tau = inf, not {system.n}."
        )
    WalkPlan(system, seed=0, groups=1).check_memory(groups_at_once())
