"""Cubic B-splines on an even grid, for arrays of NumPy or of JAX. They are twice differentiable."""

from collections.abc import Callable, Sequence
from itertools import product
from operator import mul
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np

Array = Any  # of NumPy or of JAX


def _same(array: Array) -> Array:
    return array


def _basis(t: Array, order: int) -> list[Array]:
    """A derivative of the four B-splines that do not vanish for t from 0 to 1."""
    u = 1 - t
    if order == 0:
        return [u**3 / 6, 2 / 3 + t * t * (t / 2 - 1), 2 / 3 + u * u * (u / 2 - 1), t**3 / 6]
    if order == 1:
        return [-u * u / 2, t * (1.5 * t - 2), u * (2 - 1.5 * u), t * t / 2]
    return [u, 3 * t - 2, 3 * u - 2, t]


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
        return self.derivatives(x, 0)[0]

    def derivatives(self, x: Array, order: int, kept: Callable[[Array], Array] = _same) -> Array:
        """By derivative up to this order, as in 1, x, y, xx, xy, yy, and then by function.

        `kept` is called on what compiled code should compute only once.
        """
        xp, index, weights = x.__array_namespace__(), 0, []
        corners = xp.asarray(list(product(range(4), repeat=len(x)))).T
        for d, corner in enumerate(corners):
            first, spacing, count = self.mesh[:, d]
            t = xp.clip(free := (x[d] - first) / spacing, 0, count - 1)
            cell, rate = xp.minimum(xp.floor(t), count - 2), xp.where(t == free, 1 / spacing, 0)
            index = index * (count + 2) + cell + corner.reshape(-1, *[1] * cell.ndim)
            bases = (xp.stack(_basis(t - cell, k)) * rate**k for k in range(order + 1))
            weights.append(list(map(kept, bases)))
        found: dict[tuple[int, ...], Array] = {}
        flat, knots = xp.reshape(self.coefficients, -1), self.coefficients.shape[1]
        starts = xp.arange(0, flat.size, knots, dtype="int32").reshape(-1, *[1] * x.ndim)
        found[()] = kept(flat[starts + kept(xp.astype(index, "int32"))])
        for d, along in enumerate(weights):
            found = {
                (*by, *[d] * k): kept(sum(map(mul, along[k], xp.split(values, 4, axis=1))))
                for by, values in found.items()
                for k in range(order + 1 - len(by))
            }
        return xp.stack([found[by][:, 0] for by in sorted(found, key=lambda by: (len(by), by))])

    def beyond(self, x: Array) -> Array:
        """A wall that rises from the edge of the grid."""
        xp, (low, high) = x.__array_namespace__(), self.bounds
        outside = (xp.maximum(xp.maximum(low[d] - x[d], x[d] - high[d]), 0) for d in range(len(x)))
        return sum(d * (1 + d / 2) for d in outside)
