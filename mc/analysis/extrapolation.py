"""The limit of a zero step, from values at a few steps e, by Bayesian curve fitting.

    value(e) = limit + sum_p a_p (e / longest e)^p + sum_s b_s known_s(e)

Each coefficient has a normal prior, and the error of the limit is the width of its posterior
(Lepage et al., Nucl. Phys. B Proc. Suppl. 106, 12 (2002)).

- A power that is known to lead is `free`. Drawn with the others, it would be fitted too small while
  it is hardly seen, and the limit would lean towards the values.
- Where the `sizes` of the other a_p are known, relative to the step error, their widths follow from
  the largest step error that the values show.
- Otherwise they share one width. That is `widest`, if it is given. If not, it may lie anywhere from
  the least error of the values to far above their range, evenly in its logarithm.
- Errors that follow no power must be `known` roughly: each b_s is 1 +- `doubt`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np

ByStep = Annotated[np.ndarray, "step"]

POWERS = (2, 3, 4, 5)  # By default the step error is that of a propagator of second order.
WIDTHS = 40  # This many widths of the a_p are averaged over, which makes the average smooth.
FAR = 100  # A width of this many times the range of the values does not restrain a coefficient.
ONE_ERROR, TWO_ERRORS = 0.6827, 0.9545  # the shares of a normal distribution within them
UNLIKELY = 1e-3  # A chi^2 that is less likely than this means that the curve does not fit.


@dataclass(frozen=True)
class Extrapolation:
    """The limit of a zero step, from independent values with standard errors at falling steps.

    The values may have several columns with the same errors. These share the width of the a_p, and
    so their `weights`.
    """

    steps: ByStep
    values: ByStep
    errors: ByStep
    powers: Sequence[float] = POWERS
    free: float | None = None  # the power that is known to lead, if there is one
    sizes: Sequence[float] | None = None  # the relative size of each a_p, if these are known
    known: Annotated[np.ndarray, "step source"] | None = None
    doubt: float | np.ndarray = 1.0  # the relative uncertainty of each known error
    widest: float = np.inf  # a bound on the width of the a_p, if other values give one

    @property
    def limit(self) -> float:
        """The value at a step of zero."""
        return float(self.weights @ self._smooth[:, 0])

    @cached_property
    def weights(self) -> ByStep:
        """The weight of each value in the limit. The weights sum to 1."""
        chances, weights, _ = self._by_width
        return np.asarray(chances @ weights)

    @property
    def statistical_error(self) -> float:
        """The error that the noise of the values alone gives to the limit."""
        return float(np.linalg.norm(self.weights * self.errors))

    @property
    def step_error(self) -> float:
        """The part of the error that comes from not knowing the curve."""
        return float(np.sqrt(max(self.error**2 - self.statistical_error**2, 0)))

    @cached_property
    def error(self) -> float:
        """The whole error of the limit.

        The limit lies within one and two errors at least as often as for a normal distribution.
        """
        from scipy.special import ndtr

        chances, weights, variances = self._by_width
        off = np.sqrt(np.mean(((weights - self.weights) @ self._smooth) ** 2, axis=1))
        spread = np.sqrt(variances)
        reach = np.geomspace(spread.min() / 2, 3 * (spread + off).max(), 400)[:, None]
        within = (ndtr((reach - off) / spread) - ndtr((-reach - off) / spread)) @ chances
        one, two = np.interp([ONE_ERROR, TWO_ERRORS], within, reach[:, 0])
        return float(max(one, two / 2, self.statistical_error))

    @property
    def fits(self) -> bool:
        """Whether the curve passes through the values as closely as their errors demand."""
        from scipy.special import chdtrc

        return bool(chdtrc(len(self.misses), self.misses @ self.misses) > UNLIKELY)

    @cached_property
    def misses(self) -> ByStep:
        """The distance of each value from the curve, in units of its error."""
        return np.asarray(abs(self.curve(self.steps) - self.values) / self.errors)

    def curve(self, steps: np.ndarray) -> np.ndarray:
        """The value that the fit expects at each of these steps."""
        chances, weights, _ = self._by_width
        smooth = self._smooth[:, 0]
        limits = weights @ smooth
        pulls = np.linalg.solve(self._covariances, (smooth - limits[:, None])[:, :, None])
        fitted = chances @ (limits[:, None] + (self._shared(steps) @ pulls)[:, :, 0])
        return np.asarray(fitted + self._known(steps).sum(axis=1))

    def _shared(self, steps: np.ndarray) -> Annotated[np.ndarray, "width step step"]:
        """The covariance between the step errors at these steps and those at the measured ones."""
        is_free = np.array([power == self.free for power in self.powers])
        widths = np.where(is_free, self._free_width, self._widths[:, None] * (self.sizes or 1))
        powers = widths[:, None] ** 2 * self._basis(steps) @ self._basis(self.steps).T
        return np.asarray(powers + self.doubt**2 * self._known(steps) @ self._known(self.steps).T)

    def _known(self, steps: np.ndarray) -> Annotated[np.ndarray, "step source"]:
        """The known errors at these steps, interpolated between the measured steps and zero."""
        from scipy.interpolate import pchip_interpolate

        if self.known is None:
            return np.zeros((len(steps), 0))
        nodes, rows = np.append(self.steps, 0), np.pad(self.known, [(0, 1), (0, 0)])
        return np.asarray(pchip_interpolate(nodes[::-1], rows[::-1], steps))

    @cached_property
    def _smooth(self) -> Annotated[np.ndarray, "step column"]:
        """The values less their known errors."""
        known = 0 if self.known is None else self.known.sum(axis=1, keepdims=True)
        return np.asarray(self.values.reshape(len(self.steps), -1) - known)

    def _basis(self, steps: np.ndarray) -> Annotated[np.ndarray, "step power"]:
        """The powers of each step, in units of the longest measured one."""
        return np.asarray((steps[:, None] / self.steps.max()) ** np.array(self.powers))

    @cached_property
    def _free_width(self) -> float:
        """A width that does not restrain a coefficient."""
        return float(
            min(FAR * (np.ptp(self._smooth, axis=0).max() + self.errors.min()), self.widest)
        )

    @cached_property
    def _widths(self) -> Annotated[np.ndarray, "width"]:
        """The widths that are tried for the a_p, or the step error to which `sizes` refer."""
        if self.sizes is None and self.widest < np.inf:
            return np.array([self._free_width])
        if self.sizes is None:
            return np.geomspace(self.errors.min(), self._free_width, WIDTHS)
        if not any(self.sizes):
            return np.zeros(1)
        leading = replace(self, sizes=[0] * len(self.sizes))  # the fit of the free power alone
        squares = np.mean((self._smooth - leading.weights @ self._smooth) ** 2, axis=1)
        return np.minimum(np.sqrt([(squares - self.errors**2).max(initial=0)]), self.widest)

    @cached_property
    def _covariances(self) -> Annotated[np.ndarray, "width step step"]:
        """The covariance of the values for each width: their step errors plus their noise."""
        errors = np.maximum(self.errors, 1e-7 * self._widths[:, None])  # keeps them invertible
        return np.asarray(
            self._shared(self.steps) + errors[:, :, None] ** 2 * np.eye(len(errors.T))
        )

    @cached_property
    def _by_width(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each width: its probability, the weights of the values, and the limit's variance.

        The last two come from generalised least squares.
        """
        inverses = np.linalg.inv(self._covariances)
        variances = 1 / inverses.sum(axis=(1, 2))
        weights = inverses.sum(axis=2) * variances[:, None]
        misses = self._smooth - (weights @ self._smooth)[:, None]
        chi2 = (misses * (inverses @ misses)).sum(axis=(1, 2))
        volumes = np.log(variances) - np.linalg.slogdet(self._covariances)[1]
        log = (misses.shape[2] * volumes - chi2) / 2
        chances = np.exp(log - log.max())
        return chances / chances.sum(), weights, variances
