"""What experiments measure: the addition spectrum, and the singlet-triplet gap."""

from fractions import Fraction
from itertools import groupby, takewhile
from operator import itemgetter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fermibeads.model import InputError
from fermibeads.model.rows import Row, Rows, cell
from fermibeads.plot.scans import UNITS, markers, scale_of, unit_for
from fermibeads.plot.style import (
    COLOURS,
    LENGTH,
    Points,
    Style,
    axis,
    captions,
    colours,
    decorate,
    marker,
)
from fermibeads.runs.addition import spectrum_of
from fermibeads.runs.gaps import gaps_of
from fermibeads.runs.results import as_results

LABELLED = 0.045  # of the range of fields: a state that lasts less has no room for its label


def addition(points: Points, ax: Axes | None = None, *, unit: str | None = "trap") -> Axes:
    """The addition spectrum of one dot, with the spin of each ground state.

    With several fields it draws the chemical potentials against the field, and marks each change
    of the ground state. At finite temperatures it has a curve for each.

    Args:
        points: What `sample`, `solve`, `load` or `study` return, or a list of these.
        ax: The Matplotlib axis to draw on, by default a new one.
        unit: "trap" for hbar omega, "hartree" for dots given by their trap, "meV", or None
            for meV where it is known.

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> answers = [fb.solve(fb.System(n - n // 2, n // 2), float("inf")) for n in (1, 2, 3)]
        >>> fb.plot.addition(answers).figure.savefig("addition.pdf")
    """
    results = as_results(points)
    unit, spectrum = unit_for(results, unit), spectrum_of(results.rows(), everywhere=True)
    scale = scale_of(results[0].inputs, unit)
    dot = {
        name: value
        for name, value in results[0].inputs.items()
        if name not in ("field", "angular_momentum")
    }
    ends = [{name: row[name] for name in row if name == "field"} for row in spectrum]
    taus = list(dict.fromkeys(row.get("tau") for row in spectrum))
    places = [dot | ends[0] | {"up": 1}, dot | ends[-1] | {"up": 2}]
    title, f = captions(places, len(taus) == 1 and "tau" in spectrum[0])[0], "F" if taus[0] else "E"
    is_scan, ax = len({row.get("field") for row in spectrum}) > 1, axis(ax)
    if not (is_scan or any(np.isfinite(row["addition"]) for row in spectrum)):
        raise InputError(
            "An addition energy needs the ground states of three sizes in a row: solve more, or "
            "draw these by the kind temperature."
        )
    labels = captions([dot | {"tau": tau} for tau in taus], True)[1] if taus[1:] else [""]
    for number, (tau, label) in enumerate(zip(taus, labels, strict=True)):
        rows = [row for row in spectrum if row.get("tau") == tau]
        x = (_against_field if is_scan else _against_size)(ax, rows, scale, number, label)
    y = rf"$\mu_n = {f}_n - {f}_{{n-1}}$" if is_scan else f"${f}_{{n+1}} - 2{f}_n + {f}_{{n-1}}$"
    return decorate(ax, title, x, f"{y} ({UNITS[unit]})")


def gap(points: Points, ax: Axes | None = None, *, unit: str | None = "trap") -> Axes:
    """The singlet-triplet gap of two electrons, against what varies among the dots.

    Args:
        points: The ground states of 1 + 1 and of 2 + 0 electrons in several dots.
        ax: The Matplotlib axis to draw on, by default a new one.
        unit: "trap" for hbar omega, "hartree" for dots given by their trap, "meV", or None
            for meV where it is known.

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> dots = [fb.System(n, 2 - n, field=field) for n in (1, 2) for field in (0, 1, 2)]
        >>> fb.plot.gap([fb.solve(dot, float("inf")) for dot in dots]).figure.savefig("gap.pdf")
    """
    results = as_results(points)
    unit, rows = unit_for(results, unit), gaps_of(results.rows())
    varied = [name for name in takewhile("gap".__ne__, rows[0]) if name != "field_tesla"]
    if not varied or not isinstance(rows[0][varied[0]], float):
        raise InputError("A picture of the gap needs a range of the field or of the confinement.")
    ax, scale, name = axis(ax), scale_of(results[0].inputs, unit), varied[0]
    nm = results[0].row().get("length_nm") if name in ("a", "width") else None
    factor, label = {
        "field": (1, r"$\omega_c / \omega$"),
        "tilt": (1, "tilt (trap units)"),
        **{k: (scale, f"{k} ({UNITS[unit]})") for k in ("detuning", "height")},
        **{k: (nm or 1, f"{k} ({'nm' if nm else LENGTH})") for k in ("a", "width")},
    }.get(name, (1, name))
    if name == "field" and "field_tesla" in rows[0]:
        name, label = "field_tesla", "$B$ (T)"
    series: dict[str, list[Row]] = {}
    for row in sorted(rows, key=itemgetter(name)):
        series.setdefault(", ".join(f"{k} = {cell(row, k)}" for k in varied[1:]), []).append(row)
    for (words, part), colour in zip(series.items(), colours(len(series)), strict=True):
        values = np.array(
            [(factor * r[name], scale * r["gap"], scale * r["gap_error"]) for r in part]
        ).T
        ax.plot(*values[:2], color=colour, linewidth=0.7)
        markers(ax, part, values, words, {"color": colour, "marker": "o"})
    title = captions([result.inputs for result in results], False)[0]
    return decorate(ax, title, label, rf"$E_\mathrm{{T}} - E_\mathrm{{S}}$ ({UNITS[unit]})")


