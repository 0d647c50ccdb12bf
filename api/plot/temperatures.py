"""What `solve` found, against temperature."""

import warnings
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes

from fermibeads.methods.thermodynamics import thermo
from fermibeads.model import InputError
from fermibeads.model.errors import one_of
from fermibeads.model.rows import completed
from fermibeads.model.units import joules
from fermibeads.plot.choice import FUNCTIONS, drawable
from fermibeads.plot.scans import UNITS, columns, markers, scale_of, scan, unit_for
from fermibeads.plot.style import Points, axis, decorate
from fermibeads.runs import Results
from fermibeads.runs.inputs import system_of, xi_of
from fermibeads.runs.results import as_results

CURVE_POINTS = 40
LABELS = {
    "energy": "$E$ ({})",
    "free_energy": "$F$ ({})",
    "entropy": r"$S$ ($k_\mathrm{{B}}$)",
    "heat_capacity": r"$C$ ($k_\mathrm{{B}}$)",
    "magnetisation": r"$-\partial F / \partial \omega_c$ ($\hbar$)",
}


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
    points, name = as_results(points), one_of("quantity", quantity, LABELS)
    unit, (ax, title, lines) = unit_for(points, unit), scan(points, [name], ax)
    has_curves = False
    for results, label, style in lines:
        scale, (taus, *found) = scale_of(results[0].inputs, unit), columns(results, name)
        heat = scale * (float(joules()["meV"] / joules()["K"]) if unit == "meV" else 1)
        scale = scale if name.endswith("energy") else 1
        values = np.array([heat / taus, *(scale * np.array(found))])
        markers(ax, results.rows(), values, label, style)
        if curve := _with_no_force(results, name):
            ax.plot(heat / curve[0], scale * curve[1], "--", color=style["color"], linewidth=1)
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
        unit: As for `temperature`.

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
        ax.legend(
            *entries, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1.02, 1)
        )
    return panels[0]


def _with_no_force(results: Results, name: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The exact curve, unless that needs a user's function or too large a grid."""
    if "thermodynamics" not in (place := results[0].inputs):
        return None
    taus = np.geomspace(place["tau"] / 1.1, results[-1].inputs["tau"] * 1.1, CURVE_POINTS)
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        system = system_of(place | {"potential": None, "interaction": "none"})
        digits = None if system.confinement else 6  # which spares compiling a kernel
        values = vars(thermo(system, taus.tolist(), statistics=xi_of(place), digits=digits))[name]
        return taus, np.array([completed(system, {name: float(x)})[name] for x in values])
    return None
