"""The result of sampling."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from fermibeads.mc import analysis
from fermibeads.mc.analysis import Distribution, Estimate, Findings, Series, Trace
from fermibeads.mc.chains import diagnostics
from fermibeads.mc.chains.group import Group
from fermibeads.mc.chains.plan import Plan
from fermibeads.mc.sweep import FORCE_CONTROL, ROWS
from fermibeads.mc.weight import label
from fermibeads.model import Coulomb
from fermibeads.model.arguments import ESTIMATORS

UNKNOWN = Estimate(*[np.nan] * 5)
ROUNDING = 1e-12  # the least relative error claimed


@dataclass(frozen=True, repr=False)
class Run(Findings):
    """A Monte Carlo run, finished or under way."""

    plan: Plan
    groups: tuple[Group, ...] = ()  # none before the warm-up is done
    compile_seconds: float = 0.0
    warmup_seconds: float = 0.0
    sampling_seconds: float = 0.0
    finished: bool = False

    @property
    def is_warm(self) -> bool:
        """Whether there are chains that can be sampled without a warm-up."""
        return bool(self.groups) and self.groups[0].x is not None

    @property
    def sweeps(self) -> int:
        """Measured sweeps of each chain."""
        return self.groups[0].trace.sweeps if self.groups else 0

    @property
    def non_finite(self) -> int:
        """The number of tries and measurements that were NaN or infinite."""
        return sum(group.non_finite for group in self.groups)

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result. Empty for a sound run."""
        if not self.sweeps:
            return ["The run stopped before its first measurement."]
        found = diagnostics.chain_warnings(self.groups, self.sign)
        noisy = {k: s for k, s in self._series.items() if s.error > self._floor(s)}
        if "hamiltonian" in noisy:
            found += diagnostics.series_warnings(noisy, self._plain)
        errors = {name: np.hypot(s.error, self._floor(s)) for name, s in self._series.items()}
        found += diagnostics.contact_warnings(self.plan, errors, self._least)
        target, error = self.plan.target_error, self.hamiltonian.error
        if not self.finished:
            found.append("The run is unfinished.")
        elif target is not None and not error <= target:
            needed = self.sweeps * (error / target) * (error / target)
            estimate = f": it would take about {needed:.1e} sweeps" if needed > 0 else ""
            found.append(f"The target error {target:g} is out of reach within the cap{estimate}.")
        return found

    @cached_property
    def trace(self) -> Trace:
        """The binned, sign-weighted measurements of all chains."""
        return Trace.joined([group.trace for group in self.groups])

    def row(self) -> dict[str, Any]:
        """The inputs and results as one flat row of a table."""
        plan, system = self.plan, self.plan.system
        row: dict[str, Any] = {
            "up": system.up,
            "down": system.down,
            "dim": system.dim,
            "interaction": label(system.interaction),
            "propagator": str(plan.propagator),
            "steps": plan.steps,
            "tau": plan.tau,
        }
        for name in analysis.ESTIMATES:
            row |= {
                f"{name}_{k}".removesuffix("_mean"): v for k, v in vars(getattr(self, name)).items()
            }
        row["unit"] = "trap"
        if isinstance(system.interaction, Coulomb) and system.interaction.trap is not None:
            for name in ESTIMATORS:
                for part in ("", "_error"):
                    row[f"{name}_hartree{part}"] = row[name + part] * float(system.interaction.trap)
        return row | {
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

    def _estimate(self, name: str) -> Estimate:
        if name == "sign":
            return self._sign.estimate() if self.sweeps else UNKNOWN
        if name not in self._series:
            return UNKNOWN
        return self._series[name].estimate(self._floor(self._series[name]), self._least[name])

    @cached_property
    def _sign(self) -> Series:
        return analysis.average_sign(self.trace)

    @cached_property
    def _series(self) -> dict[str, Series]:
        if not diagnostics.sign_is_resolved(self.sign):
            return {}
        controls = range(len(ROWS), len(self.trace.products) if self.plan.control_variates else 0)
        names = ["hamiltonian", "thermodynamic", "kinetic", "potential"]
        if not self.plan.propagator.is_thermal:
            names.remove("thermodynamic")
        return {
            name: analysis.signed_ratio(self.trace, ROWS.index(name), controls) for name in names
        }

    @cached_property
    def _plain(self) -> Series:
        """The Hamiltonian energy without control variates."""
        return analysis.signed_ratio(self.trace, ROWS.index("hamiltonian"))

    @cached_property
    def _least(self) -> dict[str, float]:
        """The error that close encounters of two particles give each energy."""
        action, pairs = self.plan.action, self.pair_distribution
        paths = self.sweeps * self.plan.chains
        multiples = {name: s.multiples[FORCE_CONTROL] for name, s in self._series.items()}
        return {k: analysis.least_error(action, k, pairs, paths, m) for k, m in multiples.items()}

    def _floor(self, series: Series) -> float:
        """What finite precision may add. It matters when control variates cancel all the noise."""
        error = max(group.weight_error for group in self.groups)
        return float(ROUNDING * abs(series.mean) + error * self._plain.variance**0.5)

    @cached_property
    def _distributions(self) -> dict[str, Distribution]:
        parts = [group.histograms for group in self.groups]
        known = diagnostics.sign_is_resolved(self.sign)
        return analysis.distributions(self.plan.system, parts, known) if parts else {}
