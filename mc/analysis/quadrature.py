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

STRIPS = 0.6, 1.0, 1.6  # a: two levels have pi / 2, and less if the upper is degenerate
TREND, FAR = 4.0, 3  # its a, and its size over the largest value
SIZES, LEAST = 16, 1e-4  # of the features, from this part of the largest value up to all of it
POINTS = 96  # of the rule that integrates the process
UNDERSMOOTHING = 0.2  # of the errors, for a slope
SHIFT = 0.01  # in x, of the difference that stands for its slope


class Linear(NamedTuple):
    """A weighted sum of the values, and the error that it would have if they were exact."""

    weights: ByNode
    error: float


@dataclass(frozen=True)
class Quadrature:
    """tau is in units of the trap's frequency. Where it is small, values may grow as 1 / tau."""

    taus: ByNode
    values: ByNode
    errors: ByNode

    def integral(self, first: float, last: float) -> Linear:
        """Over tau."""
        x, weights = np.polynomial.legendre.leggauss(POINTS)
        taus = first * (last / first) ** ((x + 1) / 2)
        return self._sum(taus, weights * taus * np.log(last / first) / 2)

    def slope(self, tau: float) -> Linear:
        """By log tau. Smoothing biases it, so it follows the values as if they were less noisy.

        That is undersmoothing (Hall, Ann. Stat. 20, 675 (1992)).
        """
        taus, factors = tau * np.exp([-SHIFT, SHIFT]), np.array([-1, 1]) / (2 * SHIFT)
        return self._sum(taus, factors, UNDERSMOOTHING)

    def _sum(self, taus: np.ndarray, factors: np.ndarray, noise: float = 1) -> Linear:
        """Its weights are those for errors `noise` times as large."""
        chances, covariances = self._posterior
        shared = self._kernels(self.taus, taus) @ factors
        weights, closer = (
            np.linalg.solve(covariances - less * np.diag(self.errors**2), shared[..., None])[..., 0]
            for less in (0, 1 - noise**2)
        )
        variances = self._kernels(taus, taus) @ factors @ factors - (weights * shared).sum(axis=1)
        mean = chances @ weights
        variance = chances @ (np.maximum(variances, 0) + ((weights - mean) @ self.values) ** 2)
        error = max(variance - np.sum((mean * self.errors) ** 2), 0) ** 0.5
        return Linear(chances @ closer, float(error))

    def _kernels(self, a: np.ndarray, b: np.ndarray) -> Annotated[np.ndarray, "prior a b"]:
        apart = np.pi * np.log(a[:, None] / b) / 4
        shapes = 1 / np.cosh(apart / np.reshape(STRIPS, (-1, 1, 1)))
        features = np.multiply.outer(np.geomspace(LEAST, 1, SIZES) ** 2, shapes)
        trend = FAR**2 / np.cosh(apart / TREND) * np.outer(1 + 1 / a, 1 + 1 / b)
        largest = ((abs(self.values) + self.errors) / (1 + 1 / self.taus)).max()
        return np.asarray(largest**2 * (features.reshape(-1, *apart.shape) + trend))

    @cached_property
    def _posterior(self) -> tuple[np.ndarray, np.ndarray]:
        """The chance of each prior, and the covariance of the values in it."""
        kernels = self._kernels(self.taus, self.taus)
        covariances = kernels * (1 + 1e-13 * np.eye(len(self.taus))) + np.diag(self.errors**2)
        chi2 = np.linalg.solve(covariances, self.values[:, None])[..., 0] @ self.values
        log = -(chi2 + np.linalg.slogdet(covariances)[1]) / 2
        chances = np.exp(log - log.max())
        return chances / chances.sum(), covariances
