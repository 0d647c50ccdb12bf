"""What all pictures share: axes, units, markers, and the words that tell series apart."""

import re
from collections.abc import Sequence
from math import ceil, inf
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from fermibeads.model import Coulomb, Gaussian, Harmonic, InputError
from fermibeads.model.arguments import parse_propagator
from fermibeads.model.errors import one_of
from fermibeads.model.parsing import OWN_POTENTIAL, parse_interaction
from fermibeads.model.propagators import PROPAGATORS
from fermibeads.model.rows import Rows, aligned
from fermibeads.model.units import Units, joules
from fermibeads.runs.inputs import Inputs, frequencies_of, interaction_of, is_solved, xi_of
from fermibeads.runs.results import Points as Points

SIZE = 4.8, 3.4  # inches
# Okabe and Ito's colours, which stay distinct to the colour-blind. Markers do the same in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^v<>phX"
LENGTH = r"$\sqrt{\hbar/m\omega}$"
UNITS = {"trap": r"$\hbar\omega$", "hartree": "hartree", "meV": "meV"}
DOUBTFUL = "with warnings"  # what the legend calls a hollow marker
TITLE_WIDTH = 54  # letters that fit above an axis of SIZE
LEGEND_INSIDE, LEGEND_COLUMN = 5, 16  # entries that fit within the axis, and in a column beside it
PARAMETERS = {"t": "$t$", "v": "$v$", "t2": "$t_2$", "t3": "$t_3$"}
PARAMETERS |= {"alpha": r"$\alpha$", "t0": "$t_0$", "a1": "$a_1$"}
NAMES = {"exact": "exact propagator", "matched": "matched action", "dressed": "dressed"}
NAMES |= {name: name.title() for name in ("takahashi-imada", "suzuki-chin", "chin")}
MATERIALS = {"gaas": "GaAs", "si": "Si", "inas": "InAs", "insb": "InSb"}

Style = dict[str, Any]  # keywords of Matplotlib
Words = tuple[list[str], list[str]]  # all words for a series, and those that set it apart
_SERIES: WeakKeyDictionary[object, list[Words]] = WeakKeyDictionary()  # the series in each figure


def axis(ax: Axes | None) -> Axes:
    """The given axis, or that of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=SIZE, layout="constrained").add_subplot()


def colours(count: int) -> list[Any]:
    """A list of `count` different colours."""
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return [colormaps["viridis"](0.9 * number / (count - 1)) for number in range(count)]


def style_of(number: int) -> Style:
    """The colour and the marker of the series with this number."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}


def markers(ax: Axes, rows: Rows, values: np.ndarray, label: str, style: Style) -> None:
    """Draws x, y and the error of y, which are the three `values` for each row.

    The marker of a row with warnings is hollow.
    """
    style, is_known = style | {"markersize": 4, "linestyle": "none"}, np.isfinite(values[1])
    doubtful = np.array([bool(row["warnings"]) for row in rows], bool)
    hollow: Style = {"markerfacecolor": "white", "label": f"_{DOUBTFUL}"}  # `decorate` finds this
    for chosen, more in (is_known & ~doubtful, {}), (is_known & doubtful, hollow):
        if chosen.any():
            ax.errorbar(*values[:, chosen], elinewidth=0.8, capsize=2, zorder=3, **style | more)
    if label and is_known.any():
        ax.plot([], [], label=label, **style)


def energy_unit(places: Sequence[Inputs], unit: str | None) -> str:
    """The unit in which to draw energies. None stands for meV if all traps are known in it."""
    usual = "meV" if all("trap_mev" in place for place in places) else "trap"
    return one_of("unit", usual if unit is None else unit, UNITS)


def scale_of(place: Inputs, unit: str) -> float:
    """The size of one trap unit of energy in this unit, or a refusal."""
    if unit == "meV":
        return float(Units.of(place).quantum("meV") / joules()["meV"])
    if (scale := Units.of(place).hartree if unit == "hartree" else 1) is None:
        raise InputError(f"hartree needs coulomb:trap=..., not {place['interaction']}: use trap.")
    return float(scale)


def joined(*words: str) -> str:
    """The words that are not empty, with commas between them."""
    return ", ".join(filter(None, words))


def captions(places: Sequence[Inputs], with_tau: bool) -> tuple[str, list[str]]:
    """A title that says what all series share, and a label of what sets each apart."""
    words = _words(places, with_tau)
    title = ", ".join(word for word in words[0][0] if word not in words[0][1])
    return title, [", ".join(apart) for _, apart in words]


def styles(ax: Axes, places: Sequence[Inputs], with_tau: bool = False) -> list[Style]:
    """A colour and a marker for each series, which it keeps in every panel of a figure.

    Series in two panels count as one if they agree in all that sets either apart in its own panel.
    """
    known = _SERIES.setdefault(getattr(ax.figure, "figure", ax.figure), [])
    numbers: list[int] = []
    for words, apart in _words(places, with_tau):
        free = ((i, other) for i, other in enumerate(known) if i not in numbers)
        same = (i for i, other in free if {*apart, *other[1]} <= {*words} & {*other[0]})
        numbers.append(next(same, len(known)))
        if numbers[-1] == len(known):
            known.append((words, apart))
    return list(map(style_of, numbers))


