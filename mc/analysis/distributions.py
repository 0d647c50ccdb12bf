"""The radial density and the distribution of pair distances, by spin."""

from dataclasses import dataclass
from math import gamma, pi
from typing import Annotated

import numpy as np

from fermibeads.mc.backend.shapes import HostRing
from fermibeads.mc.weight import Shape
from fermibeads.model import System

BINS = 192
BINS_PER_RADIUS = 20  # of the estimated radius of the cloud
MAX_BEADS = 4  # looked at in one snapshot
KINDS = ("up", "down", "up-up", "up-down", "down-down")


@dataclass(frozen=True)
class Distribution:
    """A sign-weighted histogram: the average over each bin, and its standard error.

    Attributes:
        edges: Of the bins, in units of sqrt(hbar / m omega).
        mean: Particles per unit volume, or pairs per unit distance.
        error: One standard error of that.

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
        return np.asarray((self.edges[1:] + self.edges[:-1]) / 2)


def on_common_bins(parts: list[Distribution]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The longest edges, and each part's means and errors, which are zero beyond its end."""
    edges = max((part.edges for part in parts), key=len)
    pairs = [np.pad([p.mean, p.error], [(0, 0), (0, len(edges) - len(p.edges))]) for p in parts]
    means, errors = np.stack(pairs, axis=1)
    return edges, means, errors


@dataclass
class Histograms:
    """Sign-weighted counts of each chain, taken on the beads where H is measured."""

    width: float  # of a bin
    counts: Annotated[np.ndarray, "kind radius chain"]  # the last bin takes all beyond it
    weight: Annotated[np.ndarray, "chain"]  # the sum of the signs

    @classmethod
    def empty(cls, radius: float, chains: int) -> "Histograms":
        return cls(radius / BINS_PER_RADIUS, np.zeros((len(KINDS), BINS, chains)), np.zeros(chains))

    def add(self, shape: Shape, up: int, paths: HostRing, sign: np.ndarray) -> None:
        """Counts one snapshot of paths whose first `up` particles have spin up."""
        down = (np.arange(shape.n) >= up).astype(int)
        i, j = np.triu_indices(shape.n, 1)
        kinds, chains = np.concatenate([down, 2 + down[i] + down[j]]), len(sign)
        first_cells = kinds[:, None] * BINS * chains + np.arange(chains)
        joins = paths[:: shape.beads_per_step]
        for x in joins[:: -(-len(joins) // MAX_BEADS)] / self.width:
            squares = np.concatenate([(x**2).sum(axis=0), sum((c[i] - c[j]) ** 2 for c in x)])
            cells = first_cells + chains * np.fmin(np.sqrt(squares), BINS - 1).astype(int)
            counts = np.bincount(cells.ravel(), minlength=self.counts.size)
            self.counts += sign * counts.reshape(self.counts.shape)
            self.weight += sign


def distributions(system: System, parts: list[Histograms], known: bool) -> dict[str, Distribution]:
    """Particles per unit volume, or pairs per unit distance, for each kind that is present.

    The values are NaN unless the sign is `known`.
    """
    counts = np.concatenate([part.counts for part in parts], axis=-1)[:, :-1]
    weight = np.concatenate([part.weight for part in parts])
    norm = weight.mean() if known and weight.mean() > 0 else np.nan
    up, down, dim, result = system.up, system.down, system.dim, {}
    present = up, down, up > 1, up * down, down > 1
    for kind, bins, is_present in zip(KINDS, counts, present, strict=True):
        if is_present:
            bins = bins[: 1 + np.flatnonzero(bins.any(axis=1)).max(initial=0)]
            edges = parts[0].width * np.arange(len(bins) + 1)
            ball = pi ** (dim / 2) / gamma(dim / 2 + 1) * edges**dim
            measure = np.diff(edges if "-" in kind else ball)
            mean = bins.mean(axis=1) / norm
            error = (bins - mean[:, None] * weight).std(axis=1, ddof=1) / (
                norm * len(weight) ** 0.5
            )
            result[kind] = Distribution(edges, mean / measure, error / measure)
    return result
