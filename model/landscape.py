"""The survey of a confinement: where it is low, how stiff it is, and how many wells it has.

Every method starts from this survey. The quadratic part of a confinement has the frequencies
omega_d^2 = <(dV/dx_d)^2> / T in Boltzmann's distribution at T = omega / 2, which for a harmonic
trap is the ground state. That is the mean curvature, and always positive.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise, permutations
from math import sqrt
from typing import Annotated

import numpy as np

from fermibeads.model.confinements import Confinement, Tabulated
from fermibeads.model.errors import InputError

# The points along each axis of three surveys, by dimension. Each survey is checked by the next,
# which replaces it if they differ. The last has a few million points at most.
SURVEYS = {1: (2049, 32_768, 524_288), 2: (201, 512, 1536), 3: (49, 96, 160)}
DEPTH = 12  # a survey covers what lies up to this many quanta above the lowest point
EDGE = 1.5  # the edge of a table must be this many zero-point energies high, to hold a particle
FIRST = 32.0  # the half width of the box in which the search for the lowest point begins
LARGEST = 1e5  # a potential that is still low in a box of this width does not confine
KINK, STEP = 1.8, 11  # the least `roughness` that counts as a kink, and as a step
MAX_WELLS = 8  # the sampler tries jumps between all pairs of wells


def points_of(axes: Sequence[np.ndarray]) -> Annotated[np.ndarray, "axis ..."]:
    """The positions of all points of a grid, with the axis as the first index."""
    return np.array(np.meshgrid(*axes, indexing="ij"))


@dataclass(frozen=True, eq=False)
class Landscape:
    """A confinement on a grid that holds all of its low region.

    Attributes:
        confinement: The potential.
        axes: The even coordinates of the grid.
        heights: The potential on the grid, above `floor`.
        floor: The lowest value of the potential.
        frequencies: The frequency of the quadratic part along each axis, to two digits.
    """

    confinement: Confinement
    axes: list[np.ndarray]
    heights: np.ndarray
    floor: float
    frequencies: tuple[Fraction, ...]

    @cached_property
    def omega(self) -> float:
        """The mean frequency of the quadratic part. A quantum is this much energy."""
        return float(sum(self.frequencies)) / len(self.axes)

    @cached_property
    def centre(self) -> Annotated[np.ndarray, "axis"]:
        """The centre of the quadratic part. The sampler's coordinates count from here."""
        return np.asarray(np.round(self._mean(points_of(self.axes)), 2) + 0.0)

    @cached_property
    def variances(self) -> Annotated[np.ndarray, "axis"]:
        """The variance of each coordinate in Boltzmann's distribution at T = omega / 2."""
        x = points_of(self.axes)
        return np.asarray(self._mean(x**2) - self._mean(x) ** 2)

    @cached_property
    def fastest(self) -> float:
        """The frequency of the sharpest feature, which counts less the higher it lies."""
        return max(sqrt(self._curvatures(1, 2 * self.omega).max()), *map(float, self.frequencies))

    @cached_property
    def roughness(self) -> float:
        """The largest curvature on the grid, over that on a grid four times as coarse.

        It is 1 for a smooth potential, 2 to 5 at a kink, and 16 at a step.
        """
        fine, coarse = (self._curvatures(stride, 4 * self.omega).max() for stride in (1, 4))
        return float(fine / coarse)

    @cached_property
    def smooth(self) -> Confinement:
        """The potential, or a fine table of it if it has a kink: paths need two derivatives."""
        if self.roughness < KINK or self.confinement.bounds:
            return self.confinement
        from fermibeads.model.interpolation import lines_of, spline_of

        count = 4 * len(self.axes[0]) if len(self.axes) < 3 else 2 * len(self.axes[0])
        axes = list(np.linspace(*self.box(4 * DEPTH * self.omega), count).T)
        table = lines_of(axes, self.confinement.values(points_of(axes)))
        return Tabulated.of(spline_of(table, [count] * len(axes)))

    @cached_property
    def wells(self) -> Annotated[np.ndarray, "well axis"]:
        """The lowest point of each well. A barrier of half a quantum or more parts two wells."""
        from scipy import ndimage

        found: list[tuple[int, ...]] = []
        for level in self.omega * np.arange(1, DEPTH - 1, 0.5):
            labels, count = ndimage.label(self.heights < level, np.ones([3] * len(self.axes)))
            lowest = ndimage.minimum_position(self.heights, labels, range(1, count + 1))
            deep = (i for i in lowest if self.heights[i] < level - self.omega / 2)
            found += [i for i in deep if all(labels[i] != labels[other] for other in found)]
        return np.array(
            [[x[k] for x, k in zip(self.axes, i, strict=True)] for i in found[:MAX_WELLS]]
        )

    @cached_property
    def distance(self) -> float | None:
        """The distance along x between the two lowest minima, or None if there is only one."""
        x, v = self.axes[0], self.heights.reshape(len(self.axes[0]), -1).min(axis=1)
        i = 1 + np.flatnonzero((v[1:-1] < v[:-2]) & (v[1:-1] <= v[2:]))
        i = i[np.argsort(v[i])[:2]]
        slope, bend = (v[i + 1] - v[i - 1]) / 2, v[i - 1] - 2 * v[i] + v[i + 1]
        lowest = x[i] - (x[1] - x[0]) * slope / bend  # the vertices of the parabolas
        return float(f"{np.ptp(lowest):.3g}") if len(i) == 2 else None

    @property
    def jumps(self) -> Annotated[np.ndarray, "jump axis"]:
        """The vectors from each well to each other well."""
        return np.reshape([a - b for a, b in permutations(self.wells, 2)], (-1, len(self.axes)))

    def box(self, height: float) -> tuple[np.ndarray, np.ndarray]:
        """The corners of a box that holds all that is lower than this height.

        Beyond the survey, the potential is taken to rise as its quadratic part does.
        """
        low, high = np.array([(x[0], x[-1]) for x in self.axes]).T
        surveyed = DEPTH * float(max(self.frequencies))
        further = max((2 * height) ** 0.5 - (2 * surveyed) ** 0.5, 0)
        more = further / np.array(self.frequencies, float)
        return low - more, high + more

    def in_the_plane(self, axes: list[np.ndarray]) -> np.ndarray:
        """The potential on a grid of x and y, at the z of the centre."""
        x = points_of([*axes, *self.centre[len(axes) :, None]])
        return self.confinement.values(x).reshape(list(map(len, axes)))

    def drawn(self, heat: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Random positions, counted from the centre, in Boltzmann's distribution at T = heat."""
        return self.drawn_in_cells(heat, shape, rng)[0]

    def drawn_in_cells(
        self, heat: float, shape: tuple[int, ...], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Random positions as from `drawn`, and the height of the cell in which each lies.

        The distribution is uniform within each cell of the grid.
        """
        chances = np.exp(-self.heights.ravel() / heat)
        cells = rng.choice(len(chances), shape, p=chances / chances.sum())
        points = zip(points_of(self.axes), self.axes, self.centre, strict=True)
        x = [x.ravel()[cells] - c + (a[1] - a[0]) * (rng.random(shape) - 0.5) for x, a, c in points]
        return np.array(x), self.heights.ravel()[cells]

    def widened(self, height: float) -> "Landscape":
        """The survey of the `smooth` potential, on a grid whose faces are at least this high."""
        corners = np.array([(x[0], x[-1]) for x in self.axes])
        while np.ptp(corners) < LARGEST:
            axes = [np.linspace(low, high, len(self.axes[0])) for low, high in corners]
            with np.errstate(all="ignore"):
                heights = self.smooth.values(points_of(axes)) - self.floor
            if np.isnan(heights).any():
                break
            faces = [[heights.take(end, d).min() for end in (0, -1)] for d in range(len(axes))]
            if not (is_low := np.less(faces, height)).any():
                return replace(self, confinement=self.smooth, axes=axes, heights=heights)
            corners += is_low * np.array([-1, 1]) * np.diff(corners) / 8
        raise _unconfined(f"a free energy needs it to rise by {height:.3g} on all sides")

    def _mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over the grid in Boltzmann's distribution at T = omega / 2."""
        weights = np.exp(-2 * self.heights / self.omega)
        return np.asarray(np.tensordot(values, weights, weights.ndim) / weights.sum())

    def _curvatures(self, stride: int, heat: float) -> np.ndarray:
        """The largest curvature along any axis at each point, times exp(-height / heat).

        It is the second difference of points that are `stride` apart.
        """
        found = np.zeros(self.heights.shape)
        for d, x in enumerate(self.axes):
            v, inner = np.moveaxis(self.heights, d, 0), np.moveaxis(found, d, 0)[stride:-stride]
            bend = abs(v[: -2 * stride] - 2 * v[stride:-stride] + v[2 * stride :])
            np.maximum(inner, bend / (stride * (x[1] - x[0])) ** 2, out=inner)
        return np.asarray(found * np.exp(-np.maximum(self.heights, 0) / heat))

    def unresolved(self, count: int) -> Annotated[np.ndarray, "axis"] | None:
        """The place of a feature that this survey misses, or None if there is none.

        A second survey, on `count` points an axis, looks for one. A smooth potential has the same
        curvature on both. The curvature at a kink grows as 1 / spacing, and at a step as 1 /
        spacing^2. A function may have a kink, and a table a step too.
        """
        table, spacings = self.confinement.errors, np.array([x[1] - x[0] for x in self.axes])
        if table and all(spacings <= [np.diff(x).min() for x in table.axes]):
            return None
        low = points_of(self.axes)[:, self.heights < DEPTH * float(max(self.frequencies))]
        axes = list(np.linspace(low.min(axis=1) - spacings, low.max(axis=1) + spacings, count).T)
        with np.errstate(all="ignore"):
            heights = self.confinement.values(points := points_of(axes)) - self.floor
        highest, heat = self.heights.max(), 4 * self.omega
        heights = np.nan_to_num(heights, nan=highest, posinf=highest, neginf=highest)
        finer = replace(self, axes=axes, heights=heights)._curvatures(1, heat)
        ratio, roughness = max(spacings / [x[1] - x[0] for x in axes]), max(self.roughness, 1)
        growth = ratio**2 if roughness >= KINK else 1 + 2 * ratio * (1 - 1 / roughness)
        roughest = np.inf if table else STEP if len(self.axes[0]) == SURVEYS[len(axes)][0] else KINK
        expected = growth * self._curvatures(1, heat).max()
        if roughness <= roughest and finer.max() <= KINK * expected:
            return None
        return np.asarray(points.reshape(len(axes), -1)[:, finer.argmax()])


@lru_cache(maxsize=64)
def surveyed(confinement: Confinement, dim: int) -> Landscape:
    """The survey of a confinement, on the coarsest grid that resolves it.

    It refuses what does not confine, is not finite where particles go, or is too sharp to see.
    """
    for count, finer in pairwise(SURVEYS[dim]):
        found = _survey(confinement, dim, count)
        if (place := found.unresolved(finer)) is None:
            _check_far_away(found)
            return found
    assert place is not None
    raise InputError(
        f"The confinement has a step, or a feature too narrow for a grid of {count:,} points an "
        f"axis, at {_shown(place)}: smooth it."
    )


def _survey(confinement: Confinement, dim: int, count: int) -> Landscape:
    """One survey. The frequencies set its depth and its temperature, so they are iterated."""
    corners = confinement.bounds or (np.full(dim, -FIRST), np.full(dim, FIRST))
    frequencies = np.full(dim, 0.3)
    for _ in range(12):
        axes, values = _low_region(confinement, corners, DEPTH * frequencies.max(), count)
        floor, corners = float(values.min()), tuple(np.array([(x[0], x[-1]) for x in axes]).T)
        weights, before = np.exp(-2 * (values - floor) / frequencies.mean()), frequencies
        slopes = [
            np.average(np.gradient(values, x, axis=d) ** 2, None, weights)
            for d, x in enumerate(axes)
        ]
        frequencies = np.sqrt(2 * np.array(slopes) / before.mean())
        if frequencies.min() < 1e-3 * min(frequencies.max(), 1):
            raise _unconfined(f"it is flat along {'xyz'[frequencies.argmin()]}")
        if abs(frequencies / before - 1).max() < 0.01:
            break
    rounded = tuple(Fraction(f"{f:.2g}") for f in frequencies)
    return Landscape(confinement, axes, values - floor, floor, rounded)


def _low_region(
    confinement: Confinement, corners: tuple[np.ndarray, ...], height: float, count: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """A grid that just holds what is within this height of the floor, and the values on it."""
    from scipy import ndimage

    low, high = corners
    limits = confinement.bounds or (-np.inf, np.inf)
    for _ in range(60):
        axes = list(np.linspace(low, high, count).T)
        with np.errstate(all="ignore"):
            values = confinement.values(points := points_of(axes))
        is_finite = np.isfinite(values)
        if np.spacing(abs(floor := values[is_finite].min(initial=np.inf))) > height / 1000:
            raise InputError(
                f"The confinement is {floor:.3g} trap units at its lowest near the origin, so "
                "rounding would hide its levels: check the sizes and units of its parameters."
            )
        is_low = is_finite & (values < floor + height)
        is_near = ndimage.binary_dilation(is_low) if is_low.any() else ~is_low
        if (is_bad := is_near & ~is_finite).any():
            where = _shown(points[:, is_bad][:, 0])
            raise InputError(f"The confinement is NaN or infinite at {where}, where particles go.")
        first, last, size = points[:, is_low].min(axis=1), points[:, is_low].max(axis=1), high - low
        margin = 2 * size / count + (last - first) / 40
        new = (
            np.where(first > low, first - margin, low - size),
            np.where(last < high, last + margin, high + size),
        )
        new = np.maximum(new[0], limits[0]), np.minimum(new[1], limits[1])
        if (abs(np.array(new) - [low, high]) < size / 10).all():
            return axes, np.where(is_finite, values, values[is_finite].max())
        low, high = new
        if (high - low).max() > LARGEST:
            break
    raise _unconfined(f"it does not rise by {height:.3g} along {'xyz'[(high - low).argmax()]}")


def _check_far_away(found: Landscape) -> None:
    """Refuses a table whose edge is too low, or a function that falls again further out."""
    dim, confinement = len(found.axes), found.confinement
    if bounds := confinement.bounds:
        points = points_of(list(np.linspace(*bounds, SURVEYS[dim][0]).T))
        heights = confinement.values(points) - found.floor
        edge = min(np.take(heights, [0, -1], d).min() for d in range(dim))
        if edge < (least := EDGE * _zero_point(found, edge / 2)):
            raise InputError(
                f"Particles reach the edge of the table, which is only {max(edge, 0):.3g} above "
                f"its lowest point, and not {least:.3g}: widen it, or check its sign and units."
            )
        return
    low, high = found.box(0)
    turns = points_of([np.linspace(-1, 1, 9)] * dim).reshape(dim, -1)
    shell = turns[:, abs(turns).max(axis=0) == 1] * (high - low)[:, None] / 2
    points = (low + high)[:, None, None] / 2 + shell[:, :, None] * np.geomspace(1.2, 1000, 40)
    near = points_of([np.linspace(-FIRST, FIRST, SURVEYS[dim][1])] * dim).reshape(dim, -1)
    near = near[:, ((near < low[:, None]) | (near > high[:, None])).any(axis=0)]
    points = np.hstack([points.reshape(dim, -1), near])
    with np.errstate(all="ignore"):
        is_low = confinement.values(points) < found.floor + DEPTH * found.omega / 2
    if is_low.any():
        raise InputError(
            f"The potential falls again at {_shown(points[:, is_low][:, 0])}, so it does not "
            "confine, or has a narrow well there that only a table can resolve."
        )


def _zero_point(found: Landscape, height: float) -> float:
    """The zero-point energy of the quadratic part, or that of a box if it is less.

    The box is as wide as the region below this height. Steep walls have a large mean curvature,
    which says nothing of the levels between them.
    """
    heights = found.heights
    lowest = np.unravel_index(heights.argmin(), heights.shape)
    lines = (np.moveaxis(heights, d, -1)[lowest[:d] + lowest[d + 1 :]] for d in range(heights.ndim))
    widths = (
        max((v < height).sum(), 1) * (x[1] - x[0]) for v, x in zip(lines, found.axes, strict=True)
    )
    return float(min(len(lowest) * found.omega, sum((np.pi / w) ** 2 for w in widths)) / 2)


def _shown(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:.3g}' for x in point)})"


def _unconfined(cause: str) -> InputError:
    return InputError(f"The potential does not confine: {cause}.")
