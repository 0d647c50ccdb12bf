"""Variational and diffusion Monte Carlo at one time step, on a given trial state.

A chain is a small population of walkers, independent of all other chains. A walker's move weighs
exp(-step (E_L - reference)), with the local energy E_L averaged over its two ends. After each block
the walkers of a population are drawn anew in proportion to their weights. This population control
raises the energy. Weighting each population by its mean weights over a window of imaginary time
undoes that (Umrigar, Nightingale and Runge, J. Chem. Phys. 99, 2865 (1993); Calandra Buonaura and
Sorella, Phys. Rev. B 57, 11446 (1998)).

Each walker also carries the weight that its line of ancestors gathered of late, as in pure
diffusion Monte Carlo (Caffarel and Claverie, J. Chem. Phys. 88, 1088 (1988)). With that divided
out, the same walk gives the energy without the latest part of the projection.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, cycle, pairwise
from math import ceil, nan
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np

from fermibeads.mc.analysis import (
    BINS_PER_RADIUS,
    Distribution,
    Estimate,
    Histograms,
    TimeSeries,
    Trace,
    distributions,
    signed_ratio,
)
from fermibeads.mc.backend import Task, check_room
from fermibeads.mc.chains import (
    FOR_SOLVE,
    ROUNDING,
    SAMPLING,
    WARMUP,
    Chains,
    series_warnings,
    stream_of,
)
from fermibeads.mc.dmc.diffusion import STEPS, diffuse, jumped
from fermibeads.mc.dmc.trial import Trial
from fermibeads.mc.dmc.wave import Wave
from fermibeads.mc.state import Stored, unstacked
from fermibeads.model import System
from fermibeads.model.oscillator import OneBody

GROUP = 16  # A group has so many populations.
# These imaginary times are the windows over which weights are kept. The first two are for a whole
# population, and the shorter judges the longer. The others are for the ancestors of one walker.
WINDOWS, RECENT = np.array([4.0, 1.0]), np.array([2.0, 1.0, 0.5, 0.25])
# For each window, a trace has a row of weights and a row of weighted energies.
LONG, SHORT, *WITHOUT_RECENT = range(len(WINDOWS) + len(RECENT))
ROWS = 2 * (len(WINDOWS) + len(RECENT))
# Near a node E_L is unbounded. In the weights it is cut off at this times sqrt(n / step) from the
# reference (Zen, Sorella, Gillan, Michaelides and Alfe, Phys. Rev. B 93, 241118 (2016)).
CUTOFF = 0.2
# A warm-up takes the long imaginary time to project the trial state, or to forget the walkers that
# it copied. The short one suffices to get used to a newly tuned state, or to a shorter step.
LONG_WARMUP, SHORT_WARMUP = 5, 1


@dataclass(frozen=True, eq=False)
class WalkPlan:
    """What decides the numbers of a walk, which has no stopping rule of its own.

    The walkers move in reduced units, in which the frequency of their trap is 1.

    Attributes:
        system: The electrons.
        seed: The seed of the random numbers.
        groups: The number of groups of populations.
        sector: The angular momentum or the symmetry of the trial state, unless it fills shells.
        trial: The trial state, once there is one.
        reduced_step: The time step, in reduced units.
        halvings: How often the longest time step of the projection was halved to give this one.
            With None the walkers have no weights, and sample |psi|^2.
        fix_at: The position of the particle that is fixed for a conditional density.
    """

    system: System
    seed: int
    groups: int
    sector: int | None = None
    trial: Trial | None = None
    reduced_step: float = nan
    halvings: int | None = None
    fix_at: tuple[float, ...] | None = None

    @cached_property
    def frequency(self) -> float:
        """The frequency of the trap, which is the reduced unit of energy."""
        return OneBody.of(self.system).frequency

    @property
    def jumps(self) -> np.ndarray:
        """The displacements from each well of a confinement to the others, in reduced units."""
        landscape = self.system.landscape
        return self.frequency**0.5 * landscape.jumps if landscape else np.empty(0)

    @property
    def step(self) -> float:
        """The time step, in the units of the system."""
        return self.reduced_step / self.frequency

    @cached_property
    def walkers(self) -> int:
        """The walkers of a group: few, as each needs a warm-up, but enough to fill the vectors.

        Without backflow they are cheaper and their weights less even, so there are more of them.
        """
        n, products = self.system.n, self.trial.slater.sector_products if self.trial else 0
        if self.trial and not (self.trial.has_backflow or products):
            return GROUP * (8 if n > 64 else 16 if n > 20 else 32)
        size = 8 if n > 20 or n * products > 120 else 16 if n > 6 or n * products > 40 else 32
        return GROUP * size

    @cached_property
    def wave(self) -> Wave:
        """The trial state, in the form that compiled code evaluates."""
        assert self.trial is not None
        return self.trial.wave(self.system)

    def with_groups(self, groups: int) -> Self:
        """The plan with this number of groups."""
        return replace(self, groups=groups)

    def check_memory(self, groups: int) -> None:
        """Refuses so many groups, if they need more than half of the memory."""
        size, n = 8 * groups * self.walkers, self.system.n
        check_room(size * (30 * n**2 + 5000), size * (30 * n + 5000))

    def stream(self, *labels: int) -> np.random.SeedSequence:
        """The source of random numbers that these labels have within the walk."""
        walk = 0 if self.halvings is None else 2**self.halvings
        point = (walk,) if self.sector is None else (walk, self.sector)
        return stream_of(self.seed, self.system, point, labels)


@dataclass
class Populations:
    """The whole state of a group of populations.

    Attributes:
        number: The place of the group in its walk, which selects its random numbers.
        x: The positions of the walkers.
        log_weights: The logarithm of each population's weight over each of the WINDOWS.
        reference: An estimate of the energy, from which the weights count.
        trace: The weights and the weighted energies.
        histograms: The counts for the densities and the pair distributions.
        non_finite: The number of proposals that were NaN or infinite.
        recent: The logarithm of each walker's weight over each of the RECENT windows.
    """

    number: int
    x: Annotated[np.ndarray, "walker axis particle chain"]
    log_weights: Annotated[np.ndarray, "window chain"]
    reference: float
    trace: Trace
    histograms: Histograms
    non_finite: int = 0
    recent: Annotated[np.ndarray, "window walker chain"] | float = 0.0
    block: ClassVar[int] = STEPS

    @classmethod
    def of(cls, number: int, x: np.ndarray, radius: float) -> "Populations":
        """The populations into which the walkers `x` of a cloud of this radius are divided."""
        x = np.moveaxis(x.reshape(*x.shape[:2], -1, GROUP), 2, 0)
        records = Trace.empty(ROWS, GROUP), Histograms.empty(radius, GROUP)
        return cls(number, x, np.zeros((len(WINDOWS), GROUP)), 0.0, *records)


class Split(NamedTuple):
    """The energy of a walk, as the sum of what the projection gains quickly and a rest."""

    rest: Estimate
    gain: Estimate  # A shorter window makes it less noisy, but leaves more of it in the rest.
    missed: Estimate  # roughly the gain that is left in the rest


@dataclass(frozen=True, repr=False)
class Walk(Chains[WalkPlan, Populations]):
    """A walk, and the energy that it has found, in the units of the system."""

    origin: Sequence[Populations] = ()  # the walkers from which the warm-up begins

    def warm_ups(self) -> list[Task[Populations]]:
        """The warm-up of each group. A copy of a group of the origin must walk until it differs."""
        origin, tasks = self.origin or self.groups, list[Task[Populations]]()
        for number, old in zip(range(self.plan.groups), cycle(origin)):
            time = LONG_WARMUP if self.plan.halvings == 0 or number >= len(origin) else SHORT_WARMUP
            tasks.append(partial(settle, self.plan, replace(old, number=number), time))
        return tasks

    def advances(self, sweeps: int) -> list[Task[Populations]]:
        return [partial(walk_on, self.plan, group, sweeps) for group in self.groups]

    def restored(self, state: Stored) -> Self:
        groups = unstacked(Populations, state["groups"])
        plan = self.plan.with_groups(len(groups))
        return replace(super().restored(state), plan=plan, groups=groups)

    @cached_property
    def energy(self) -> Estimate:
        """The weighted mean of the local energy."""
        return self._estimate(self._series)

    @cached_property
    def splits(self) -> list[Split]:
        """The energy split in two, for each of the RECENT windows but the last.

        What a window T gains is a difference on the same walkers, so most noise cancels in it. It
        counts a weight of age t by w = exp(-t / T). Twice that gain, less the gain of T / 2, counts
        it by 1 - (1 - w)^2, and so holds all that the projection gains quickly.
        """
        by_window = (self._series - self._energies(window) for window in WITHOUT_RECENT)
        gains = [long - (short - long) for long, short in pairwise(by_window)]
        whole = gains[0] - (gains[1] - gains[0])
        parts = ((self._series - gain, gain, whole - gain) for gain in gains)
        return [Split._make(map(self._estimate, each)) for each in parts]

    @cached_property
    def population_bias(self) -> float:
        """A bound on the bias of population control: what a window a quarter as long adds.

        A correlation time t leaves t / (t + window) of the bias of a fixed population, so this is
        more than is left for any t below half the window.
        """
        return self._energies(SHORT).mean - self._series.mean

    def faults(self) -> list[str]:
        """The reasons to distrust the energy."""
        series = self._series
        is_noisy = series.error > ROUNDING * abs(series.mean)  # An exact trial state has no noise.
        found = series_warnings([series], series, (), FOR_SOLVE) if is_noisy else []
        return found + self._non_finite_warnings()

    @cached_property
    def _distributions(self) -> dict[str, Distribution]:
        """The distributions in psi times the projected state, or without weights in |psi|^2."""
        length = self.plan.frequency**-0.5
        parts = [replace(g.histograms, width=length * g.histograms.width) for g in self.groups]
        return distributions(self.plan.system, parts, True)

    @cached_property
    def _series(self) -> TimeSeries:
        return self._energies(LONG)

    def _estimate(self, series: TimeSeries) -> Estimate:
        return series.estimate(ROUNDING * abs(self._series.mean))

    def _energies(self, window: int) -> TimeSeries:
        """The series of the local energy with the weights of one window."""
        trace = self.trace.rearranged([2 * window, 2 * window + 1])
        units = np.array([[1], [self.plan.frequency]])
        scaled = Trace(units * trace.sums, units * units.T * trace.products, trace.sweeps)
        return signed_ratio(scaled, 1)


def settle(plan: WalkPlan, old: Populations, time: float) -> Populations:
    """The populations after walking on for this imaginary time, with nothing measured yet."""
    radius = old.histograms.width * BINS_PER_RADIUS
    group = replace(old, trace=Trace.empty(ROWS, GROUP), histograms=Histograms.empty(radius, GROUP))
    for index in range(ceil(time / plan.reduced_step / STEPS)):
        rows = _block(plan, group, WARMUP, index)[0].sum(axis=(0, 2))
        group.reference += (rows[1] / rows[0] - group.reference) / (1 + index / 2)
    return replace(group, non_finite=0)


def walk_on(plan: WalkPlan, group: Populations, sweeps: int) -> Populations:
    """A copy of the group after `sweeps` steps in all, which must be whole blocks."""
    group, length = deepcopy(group), plan.frequency**-0.5
    for index in range(group.trace.sweeps // STEPS, sweeps // STEPS):
        rows, non_finite = _block(plan, group, SAMPLING, index)
        group.trace.add(rows)
        group.histograms.add(plan.system, group.x, rows[-1, 0], plan.fix_at, length)
        group.non_finite += non_finite
    return group


def _block(
    plan: WalkPlan, group: Populations, phase: int, index: int
) -> tuple[Annotated[np.ndarray, "step row chain"], int]:
    """Moves the group by one block. Returns its measurements, and how many were not finite."""
    rng = np.random.default_rng(plan.stream(group.number, phase, index))
    (size, dim, n, _), step, projects = group.x.shape, plan.reduced_step, plan.halvings is not None
    x = np.moveaxis(group.x, 0, 2).reshape(dim, n, -1)
    x = x if projects else jumped(plan.wave, x, plan.jumps, rng, group.number)
    walked = diffuse(plan.wave, x, step, STEPS, projects, rng, group.number)
    cut = CUTOFF * (n / step) ** 0.5 if projects else 0
    excess = np.clip(walked.energies - group.reference, -cut, cut)
    # For a walker whose move is refused, no time passes.
    logs = -step * walked.accepted * (excess[1:] + excess[:-1]) / 2
    logs, energies = (each.reshape(STEPS, size, GROUP) for each in (logs, walked.energies[1:]))
    weights = np.exp(logs.cumsum(axis=0))
    means = weights.mean(axis=1)
    growth = np.diff(np.log(means), axis=0, prepend=0)
    whole = _faded(group.log_weights, growth, step / WINDOWS)
    recent = _faded(group.recent, logs, step / RECENT)
    shares = np.exp(whole)[:, :, None] * (weights / means[:, None])[:, None]
    aged = recent * np.exp(-step / 2 / RECENT)[:, None, None]  # A weight begins half a step old.
    shares = np.concatenate([shares, shares[:, :1] * np.exp(-aged)], axis=1)
    rows = np.stack([shares.mean(axis=2), (shares * energies[:, None]).mean(axis=2)], axis=2)
    # Systematic resampling picks the new walkers.
    teeth = np.arange(size)[:, None] + rng.random(GROUP)
    chosen = (teeth[:, None] > (weights[-1] / means[-1]).cumsum(axis=0)[:-1]).sum(axis=1)
    moved = np.moveaxis(np.reshape(walked.end.x, (dim, n, size, GROUP)), 2, 0)
    group.x = np.take_along_axis(moved, chosen[:, None, None], axis=0)
    group.log_weights, group.recent = whole[-1], np.take_along_axis(recent[-1], chosen[None], 1)
    return rows.reshape(STEPS, ROWS, GROUP), int(walked.non_finite.sum())


def _faded(start: np.ndarray | float, logs: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """For each step and window, the sum of the logs so far, each times exp(-rate x its age)."""
    kept = np.exp(-rates).reshape(-1, *[1] * (logs.ndim - 1))
    return np.array(list(accumulate(logs, lambda old, new: kept * old + new, initial=start))[1:])