def _against_size(ax: Axes, spectrum: Rows, scale: float, number: int, label: str) -> str:
    """Draws the curve of this number, and returns the label of the x axis."""
    rows = [row for row in spectrum if np.isfinite(row["addition"])]
    colour = COLOURS[number % len(COLOURS)]
    values = [(r["n"], scale * r["addition"], scale * r["addition_error"]) for r in rows]
    x, y, error = np.reshape(values, (-1, 3)).T
    ax.plot(x, y, color=colour, linewidth=0.7)
    markers(ax, rows, np.array([x, y, error]), label, {"color": colour, "marker": marker(number)})
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=13))
    ax.margins(0.06, 0.1)
    if "spin" not in spectrum[0]:
        return "electrons $n$"
    for row, n, height, bend in zip(rows, x, y, np.diff(np.pad(y, 1, "edge"), 2), strict=True):
        spin, offset = f"{Fraction(row['spin'])}", (0, -13 if bend > 0 else 7)  # clear of the line
        ax.annotate(
            spin, (n, height), offset, textcoords="offset points", ha="center", size="small"
        )
    return "electrons $n$, marked with their spin"


def _against_field(ax: Axes, spectrum: Rows, scale: float, number: int, label: str) -> str:
    dashes = ("-", "--", ":", "-.")[number % 4]
    if label:
        ax.plot([], [], dashes, color="grey", label=label)
    field = "field_tesla" if "field_tesla" in spectrum[0] else "field"
    span = np.ptp([row[field] for row in spectrum])
    for n, group in groupby(spectrum, itemgetter("n")):
        rows, colour = list(group), COLOURS[(n - 1) % len(COLOURS)]
        names = field, "chemical_potential", "chemical_potential_error"
        x, y, error = np.array(list(map(itemgetter(*names), rows))).T * [[1], [scale], [scale]]
        if not np.isfinite(y).any():
            continue
        ax.plot(x, y, dashes, color=colour, linewidth=1.2)
        ax.fill_between(x, y - error, y + error, color=colour, alpha=0.3, linewidth=0)
        if not number:
            ax.annotate(f" $n = {n}$", (x[-1], y[-1]), color=colour, va="center", size="small")
        states = [(row["spin"], row.get("angular_momentum")) for row in rows if "spin" in row]
        for (spin, turning), same in groupby(range(len(states)), states.__getitem__):
            first, middle, last = np.percentile(list(same), [0, 50, 100]).astype(int)
            if first:
                ax.plot(x[first], y[first], "o", color=colour, markersize=3)
            if x[last] - x[first] >= LABELLED * span and np.isfinite(y[middle]):
                label = f"{Fraction(spin)}" + ("" if turning is None else f"\n{turning}")
                where: Style = {"textcoords": "offset points", "ha": "center", "va": "center"}
                ax.annotate(
                    label, (x[middle], y[middle]), (0, 0), size="x-small", linespacing=1.7, **where
                )
    ax.margins(x=0, y=0.08)
    x_label = "$B$ (T)" if field == "field_tesla" else r"$\omega_c / \omega$"
    marks = "; a dot is a transition, with $S$ above the line and $L$ below"
    return x_label + (marks if "spin" in spectrum[0] else "")
