"""Pictures of what single points hold: densities, pair distributions, maps and traces."""

import numpy as np
from matplotlib.axes import Axes

from fermibeads.methods.distributions import curves as exact_curves
from fermibeads.methods.distributions import ensemble_of
from fermibeads.model import InputError
from fermibeads.model.arguments import ESTIMATORS
from fermibeads.model.errors import one_of
from fermibeads.plot.choice import drawable, how_to_choose
from fermibeads.plot.scans import CURVE_POINTS, SYMBOLS
from fermibeads.plot.style import (
    COLOURS,
    DOUBTFUL,
    LENGTH,
    UNITS,
    Points,
    axis,
    captions,
    colours,
    decorate,
    joined,
    styles,
)
from fermibeads.runs.inputs import is_solvable, is_solved, propagator_of, system_of, xi_of
from fermibeads.runs.results import Result, Results, as_results
from fermibeads.support.terminal import say

MAX_CURVES = 21  # seven colours, each with three kinds of dashes
VISIBLE = 2e-3  # an axis ends where every curve stays below this share of its peak
VISIBLE_IN_MAP = 3e-3  # the axes of a map end where the density stays below this share of its peak
CONTOURS = 7
KINDS = {  # the symbol and the dashes of each spin, and of each pair of spins
    "up": (r"$\uparrow$", "-"),
    "down": (r"$\downarrow$", "--"),
    "up-up": (r"$\uparrow\!\uparrow$", "-"),
    "up-down": (r"$\uparrow\!\downarrow$", "--"),
    "down-down": (r"$\downarrow\!\downarrow$", ":"),
}


def density(points: Points, ax: Axes | None = None) -> Axes:
    """The radial density of each spin, with a band of one standard error.

    A solvable system in a round trap has its exact curve underneath. A confinement gets its
    `density_map`.

    Args:
        points: What `sample`, `solve`, `load` or `study` return, or a list of these.
        ax: The Matplotlib axis to draw on, by default a new one.

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> run = fb.sample(fb.System(3), tau=4, steps=4, seed=1, sweeps=128)
        >>> fb.plot.density(run).figure.savefig("density.pdf")
    """
    results = as_results(points)
    if any("confinement" in result.inputs for result in results):
        return density_map(results, ax)
    return _distributions(results, ax, "density")


def pair_distribution(points: Points, ax: Axes | None = None) -> Axes:
    """Pairs per unit distance for each pair of spins, with a band of one standard error.

    A solvable system in a round trap has its exact curve underneath.

    Args:
        points: What `sample`, `solve`, `load` or `study` return, or a list of these.
        ax: The Matplotlib axis to draw on, by default a new one.

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> run = fb.sample(fb.System(3), tau=4, steps=4, seed=1, sweeps=128)
        >>> fb.plot.pair_distribution(run).figure.savefig("pair_distribution.pdf")
    """
    return _distributions(as_results(points), ax, "pair_distribution")


def traces(points: Points, ax: Axes | None = None, *, estimator: str = "hamiltonian") -> Axes:
    r"""The binned history of a few chains of one point, and of the mean of all its chains.

    An energy $E$ is drawn as $E + s (x - E) / \langle s \rangle$, for the sign $s$ and the plain
    estimator $x$: what a bin adds to the signed mean.

    Args:
        points: What `sample`, `solve`, `load` or `study` return, or a list of these.
        ax: The Matplotlib axis to draw on, by default a new one.
        estimator: "hamiltonian", "thermodynamic" or "sign".

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> run = fb.sample(fb.System(3), tau=4, steps=4, seed=1, sweeps=128)
        >>> fb.plot.traces(run).figure.savefig("traces.pdf")
    """
    name = one_of("estimator", estimator, (*ESTIMATORS, "sign"))
    (result,) = drawable(_only(points, "traces", "Traces show"), [name])
    sweeps, curves = result._arrays["trace_sweeps"], result._arrays["trace_sign"]
    y = "sign"
    if name != "sign":
        mean, signed = getattr(result, name).mean, result._arrays[f"trace_sign_times_{name}"]
        sampled = mean - result.row().get("zeeman", 0)
        curves = mean + (signed - sampled * curves) / result.sign.mean
        y = f"{SYMBOLS[name]} ({UNITS['trap']})"
    ax, palette = axis(ax), colours(curves.shape[1])
    for number, curve in enumerate(curves.T[1:]):
        label = None if number else "single chains"
        ax.plot(sweeps, curve, color=palette[number], linewidth=0.6, alpha=0.8, label=label)
    ax.plot(sweeps, curves[:, 0], "k", linewidth=1.5, label=f"all {result.inputs['chains']} chains")
    ax.margins(x=0, y=0.2)
    return decorate(ax, captions([result.inputs], with_tau=True)[0], "sweep", y)


