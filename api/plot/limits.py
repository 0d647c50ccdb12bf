"""The energy of the Hamiltonian itself: as a limit of steps, and against temperature."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from fermibeads.mc import Extrapolation
from fermibeads.model import InputError
from fermibeads.model.errors import one_of
from fermibeads.model.spelling import with_error
from fermibeads.plot.scans import (
    SYMBOLS,
    UNITS,
    columns,
    hartrees,
    legend_for_warnings,
    markers,
    series_of,
)
from fermibeads.plot.style import Points, axis, captions, colours, decorate, marker
from fermibeads.runs import Result

ANY_POWER = (1, 2, 3, 4)  # a singular force leaves the other propagators an error of first order


def steps(points: Points, ax: Axes | None = None) -> Axes:
    """The thermodynamic energy against the step, with the fit and its limit.

    It takes results of `solve`, and runs that differ in their steps alone.
    """
    series = series_of(points, ["energy", "thermodynamic"], along="steps")
    places = [{**results[0].inputs, "steps": 0} for results in series]
    (title, labels), ax, palette = captions(places, with_tau=True), axis(ax), colours(len(series))
    for number, (results, label) in enumerate(zip(series, labels, strict=True)):
        fit, style = _fit(results), {"color": palette[number], "markersize": 4, "capsize": 2}
        if results[0].inputs["steps"]:
            claimed = len(fit.steps) > 2 and fit.fits
            limit, error = (fit.limit, fit.error) if claimed else (np.nan, np.nan)
        else:
            claimed = results[0].row()["method"] == "extrapolated"
            limit, error = results[0].energy.mean, results[0].energy.error
        words = [label, f"limit {with_error(limit, error)}" if claimed else "no limit is claimed"]
        label, style["fmt"] = ", ".join(filter(None, words)), marker(number)
        ax.errorbar(fit.steps, fit.values, fit.errors, label=None if claimed else label, **style)
        if claimed:
            grid = np.linspace(0, fit.steps.max(), 100)
            ax.plot(grid, fit.curve(grid), color=palette[number], linewidth=1)
            ax.errorbar(0, limit, error, markerfacecolor="white", label=label, **style)
    ax.ticklabel_format(axis="y", useOffset=False)
    x, y = r"step $\epsilon$ ($1/\omega$)", f"{SYMBOLS['thermodynamic']} ({UNITS['trap']})"
    return decorate(ax, title, x, y)


def temperature(points: Points, ax: Axes | None = None, *, unit: str = "trap") -> Axes:
    """The energies that `solve` found against temperature. A hollow marker has warnings."""
    series, unit = series_of(points, ["energy"]), one_of("unit", unit, UNITS)
    places = [results[0].inputs for results in series]
    (title, labels), ax, palette = captions(places, with_tau=False), axis(ax), colours(len(series))
    for number, (results, label) in enumerate(zip(series, labels, strict=True)):
        scale = hartrees(results[0].inputs) if unit == "hartree" else 1
        taus, *energies = columns(results, "energy")
        style = {"color": palette[number], "marker": marker(number)}
        markers(ax, results, scale * np.array([1 / taus, *energies]), label, **style)
    legend_for_warnings(ax, series, ["energy"])
    return decorate(ax, title, rf"$k_\mathrm{{B}} T$ ({UNITS[unit]})", f"$E$ ({UNITS[unit]})")


def _fit(results: list[Result]) -> Extrapolation:
    first = results[0]
    if "step_energies" in first._arrays:
        return Extrapolation(*first._arrays["step_energies"])
    known = [result for result in results if result.thermodynamic.error > 0]
    if not known:
        raise InputError(
            "A point has no energies at any step: it is exact, or its warnings say why."
        )
    steps = np.array([result.inputs["tau"] / result.inputs["steps"] for result in known])
    fit = Extrapolation(steps, *columns(known, "thermodynamic")[1:])
    smooth = first.inputs["interaction"].startswith(("none", "harmonic"))
    return (
        fit if smooth or first.inputs["propagator"] == "matched" else replace(fit, powers=ANY_POWER)
    )
