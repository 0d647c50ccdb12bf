"""A solution that samples at ever shorter steps, and extrapolates to a step of zero.

The path integral and diffusion Monte Carlo both work so. This module shares the time among their
runs, decides when to stop, and takes the limits of the energy and of the distributions.
"""

import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import ceil, hypot, inf
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

from fermibeads.mc.analysis import (
    Distribution,
    Estimate,
    Extrapolation,
    TableEffects,
    on_common_bins,
)
from fermibeads.mc.backend import Workers
from fermibeads.mc.chains import MAX_R_HAT, MIN_SWEEPS
from fermibeads.mc.dmc.walk import Walk
from fermibeads.mc.pimc.run import Run
from fermibeads.mc.solve.solution import DEFAULT_SECONDS, Solution
from fermibeads.mc.state import Stored
from fermibeads.model import InputError

R = TypeVar("R", bound=Run | Walk)
StepLaw = dict[str, Any]  # the arguments of an `Extrapolation` that describe the step error

LEAST_RUNS = 3  # A limit needs so many runs, whose steps then span a factor of two or more.
COUNTS = 0.1  # The warnings of a run are passed on if it has more weight than this in the limit.
HOPELESS = 16  # The work stops early if its target needs this multiple of the budget.
# One run is sampled for a turn, and then the next is chosen. A first turn is short, as the run may
# prove useless. Later turns grow with the work done, so that the choosing takes little of the time.
FIRST_TURN = 1 / 60  # This is a share of the budget, or of a minute if that is less.
LATER_TURN = 0.25  # This is a share of the sampling so far.
LONGEST_TURN = 10  # An interruption loses no more than so many seconds.
AMPLE = 0.25  # A sound new run whose error is this share of the target ends its turn early.
HORIZON = 1 / 3  # The gain of each choice is forecast over this share of the time that is left.
SLOWER = 2  # For the same error, the next shorter step is taken to need at least twice the time.


