"""The result of sampling."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fermibeads.mc.analysis.distributions import Distribution, distributions
from fermibeads.mc.analysis.encounters import least_error
from fermibeads.mc.analysis.statistics import UNKNOWN, Estimate, Series, average_sign, signed_ratio
from fermibeads.mc.analysis.trace import Trace
from fermibeads.mc.chains.diagnostics import (
    chain_warnings,
    contact_warnings,
    series_warnings,
    sign_is_resolved,
)
from fermibeads.mc.chains.group import Group
from fermibeads.mc.chains.plan import Plan
from fermibeads.mc.sweep.estimators import FORCE_CONTROL, ROWS
from fermibeads.mc.weight.potentials import label
from fermibeads.model import Coulomb
from fermibeads.model.notebook import runs_html

ROUNDING = 1e-12  # the least relative error claimed


@dataclass(frozen=True, repr=False)
class Run:
    """A Monte Carlo run, finished or under way. Energies are in trap units.

    Energies and distributions are NaN while the sign cannot be told from zero.
    """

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

    @cached_property
    def sign(self) -> Estimate:
        """The average sign of the weight."""
        return average_sign(self.trace).estimate() if self.sweeps else UNKNOWN

    @property
    def hamiltonian(self) -> Estimate:
        """The expectation of H: an upper bound to the ground state, for any propagator."""
        return self._estimate("hamiltonian")

    @property
    def thermodynamic(self) -> Estimate:
        """-d log Z / d tau at a fixed number of steps. NaN for a dressed propagator."""
        return self._estimate("thermodynamic")

    @property
    def kinetic(self) -> Estimate:
        """The kinetic part of the Hamiltonian energy."""
        return self._estimate("kinetic")

    @property
    def potential(self) -> Estimate:
        """The part of the Hamiltonian energy from the trap and the pair force."""
        return self._estimate("potential")

    @property
    def density(self) -> dict[str, Distribution]:
        """Particles per unit volume against radius, for "up" and "down"."""
        return {kind: part for kind, part in self._distributions.items() if "-" not in kind}

    @property
    def pair_distribution(self) -> dict[str, Distribution]:
        """Pairs per unit distance, for "up-up", "up-down" and "down-down"."""
        return {kind: part for kind, part in self._distributions.items() if "-" in kind}

    @property
    def non_finite(self) -> int:
        """The number of tries and measurements that were NaN or infinite."""
        return sum(group.non_finite for group in self.groups)

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result. Empty for a sound run."""
        if not self.sweeps:
            return ["The run stopped before its first measurement."]
        found = chain_warnings(self.groups, self.sign)
        noisy = {k: s for k, s in self._series.items() if s.error > self._floor(s)}
        if "hamiltonian" in noisy:
            found += series_warnings(noisy, self._plain)
        errors = {name: np.hypot(s.error, self._floor(s)) for name, s in self._series.items()}
        found += contact_warnings(self.plan, errors, self._least)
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
        for name in ("hamiltonian", "thermodynamic", "sign", "kinetic", "potential"):
            row |= {
                f"{name}_{k}".removesuffix("_mean"): v for k, v in vars(getattr(self, name)).items()
            }
        row["unit"] = "trap"
        if isinstance(system.interaction, Coulomb) and system.interaction.trap is not None:
            for name in ("hamiltonian", "thermodynamic"):
                for part in ("", "_error"):
                    row[f"{name}_hartree{part}"] = row[name + part] * float(system.interaction.trap)
        return row | {
            "seed": plan.seed,
            "chains": plan.chains,
            "sweeps": self.sweeps,
            "warmup_sweeps": max((group.warmup_sweeps for group in self.groups), default=0),
            "determinant": "stable" if any(group.form.degree for group in self.groups) else "plain",
            "non_finite": self.non_finite,
            "compile_seconds": self.compile_seconds,
            "warmup_seconds": self.warmup_seconds,
            "sampling_seconds": self.sampling_seconds,
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        shown = ["hamiltonian", "thermodynamic", "sign", "sweeps", "warnings"]
        return f"Run({', '.join(f'{name}={getattr(self, name)}' for name in shown)})"

    def _repr_html_(self) -> str:
        return runs_html([self.row()])

    @cached_property
    def _series(self) -> dict[str, Series]:
        if not sign_is_resolved(self.sign):
            return {}
        controls = range(len(ROWS), len(self.trace.products) if self.plan.control_variates else 0)
        names = ["hamiltonian", "thermodynamic", "kinetic", "potential"]
        if self.plan.action.shape.has_dressing:
            names.remove("thermodynamic")
        return {name: signed_ratio(self.trace, ROWS.index(name), controls) for name in names}

    @cached_property
    def _plain(self) -> Series:
        """The Hamiltonian energy without control variates."""
        return signed_ratio(self.trace, ROWS.index("hamiltonian"))

    def _estimate(self, name: str) -> Estimate:
        series = self._series.get(name)
        return (
            UNKNOWN if series is None else series.estimate(self._floor(series), self._least[name])
        )

    @cached_property
    def _least(self) -> dict[str, float]:
        """The error that close encounters of two particles give each energy."""
        action, pairs = self.plan.action, self.pair_distribution
        paths = self.sweeps * self.plan.chains
        return {
            name: least_error(action, name, pairs, paths, series.multiples[FORCE_CONTROL])
            for name, series in self._series.items()
        }

    def _floor(self, series: Series) -> float:
        """What finite precision may add. It matters when control variates cancel all the noise."""
        error = max(group.weight_error for group in self.groups)
        return float(ROUNDING * abs(series.mean) + error * self._plain.variance**0.5)

    @cached_property
    def _distributions(self) -> dict[str, Distribution]:
        parts = [group.histograms for group in self.groups]
        return distributions(self.plan.system, parts, sign_is_resolved(self.sign)) if parts else {}