def density_map(points: Points, ax: Axes | None = None) -> Axes:
    """The density of both spins in the plane, over the contours of a confinement.

    Args:
        points: One result of `sample` or `solve`, in a trap that is not round.
        ax: The Matplotlib axis to draw on, by default a new one.

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> answer = fb.solve(fb.System(2, confinement=fb.DoubleWell(2)), tau=4)
        >>> fb.plot.density_map(answer).figure.savefig("map.pdf")
    """
    return _map(points, ax, "density_map")


def conditional_density(points: Points, ax: Axes | None = None) -> Axes:
    """The density of the other particles in the plane, with a cross where one is fixed.

    Args:
        points: One result of `solve` with `fix_at`.
        ax: The Matplotlib axis to draw on, by default a new one.

    Returns:
        The axis, whose labels name the units.

    Examples:
        >>> dot = fb.System(up=2, down=1, interaction=fb.Coulomb(strength=1))
        >>> answer = fb.solve(dot, tau=2, target_error=0.02, fix_at=(1, 0))
        >>> fb.plot.conditional_density(answer).figure.savefig("conditional.pdf")
    """
    return _map(points, ax, "conditional_density")


def _only(points: Points, name: str, subject: str) -> Result:
    """The one point that has this quantity, or a refusal that begins with `subject`."""
    if len(results := drawable(points, [name])) > 1:
        raise InputError(f"{subject} one point, not {len(results)}: {how_to_choose(results)}.")
    return results[0]


def _distributions(points: Results, ax: Axes | None, name: str) -> Axes:
    """Draws the radial densities or the pair distributions, over any exact curves."""
    results, in_nm = drawable(points, [name]), all("material" in r.inputs for r in points)
    parts = [
        {kind: part for kind, part in getattr(r, name).items() if np.isfinite(part.mean).any()}
        for r in results
    ]
    if (count := sum(map(len, parts))) > MAX_CURVES:
        raise InputError(f"{count} curves are too many to tell apart: {how_to_choose(results)}.")
    ax, places = axis(ax), [result.inputs for result in results]
    title, labels = captions(places, with_tau=True)
    palette = [style["color"] for style in styles(ax, places, with_tau=True)]
    palette = palette if len(results) <= len(COLOURS) else colours(len(results))
    lengths = [result.row()["length_nm"] if in_nm else 1 for result in results]
    powers = [place["dim"] if name == "density" else 1 for place in places]
    reach = lowest = 0.0
    for i, result in enumerate(results):
        for kind, part in parts[i].items():
            arrows, dashes = KINDS[kind]
            arrows = arrows if len(getattr(result, name)) > 1 else ""
            label = joined(labels[i], arrows, DOUBTFUL if result.warnings else "")
            r, size = part.r * lengths[i], lengths[i] ** powers[i]
            y, error = part.mean / size, part.error / size
            ax.plot(r, y, dashes, color=palette[i], linewidth=1.2, label=label)
            ax.fill_between(r, y - error, y + error, color=palette[i], alpha=0.25, linewidth=0)
            last = part.edges[1:][y >= VISIBLE * y.max()].max(initial=0)
            reach, lowest = max(reach, 1.05 * last * lengths[i]), min(lowest, y.min())
    ax.set(xlim=(0, reach), ylim=(lowest, None))
    r, label = np.linspace(0, reach, CURVE_POINTS), "exact"
    for i, result in enumerate(results):
        exact = _exact(result, r / lengths[i], name)
        for y in (exact[kind] / lengths[i] ** powers[i] for kind in parts[i] if exact):
            ax.plot(r, y, color="0.7", linewidth=3, zorder=0, label=label)
            label = ""
    length = "nm" if in_nm else LENGTH
    if name == "density":
        power = f"{powers[0]:d}" if len(set(powers)) == 1 else "D"
        return decorate(ax, title, f"radius $r$ ({length})", _density_label(power, in_nm))
    pairs = "pairs per nm" if in_nm else r"pairs per distance ($\sqrt{m\omega/\hbar}$)"
    return decorate(ax, title, f"distance $r$ ({length})", pairs)


