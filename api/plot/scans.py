"""Pictures of series of points: against tau, against temperature, and against the step."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from fermibeads.mc import LIMITS, DiffusionSolution, Extrapolation, ThermalSolution
from fermibeads.methods.exact import energy as exact_energy
from fermibeads.methods.exact import thermo
from fermibeads.model import InputError
from fermibeads.model.arguments import ESTIMATORS
from fermibeads.model.errors import one_of
from fermibeads.model.rows import PLACE, Row, with_error
from fermibeads.model.units import joules
from fermibeads.plot.choice import FUNCTIONS, drawable
from fermibeads.plot.style import (
    MARKERS,
    UNITS,
    Points,
    Style,
    axis,
    captions,
    decorate,
    energy_unit,
    joined,
    markers,
    scale_of,
    styles,
)
from fermibeads.runs import Result, Results
from fermibeads.runs.inputs import (
    Inputs,
    is_solvable,
    is_solved,
    propagator_of,
    system_of,
    xi_of,
)
from fermibeads.runs.results import as_results
from fermibeads.support.terminal import say, tracked

CURVE_POINTS = 100  # enough for a curve to look smooth
THERMO_POINTS = 40  # fewer for the thermodynamic functions, of which each point costs more
ANY_POWER = (1, 2, 3, 4)  # with a singular force, only the matched propagator lacks order 1
TAU = r"$\tau$ ($1/\hbar\omega$)"
SYMBOLS = {"hamiltonian": r"$E_\mathrm{H}$", "thermodynamic": r"$E_\mathrm{T}$", "both": "$E$"}
LABELS = {
    "energy": "$E$ ({})",
    "free_energy": "$F$ ({})",
    "entropy": r"$S$ ($k_\mathrm{{B}}$)",
    "heat_capacity": r"$C$ ($k_\mathrm{{B}}$)",
    "magnetisation": r"$-\partial F / \partial \omega_c$ ($\hbar$)",
}


class _Series(NamedTuple):
    """Points that differ in tau alone, or in their steps alone, and how to draw them."""

    results: Results
    label: str
    style: Style

    @property
    def place(self) -> Inputs:
        """The inputs of the first point."""
        return self.results[0].inputs

    def values(self, name: str, scale: float = 1) -> np.ndarray:
        """The taus, and the means and errors of a quantity times `scale`."""
        found = [(result.inputs["tau"], getattr(result, name)) for result in self.results]
        return np.transpose([(tau, scale * x.mean, scale * x.error) for tau, x in found])

    def taus(self, margin: float, count: int) -> np.ndarray:
        """The taus of a curve that reaches beyond the points by the factor `margin`."""
        last = self.results[-1].inputs["tau"]
        return np.geomspace(self.place["tau"] / margin, last * margin, count)


def energy(
    points: Points,
    ax: Axes | None = None,
    *,
    estimator: str = "hamiltonian",
    unit: str | None = "trap",
) -> Axes:
    """Sampled energies against tau, over the exact curves where the system has them.

    A hollow marker is a run with warnings.

    Args:
        points: What `sample`, `solve`, `load` or `study` return, or a list of these.
        ax: The Matplotlib axis to draw on, by default a new one.
        estimator: "hamiltonian", "thermodynamic" or "both".
        unit: "trap" for hbar omega, "hartree" for dots given by their trap, "meV", or None
            for meV where it is known.

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> run = fb.sample(fb.System(3), tau=4, steps=4, seed=1, sweeps=128)
        >>> fb.plot.energy(run).figure.savefig("energy.pdf")
    """
    estimator = one_of("estimator", estimator, SYMBOLS)
    names = ESTIMATORS if estimator == "both" else (estimator,)
    ax, title, lines = _series(points, names, ax)
    unit, has_curves = energy_unit([line.place for line in lines], unit), False
    if "hamiltonian" in names and any(line.place["propagator"] == "matched" for line in lines):
        say("With the matched propagator use the thermodynamic energy: the other lies high.")
    for line, (kind, name) in product(lines, enumerate(names)):
        scale, label, style = scale_of(line.place, unit), line.label, line.style
        if estimator == "both":
            label, style = joined(label, SYMBOLS[name]), style | {"marker": MARKERS[kind]}
        markers(ax, line.results.rows(), line.values(name, scale), label, style)
        if curve := _exact(line, name):
            dashes = ("-", "--")[kind]
            ax.plot(curve[0], scale * curve[1], dashes, color=style["color"], linewidth=1)
            has_curves = True
    if has_curves:
        ax.plot([], [], color="grey", linewidth=1, label="exact")
    return decorate(ax, title, TAU, f"{SYMBOLS[estimator]} ({UNITS[unit]})")


def sign(points: Points, ax: Axes | None = None, *, log: bool = False) -> Axes:
    """The average sign against tau. The lines only guide the eye.

    Bosons have no sign, so their runs show their `fermion_sign`.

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
    ax, title, lines = _series(points, ["sign"], ax)
    for line in lines:
        label, values = line.label, line.values("sign")
        if "fermion_sign" in line.results[0].values:
            label = joined(label.replace("bosons", "").strip(", "), "fermions by permutations")
            values = line.values("fermion_sign")
        markers(ax, line.results.rows(), values, label, line.style)
        ax.plot(*values[:2], ":", color=line.style["color"], linewidth=0.7)
    if log:
        ax.set_yscale("log")
    return decorate(ax, title, TAU, r"average sign $\langle s \rangle$")


