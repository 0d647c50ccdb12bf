"""The record of a run, whose size does not grow with its length."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

BINS = 64


@dataclass
class Trace:
    """Sign-weighted measurements of each chain, summed in bins of consecutive sweeps.

    When the bins are full, neighbours merge and the bin size doubles.
    """

    sums: Annotated[np.ndarray, "bin row chain"]
    products: Annotated[np.ndarray, "row other_row"]  # summed over single measurements
    sweeps: int = 0

    @classmethod
    def empty(cls, rows: int, chains: int) -> "Trace":
        return cls(np.zeros((BINS, rows, chains)), np.zeros((rows, rows)))

    @classmethod
    def joined(cls, traces: "list[Trace]") -> "Trace":
        """Traces of the same length, side by side."""
        sums = np.concatenate([trace.sums for trace in traces], axis=-1)
        return cls(sums, np.sum([trace.products for trace in traces], axis=0), traces[0].sweeps)

    @property
    def bin_size(self) -> int:
        return 1 << (max(self.sweeps - 1, 0) // BINS).bit_length()

    @property
    def counts(self) -> np.ndarray:
        """The number of sweeps in each bin that holds any."""
        return np.diff([*range(0, self.sweeps, self.bin_size), self.sweeps])

    def rearranged(self, rows: Sequence[int | None]) -> "Trace":
        """The trace with these of its rows, and zeros for None."""
        old = [-1 if row is None else row for row in rows]
        sums, products = np.pad(self.sums, [(0, 0), (0, 1), (0, 0)]), np.pad(self.products, (0, 1))
        return Trace(sums[:, old], products[np.ix_(old, old)], self.sweeps)

    def add(self, measurements: Annotated[np.ndarray, "sweep row chain"]) -> None:
        """Appends values one by one, so that their batching changes no bit.

        Rows beyond those given are an earlier sampler's control variates, and get zeros.
        """
        if missing := len(self.products) - measurements.shape[1]:
            measurements = np.pad(measurements, [(0, 0), (0, missing), (0, 0)])
        for values in measurements:
            if self.sweeps == BINS * self.bin_size:
                self.sums = np.concatenate([self.sums[::2] + self.sums[1::2], 0 * self.sums[::2]])
            self.sweeps += 1
            self.sums[(self.sweeps - 1) // self.bin_size] += values
            self.products += values @ values.T