def _words(places: Sequence[Inputs], with_tau: bool) -> list[Words]:
    """For each series, all words that describe it, and those that not all series share."""
    if any("frequencies" in place for place in places):  # the unit trap then needs its words too
        places = [{**place, "frequencies": frequencies_of(place)} for place in places]
    words = [_descriptions(place)[: None if with_tau else -1] for place in aligned(places)]
    shared = set.intersection(*map(set, words)) | {""}
    return [([*filter(None, each)], [w for w in each if w not in shared]) for each in words]


def decorate(ax: Axes, title: str, x: str, y: str) -> Axes:
    """Labels the axis, and adds a legend if anything in it has a name."""
    ax.set_title(_wrapped(title), fontsize="medium")
    ax.set(xlabel=x, ylabel=y)
    ax.tick_params(which="both", direction="in", top=True, right=True)
    has_hollow = any(bars.get_label() == f"_{DOUBTFUL}" for bars in ax.containers)
    if has_hollow and DOUBTFUL not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], "o", color="grey", mfc="white", markersize=4, label=DOUBTFUL)
    if count := len(ax.get_legend_handles_labels()[1]):
        beside: Style = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        where = beside | {"ncols": ceil(count / LEGEND_COLUMN)} if count > LEGEND_INSIDE else {}
        ax.legend(frameon=False, fontsize="small", **where)
    return ax


def _wrapped(title: str) -> str:
    """The title, broken at commas. A command of mathtext counts as one letter."""
    lines: list[str] = []
    for word in title.split(", "):
        if lines and len(re.sub(r"[${}]|(?<=\\)[a-z]+", "", f"{lines[-1]}, {word}")) <= TITLE_WIDTH:
            lines[-1] += f", {word}"
        else:
            lines.append(word)
    return ",\n".join(lines)


def _descriptions(place: Inputs) -> list[str]:
    """Each input as a physicist would write it, or "" where it does not apply. Tau is last."""
    up, down, steps = place["up"], place["down"], place["steps"]
    axes, material = place.get("frequencies", "").replace(",", r",\;"), place.get("material", "")
    return [
        rf"$n = {up:d}{{\uparrow}} + {down:d}{{\downarrow}}$" if down else f"$n = {up:d}$",
        f"{place['dim']:d}D",
        axes and rf"$\omega_d/\omega = ({axes})$",
        _confinement(place["confinement"]) if "confinement" in place else "",
        MATERIALS.get(material) or material,
        rf"$\hbar\omega = {place['trap_mev']:.6g}$ meV" if "trap_mev" in place else "",
        _field(place) if "field" in place else "",
        _force(place),
        _statistics(place) if "statistics" in place else "",
        "" if is_solved(place) else _propagator(place["propagator"]),
        f"$N = {steps:d}$" if steps else "",
        f"$L = {place['angular_momentum']:d}$" if "angular_momentum" in place else "",
        "ground state" if place["tau"] == inf else _temperature(place),
    ]


def _propagator(text: str) -> str:
    """A name such as BB3 (t = 0.25). Several parameters are left out if all are the defaults."""
    try:
        propagator = parse_propagator(text)
    except InputError:  # stages of one's own, and tuned functions, go by a checksum
        # Matplotlib would read $ as mathematics, and hide a label that starts with an underscore.
        return text.replace("-", " ").replace("\\", "/").replace("$", r"\$").lstrip("_")
    name, values = NAMES.get(propagator.name, propagator.name.upper()), propagator.parameters
    if not values or (len(values) > 1 and propagator == PROPAGATORS[propagator.name]()):
        return name
    return f"{name} ({'; '.join(f'{PARAMETERS.get(k, k)} = {float(x):g}' for k, x in values)})"


def _confinement(text: str) -> str:
    name, _, given = text.partition(":")
    items = (item.split("=") for item in given.split(",") if item)
    values = "; ".join(f"{k} = {float(x):.4g}" for k, x in items if float(x))
    return name.replace("-", " ") + (values and f" ({values})")


def _field(place: Inputs) -> str:
    if "material" in place:
        return f"$B = {Units.of(place).in_tesla(place['field']):.6g}$ T"
    return rf"$\omega_c/\omega = {place['field']:.12g}$"


def _temperature(place: Inputs) -> str:
    if "trap_mev" in place:
        return f"$T = {place['trap_mev'] * joules()['meV'] / joules()['K'] / place['tau']:g}$ K"
    return rf"$\tau = {place['tau']:g}$"


def _statistics(place: Inputs) -> str:
    xi = float(xi_of(place))
    return {-1.0: "fermions", 1.0: "bosons"}.get(xi, rf"$\xi = {xi:.12g}$")


def _force(place: Inputs) -> str:
    if place["interaction"].startswith(OWN_POTENTIAL):
        return interaction_of(place).replace("-", " ")
    force = parse_interaction(place["interaction"])
    if isinstance(force, Harmonic) and force.frequency not in (None, 1):
        return rf"harmonic pairs ($\omega^*/\omega = {float(force.frequency or 0):g}$)"
    if isinstance(force, Coulomb) and force.trap is not None:
        return rf"Coulomb ($\hbar\omega = {float(force.trap):g}$ Ha)"
    if isinstance(force, Gaussian):
        return rf"Gaussian ($\lambda = {float(force.strength):g}$, $s = {float(force.width):g}$)"
    if not (strength := getattr(force, "strength", None)):
        return "no pair force"
    name = {"Harmonic": "harmonic pairs", "Coulomb": "Coulomb"}.get(type(force).__name__, "dipolar")
    return rf"{name} ($\lambda = {float(strength):g}$)"
