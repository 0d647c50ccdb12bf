"""The result of sampling."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any, Self

import numpy as np

from fermibeads.mc import analysis
from fermibeads.mc.analysis import Distribution, Estimate, Findings, Series
from fermibeads.mc.backend import Task
from fermibeads.mc.chains import diagnostics, stopping
from fermibeads.mc.chains.chains import TIMES, Chains
from fermibeads.mc.chains.diagnostics import Advice
from fermibeads.mc.chains.group import Group, advance
from fermibeads.mc.chains.job import Arrays, Facts, Job
from fermibeads.mc.chains.plan import Plan
from fermibeads.mc.chains.state import SAMPLER, fields_of
from fermibeads.mc.chains.warmup import carry_on, warm_up
from fermibeads.mc.sweep import FORCE_CONTROL, ROWS
from fermibeads.mc.weight import label
from fermibeads.model import InputError, System
from fermibeads.model.arguments import ESTIMATORS
from fermibeads.model.parsing import format_trap
from fermibeads.model.rows import in_hartree

UNKNOWN = Estimate(*[np.nan] * 5)
DIVERGENT = 1e12  # an error from close pairs beyond this means that the energy is infinite
ROUNDING = 1e-12  # the least relative error claimed
TRACED_CHAINS = 4


@dataclass(frozen=True, repr=False)
class Run(Chains[Plan, Group], Findings, Job):
    """What `sample` returns: a Monte Carlo run, finished or under way.

    Attributes:
        hamiltonian: The `Estimate` of H where two steps join, in units of hbar omega.
        kinetic: Its kinetic part.
        potential: Its potential part.
        thermodynamic: The `Estimate` of -d(log Z)/d tau.
        sign: The average sign.
        density: A `Distribution` for "up" and "down".
        pair_distribution: One for each pair of spins.
        warnings: Reasons to distrust the result.

    Examples:
        >>> run = fb.sample(fb.System(3), tau=4, steps=4, seed=1, sweeps=128)
        >>> run.warnings, run.row()["beads"]
        ([], 4)
    """

    def warm_ups(self) -> list[Task]:
        plan = self.plan
        if self.groups:
            return [partial(carry_on, plan, group) for group in self.groups]
        return [partial(warm_up, plan, number, plan.group_size) for number in range(plan.groups)]

    def advances(self, sweeps: int) -> list[Task]:
        return [partial(advance, self.plan, group, sweeps) for group in self.groups]

    def is_done(self) -> bool:
        return stopping.is_done(self.plan, self.sweeps, self.sampling_seconds, self)

    def fraction_done(self) -> float:
        return stopping.fraction_done(self.plan, self.sweeps, self.sampling_seconds, self)

    def restored(self, facts: Facts, arrays: Mapping[str, np.ndarray]) -> Self:
        if not (stored := fields_of(arrays)):
            return self
        sampler, times = facts["sampler"], {name: facts[name] for name in TIMES}
        if not set(ROWS) <= set(sampler["rows"]) or sampler["kinds"] != SAMPLER["kinds"]:
            raise InputError("It records other quantities than this release: update fermibeads.")
        controls = range(len(sampler["rows"]), arrays["trace_products"].shape[-1])
        rows = [*map(sampler["rows"].index, ROWS), *controls]
        for fields in stored:
            fields["trace"] = fields["trace"].rearranged(rows)
            fields["x"] = fields.get("x") if sampler == SAMPLER else None
        groups = tuple(Group(**fields) for fields in stored)
        return replace(self, groups=groups, finished=facts["finished"], **times)

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result. Empty for a sound run."""
        if not self.sweeps:
            return ["The run stopped before its first measurement."]
        found = self.faults(*ESTIMATORS) + diagnostics.convergence_warnings(self.plan)
        target, error = self.plan.target_error, self.hamiltonian.error
        if not self.finished:
            found.append("The run is unfinished.")
        elif target is not None and not error <= target:
            needed = self.sweeps * (error / target) * (error / target)
            estimate = f": it would take about {needed:.1e} sweeps" if needed > 0 else ""
            found.append(f"The target error {target:g} is out of reach within the cap{estimate}.")
        return found

    def faults(self, *names: str, advice: Advice = diagnostics.FOR_SAMPLE) -> list[str]:
        """The warnings that bear on these energies, of which the first is the main one."""
        found = diagnostics.chain_warnings(self.groups, self.sign, advice)
        series = {name: self._series(name) for name in names if name in self._names}
        noisy = {name: s for name, s in series.items() if s.error > self._floor(s)}
        if names[0] in noisy:
            parts = map(self._series, ["kinetic", "potential"] if names[0] == "hamiltonian" else [])
            others = [s for s in parts if s.error > self._floor(s)]
            plain = self._series(names[0], plain=True)
            found += diagnostics.series_warnings(list(noisy.values()), plain, others, advice)
        unseen = [
            k for k, s in series.items() if self._least(k) > np.hypot(s.error, self._floor(s))
        ]
        return found + diagnostics.encounter_warnings(unseen, advice)

    def row(self) -> dict[str, Any]:
        """The inputs and results as one flat row of a table."""
        plan, system = self.plan, self.plan.system
        row = place_of(system) | {"propagator": str(plan.propagator), "steps": plan.steps}
        row["tau"] = plan.tau
        for name in analysis.ESTIMATES:
            row |= {
                f"{name}_{k}".removesuffix("_mean"): v for k, v in vars(getattr(self, name)).items()
            }
        row["unit"] = "trap"
        row |= in_hartree(system.interaction, row, ESTIMATORS)
        return row | {
            "beads": plan.steps * plan.propagator.beads,
            "seed": plan.seed,
            "chains": plan.chains,
            "sweeps": self.sweeps,
            "warmup_sweeps": max((group.warmup_sweeps for group in self.groups), default=0),
            "determinant": "stable"
            if any(group.method.degree for group in self.groups)
            else "plain",
            "non_finite": self.non_finite,
            "compile_seconds": self.compile_seconds,
            "warmup_seconds": self.warmup_seconds,
            "sampling_seconds": self.sampling_seconds,
            "warnings": self.warnings,
        }

    def bin_means(self) -> dict[str, Annotated[np.ndarray, "bin chain"]]:
        """Means over each bin of sweeps. None of them is an energy."""
        counts = self.trace.counts
        means = self.trace.sums[: len(counts)] / counts[:, None, None]
        names = {"sign": "sign"} | {f"sign_times_{name}": name for name in ESTIMATORS}
        return {name: means[:, ROWS.index(row)] for name, row in names.items()}

    def curves(self, seconds: float) -> tuple[Mapping[str, Distribution], Arrays]:
        if not self.sweeps:
            return self._distributions, {}
        arrays: Arrays = {"trace_sweeps": (("trace_bin",), np.cumsum(self.trace.counts))}
        for name, values in self.bin_means().items():  # curve 0 is the mean of all chains
            curves = np.column_stack([values.mean(axis=1), values[:, :TRACED_CHAINS]])
            arrays[f"trace_{name}"] = ("trace_bin", "curve"), curves
        return self._distributions, arrays

    def draws(self) -> Arrays:
        if not self.sweeps:
            return {}
        size = self.trace.bin_size  # a draw is one full bin
        means = {name: values[: self.sweeps // size].T for name, values in self.bin_means().items()}
        arrays: Arrays = {name: (("chain", "draw"), values) for name, values in means.items()}
        return arrays | {"sweeps_per_draw": ((), np.array(size))}

    def _next_stop(self, seconds: float) -> int:
        left = (self.plan.seconds or np.inf) - self.sampling_seconds
        stop = super()._next_stop(min(seconds, left))
        if self.plan.target_error is not None:
            stop = min(stop, stopping.next_look(self.sweeps))
        return min(stop, self.plan.sweeps or stop)

    def _estimate(self, name: str) -> Estimate:
        if name == "sign":
            return self._sign.estimate() if self.sweeps else UNKNOWN
        if name in self._names and name not in self._estimates:
            series = self._series(name)
            self._estimates[name] = series.estimate(self._floor(series), self._least(name))
        found = self._estimates.get(name)
        return found if found and not found.error > DIVERGENT else UNKNOWN

    @cached_property
    def _estimates(self) -> dict[str, Estimate]:
        return {}

    @cached_property
    def _sign(self) -> Series:
        return analysis.average_sign(self.trace)

    @cached_property
    def _names(self) -> list[str]:
        """The energies that can be estimated."""
        names = [name for name in analysis.ESTIMATES if name != "sign"]
        names = [n for n in names if n != "thermodynamic" or self.plan.propagator.is_thermal]
        return names if diagnostics.sign_is_resolved(self.sign) else []

    @cached_property
    def _found(self) -> dict[Any, Any]:
        return {}

    def _series(self, name: str, plain: bool = False) -> Series:
        """With control variates, or `plain`. Found when first needed: each takes a regression."""
        if (name, plain) not in self._found:
            rows = len(self.trace.products) if self.plan.control_variates and not plain else 0
            series = analysis.signed_ratio(self.trace, ROWS.index(name), range(len(ROWS), rows))
            self._found[name, plain] = series
        found: Series = self._found[name, plain]
        return found

    def _least(self, name: str) -> float:
        """The error that close encounters of two particles give an energy."""
        if name not in self._found:
            paths, action = self.sweeps * self.plan.chains, self.plan.action
            multiple = self._series(name).multiples[FORCE_CONTROL]
            pairs = self.pair_distribution
            self._found[name] = analysis.least_error(action, name, pairs, paths, multiple)
        return float(self._found[name])

    def _floor(self, series: Series) -> float:
        """What finite precision may add. It matters when control variates cancel all the noise."""
        error = max(group.weight_error for group in self.groups)
        main = "thermodynamic" if self.plan.action.is_bounded else "hamiltonian"
        spread = self._series(main, plain=True).variance ** 0.5
        return float(ROUNDING * abs(series.mean) + error * spread)

    @cached_property
    def _distributions(self) -> dict[str, Distribution]:
        parts = [group.histograms for group in self.groups]
        known = diagnostics.sign_is_resolved(self.sign)
        return analysis.distributions(self.plan.system, parts, known) if parts else {}


def place_of(system: System) -> dict[str, Any]:
    """The columns that say which system a row is for."""
    particles = {"up": system.up, "down": system.down, "dim": system.dim}
    return {**particles, **format_trap(system), "interaction": label(system.interaction)}
