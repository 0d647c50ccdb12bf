"""The integral and the slope of an energy against tau, from a few values with errors.

The curve is a Gaussian process in x = log tau (O'Hagan, J. Stat. Plan. Inference 29, 245 (1991)).
An energy is analytic up to the nearest zero of Z, some distance a from the real x axis, and
functions of such a strip have the kernel sech(pi (x - x') / 4a). The curve has a smooth trend, and
features whose a and size are averaged over, evenly in their logarithms, as far as the values allow.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

ByNode = Annotated[np.ndarray, "node"]

# These are the a of features, in units of the typical one. That is 1 if there is no transition,
# since two levels give pi / 2, and less if the upper is degenerate.
STRIPS = 0.6, 1.0, 1.6
TREND, FAR = 4.0, 3  # the a of the trend, and its size over the typical value: smooth and free
# This many sizes of features are tried, from the share LEAST of a typical value up to the largest.
SIZES, LEAST = 20, 1e-4
POINTS = 32  # Gauss's rule resolves the STRIPS with this many points, divided by the typical a.
UNDERSMOOTHING = 0.2  # In the weights the errors count this much, which trades bias for noise.
SHIFT = 0.01  # A slope is a difference over this much of log tau, which is far below any a.


class Linear(NamedTuple):
    """The weights of a sum of the values, and the error that the sum has even if they are exact."""

    weights: ByNode
    error: float


@dataclass(frozen=True)
class Quadrature:
    """A curve through values with errors at a few tau, in units of the inverse trap frequency.

    At a small tau the values may grow as 1 / tau. The `strip` is the typical distance in log tau
    from the real axis to the nearest zero of Z, which is the width of the sharpest feature.
    """

    taus: ByNode
    values: ByNode
    errors: ByNode
    strip: float = 1.0

    def integral(self, first: float, last: float) -> Linear:
        """The integral over tau, from `first` to `last`."""
        x, weights = np.polynomial.legendre.leggauss(round(POINTS / self.strip))
        taus = first * (last / first) ** ((x + 1) / 2)
        return self._sum(taus, weights * taus * np.log(last / first) / 2)

    def slope(self, tau: float) -> Linear:
        """The derivative by log tau."""
        return self._sum(tau * np.exp([-SHIFT, SHIFT]), np.array([-1, 1]) / (2 * SHIFT))

    def _sum(self, taus: np.ndarray, factors: np.ndarray) -> Linear:
        """sum_i factors_i curve(taus_i).

        Smoothing biases a sum, so the weights follow the values as if they were less noisy. That is
        undersmoothing (Hall, Ann. Stat. 20, 675 (1992)).
        """
        chances, covariances = self._posterior
        closer = covariances - (1 - UNDERSMOOTHING**2) * np.diag(self.errors**2)
        weights = chances @ _solved(closer, self._kernels(self.taus, taus) @ factors)
        bias = self._mean_square(np.append(taus, self.taus), np.append(factors, -weights))
        return Linear(weights, bias**0.5)

    def _mean_square(self, taus: np.ndarray, factors: np.ndarray) -> float:
        """The mean square of sum_i factors_i curve(taus_i), over the curves that fit the values."""
        chances, covariances = self._posterior
        shared = self._kernels(self.taus, taus) @ factors
        weights = _solved(covariances, shared)
        variances = self._kernels(taus, taus) @ factors @ factors - (weights * shared).sum(axis=1)
        return float(chances @ (np.maximum(variances, 0) + (weights @ self.values) ** 2))

    def _kernels(self, a: np.ndarray, b: np.ndarray) -> Annotated[np.ndarray, "prior a b"]:
        """The covariance of the curve between two sets of tau, in each prior."""
        apart = np.pi * np.log(a[:, None] / b) / 4
        shapes = 1 / np.cosh(apart / self.strip / np.reshape(STRIPS, (-1, 1, 1)))
        bounds = abs(self.values) + self.errors
        typical = (bounds / (1 + 1 / self.taus)).max()
        sizes = np.geomspace(LEAST * typical, bounds.max(), SIZES)
        features = np.multiply.outer(sizes**2, shapes).reshape(-1, *apart.shape)
        trend = (FAR * typical) ** 2 / np.cosh(apart / TREND) * np.outer(1 + 1 / a, 1 + 1 / b)
        return np.asarray(features + trend)

    @cached_property
    def _posterior(self) -> tuple[np.ndarray, np.ndarray]:
        """The probability of each prior, and the covariance of the values in it."""
        kernels = self._kernels(self.taus, self.taus)
        covariances = kernels * (1 + 1e-13 * np.eye(len(self.taus))) + np.diag(self.errors**2)
        chi2 = _solved(covariances, self.values) @ self.values
        log = -(chi2 + np.linalg.slogdet(covariances)[1]) / 2
        chances = np.exp(log - log.max())
        return chances / chances.sum(), covariances


def _solved(matrices: np.ndarray, vectors: np.ndarray) -> Annotated[np.ndarray, "prior node"]:
    """The x with matrix x = vector, in each prior."""
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]
