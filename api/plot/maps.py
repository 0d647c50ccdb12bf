"""The density in the plane."""

import numpy as np
from matplotlib.axes import Axes

from fermibeads.model import InputError
from fermibeads.plot.choice import drawable, how_to_choose
from fermibeads.plot.style import COLOURS, LENGTH, Points, axis, captions, decorate

VISIBLE = 3e-3  # of the peak; the axes end where the density stays below it
CONTOURS = 7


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


def _map(points: Points, ax: Axes | None, what: str) -> Axes:
    if len(results := drawable(points, [what])) > 1:
        raise InputError(f"A map shows one point, not {len(results)}: {how_to_choose(results)}.")
    (result,), ax = results, axis(ax)
    (kind, part), *_ = parts = getattr(result, what).items()
    nm, dim = result.row().get("length_nm"), part.mean.ndim
    edges, middles, unit = part.edges * (nm or 1), part.r * (nm or 1), "nm" if nm else LENGTH
    density = sum(part.mean for _, part in parts) / (nm or 1) ** dim
    is_map = what == "density_map"
    potential = result._arrays.get(f"density_{kind}_{'map' if is_map else 'conditional'}_potential")
    in_trap = r"$m\omega/\hbar$" if dim == 2 else r"$\sqrt{m\omega/\hbar}$"
    name = f"density (nm$^{{-{dim}}}$)" if nm else f"density ({in_trap})"
    is_seen = density >= VISIBLE * density.max()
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
        if potential is not None:
            heights = np.linspace(0, 1, CONTOURS + 1)[1:] ** 2 * np.ptp(potential[is_seen])
            lines = ax.contour(*middles, potential.T, potential.min() + heights, colors="0.3")
            lines.set(linewidth=0.5, linestyle="-")
        ax.set(ylim=ends[1], aspect="equal")
    ax.set_xlim(ends[0])
    if not is_map:
        point = np.append(result.inputs["fix_at"], 0)[:2] * (nm or 1)
        ax.plot(
            point[0],
            point[1],
            "x",
            color=COLOURS[1],
            markersize=7,
            markeredgewidth=1.5,
            clip_on=False,
        )
    title = captions([result.inputs], with_tau=True)[0] + (
        ", with warnings" if result.warnings else ""
    )
    return decorate(ax, title, f"$x$ ({unit})", name if dim == 1 else f"$y$ ({unit})")
