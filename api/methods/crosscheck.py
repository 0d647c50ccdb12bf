"""The sampler against the exact values. The two share nothing but the model."""

from collections.abc import Mapping
from math import nan

import numpy as np

from fermibeads.mc import Distribution, Plan, Run, to_the_end
from fermibeads.methods.distributions import curves, ensemble_of
from fermibeads.methods.energies import energy
from fermibeads.model import InputError
from fermibeads.model.arguments import ESTIMATORS
from fermibeads.model.rows import Row
from fermibeads.support.messages import say

TOLERANCE = 4  # standard errors
BIN_TOLERANCE = 5.5  # for the worst of some hundreds of bins
CLEAR = 10  # errors above zero; a bin with fewer counts is not normally distributed
HISTOGRAMS = "density", "pair_distribution"


def compared(run: Run, exact: dict[str, float]) -> Row:
    """The row of a run, with the exact values and the deviations from them in standard errors."""
    run, plan = to_the_end(run), run.plan
    row = run.row()
    exact = {name: x + row.get("zeeman", 0) for name, x in exact.items()}
    row |= {f"exact_{name}": x for name, x in exact.items()}
    row |= {f"{k}_sigmas": (row[k] - x) / row[f"{k}_error"] for k, x in exact.items()}
    return row | {
        f"{name}_sigmas": worst_bin(plan, getattr(run, name), name) for name in HISTOGRAMS
    }


def agrees(row: Row) -> bool:
    """A run that claims no energy does not."""
    energies = all(abs(row[f"{name}_sigmas"]) <= TOLERANCE for name in ESTIMATORS)
    return energies and not any(row[f"{name}_sigmas"] > BIN_TOLERANCE for name in HISTOGRAMS)


def exact_energies(plan: Plan) -> dict[str, float]:
    """What a run of this plan should find. Refuses a system that has no exact answer."""
    point = plan.system, plan.tau, plan.propagator
    return {name: energy(*point, steps=plan.steps, estimator=name) for name in ESTIMATORS}


def worst_bin(plan: Plan, histograms: Mapping[str, Distribution], name: str) -> float:
    """The largest deviation from the exact mean over a bin, in standard errors. NaN if unknown."""
    if not histograms:
        return nan
    pairs, edges = name != "density", max((part.edges for part in histograms.values()), key=len)
    nodes, weights = np.polynomial.legendre.leggauss(2)
    r = (edges[:-1] + edges[1:])[:, None] / 2 + nodes * edges[1] / 2
    weights = weights * r ** (0 if pairs else plan.system.dim - 1)
    try:
        exact = curves(
            ensemble_of(plan.system, plan.tau, plan.propagator, plan.steps), r.ravel(), pairs
        )
    except InputError as error:
        say(f"The {name.replace('_', ' ')} is not compared. {error}")
        return nan
    found = []
    for kind, sampled in histograms.items():
        means = np.average(exact[kind].reshape(r.shape), 1, weights)[: len(sampled.mean)]
        clear = (sampled.error > 0) & (np.maximum(means, sampled.mean) > CLEAR * sampled.error)
        found += list(abs(sampled.mean - means)[clear] / sampled.error[clear])
    return float(max(found, default=nan))