def temperature(
    points: Points, ax: Axes | None = None, *, unit: str | None = "trap", quantity: str = "energy"
) -> Axes:
    """What `solve` found against temperature. A hollow marker has warnings.

    With `thermodynamics`, a dashed line is the same system with no pair force.

    Args:
        points: What `sample`, `solve`, `load` or `study` return, or a list of these.
        ax: The Matplotlib axis to draw on, by default a new one.
        unit: "trap" for hbar omega, "hartree" for dots given by their trap, "meV", or None
            for meV where it is known.
        quantity: "energy", "free_energy", "entropy", "heat_capacity" or "magnetisation".

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> answers = [fb.solve(fb.System(6), tau) for tau in (1, 2, 4)]
        >>> fb.plot.temperature(answers).figure.savefig("temperature.pdf")
    """
    name = one_of("quantity", quantity, LABELS)
    ax, title, lines = _series(points, [name], ax)
    unit, has_curves = energy_unit([line.place for line in lines], unit), False
    for line in lines:
        quantum = scale_of(line.place, unit)
        heat = quantum * (float(joules()["meV"] / joules()["K"]) if unit == "meV" else 1)
        taus, *found = line.values(name, scale := quantum if name.endswith("energy") else 1)
        markers(ax, line.results.rows(), np.array([heat / taus, *found]), line.label, line.style)
        if curve := _with_no_force(line, name):
            ax.plot(heat / curve[0], scale * curve[1], "--", color=line.style["color"], linewidth=1)
            has_curves = True
    if has_curves:
        ax.plot([], [], "--", color="grey", linewidth=1, label="no pair force")
    x = "$T$ (K)" if unit == "meV" else rf"$k_\mathrm{{B}} T$ ({UNITS[unit]})"
    return decorate(ax, title, x, LABELS[name].format(UNITS[unit]))


def thermodynamics(points: Points, ax: Axes | None = None, *, unit: str | None = "trap") -> Axes:
    """A panel of `temperature` for each function that `solve` found with `thermodynamics`.

    Args:
        points: What `solve`, `load` or `study` return, or a list of these.
        ax: The Matplotlib axis whose place the panels take, by default a new one.
        unit: "trap" for hbar omega, "hartree" for dots given by their trap, "meV", or None
            for meV where it is known.

    Returns:
        The first panel.

    Examples:
        >>> answers = [fb.solve(fb.System(6), tau, thermodynamics=True) for tau in (1, 2, 4)]
        >>> fb.plot.thermodynamics(answers).figure.savefig("thermodynamics.pdf")
    """
    results, ax = drawable(points, ["free_energy"]), axis(ax)
    has_field = any("magnetisation" in result.row() for result in results)
    names = FUNCTIONS if has_field else ("energy", *FUNCTIONS[:-1])
    ax.set_axis_off()
    corners = (0, 0.55), (0.6, 0.55), (0, 0), (0.6, 0)
    panels = [ax.inset_axes((x, y, 0.42, 0.45)) for x, y in corners]
    for panel, name in zip(panels, names, strict=True):
        temperature(results, panel, unit=unit, quantity=name)
        ax.set_title(panel.get_title(), size="medium")
        panel.set(title="", xlabel=panel.get_xlabel() if panel in panels[2:] else "")
        if legend := panel.get_legend():
            legend.remove()
    if (entries := panels[0].get_legend_handles_labels())[0]:
        beside: Style = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)}
        ax.legend(*entries, frameon=False, fontsize="small", **beside)
    return panels[0]


