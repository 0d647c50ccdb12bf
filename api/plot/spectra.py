"""Pictures of what experiments measure: levels, addition spectra and singlet-triplet gaps."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby, takewhile
from operator import itemgetter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fermibeads.methods.levels import Level
from fermibeads.model import InputError
from fermibeads.model.errors import shown
from fermibeads.model.rows import Row, Rows, aligned, cell, with_shared_confinement
from fermibeads.plot.style import (
    LENGTH,
    UNITS,
    Points,
    Style,
    axis,
    captions,
    colours,
    decorate,
    energy_unit,
    markers,
    scale_of,
    style_of,
)
from fermibeads.runs.addition import spectrum_of
from fermibeads.runs.gaps import gaps_of, places_of
from fermibeads.runs.results import as_results

LABELLED = 0.035  # a state that lasts for less of the range of fields has no room for its label
FIELDS = {"field_tesla": "$B$ (T)", "field": r"$\omega_c / \omega$"}  # the label of each column
_CENTRED: Style = {"textcoords": "offset points", "ha": "center"}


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
    unit = energy_unit([result.inputs for result in results], unit)
    spectrum, scale = (
        spectrum_of(results.values, everywhere=True),
        scale_of(results[0].inputs, unit),
    )
    dot = {k: v for k, v in results[0].inputs.items() if k not in ("field", "angular_momentum")}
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
    inputs, rows = [result.inputs for result in results], gaps_of(results.values)
    place = dict(takewhile(lambda item: item[0] != "gap", rows[0].items()))
    ax, scale = axis(ax), scale_of(inputs[0], unit := energy_unit(inputs, unit))
    if not (along := _along(place, results[0].row(), scale, unit)):
        raise InputError("A picture of the gap needs a range of the field or of the confinement.")
    (name, factor, label), others = along, [k for k in place if k != "field_tesla"][1:]
    series: dict[str, list[Row]] = {}
    for row in sorted(rows, key=itemgetter(name)):
        series.setdefault(", ".join(f"{k} = {cell(row, k)}" for k in others), []).append(row)
    for (words, part), colour in zip(series.items(), colours(len(series)), strict=True):
        values = _columns(part, name, "gap", factor, scale)
        ax.plot(*values[:2], color=colour, linewidth=0.7)
        markers(ax, part, values, words, {"color": colour, "marker": "o"})
    y = rf"$E_\mathrm{{T}} - E_\mathrm{{S}}$ ({UNITS[unit]})"
    return decorate(ax, _title(inputs), label, y)


def levels(found: Sequence[Level], ax: Axes | None = None, *, unit: str | None = "trap") -> Axes:
    """The energies of levels, by spin, against what varies among the dots.

    Args:
        found: What `levels` returns, for one dot or joined for several.
        ax: The Matplotlib axis to draw on, by default a new one.
        unit: "trap" for hbar omega, "hartree" for dots given by their trap, "meV", or None
            for meV where it is known.

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> found = [x for b in (0, 1, 2) for x in fb.levels(fb.System(1, field=b))]
        >>> fb.plot.levels(found).figure.savefig("levels.pdf")
    """
    if not (isinstance(found, Sequence) and found and all(isinstance(x, Level) for x in found)):
        raise InputError(f"Expected a list of what levels returns, not {shown(found)}.")
    return levels_from_rows(aligned([level.row() for level in found]), ax, unit=unit)


def levels_from_rows(rows: Rows, ax: Axes | None = None, *, unit: str | None = "trap") -> Axes:
    """Draws levels from their rows. Those of one dot go against the angular momentum or spin."""
    ground: Row = {"method": "solve", "steps": 0, "tau": np.inf, "potential": None}
    dots = [{k: v for k, v in row.items() if k != "angular_momentum"} | ground for row in rows]
    if len({row["up"] for row in rows}) > 1:  # each multiplet has the numbers of its own spin
        dots = [dot | {"up": dot["up"] + dot["down"], "down": 0} for dot in dots]
    unit = energy_unit(dots, unit)
    ax, scale, places = axis(ax), scale_of(dots[0], unit), places_of(rows)
    turning = "angular_momentum" in rows[0]
    alone = ("angular_momentum", 1, r"$L$ ($\hbar$)") if turning else ("spin", 1, "$S$")
    name, factor, label = along = _along(places[0], rows[0], scale, unit) or alone
    curves: dict[tuple[object, ...], list[Row]] = {}  # each joins the k-th levels of one symmetry
    seen: Counter[tuple[object, ...]] = Counter()
    for place, row in zip(places, rows, strict=True):
        others = (v for k, v in place.items() if k not in (name, "field"))
        sector = row["spin"], row.get("angular_momentum"), *others
        seen[at := (*sector, place.get(name))] += 1
        curves.setdefault((*sector, seen[at]), []).append(row | place)
    xs = np.unique([factor * row[name] for part in curves.values() for row in part])
    by_spin = {spin: style_of(i) for i, spin in enumerate(sorted({row["spin"] for row in rows}))}
    for (spin, *_), part in curves.items():
        values, line = _columns(part, name, "energy", factor, scale), np.full(len(xs), np.nan)
        line[np.searchsorted(xs, values[0])] = values[1]
        ax.plot(xs, line, color=by_spin[spin]["color"], linewidth=0 if along is alone else 0.8)
        markers(ax, part, values, "", by_spin[spin])
    for spin, style in by_spin.items():
        ax.plot([], [], linewidth=0, markersize=4, label=f"$S$ = {_spin(spin)}", **style)
    if along is alone:
        ax.set_xticks(xs)
    return decorate(ax, _title(dots), label, f"$E$ ({UNITS[unit]})")


def _title(dots: Rows) -> str:
    """What all the dots share, with the kind of their confinement if only its parameters vary."""
    return captions(with_shared_confinement(dots), with_tau=False)[0]


def _columns(rows: Rows, x: str, y: str, factor: float, scale: float) -> np.ndarray:
    """The column x times `factor`, and the column y and its error times `scale`."""
    values = [(factor * row[x], scale * row[y], scale * row[f"{y}_error"]) for row in rows]
    return np.reshape(values, (-1, 3)).T


def _along(place: Row, row: Row, scale: float, unit: str) -> tuple[str, float, str] | None:
    """The column, the factor and the label of the x axis, which is the first parameter that varies.

    It is None if no parameter varies, or if that one is not a number.
    """
    name, nm = next(iter(place), ""), row.get("length_nm")
    if not isinstance(place.get(name), float):
        return None
    if name in ("detuning", "height"):
        return name, scale, f"{name} ({UNITS[unit]})"
    if name in ("a", "width"):
        return name, nm or 1, f"{name} ({'nm' if nm else LENGTH})"
    name = "field_tesla" if name == "field" and "field_tesla" in place else name
    return name, 1, (FIELDS | {"tilt": "tilt (trap units)"}).get(name, name)


def _against_size(ax: Axes, spectrum: Rows, scale: float, number: int, label: str) -> str:
    """Draws addition energies against n as the series `number`, and returns the label of x."""
    rows = [row for row in spectrum if np.isfinite(row["addition"])]
    x, y, _ = values = _columns(rows, "n", "addition", 1, scale)
    ax.plot(x, y, color=style_of(number)["color"], linewidth=0.7)
    markers(ax, rows, values, label, style_of(number))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=13))
    ax.margins(0.06, 0.1)
    if "spin" not in spectrum[0]:
        return "electrons $n$"
    for row, height, bend in zip(rows, y, np.diff(np.pad(y, 1, "edge"), 2), strict=True):
        offset = 0, -13 if bend > 0 else 7  # which keeps the text clear of the line
        ax.annotate(_spin(row["spin"]), (row["n"], height), offset, size="small", **_CENTRED)
    return "electrons $n$, marked with their spin"


def _against_field(ax: Axes, spectrum: Rows, scale: float, number: int, label: str) -> str:
    """Draws the chemical potential of each n against the field, and returns the label of x.

    `number` counts the temperatures, each of which has its own dashes.
    """
    dashes = ("-", "--", ":", "-.")[number % 4]
    if label:
        ax.plot([], [], dashes, color="grey", label=label)
    field = next(name for name in FIELDS if name in spectrum[0])
    span = np.ptp([row[field] for row in spectrum])
    for n, group in groupby(spectrum, itemgetter("n")):
        rows, colour = list(group), style_of(n - 1)["color"]
        x, y, error = _columns(rows, field, "chemical_potential", 1, scale)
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
                below = "" if turning is None or np.isnan(turning) else f"\n{turning}"
                font: Style = _CENTRED | {"va": "center", "size": "x-small", "linespacing": 1.7}
                ax.annotate(_spin(spin) + below, (x[middle], y[middle]), (0, 0), **font)
    ax.margins(x=0, y=0.08)
    marks = "; a dot is a transition, with $S$ above the line and $L$ below"
    return FIELDS[field] + (marks if "spin" in spectrum[0] else "")


def _spin(spin: float) -> str:
    """A total spin as a fraction, or a question mark if it is not known."""
    return "?" if np.isnan(spin) else str(Fraction(spin))
