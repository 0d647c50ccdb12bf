"""The limit of a zero step, from values at a few steps e.

    value(e) = limit + sum_p a_p (e / longest e)^p

No coefficient is fixed and no power is singled out. The a_p are drawn from one normal distribution,
whose width may lie anywhere from the least error of the values to far above their range, evenly in
its logarithm. The error of the limit is the width of what the values then leave of it.

Only a power that is known to lead is `free`. Drawn with the others, it would be fitted too small
while it is hardly seen, and the limit would lean towards the values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

ByStep = Annotated[np.ndarray, "step"]

POWERS = (2, 3, 4, 5)
WIDTHS = 40  # that are tried
FAR = 100  # times the range of the values
ONE_ERROR, TWO_ERRORS = 0.6827, 0.9545
UNLIKELY = 1e-3  # the chance of a chi^2 at which a fit does not fit


@dataclass(frozen=True)
class Extrapolation:
    """Independent values with their standard errors, and what follows for the limit."""

    steps: ByStep
    values: ByStep
    errors: ByStep
    powers: Sequence[float] = POWERS
    free: float | None = None

    @property
    def limit(self) -> float:
        return float(self.weights @ self.values)

    @cached_property
    def weights(self) -> ByStep:
        """Of each value in the limit. They sum to 1."""
        chances, weights, _ = self._by_width
        return np.asarray(chances @ weights)

    @property
    def statistical_error(self) -> float:
        """What the errors of the values alone do to the limit."""
        return float(np.linalg.norm(self.weights * self.errors))

    @property
    def step_error(self) -> float:
        """The rest of the error."""
        return float(np.sqrt(max(self.error**2 - self.statistical_error**2, 0)))

    @cached_property
    def error(self) -> float:
        """The whole error: one and two of it hold at least as much as of a normal distribution."""
        from scipy.special import ndtr

        chances, weights, variances = self._by_width
        off, spread = weights @ self.values - self.limit, np.sqrt(variances)
        reach = np.geomspace(spread.min() / 2, 3 * (spread + np.abs(off)).max(), 400)[:, None]
        within = (ndtr((reach - off) / spread) - ndtr((-reach - off) / spread)) @ chances
        one, two = np.interp([ONE_ERROR, TWO_ERRORS], within, reach[:, 0])
        return float(max(one, two / 2, self.statistical_error))

    @property
    def fits(self) -> bool:
        """Whether the curve passes through the values as their errors demand."""
        from scipy.special import chdtrc

        misses = (self.curve(self.steps) - self.values) / self.errors
        return bool(chdtrc(len(misses), misses @ misses) > UNLIKELY)

    def curve(self, steps: np.ndarray) -> np.ndarray:
        """The expected value at these steps."""
        chances, weights, _ = self._by_width
        limits = weights @ self.values
        pulls = np.linalg.solve(self._covariances, (self.values - limits[:, None])[:, :, None])
        return np.asarray(chances @ (limits[:, None] + (self._shared(steps) @ pulls)[:, :, 0]))

    def _shared(self, steps: np.ndarray) -> Annotated[np.ndarray, "width step step"]:
        """The covariance of the step errors at these steps and at our own."""
        is_free = np.array([power == self.free for power in self.powers])
        widths = np.where(is_free, self._widths[-1], self._widths[:, None])
        return np.asarray(widths[:, None] ** 2 * self._basis(steps) @ self._basis(self.steps).T)

    def _basis(self, steps: np.ndarray) -> Annotated[np.ndarray, "step power"]:
        return np.asarray((steps[:, None] / self.steps.max()) ** np.array(self.powers))

    @cached_property
    def _widths(self) -> Annotated[np.ndarray, "width"]:
        least = self.errors.min()
        return np.geomspace(least, FAR * (np.ptp(self.values) + least), WIDTHS)

    @cached_property
    def _covariances(self) -> Annotated[np.ndarray, "width step step"]:
        errors = np.maximum(self.errors, 1e-7 * self._widths[:, None])  # keeps them invertible
        return np.asarray(
            self._shared(self.steps) + errors[:, :, None] ** 2 * np.eye(len(errors.T))
        )

    @cached_property
    def _by_width(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its chance, and the weights and variance of the limit by generalised least squares."""
        inverses = np.linalg.inv(self._covariances)
        variances = 1 / inverses.sum(axis=(1, 2))
        weights = inverses.sum(axis=2) * variances[:, None]
        misses = self.values - (weights @ self.values)[:, None]
        chi2 = np.einsum("wi,wij,wj->w", misses, inverses, misses)
        log = (np.log(variances) - chi2 - np.linalg.slogdet(self._covariances)[1]) / 2
        chances = np.exp(log - log.max())
        return chances / chances.sum(), weights, variances
