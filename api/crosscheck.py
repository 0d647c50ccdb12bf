"""The sampler against the exact energies. The two share nothing but the model."""

from typing import Any

from fermibeads.energies import energy
from fermibeads.mc import Plan, Run, to_the_end
from fermibeads.model.arguments import ESTIMATORS

TOLERANCE = 4  # standard errors


def compared(plan: Plan, exact: dict[str, float]) -> dict[str, Any]:
    """The row of a run, with the exact values and the deviations from them in standard errors."""
    row = to_the_end(Run(plan)).row() | {f"exact_{name}": x for name, x in exact.items()}
    return row | {f"{k}_sigmas": (row[k] - x) / row[f"{k}_error"] for k, x in exact.items()}


def agrees(row: dict[str, Any]) -> bool:
    """A run that claims no energy does not."""
    return all(abs(row[f"{name}_sigmas"]) <= TOLERANCE for name in ESTIMATORS)


def exact_energies(plan: Plan) -> dict[str, float]:
    """What a run of this plan should find. Refuses a system that has no exact answer."""
    point = plan.system, plan.tau, plan.propagator
    return {name: energy(*point, steps=plan.steps, estimator=name) for name in ESTIMATORS}
