"""Compares a sampled run with the exact values, for the command `check`.

The sampler and the exact side share nothing but the model, so their agreement tests both.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from math import exp, nan

import numpy as np

from fermibeads.mc import Distribution, Plan, Run, to_the_end
from fermibeads.methods.distributions import ensemble_of, over_bins
from fermibeads.methods.exact import energy, ideal_gases, thermo
from fermibeads.model import InputError
from fermibeads.model.arguments import ESTIMATORS, FERMI
from fermibeads.model.errors import positive
from fermibeads.model.landscape import points_of
from fermibeads.model.rows import Row
from fermibeads.numeric.discrete import discrete_sign
from fermibeads.numeric.ideal_gas import IdealGas
from fermibeads.support.terminal import say

TOLERANCE = 4  # the standard errors by which a mean may deviate: by chance, once in 16,000 runs
BIN_TOLERANCE = 5.5  # the standard errors by which the worst of some hundreds of bins may deviate
CLEAR = 10  # A bin counts if it is so many errors above zero. An emptier one is not Gaussian.
HISTOGRAMS = "density", "pair_distribution"


def compared(run: Run, exact: dict[str, float]) -> Row:
    """The row of a run, with the exact values and the deviations from them in standard errors."""
    run, plan = to_the_end(run), run.plan
    row = run.row()
    exact = exact | {name: exact[name] + row.get("zeeman", 0) for name in ESTIMATORS}
    row |= {f"exact_{name}": x for name, x in exact.items()}
    # Both sides interpolate a table alike, so its spacing excuses no difference between them.
    # A sign that was never negative has no scatter, and is as uncertain as one measurement.
    errors = {k: run._sampled(k).error or 2 / (run.sweeps * plan.chains) for k in exact}
    row |= {f"{k}_sigmas": (row[k] - x) / errors[k] for k, x in exact.items()}
    if plan.system.confinement:
        return row | {"density_sigmas": worst_pixel(run), "pair_distribution_sigmas": nan}
    return row | {
        f"{name}_sigmas": worst_bin(plan, getattr(run, name), name) for name in HISTOGRAMS
    }


def agrees(row: Row) -> bool:
    """Whether a row of `compared` is within the tolerances. A run with no energy is not."""
    names = (name.removeprefix("exact_") for name in row if name.startswith("exact_"))
    means = all(abs(row[f"{name}_sigmas"]) <= TOLERANCE for name in names)
    return means and not any(row[f"{name}_sigmas"] > BIN_TOLERANCE for name in HISTOGRAMS)


def exact_means(plan: Plan) -> dict[str, float]:
    """The mean that each estimator should find. Refuses a system that has no exact answer.

    These are the two energies, the sign of permutations if xi is negative, and the superfluid
    fraction where it has no step error.
    """
    system, tau, xi = plan.system.in_trap_units, plan.tau, plan.xi
    has_sign = FERMI < xi < 0 and max(system.species) > 1
    if system.confinement:
        found = _on_a_grid(plan).at(tau)
        means = {name: found[name] for name in ESTIMATORS}
        if has_sign:
            means["sign"] = exp(found["log_z"] - _on_a_grid(replace(plan, xi=-xi)).at(tau)["log_z"])
        return means
    options: Row = {"steps": plan.steps, "statistics": xi}
    means = {k: energy(system, tau, plan.propagator, estimator=k, **options) for k in ESTIMATORS}
    if has_sign:
        path = positive("tau", tau), plan.propagator, plan.steps
        means["sign"] = float(discrete_sign(system, *path, xi, digits=16))
    if plan.has_inertia and plan.propagator.is_exact and system.axes[0] == system.axes[1]:
        means["superfluid_fraction"] = thermo(system, tau, statistics=xi).superfluid_fraction
    return means


def worst_bin(plan: Plan, histograms: Mapping[str, Distribution], name: str) -> float:
    """The largest deviation of a histogram from the exact bins, in standard errors, or NaN."""
    if not histograms:
        return nan
    pairs, edges = name != "density", max((part.edges for part in histograms.values()), key=len)
    try:
        ensemble = ensemble_of(plan.system, plan.tau, plan.propagator, plan.steps, plan.xi)
        exact = over_bins(ensemble, edges, pairs)
    except InputError as error:
        say(f"The {name.replace('_', ' ')} is not compared. {error}")
        return nan
    found = []
    for kind, sampled in histograms.items():
        found += _deviations(sampled, exact[kind][: len(sampled.mean)])
    return float(max(found, default=nan))


def worst_pixel(run: Run) -> float:
    """The largest deviation of a density map from the exact one, in standard errors, or NaN.

    The exact mean over a pixel is taken at Gauss's two points on each axis.
    """
    plan, found = run.plan, []
    for kind, sampled in run.density_map.items() if plan.system.dim < 3 else ():
        shifts = np.diff(sampled.edges[0, :2]) * np.array([-1, 1]) / 12**0.5
        x = points_of([np.add.outer(middles, shifts).ravel() for middles in sampled.r])
        exact = _on_a_grid(plan).density(plan.tau, x.reshape(len(x), -1))[kind]
        means = exact.reshape([len(sampled.mean), 2] * len(x)).mean(axis=(1, 3)[: len(x)])
        found += _deviations(sampled, means)
    return float(max(found, default=nan))


def _deviations(sampled: Distribution, means: np.ndarray) -> list[float]:
    """The deviations from the exact means, in standard errors, of the bins that count."""
    clear = (sampled.error > 0) & (np.maximum(means, sampled.mean) > CLEAR * sampled.error)
    return list(abs(sampled.mean - means)[clear] / sampled.error[clear])


@lru_cache(maxsize=2)
def _on_a_grid(plan: Plan) -> IdealGas:
    """The exact ensemble of a plan in a confinement, which the energies and the map share."""
    point = plan.system, [plan.tau], plan.xi, plan.propagator, plan.steps
    return ideal_gases(*point, as_sampled=True)[0]