@dataclass(frozen=True, repr=False)
class ExtrapolatedSolution(Solution, Generic[R]):
    """A solution whose runs, of the type R, are in the order of falling step."""

    runs: tuple[R, ...] = ()
    largest_step_error: float = inf  # a bound from other work, beside the known step errors
    step_law: ClassVar[StepLaw]  # the powers of the step in the error of the energy

    # What each method provides

    @property
    @abstractmethod
    def usable(self) -> list[R]:
        """The runs whose energies can be trusted, and are extrapolated."""

    @abstractmethod
    def following(self) -> R | None:
        """A new run at the next shorter step, if there is one."""

    @abstractmethod
    def _energy_of(self, run: R) -> Estimate:
        """The energy of one run."""

    @abstractmethod
    def _faults_of(self, runs: Sequence[R]) -> list[str]:
        """The warnings that bear on the energies of these runs."""

    @abstractmethod
    def _distribution(self, kind: str) -> Distribution:
        """The distribution of this kind in the limit."""

    @property
    def _widest(self) -> float:
        """A bound on the step error at the longest step, beside the known errors."""
        return self.largest_step_error

    def _known_errors(self, runs: Sequence[R]) -> StepLaw:
        """The step errors of these runs that follow no power of the step."""
        return {}

    # The limits

    @cached_property
    def fit(self) -> Extrapolation | None:
        if not (runs := self.usable):
            return None
        energies = zip(runs, map(self._energy_of, runs), strict=True)
        steps, means, errors = np.array([(run.plan.step, e.mean, e.error) for run, e in energies]).T
        law = self.step_law | self._known_errors(runs)
        return Extrapolation(steps, means, errors, widest=self._widest, **law)

    @cached_property
    def _faults(self) -> list[str]:
        weights = zip(self.usable, *(abs(term.weights) for term in self.terms), strict=True)
        return super()._faults + self._faults_of([run for run, *w in weights if max(w) > COUNTS])

    @cached_property
    def _table(self) -> TableEffects:
        return TableEffects.of([group.histograms for run in self.usable for group in run.groups])

    @cached_property
    def _distributions(self) -> dict[str, Distribution]:
        if not self.verdict.is_limit or self._uncounted:
            return {}
        found = [run._distributions for run in self.usable]
        kinds = (kind for kind in found[0] if all(kind in each for each in found))
        return {kind: self._distribution(kind) for kind in kinds}

    def _limit_of(self, kind: str, parts: list[Distribution], law: StepLaw) -> Distribution:
        """The limit of a distribution, from its `parts` in the usable runs.

        All bins are fitted together, each in units of its error, so that weak trends add up.
        """
        (longest, means, errors), dim = on_common_bins(parts), self.plan.system.dim
        volumes = np.diff(longest.edges**dim) if kind in ("up", "down") else np.ones(means.shape[1])
        by_run = np.linalg.norm(errors * volumes, axis=1)
        by_bin = np.sqrt(np.mean((errors / by_run[:, None]) ** 2, axis=0))
        seen = by_bin > 0  # An empty bin is as uncertain as the emptiest of the others.
        by_bin = np.where(seen, by_bin, (by_bin * volumes)[seen].min() / volumes)
        steps = np.array([run.plan.step for run in self.usable])
        fit = Extrapolation(steps, (means / by_bin)[:, seen], by_run, **law)
        noise = np.linalg.norm(fit.weights[:, None] * errors, axis=0)  # Some bins are noisier.
        error = np.maximum(fit.error * by_bin, np.hypot(noise, fit.step_error * by_bin))
        found = np.reshape([fit.weights @ means, error], (2, *longest.mean.shape))
        return Distribution(longest.edges, *found)

    # The work

    @property
    def too_short(self) -> list[R]:
        """The usable runs that are not yet long beside their autocorrelation time."""
        return [run for run in self.usable if self._energy_of(run).r_hat > MAX_R_HAT]

    @property
    def _uncounted(self) -> list[R]:
        """The usable runs whose histograms are empty."""
        return [run for run in self.usable if not run.groups[0].histograms.weight.any()]

    @property
    def _may_stop(self) -> bool:
        """Whether the error can be trusted enough to be compared with a target."""
        return self.verdict.is_limit and not self.too_short

    def is_done(self) -> bool:
        """Whether the time is up, or the target is met, or it is seen to be out of reach."""
        if self.seconds_left <= 0:
            return True
        if (target := self.plan.target_error) is None or not self._may_stop:
            return False
        if self._table.spacing_error > target and self.sampling_seconds > DEFAULT_SECONDS:
            return True
        ratio = self._target_measure / self._table.sampling_target(target)
        sampled = sum(run.sampling_seconds for run in self.usable)  # The error falls only with it.
        is_hopeless = sampled > DEFAULT_SECONDS and sampled * ratio**2 > HOPELESS * self.budget
        return ratio <= 1 or is_hopeless

    def state(self) -> Stored:
        return super().state() | {"runs": [run.state() for run in self.runs]}

    def _after_a_turn(self, run: R, workers: Workers, seconds: float) -> Self:
        """The solution after one turn of a run, which is one of its own or the following one."""
        start, later = time.perf_counter(), self._filling_the_workers(run, workers, seconds)
        sampled = sum(other.sampling_seconds for other in self.runs) if run.sweeps else 0
        length = max(FIRST_TURN * min(self.budget, DEFAULT_SECONDS), LATER_TURN * sampled)
        length = min(length, LONGEST_TURN)
        ample = 0 if run.sweeps else AMPLE * (self.plan.target_error or 0)

        def is_enough(later: R) -> bool:
            if ample and self._energy_of(later).error < ample and not self._faults_of([later]):
                return True
            return later.sampling_seconds - run.sampling_seconds >= length

        while True:
            later = cast(R, later.advanced(workers, min(seconds, length / (8 if ample else 2))))
            if not later.sweeps and self.runs:  # The limit of a density needs the same bins in all.
                for group in later.groups:
                    group.histograms.width = self.runs[0].groups[0].histograms.width
            is_late = time.perf_counter() - start >= self.seconds_left
            if is_late or (later.sweeps >= MIN_SWEEPS and is_enough(later)):
                break
        runs = tuple(later if other is run else other for other in self.runs)
        compiling = self.compile_seconds + later.compile_seconds - run.compile_seconds
        return replace(self, runs=runs if run.groups else (*runs, later), compile_seconds=compiling)

    def _filling_the_workers(self, run: R, workers: Workers, seconds: float) -> R:
        """The run with a whole number of groups for each worker, if workers have come or gone.

        New groups must catch up. That idles the busy share b of the workers for the share f of the
        work that is done, and employs the others for the rest: it pays if b f < (1 - b) (1 - f).
        """
        threads, groups = self.parallel_tasks, len(run.groups)
        wanted = threads * ceil(groups / threads)
        if run.is_warm and wanted > groups and groups / wanted + self.fraction_done() < 1:
            with suppress(InputError):  # The memory may be too small for more.
                return cast(R, run.with_groups(wanted, workers, seconds))
        return run

    def _most_useful(self, following: R | None) -> R:
        """The usable or `following` run with which some more time would leave the least error.

        A run that lies off the curve by chance would spoil the fit for good, since its large error
        makes it of little use. So it comes first, until it has had half of the time.
        """
        usable, times = self.usable, np.array([run.sampling_seconds for run in self.usable])
        for furthest in (term.misses.argmax() for term in self.terms if not term.fits):
            if times[furthest] < times.sum() / 2:
                return usable[furthest]

        def error(changed: Callable[[Extrapolation], Extrapolation]) -> float:
            return hypot(*(changed(term).error for term in self.terms))

        def sharper(fit: Extrapolation, added: np.ndarray) -> Extrapolation:
            return replace(fit, errors=fit.errors / np.sqrt(1 + added / times))

        def longer(fit: Extrapolation, run: R, seconds: float) -> Extrapolation:
            before, last = (fit.errors**2 * times)[-2:]
            errors = np.append(fit.errors, np.sqrt(last * max(last / before, SLOWER) / seconds))
            step, known = np.array([run.plan.step]), self._known_errors([*usable, run])
            steps, values = np.append(fit.steps, step), np.append(fit.values, fit.curve(step))
            return replace(fit, steps=steps, values=values, errors=errors, **known)

        more = HORIZON * self.seconds_left
        if target := self.plan.target_error:  # The forecast goes no further than the target.
            needed = (error(lambda fit: fit) / target) ** 2 - 1
            more = min(more, times.sum() * max(needed, LATER_TURN))
        choices = [
            (error(partial(sharper, added=more * unit)), run)
            for unit, run in zip(np.eye(len(usable)), usable, strict=True)
        ]
        if following and (rest := more - SLOWER * usable[-1].warmup_seconds) > 0:
            choices.append((error(partial(longer, run=following, seconds=rest)), following))
        return min(choices, key=lambda choice: choice[0])[1]
