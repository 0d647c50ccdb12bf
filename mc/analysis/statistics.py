"""Means and errors of signed measurements, from many independent chains.

A `Trace` records the measurements, `signed_ratio` turns one of its rows into a `TimeSeries`, and
that gives an `Estimate`. The sum over a chain is one independent sample, however long its
autocorrelation. So the error comes from the scatter between chains, and the autocorrelation time
follows from the error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, nan
from typing import Annotated

import numpy as np

from fermibeads.model.rows import with_error

BINS = 64  # enough to show a drift or a heavy tail, and few enough to keep a run file small


@dataclass
class Trace:
    """The sign-weighted measurements of each chain, summed in bins of consecutive sweeps.

    When the bins are full, neighbours merge and the bin size doubles, so a trace does not grow with
    the length of its run. Row 0 is the sign.
    """

    sums: Annotated[np.ndarray, "bin row chain"]
    products: Annotated[np.ndarray, "row other_row"]  # summed over all measurements and chains
    sweeps: int = 0

    @classmethod
    def empty(cls, rows: int, chains: int) -> "Trace":
        """A trace with no sweeps."""
        return cls(np.zeros((BINS, rows, chains)), np.zeros((rows, rows)))

    @classmethod
    def joined(cls, traces: "list[Trace]") -> "Trace":
        """One trace with the chains of several, which must have the same length."""
        sums = np.concatenate([trace.sums for trace in traces], axis=-1)
        return cls(sums, np.sum([trace.products for trace in traces], axis=0), traces[0].sweeps)

    @property
    def bin_size(self) -> int:
        """The number of sweeps in a full bin, which is a power of two."""
        return 1 << (max(self.sweeps - 1, 0) // BINS).bit_length()

    @property
    def counts(self) -> np.ndarray:
        """The number of sweeps in each bin that holds any."""
        return np.diff([*range(0, self.sweeps, self.bin_size), self.sweeps])

    def rearranged(self, rows: Sequence[int | None]) -> "Trace":
        """The trace with the given rows in this order, and a row of zeros for each None."""
        old = [-1 if row is None else row for row in rows]
        sums, products = np.pad(self.sums, [(0, 0), (0, 1), (0, 0)]), np.pad(self.products, (0, 1))
        return Trace(sums[:, old], products[np.ix_(old, old)], self.sweeps)

    def add(self, measurements: Annotated[np.ndarray, "sweep row chain"]) -> None:
        """Appends measurements sweep by sweep, so that their batching changes no bit.

        Any further rows of the trace are control variates of an earlier sampler, and get zeros.
        """
        if missing := len(self.products) - measurements.shape[1]:
            measurements = np.pad(measurements, [(0, 0), (0, missing), (0, 0)])
        for values in measurements:
            if self.sweeps == BINS * self.bin_size:
                self.sums = np.concatenate([self.sums[::2] + self.sums[1::2], 0 * self.sums[::2]])
            self.sweeps += 1
            self.sums[(self.sweeps - 1) // self.bin_size] += values
            self.products += values @ values.T


SIGNIFICANT = 5  # A deviation of this many standard errors is not taken for chance.
FOLDS = 8  # The chains are split into this many parts, so that each fit sees 7/8 of the data.
BINS_PER_CONTROL = 20  # With less data, the noise of the fit would undo the gain of a control.


@dataclass(frozen=True, repr=False)
class Estimate:
    """A Monte Carlo estimate. It prints the digits it has earned, as in 61.1032(21).

    Attributes:
        mean: The mean, in the unit of the quantity.
        error: One standard error.
        autocorrelation_time: The integrated time in sweeps. Independent measurements have 1/2.
        effective_samples: The independent measurements that would give this error.
        r_hat: Split R-hat, which is near 1 when all halves of all chains agree.

    Examples:
        >>> fb.mc.Estimate(61.1032, 0.0021, 0.5, 1e4, 1.0)
        61.1032(21)
    """

    mean: float
    error: float
    autocorrelation_time: float
    effective_samples: float
    r_hat: float

    def __repr__(self) -> str:
        return with_error(self.mean, self.error)


UNKNOWN = Estimate(*[nan] * 5)


def is_resolved(sign: Estimate) -> bool:
    """Whether the sign is far enough from zero for a ratio to have an error bar."""
    return sign.mean > SIGNIFICANT * sign.error


@dataclass(frozen=True)
class TimeSeries:
    """The mean of one observable, with what each bin of each chain adds to its error."""

    mean: float
    residuals: Annotated[np.ndarray, "bin chain"]  # summed over sweeps; they total zero
    counts: Annotated[np.ndarray, "bin"]  # the number of sweeps in each bin
    variance: float  # the variance of the residual of one measurement
    multiples: Annotated[np.ndarray, "row"]  # the multiple of each row of the trace in a residual

    def __sub__(self, other: "TimeSeries") -> "TimeSeries":
        """The difference of two series from the same chains. Its `variance` is unknown."""
        residuals = self.residuals - other.residuals
        return replace(self, mean=self.mean - other.mean, residuals=residuals, variance=nan)

    @property
    def error(self) -> float:
        """The standard error of the mean, from the scatter between chains."""
        return standard_error(self.residuals.sum(axis=0) / self.counts.sum())

    @property
    def widening(self) -> float:
        """The factor that widens an error for coming from only C chains, of skewness g.

        By Edgeworth's expansion, deviation / error has the variance 1 + (2 + 7 g^2 / 4) / C. Nodes
        make chains skewed.
        """
        chains = self.residuals.sum(axis=0)
        skewness = np.mean((chains / chains.std()) ** 3) if chains.std() else 0
        return float(np.sqrt(1 + (2 + 7 * skewness**2 / 4) / len(chains)))

    @property
    def drift(self) -> float:
        """The difference between the two halves of the run, in standard errors."""
        difference = np.subtract(*self._halves())
        error = standard_error(difference)
        return abs(float(difference.mean())) / error if error > 0 else 0.0

    @property
    def r_hat(self) -> float:
        """Split R-hat, which is sqrt(total variance / variance within half chains)."""
        if not self.variance:
            return 1.0
        within, sweeps = 1 - float(np.var(self._halves())) / self.variance, self.counts.sum()
        return float(np.sqrt((1 - 2 / sweeps) / within)) if within > 0 and sweeps > 1 else inf

    @property
    def tail_index(self) -> float:
        """Hill's estimate of k in P(|bin| > x) ~ x^(-1/k). From k = 1/2 there is no variance."""
        sizes = np.sort(np.abs(self.residuals - np.median(self.residuals)).ravel())[::-1]
        largest = sizes[: int(3 * np.sqrt(len(sizes)))]  # with fewer, k is too noisy to act on
        return float(np.log(largest[:-1] / largest[-1]).mean()) if largest[-1] > 0 else 0.0

    def estimate(self, floor: float = 0, least: float = 0) -> Estimate:
        """The mean and its widened error: at least `least`, plus `floor` in quadrature."""
        samples = int(self.counts.sum()) * self.residuals.shape[1]
        error = float(np.hypot(max(self.error * self.widening, least), floor))
        if self.error <= floor or not self.variance:  # no noise is left to be correlated
            return Estimate(self.mean, error, 0.5, samples, 1.0)
        effective = self.variance / self.error**2
        return Estimate(self.mean, error, samples / effective / 2, effective, self.r_hat)

    def _halves(self) -> list[np.ndarray]:
        """The mean residual of each chain in the first half of the run, and in the second."""
        half = max(len(self.counts) // 2, 1)
        return [
            self.residuals[s].sum(0) / self.counts[s].sum() for s in (np.s_[:half], np.s_[-half:])
        ]


def average_sign(trace: Trace) -> TimeSeries:
    """The series of the sign, which is the plain mean of row 0."""
    counts = trace.counts
    signs = trace.sums[: len(counts), 0]
    samples = trace.sweeps * signs.shape[1]
    mean = float(signs.sum()) / samples
    variance = trace.products[0, 0] / samples - mean**2
    return TimeSeries(mean, signs - mean * counts[:, None], counts, variance, np.ones(1))


def signed_ratio(trace: Trace, row: int, controls: range = range(0)) -> TimeSeries:
    """<sign value> / <sign> for one row, less the best multiples of the control variates.

    The multiples for each chain are fitted on other chains, so that the fit brings no bias. They
    are fitted to bins, so that they cancel slow noise as well as fast.
    """
    counts = trace.counts
    sums = trace.sums[: len(counts)]
    signs, values, zeros = sums[:, 0], sums[:, row].copy(), sums[:, controls].swapaxes(1, 2)
    combination = np.zeros(sums.shape[1])
    if controls and signs.size >= BINS_PER_CONTROL * len(controls):
        target = values - values.sum() / signs.sum() * signs
        for fold in range(FOLDS):
            held = np.arange(signs.shape[1]) % FOLDS == fold
            multiples = _regress(signs[:, ~held], zeros[:, ~held], target[:, ~held])
            values[:, held] -= zeros[:, held] @ multiples
            combination[controls] -= multiples / FOLDS
    mean, sign = values.sum() / signs.sum(), signs.mean(axis=1).sum() / trace.sweeps
    combination[[0, row]] = -mean, 1
    variance = combination @ trace.products @ combination / (trace.sweeps * signs.shape[1])
    residuals = (values - mean * signs) / sign
    return TimeSeries(
        float(mean), residuals, counts, max(float(variance / sign**2), 0), combination
    )


def quotient(trace: Trace, a: TimeSeries, b: TimeSeries) -> TimeSeries:
    """The series of a / b, to first order in their errors. Both are `signed_ratio`s of a trace."""
    mean, sign = a.mean / b.mean, average_sign(trace)
    multiples = (a.multiples - mean * b.multiples) / b.mean
    variance = multiples @ trace.products @ multiples / (trace.sweeps * a.residuals.shape[1])
    residuals = (a.residuals - mean * b.residuals) / b.mean
    return TimeSeries(mean, residuals, a.counts, max(variance / sign.mean**2, 0), multiples)


def _regress(signs: np.ndarray, zeros: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Fits the control variates to a target.

    The sign is one more column, which absorbs the error of the mean.
    """
    design = np.column_stack([signs.ravel(), zeros.reshape(signs.size, -1)])
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    solution: np.ndarray = np.linalg.lstsq(design / norms, target.ravel(), rcond=1e-9)[0] / norms
    return solution[1:]


def standard_error(samples: np.ndarray) -> float:
    """The standard error of the mean of independent samples."""
    return float(samples.std(ddof=1) / np.sqrt(len(samples)))
