"""Cubic B-splines on an even grid, for arrays of NumPy or of JAX. They are twice differentiable."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np

Array = Any  # of NumPy or of JAX


class Spline(NamedTuple):
    """Several functions on one grid. Beyond it each keeps its value at the edge."""

    coefficients: Array  # by function and knot. Each axis has a further knot at either end.
    mesh: Array  # the first point, the spacing and the number of points, by axis

    @classmethod
    def through(
        cls,
        axes: Sequence["np.ndarray"],
        values: "np.ndarray",
        counts: Sequence[int],
        degree: int = 3,
    ) -> "Spline":
        """On so many points, as values on any rising axes interpolate. The functions lead.

        A cubic with these knots has the coefficients s - h^2 s'' / 6.
        """
        import numpy as np
        from scipy.interpolate import make_interp_spline

        mesh = []
        for number, (x, count) in enumerate(zip(axes, counts, strict=True), 1):
            s, h = make_interp_spline(x, values, degree, axis=number), np.ptp(x) / (count - 1)
            knots = x[0] + h * np.arange(-1, count + 1)
            values = s(knots) - h * h / 6 * s(knots, 2)
            mesh.append((x[0], h, count))
        return cls(values.reshape(len(values), -1), np.transpose(mesh))

    @property
    def bounds(self) -> tuple[Array, Array]:
        first, spacing, count = self.mesh
        return first, first + spacing * (count - 1)

    def __call__(self, x: Array) -> Array:
        """The axis leads in x, and the function in the result."""
        xp, index, weights = x.__array_namespace__(), 0, []
        corners = xp.asarray(list(product(range(4), repeat=len(x)))).T
        for d, corner in enumerate(corners):
            first, spacing, count = self.mesh[:, d]
            t = xp.clip((x[d] - first) / spacing, 0, count - 1)
            cell = xp.minimum(xp.floor(t), count - 2)
            index = index * (count + 2) + cell + corner.reshape(-1, *[1] * cell.ndim)
            t, u = t - cell, 1 - t + cell
            weights.append((u**3, 4 + t * t * (3 * t - 6), 4 + u * u * (3 * u - 6), t**3))
        values = xp.asarray(self.coefficients)[:, xp.astype(index, "int32")]
        for along in weights:
            parts = xp.split(values, 4, axis=1)
            values = sum(w / 6 * part for w, part in zip(along, parts, strict=True))
        return values[:, 0]

    def beyond(self, x: Array) -> Array:
        """A wall that rises from the edge of the grid."""
        xp, (low, high) = x.__array_namespace__(), self.bounds
        outside = (xp.maximum(xp.maximum(low[d] - x[d], x[d] - high[d]), 0) for d in range(len(x)))
        return sum(d * (1 + d / 2) for d in outside)
