"""The sampler against the exact energies. The two share nothing but the model."""

from dataclasses import dataclass
from typing import Any

from fermibeads.energies import energy
from fermibeads.mc import Plan, Run
from fermibeads.model.arguments import ESTIMATORS

TOLERANCE = 4  # standard errors


@dataclass(frozen=True)
class Comparison:
    """A run beside the exact value of each estimator."""

    run: Run
    exact: dict[str, float]

    @property
    def deviations(self) -> dict[str, float]:
        """Sampled minus exact, in standard errors. NaN where the run claims no energy."""
        estimates = {name: getattr(self.run, name) for name in self.exact}
        return {name: (e.mean - self.exact[name]) / e.error for name, e in estimates.items()}

    @property
    def agrees(self) -> bool:
        return all(abs(deviation) <= TOLERANCE for deviation in self.deviations.values())

    def row(self) -> dict[str, Any]:
        """The run's row, with the exact values and the deviations."""
        exact = {f"exact_{name}": value for name, value in self.exact.items()}
        deviations = {f"{name}_sigmas": value for name, value in self.deviations.items()}
        return self.run.row() | exact | deviations


def exact_energies(plan: Plan) -> dict[str, float]:
    """What a run of this plan should find. Refuses a system that has no exact answer."""
    point = plan.system, plan.tau, plan.propagator
    return {name: energy(*point, steps=plan.steps, estimator=name) for name in ESTIMATORS}
