"""The energy of the Hamiltonian itself: as a limit of steps, against temperature, and by size."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fermibeads.mc import Extrapolation, GroundSolver
from fermibeads.model import InputError
from fermibeads.model.errors import one_of
from fermibeads.model.parsing import with_error
from fermibeads.plot.scans import SYMBOLS, UNITS, columns, markers, scale_of, scan
from fermibeads.plot.style import COLOURS, Points, axis, captions, decorate, joined
from fermibeads.runs import Results
from fermibeads.runs.addition import spectrum_of
from fermibeads.runs.inputs import is_solvable, is_solved
from fermibeads.runs.results import as_results

ANY_POWER = (1, 2, 3, 4)  # a singular force leaves the other propagators an error of first order


def steps(points: Points, ax: Axes | None = None) -> Axes:
    """The thermodynamic energy against the step, with the fit and its limit.

    It takes results of `solve`, and runs that differ in their steps alone. An exact result is a
    limit alone.

    Args:
        points: What `sample`, `solve`, `load` or `study` return, or a list of these.
        ax: The Matplotlib axis to draw on, by default a new one.

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> dot = fb.System(up=2, down=1, interaction=fb.Coulomb(strength=1))
        >>> answer = fb.solve(dot, tau=2, target_error=0.02)
        >>> fb.plot.steps(answer).figure.savefig("steps.pdf")
    """
    if all(result._is_exact for result in as_results(points)):
        raise InputError("An exact result has no steps: draw it by the kind temperature.")
    ax, title, lines = scan(points, ["steps", "thermodynamic"], ax, along="steps")
    for results, label, style in lines:
        style |= {"linestyle": "none", "markersize": 4, "capsize": 2}
        if results[0]._is_exact:
            label = joined(label, f"exact {results[0].energy.mean:.7g}")
            ax.errorbar(0, results[0].energy.mean, markerfacecolor="white", label=label, **style)
            continue
        fit = _fit(results)
        if not is_solved(results[0].inputs):
            claimed = len(set(fit.steps)) > 2 and fit.fits
            limit, error = (fit.limit, fit.error) if claimed else (np.nan, np.nan)
        else:
            claimed = results[0].row()["method"] in ("extrapolated", "fixed-node")
            limit, error = results[0].energy.mean, results[0].energy.error
        verdict = f"limit {with_error(limit, error)}" if claimed else "no limit is claimed"
        label = joined(label, verdict)
        ax.errorbar(fit.steps, fit.values, fit.errors, label=None if claimed else label, **style)
        if claimed:
            grid = np.linspace(0, fit.steps.max(), 100)
            ax.plot(grid, fit.curve(grid), color=style["color"], linewidth=1)
            ax.errorbar(0, limit, error, markerfacecolor="white", label=label, **style)
    ax.ticklabel_format(axis="y", useOffset=False)
    is_cold = any(results[0].inputs["tau"] == np.inf for results, *_ in lines)
    symbol = SYMBOLS["both" if is_cold else "thermodynamic"]
    x, y = r"step $\epsilon$ ($1/\hbar\omega$)", f"{symbol} ({UNITS['trap']})"
    return decorate(ax, title, x, y)


def temperature(points: Points, ax: Axes | None = None, *, unit: str = "trap") -> Axes:
    """The energies that `solve` found against temperature. A hollow marker has warnings.

    Args:
        points: What `sample`, `solve`, `load` or `study` return, or a list of these.
        ax: The Matplotlib axis to draw on, by default a new one.
        unit: "trap" for hbar omega, or "hartree" for dots given by their trap.

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> answers = [fb.solve(fb.System(6), tau) for tau in (1, 2, 4)]
        >>> fb.plot.temperature(answers).figure.savefig("temperature.pdf")
    """
    unit, (ax, title, lines) = one_of("unit", unit, UNITS), scan(points, ["energy"], ax)
    for results, label, style in lines:
        scale, (taus, *energies) = scale_of(results[0].inputs, unit), columns(results, "energy")
        markers(ax, results.rows(), scale * np.array([1 / taus, *energies]), label, style)
    return decorate(ax, title, rf"$k_\mathrm{{B}} T$ ({UNITS[unit]})", f"$E$ ({UNITS[unit]})")


def addition(points: Points, ax: Axes | None = None, *, unit: str = "trap") -> Axes:
    """The addition spectrum of ground states of one dot, with the spin of each size.

    Args:
        points: What `sample`, `solve`, `load` or `study` return, or a list of these.
        ax: The Matplotlib axis to draw on, by default a new one.
        unit: "trap" for hbar omega, or "hartree" for dots given by their trap.

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> answers = [fb.solve(fb.System(n - n // 2, n // 2), float("inf")) for n in (1, 2, 3)]
        >>> fb.plot.addition(answers).figure.savefig("addition.pdf")
    """
    results, unit = as_results(points), one_of("unit", unit, UNITS)
    rows = [row for row in spectrum_of(results.rows()) if np.isfinite(row["addition"])]
    if not rows:
        raise InputError(
            "An addition energy needs the ground states of three sizes in a row: solve more, or "
            "draw these by the kind temperature."
        )
    scale, ax = scale_of(results[0].inputs, unit), axis(ax)
    values = np.array([(r["n"], scale * r["addition"], scale * r["addition_error"]) for r in rows])
    ax.plot(*values.T[:2], color=COLOURS[0], linewidth=0.7)
    markers(ax, rows, values.T, "", {"color": COLOURS[0], "marker": "o"})
    bends = np.diff(np.pad(values[:, 1], 1, "edge"), 2)
    for row, point, bend in zip(rows, values[:, :2], bends, strict=True):
        label, offset = f"{Fraction(row['spin'])}", (0, -13 if bend > 0 else 7)  # clear of the line
        ax.annotate(label, point, offset, textcoords="offset points", ha="center", size="small")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=13))
    ax.margins(0.06, 0.1)
    sizes = [{**results[0].inputs, "up": n} for n in (1, 2)]
    y = f"$E_{{n+1}} - 2E_n + E_{{n-1}}$ ({UNITS[unit]})"
    return decorate(ax, captions(sizes, False)[0], "electrons $n$, marked with their spin", y)


def _fit(results: Results) -> Extrapolation:
    first = results[0]
    if "step_energies" in first._arrays:
        steps, values, errors = first._arrays["step_energies"]
        fit = Extrapolation(steps, values, errors, known=first._arrays.get("known_step_errors"))
        return replace(fit, **GroundSolver.step_law) if first.inputs["tau"] == np.inf else fit
    steps = np.array([result.inputs["tau"] / result.inputs["steps"] for result in results])
    fit = Extrapolation(steps, *columns(results, "thermodynamic")[1:])
    smooth = is_solvable(first.inputs) or first.inputs["propagator"] == "matched"
    return fit if smooth else replace(fit, powers=ANY_POWER)