def steps(points: Points, ax: Axes | None = None) -> Axes:
    """The thermodynamic energy against the step, with the fit and its limit.

    It takes results of `solve`, and runs that differ in their steps alone. The limit is a star,
    and needs three steps or more. An exact result is drawn as a limit with no steps. A hollow
    marker has warnings. With a singular force and any propagator but `matched`, the fit has the
    powers 1 to 4 of the step.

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
    points = as_results(points)
    if all(result._is_exact for result in points):
        raise InputError("An exact result has no steps: draw it by the kind temperature.")
    ax, title, lines = _series(points, ["steps", "thermodynamic"], ax, along="steps")
    for line in lines:
        _draw_limit(ax, line)
    ax.ticklabel_format(axis="y", useOffset=False)
    is_cold = any(line.place["tau"] == np.inf for line in lines)
    symbol = SYMBOLS["both" if is_cold else "thermodynamic"]
    return decorate(ax, title, r"step $\epsilon$ ($1/\hbar\omega$)", f"{symbol} ({UNITS['trap']})")


def _series(
    points: Points, names: Sequence[str], ax: Axes | None, along: str = "tau"
) -> tuple[Axes, str, list[_Series]]:
    """The axis, its title, and the points as series along tau or steps, for these quantities.

    A result of `solve` has steps of its own, so along the steps it is a whole series.
    """
    by_place: dict[str, list[Result]] = {}
    results, by_steps = as_results(points), along == "steps"
    known = drawable(results, names)  # against tau, the others still give an exact curve its range
    for number, result in enumerate(known if by_steps else results):
        keys = (*PLACE, "potential", "propagator_toml", "angular_momentum")
        place = [result.inputs.get(key) for key in keys if key != along]
        is_whole = by_steps and is_solved(result.inputs)
        by_place.setdefault(repr(number if is_whole else place), []).append(result)
    series = [Results(sorted(part, key=lambda r: r.inputs[along])) for part in by_place.values()]
    places = [part[0].inputs for part in series]
    if by_steps:
        places = [place | {"steps": 0} for place in places]
    (title, labels), ax = captions(places, with_tau=by_steps), axis(ax)
    return ax, title, list(map(_Series, series, labels, styles(ax, places, by_steps)))


def _exact(line: _Series, name: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The exact energy of sampled points against tau. It has a gap where the integral diverges."""
    if not is_solvable(place := line.place) or is_solved(place):
        return None
    system, propagator = system_of(place), propagator_of(place)
    taus = line.taus(1.02 if line.results[-1].inputs["tau"] > place["tau"] else 1.25, CURVE_POINTS)
    curve = np.full(len(taus), np.nan)
    options: Row = {"steps": place["steps"], "statistics": xi_of(place)}
    for i, tau in enumerate(tracked("Exact values", taus.tolist())):
        with suppress(InputError):
            curve[i] = exact_energy(system, tau, propagator, estimator=name, **options)
    return taus, curve


def _with_no_force(line: _Series, name: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The exact curve with no pair force, unless it needs a user's function or too large a grid."""
    if "thermodynamics" not in (place := line.place):
        return None
    taus = line.taus(1.1, THERMO_POINTS)
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        system = system_of(place | {"potential": None, "interaction": "none"})
        digits = None if system.confinement else 6  # with digits, no kernel is compiled
        values = vars(thermo(system, taus.tolist(), statistics=xi_of(place), digits=digits))[name]
        return taus, values.astype(float)
    return None


def _draw_limit(ax: Axes, line: _Series) -> None:
    """Draws the energies of one series against the step and, if it is claimed, their limit."""
    first = line.results[0]
    has_warnings = any(result.warnings for result in line.results)
    star: Style = line.style | {"marker": "*", "ls": "none", "markersize": 9, "capsize": 2}
    star |= {"markerfacecolor": "white"} if has_warnings else {}
    if first._is_exact:
        label = joined(line.label, f"exact {first.energy.mean:.7g}")
        ax.errorbar(0, first.energy.mean, label=label, **star)
        return
    fit, is_answer = _fit(line), is_solved(line.place)
    rows = [first.row()] * len(fit.steps) if is_answer else line.results.rows()
    values = np.array([fit.steps, fit.values, fit.errors])
    if not (first.row()["method"] in LIMITS if is_answer else len(set(fit.steps)) > 2 and fit.fits):
        markers(ax, rows, values, joined(line.label, "no limit is claimed"), line.style)
        return
    markers(ax, rows, values, "", line.style)
    limit, error = (first.energy.mean, first.energy.error) if is_answer else (fit.limit, fit.error)
    if line.place["tau"] == np.inf:  # the limit of a ground state draws on more than these energies
        xs, ys, errors = np.c_[[fit.steps, fit.values, fit.errors], [0, limit, error]]
        fit = Extrapolation(xs, ys, errors, **DiffusionSolution.step_law)
    grid = np.linspace(0, fit.steps.max(), CURVE_POINTS)
    ax.plot(grid, fit.curve(grid), color=star["color"], linewidth=1)
    label = joined(line.label, f"limit {with_error(limit, error)}")
    ax.errorbar(0, limit, error, label=label, **star)


def _fit(line: _Series) -> Extrapolation:
    """The energies of a series against the step, from one result of `solve` or from runs."""
    first = line.results[0]
    if "step_energies" in first._arrays:
        steps, values, errors = first._arrays["step_energies"]
        values = values + first.row().get("zeeman", 0)
        known = first._arrays.get("known_step_errors")
        return Extrapolation(steps, values, errors, known=known, **ThermalSolution.step_law)
    taus, *found = line.values("thermodynamic")
    fit = Extrapolation(taus / [result.inputs["steps"] for result in line.results], *found)
    smooth = is_solvable(first.inputs) or first.inputs["propagator"] == "matched"
    return fit if smooth else replace(fit, powers=ANY_POWER)
