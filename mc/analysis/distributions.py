"""Densities and pair distances: counting them in `Histograms`, and normalising the counts.

Every run gives the density against the radius, and the distribution of pair distances. A trap that
is not round also gives maps of the plane. With a point to fix one particle at, there are maps of
the others: the conditional density.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress
from math import gamma, pi
from typing import Annotated

import numpy as np

from fermibeads.mc.backend.arrays import HostRings
from fermibeads.model import System

BINS = 192  # They reach nearly ten radii of the cloud, which holds every pair distance.
BINS_PER_RADIUS = 20  # Bins of this share of the estimated radius resolve the shells of a dot.
PIXELS, BINS_PER_PIXEL = 64, 1.7  # A map reaches 2.7 radii from its centre along each axis.
# A map is kept for this many batches of chains, since one for each chain is too large.
BATCHES = 16
MAPS, CONDITIONAL = ("up map", "down map"), ("up conditional", "down conditional")
COARSER = 1.5  # The pixels of a conditional density are this much larger, as it has fewer counts.
NEAR = 0.2  # A particle counts as fixed within this many oscillator lengths: few, yet often met.
KINDS = ("up", "down", "up-up", "up-down", "down-down")


@dataclass(frozen=True)
class Distribution:
    """A sign-weighted histogram: the average over each bin, and its standard error.

    Attributes:
        edges: The edges of the bins, in units of sqrt(hbar / m omega). A map has a row for x and
            one for y.
        mean: Particles per unit volume, or pairs per unit distance. A map has them per unit
            area, with x as its first index.
        error: One standard error of the mean.

    Examples:
        >>> run = fb.sample(fb.System(3), tau=4, steps=4, seed=1, sweeps=128)
        >>> pairs = run.pair_distribution["up-up"]
        >>> round(float(pairs.mean.sum() * pairs.edges[1]), 6)
        3.0
    """

    edges: np.ndarray
    mean: np.ndarray
    error: np.ndarray

    @property
    def r(self) -> np.ndarray:
        """The middle of each bin."""
        return np.asarray((self.edges[..., 1:] + self.edges[..., :-1]) / 2)


def on_common_bins(parts: list[Distribution]) -> tuple[Distribution, np.ndarray, np.ndarray]:
    """Brings distributions of different lengths on to the same bins.

    Returns the longest of them, and the flattened means and errors of each, which are zero beyond
    its end.
    """
    longest = max(parts, key=lambda part: part.mean.size)
    pairs = [np.reshape([part.mean, part.error], (2, -1)) for part in parts]
    padded = [np.pad(pair, [(0, 0), (0, longest.mean.size - pair.shape[1])]) for pair in pairs]
    means, errors = np.stack(padded, axis=1)
    return longest, means, errors


@dataclass
class Histograms:
    """The sign-weighted counts of a group of chains, from the beads where H is measured."""

    width: float  # the width of a bin
    counts: Annotated[np.ndarray, "kind radius chain"]  # The last bin takes all that lies beyond.
    weight: Annotated[np.ndarray, "chain"]  # the sum of the signs
    # The density in the plane is counted only if the trap is not round.
    maps: Annotated[np.ndarray, "spin pixel batch"] = field(default_factory=lambda: np.empty(0))
    map_weight: Annotated[np.ndarray, "batch"] = field(default_factory=lambda: np.empty(0))
    # The conditional density is counted only if there is a point to fix a particle at.
    others: Annotated[np.ndarray, "spin pixel batch"] = field(default_factory=lambda: np.empty(0))
    others_weight: Annotated[np.ndarray, "batch"] = field(default_factory=lambda: np.empty(0))
    seen: int = 0  # the number of positions that were counted in a tabulated confinement
    outside: int = 0  # the number of those that lay beyond the table
    spacing: float = 0.0  # the signed sum of the table's `errors` at those positions
    spacing_weight: float = 0.0  # the sum of the signs that went into `spacing`

    @classmethod
    def empty(cls, radius: float, chains: int) -> "Histograms":
        """Histograms with no counts, for a cloud of about this radius."""
        return cls(radius / BINS_PER_RADIUS, np.zeros((len(KINDS), BINS, chains)), np.zeros(chains))

    def add(
        self,
        system: System,
        joins: HostRings,
        sign: np.ndarray,
        fix_at: tuple[float, ...] | None,
        unit: float = 1,
    ) -> None:
        """Counts beads or walkers. Their positions are in lengths of `unit` trap units."""
        down = (np.arange(system.n) >= system.up).astype(int)
        if not system.is_round:
            self.maps, self.map_weight = self._mapped(self.maps, self.map_weight, down, joins, sign)
        for others, x, is_near in _fixed(system, unit * joins, fix_at) if fix_at else ():
            self.others, self.others_weight = self._mapped(
                self.others, self.others_weight, down[others], x / (COARSER * unit), is_near * sign
            )
        if (landscape := system.landscape) and (bounds := landscape.confinement.bounds):
            x = unit * np.moveaxis(joins, 1, -1) + landscape.centre
            is_outside = ((x < bounds[0]) | (x > bounds[1])).any(axis=-1)
            self.seen, self.outside = self.seen + is_outside.size, self.outside + is_outside.sum()
            errors = landscape.confinement.errors
            assert errors is not None
            self.spacing += float((errors(np.moveaxis(x, -1, 0)) @ sign).sum())
            self.spacing_weight += float(len(joins) * sign.sum())
        x, counts = joins.swapaxes(0, 1) / self.width, np.zeros(self.counts.size, int)

        def count(kinds: np.ndarray, vectors: np.ndarray) -> None:
            bins = np.fmin(np.sqrt((vectors**2).sum(axis=0)), BINS - 1).astype(int)
            cells = (kinds[:, None] * BINS + bins) * len(sign) + np.arange(len(sign))
            np.add.at(counts, cells.ravel(), 1)

        count(down, x)
        for i in range(1, system.n):  # The pairs of one particle at a time stay in the cache.
            count(2 + down[i] + down[:i], x[:, :, :i] - x[:, :, i, None])
        self.counts += sign * counts.reshape(self.counts.shape)
        self.weight += len(joins) * sign

    def _mapped(
        self, maps: np.ndarray, weight: np.ndarray, down: np.ndarray, x: HostRings, sign: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The maps and their weight, with these beads added. The sign may differ by bead."""
        plane = np.floor(x[:, :2].swapaxes(0, 1) / (BINS_PER_PIXEL * self.width) + PIXELS / 2)
        if not maps.size:
            maps, weight = np.zeros((len(MAPS), PIXELS ** len(plane), BATCHES)), np.zeros(BATCHES)
        sign = np.broadcast_to(sign, (len(x), x.shape[-1]))
        is_in = ((plane >= 0) & (plane < PIXELS)).all(axis=0)
        pixels = np.ravel_multi_index(np.where(is_in, plane, 0).astype(int), [PIXELS] * len(plane))
        batches = np.arange(x.shape[-1]) % BATCHES
        np.add.at(maps, (down[:, None], pixels, batches), is_in * sign[:, None])
        return maps, weight + np.bincount(batches, sign.sum(axis=0))


