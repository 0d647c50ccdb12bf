"""What the pictures share: axes, colours, and the words that tell curves apart."""

import re
from collections.abc import Sequence
from math import inf
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes

from fermibeads.runs.inputs import Inputs, interaction_of
from fermibeads.runs.results import Points as Points

SIZE = 4.8, 3.4  # inches
# Okabe and Ito's colours, which stay distinct to the colour-blind. Markers do the same in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^v<>phX"
LENGTH = r"$\sqrt{\hbar/m\omega}$"


def axis(ax: Axes | None) -> Axes:
    """The given axis, or that of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=SIZE, layout="constrained").add_subplot()


def colours(count: int) -> list[Any]:
    """As many different colours."""
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return [colormaps["viridis"](0.9 * number / (count - 1)) for number in range(count)]


def marker(number: int) -> str:
    return MARKERS[number % len(MARKERS)]


def captions(places: Sequence[Inputs], with_tau: bool) -> tuple[str, list[str]]:
    """A title of what all places share, and a label of what sets each apart."""
    words = [_words(place)[: None if with_tau else -1] for place in places]
    varies = [len(set(column)) > 1 for column in zip(*words, strict=True)]

    def joined(own: list[str], wanted: bool) -> str:
        return ", ".join(word for word, v in zip(own, varies, strict=True) if word and v == wanted)

    return joined(words[0], False), [joined(own, True) for own in words]


def decorate(ax: Axes, title: str, x: str, y: str) -> Axes:
    """Labels the axis, and adds a legend if anything in it has a name."""
    ax.set_title(_wrapped(title), fontsize="medium")
    ax.set(xlabel=x, ylabel=y)
    ax.tick_params(which="both", direction="in", top=True, right=True)
    if count := len(ax.get_legend_handles_labels()[1]):
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        where = beside | {"ncols": 1 + (count - 1) // 16} if count > 5 else {}
        ax.legend(frameon=False, fontsize="small", **where)
    return ax


def _wrapped(title: str) -> str:
    """The title, broken at commas. A command of mathtext counts as one letter."""
    lines: list[str] = []
    for word in title.split(", "):
        if lines and len(re.sub(r"[${}]|(?<=\\)[a-z]+", "", f"{lines[-1]}, {word}")) <= 54:
            lines[-1] += f", {word}"
        else:
            lines.append(word)
    return ",\n".join(lines)


def _words(place: Inputs) -> list[str]:
    up, down, steps = place["up"], place["down"], place["steps"]
    force = "no pair force" if place["interaction"] == "none" else interaction_of(place)
    return [
        rf"$n = {up:d}{{\uparrow}} + {down:d}{{\downarrow}}$" if down else f"$n = {up:d}$",
        f"{place['dim']:d}D",
        rf"$\omega_d/\omega$ = {place['frequencies'].replace(',', ' : ')}"
        if "frequencies" in place
        else "",
        _plain(force),
        _plain(place["propagator"]) if steps else "",
        f"{steps:d} step{'s' * (steps > 1)}" if steps else "",
        "ground state" if place["tau"] == inf else rf"$\tau$ = {place['tau']:g}",
    ]


def _plain(text: str) -> str:
    """Text that Matplotlib neither reads as mathematics nor, for its underscore, hides."""
    return text.replace("\\", "/").replace("$", r"\$").lstrip("_")