def _density_label(dim: str, in_nm: bool) -> str:
    """The label of a density in this dimension, with its unit."""
    roots = {"1": r"\sqrt{m\omega/\hbar}", "2": r"m\omega/\hbar"}
    in_trap = roots.get(dim, rf"(m\omega/\hbar)^{{{dim}/2}}")
    return f"density (nm$^{{-{dim}}}$)" if in_nm else f"density (${in_trap}$)"


def _exact(result: Result, r: np.ndarray, name: str) -> dict[str, np.ndarray]:
    """The exact density or pair distribution of a sampled point at r by spin, if there is any."""
    place = result.inputs
    if not is_solvable(place) or is_solved(place):
        return {}
    try:
        path = place["tau"], propagator_of(place), place["steps"]
        ensemble = ensemble_of(system_of(place), *path, xi_of(place))
        return exact_curves(ensemble, r, name != "density")
    except InputError as error:
        say(f"Only the sampled {name.replace('_', ' ')} is drawn. {error}")
        return {}


def _map(points: Points, ax: Axes | None, what: str) -> Axes:
    """Draws the `density_map` or the `conditional_density`. In one dimension it is a curve."""
    result, ax = _only(points, what, "A map shows"), axis(ax)
    (kind, part), *_ = parts = getattr(result, what).items()
    nm, dim = result.row().get("length_nm"), part.mean.ndim
    edges, middles, unit = part.edges * (nm or 1), part.r * (nm or 1), "nm" if nm else LENGTH
    density = sum(part.mean for _, part in parts) / (nm or 1) ** dim
    is_map, name = what == "density_map", _density_label(str(dim), bool(nm))
    potential = result._arrays.get(f"density_{kind}_{'map' if is_map else 'conditional'}_potential")
    is_seen = density >= VISIBLE_IN_MAP * density.max()
    ends = [(x[i.min()], x[i.max() + 1]) for x, i in zip(edges, np.nonzero(is_seen), strict=True)]
    if dim == 1:
        ax.plot(middles[0], density, color=COLOURS[0])
        if potential is not None:
            other = ax.twinx()
            other.plot(middles[0][is_seen], potential[is_seen], color="grey", linewidth=0.7)
            other.set_ylabel(r"potential ($\hbar\omega$)", color="grey")
    else:
        mesh = ax.pcolormesh(*edges, density.T, cmap="Blues", vmin=0, rasterized=True)
        ax.figure.colorbar(mesh, cax=ax.inset_axes((1.04, 0, 0.04, 1)), label=name)
        if potential is not None:  # in a harmonic well these contours are evenly spaced
            heights = np.linspace(0, 1, CONTOURS + 1)[1:] ** 2 * np.ptp(potential[is_seen])
            lines = ax.contour(*middles, potential.T, potential.min() + heights, colors="0.3")
            lines.set(linewidth=0.5, linestyle="-")
        ax.set(ylim=ends[1], aspect="equal")
    ax.set_xlim(ends[0])
    if not is_map:
        x, y = np.append(result.inputs["fix_at"], 0)[:2] * (nm or 1)
        ax.plot(x, y, "x", color=COLOURS[1], markersize=7, markeredgewidth=1.5, clip_on=False)
    title = joined(captions([result.inputs], with_tau=True)[0], DOUBTFUL if result.warnings else "")
    return decorate(ax, title, f"$x$ ({unit})", name if dim == 1 else f"$y$ ({unit})")