def _fixed(
    system: System, joins: HostRings, point: tuple[float, ...]
) -> Iterator[tuple[np.ndarray, HostRings, np.ndarray]]:
    """Takes each particle of spin up in turn as the fixed one.

    It yields which the others are, their positions, and whether the fixed one is near the point. In
    a trap that is round in the plane, all are first turned so that it faces the point.
    """
    at = np.array(point) - (landscape.centre if (landscape := system.landscape) else 0)
    turns = not landscape and system.dim > 1 and system.axes[0] == system.axes[1] and any(at[:2])
    for i in range(system.species[0]):
        x, others = joins.copy(), np.arange(system.n) != i
        if turns:
            z = x[:, 0] + 1j * x[:, 1]
            z *= np.exp(1j * (np.arctan2(at[1], at[0]) - np.angle(z[:, i, None])))
            x[:, 0], x[:, 1] = z.real, z.imag
        is_near = np.linalg.norm(x[:, :, i] - at[:, None], axis=1) < reach_of(system)
        yield others, x[:, :, others], is_near


def reach_of(system: System) -> float:
    """The distance from its point within which a particle counts as fixed there."""
    return NEAR / float(np.mean(np.array(system.axes, float)) ** 0.5)


def distributions(system: System, parts: list[Histograms], known: bool) -> dict[str, Distribution]:
    """Particles per unit volume, or pairs per unit distance, for each kind that the system has.

    The values are NaN unless the sign is `known`.
    """
    counts = np.concatenate([part.counts for part in parts], axis=-1)[:, :-1]
    weight = np.concatenate([part.weight for part in parts])
    weight = weight if known and weight.mean() > 0 else np.full_like(weight, np.nan)
    up, down, dim, result = system.up, system.down, system.dim, {}
    present = up, down, up > 1, up * down, down > 1
    for kind, bins, is_present in zip(KINDS, counts, present, strict=True):
        if is_present:
            bins = bins[: 1 + np.flatnonzero(bins.any(axis=1)).max(initial=0)]
            edges = parts[0].width * np.arange(len(bins) + 1)
            ball = pi ** (dim / 2) / gamma(dim / 2 + 1) * edges**dim
            measure = np.diff(edges if "-" in kind else ball)
            result[kind] = Distribution(edges, *(_ratio(bins, weight) / measure))
    if parts[0].maps.size:
        counted = [(part.maps, part.map_weight + 0 * weight[0]) for part in parts]
        result |= compress(zip(MAPS, _maps(system, parts[0].width, counted), strict=True), present)
    if sum(part.others_weight.sum() for part in parts) > 0:
        counted = [(part.others, part.others_weight + 0 * weight[0]) for part in parts]
        found = zip(CONDITIONAL, _maps(system, COARSER * parts[0].width, counted), strict=True)
        result |= compress(found, (up > 1, down > (not up)))
    return result


def _maps(
    system: System, width: float, counted: list[tuple[np.ndarray, np.ndarray]]
) -> Iterator[Distribution]:
    """The map of each spin, from the counts and the weights of each group."""
    maps, weights = (np.concatenate(each, axis=-1) for each in zip(*counted, strict=True))
    pixel, axes = BINS_PER_PIXEL * width, min(system.dim, 2)
    centre = landscape.centre[:axes] if (landscape := system.landscape) else np.zeros(axes)
    edges = centre[:, None] + pixel * (np.arange(PIXELS + 1) - PIXELS / 2)
    for bins in maps:
        mean, error = _ratio(bins, weights)
        error = np.hypot(error, 1 / weights.sum())  # Many pixels have one count or none.
        yield Distribution(edges, *np.reshape([mean, error], (2, *[PIXELS] * axes)) / pixel**axes)


def _ratio(bins: Annotated[np.ndarray, "bin chain"], weight: np.ndarray) -> np.ndarray:
    """The mean of each bin, and its error from the scatter between chains."""
    mean = bins.mean(axis=1) / weight.mean()
    scatter = (bins - mean[:, None] * weight).std(axis=1, ddof=1)
    error = scatter / (weight.mean() * len(weight) ** 0.5)
    # A few counts scatter too little if their phases happen to be small.
    one_count = 1 / weight.sum()
    return np.array([mean, np.where(error > 0, np.maximum(error, one_count), error)])
