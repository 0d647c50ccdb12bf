"""Quantities against tau: one series for each system, propagator and number of steps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fermibeads.methods import energies
from fermibeads.model import InputError, System, rows
from fermibeads.model.arguments import ESTIMATORS
from fermibeads.model.errors import one_of
from fermibeads.model.rows import PLACE
from fermibeads.plot.choice import drawable
from fermibeads.plot.style import Points, axis, captions, decorate, marker, styles
from fermibeads.runs import Result
from fermibeads.runs.inputs import Inputs, is_solved, propagator_of, system_of
from fermibeads.runs.results import as_results

CURVE_POINTS = 100
TAU = r"$\tau$ ($1/\hbar\omega$)"
SYMBOLS = {"hamiltonian": r"$E_\mathrm{H}$", "thermodynamic": r"$E_\mathrm{T}$", "both": "$E$"}
UNITS = {"trap": r"$\hbar\omega$", "hartree": "hartree"}


def energy(
    points: Points, ax: Axes | None = None, *, estimator: str = "hamiltonian", unit: str = "trap"
) -> Axes:
    """Sampled energies against tau, over the exact curves where the system has them.

    A hollow marker is a run with warnings.

    Args:
        points: What `sample`, `solve`, `load` or `study` return, or a list of these.
        ax: The Matplotlib axis to draw on, by default a new one.
        estimator: "hamiltonian", "thermodynamic" or "both".
        unit: "trap" for hbar omega, or "hartree" for dots given by their trap.

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> run = fb.sample(fb.System(3), tau=4, steps=4, seed=1, sweeps=128)
        >>> fb.plot.energy(run).figure.savefig("energy.pdf")
    """
    estimator, unit = one_of("estimator", estimator, SYMBOLS), one_of("unit", unit, UNITS)
    names = ESTIMATORS if estimator == "both" else (estimator,)
    series = series_of(points, names)
    places = [results[0].inputs for results in series]
    scales = [hartrees(place) if unit == "hartree" else 1 for place in places]
    (title, labels), ax = captions(places, with_tau=False), axis(ax)
    has_curves = False
    for results, label, scale, style in zip(
        series, labels, scales, styles(ax, places), strict=True
    ):
        for kind, name in enumerate(names):
            own = ", ".join(filter(None, [label, SYMBOLS[name] if len(names) > 1 else ""]))
            style |= {"marker": marker(kind)} if len(names) > 1 else {}
            values = columns(results, name) * [[1], [scale], [scale]]
            markers(ax, have_warnings(results), values, own, **style)
            if curve := _exact(results, name):
                ax.plot(*curve, color=style["color"], linewidth=1, linestyle=("-", "--")[kind])
                has_curves = True
    if has_curves:
        ax.plot([], [], color="grey", linewidth=1, label="exact")
    legend_for_warnings(ax, series, names)
    return decorate(ax, title, TAU, f"{SYMBOLS[estimator]} ({UNITS[unit]})")


def sign(points: Points, ax: Axes | None = None, *, log: bool = False) -> Axes:
    """The average sign against tau. The lines only guide the eye.

    Args:
        points: What `sample`, `solve`, `load` or `study` return, or a list of these.
        ax: The Matplotlib axis to draw on, by default a new one.
        log: Whether the axis of the sign is logarithmic.

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> run = fb.sample(fb.System(3), tau=4, steps=4, seed=1, sweeps=128)
        >>> fb.plot.sign(run).figure.savefig("sign.pdf")
    """
    series = series_of(points, ["sign"])
    places = [results[0].inputs for results in series]
    (title, labels), ax = captions(places, with_tau=False), axis(ax)
    for results, label, style in zip(series, labels, styles(ax, places), strict=True):
        values = columns(results, "sign")
        markers(ax, have_warnings(results), values, label, **style)
        ax.plot(*values[:2], color=style["color"], linewidth=0.7, linestyle=":")
    if log:
        ax.set_yscale("log")
    legend_for_warnings(ax, series, ["sign"])
    return decorate(ax, title, TAU, r"average sign $\langle s \rangle$")


def series_of(points: Points, names: Sequence[str], along: str = "tau") -> list[list[Result]]:
    """The points that differ in tau or in steps alone, in its order.

    A result of `solve` has steps of its own, so along the steps it is a whole series.
    """
    series: dict[str, list[Result]] = {}
    results = as_results(points)
    known = drawable(results, names)  # against tau, the others still give an exact curve its range
    for number, result in enumerate(known if along == "steps" else results):
        keys = (*PLACE, "potential", "propagator_toml")
        is_whole = along == "steps" and is_solved(result.inputs)
        place = number if is_whole else [result.inputs.get(key) for key in keys if key != along]
        series.setdefault(repr(place), []).append(result)
    return [sorted(own, key=lambda result: result.inputs[along]) for own in series.values()]


def columns(results: Sequence[Result], name: str) -> np.ndarray:
    rows = [(r.inputs["tau"], getattr(r, name).mean, getattr(r, name).error) for r in results]
    return np.array(rows).T


def have_warnings(results: Sequence[Result]) -> list[bool]:
    return [bool(result.warnings) for result in results]


def markers(ax: Axes, hollow: Sequence[bool], values: np.ndarray, label: str, **style: Any) -> None:
    taus, means, errors = values
    style |= {"markersize": 4, "linestyle": "none"}
    doubtful = np.array(hollow)
    for chosen, face in ((~doubtful, style["color"]), (doubtful, "white")):
        chosen = chosen & np.isfinite(means)
        if chosen.any():
            shown = taus[chosen], means[chosen], errors[chosen]
            ax.errorbar(*shown, markerfacecolor=face, elinewidth=0.8, capsize=2, zorder=3, **style)
    if label and np.isfinite(means).any():
        ax.plot([], [], label=label, **style)


def legend_for_warnings(ax: Axes, series: Sequence[Sequence[Result]], names: Sequence[str]) -> None:
    """Says in the legend what a hollow marker means, if there is one."""
    doubtful = (result for results in series for result in results if result.warnings)
    if any(np.isfinite(getattr(result, name).mean) for result in doubtful for name in names):
        ax.plot([], [], "o", color="grey", mfc="white", markersize=4, label="with warnings")


def _exact(results: Sequence[Result], name: str) -> tuple[np.ndarray, list[float]] | None:
    """The exact curve through the points, with a gap where the path integral diverges."""
    place, system = results[0].inputs, _system(results[0].inputs)
    if system is None or not system.solvable or not place["steps"]:
        return None
    propagator, first, last = propagator_of(place), place["tau"], results[-1].inputs["tau"]
    margin = 1.02 if last > first else 1.25
    taus = np.geomspace(first / margin, last * margin, CURVE_POINTS)

    def value(tau: float) -> float:
        try:
            found = energies.energy(system, tau, propagator, steps=place["steps"], estimator=name)
        except InputError:
            return np.nan
        return float(found)

    return taus, energies.each(value, taus.tolist())


def _system(place: Inputs) -> System | None:
    return system_of(place) if place["potential"] is None else None


def hartrees(place: Inputs) -> float:
    """One trap unit in hartree, or a refusal."""
    if (scale := rows.hartrees(getattr(_system(place), "interaction", None))) is None:
        raise InputError(f"hartree needs coulomb:trap=..., not {place['interaction']}: use trap.")
    return scale
