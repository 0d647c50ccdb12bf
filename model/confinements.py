"""One-body potentials that take the place of the harmonic trap.

Each is called with positions whose first index is the axis, as arrays of NumPy or of JAX.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from fermibeads.model.errors import InputError, positive, rational, shown
from fermibeads.model.splines import Array, Spline
from fermibeads.model.tracing import Tree, unchecked
from fermibeads.model.user_functions import UserFunction, checksum

if TYPE_CHECKING:
    import numpy as np

    from fermibeads.model.interpolation import Errors

MAX_AXES = 3  # a confinement is surveyed on a grid, whose size grows as a power of this
MAX_VALUES = 1_100_000  # in a table: 1024^2 or 101^3 fit
LARGEST = 1e9  # in trap units; a larger parameter, or a length below its inverse, has a wrong unit
MAX_OUTSIDE = 1e-5  # a warning comes if more of the particles than this lie beyond a table


@dataclass(frozen=True)
class Confinement(Tree):
    """A one-body potential. A subclass names its parameters as fields, and defines `__call__`.

    Compiled code takes the fields as arguments, so a scan over them compiles once.
    """

    name: ClassVar[str]
    lengths: ClassVar[tuple[str, ...]] = ()  # the fields that may be typed in nm
    energies: ClassVar[tuple[str, ...]] = ()  # the fields that may be typed in meV

    def __post_init__(self) -> None:
        for name in self._branches():
            check = positive if name in self.lengths else rational
            value, least = check(name, getattr(self, name)), (name in self.lengths) / LARGEST
            if not least <= abs(value) <= LARGEST:
                raise InputError(
                    f"{name} must have a size from {least:g} to {LARGEST:g} in trap units, not "
                    f"{shown(getattr(self, name))}: check its unit."
                )
            object.__setattr__(self, name, float(value))

    def __call__(self, x: Array) -> Array:
        """The potential at positions whose first index is the axis."""
        raise NotImplementedError

    def values(self, x: "np.ndarray") -> "np.ndarray":
        """The potential at any number of positions, from NumPy to NumPy."""
        return self(x)  # type: ignore[no-any-return]

    @property
    def bounds(self) -> tuple[Array, Array] | None:
        """The corners between which the potential is known, or None if that is everywhere."""
        return None

    @property
    def errors(self) -> "Errors | None":
        """The error of the interpolation, if the potential is known only at some points."""
        return None

    def tilted(self, more: float) -> "Confinement":
        """This potential with a further slope along x."""
        if "tilt" not in self._branches():
            raise InputError(f"A detuning needs a double well or a table, not {self}.")
        return unchecked(type(self), **vars(self) | {"tilt": vars(self)["tilt"] + more})

    def __str__(self) -> str:
        """The text that names this potential on the command line."""
        given = (f"{name}={getattr(self, name)!r}".removesuffix(".0") for name in self._branches())
        return f"{self.name}:{','.join(given)}"

    def _branches(self) -> tuple[str, ...]:
        return tuple(part.name for part in fields(self))


@dataclass(frozen=True)
class DoubleWell(Confinement):
    r"""$V = (x^2 - a^2)^2 / 8a^2 + \mathrm{tilt}\, x$, and harmonic along the other axes.

    Without a tilt, each well has the frequency 1.

    Args:
        a: Half the distance between the wells, in trap units.
        tilt: The slope along x, in trap units.

    Returns:
        A confinement, for `System`.

    Examples:
        >>> round(fb.thermo(fb.System(1, confinement=fb.DoubleWell(1.5)), 100).energy, 4)
        0.79
    """

    a: float
    tilt: float = 0.0
    name, lengths = "double-well", ("a",)

    def __call__(self, x: Array) -> Array:
        along = (x[0] ** 2 - self.a**2) ** 2 / (8 * self.a**2) + self.tilt * x[0]
        return along + sum(x[d] ** 2 for d in range(1, len(x))) / 2


@dataclass(frozen=True)
class Ring(Confinement):
    r"""$V = r^2 / 2 + \mathrm{height} \cdot e^{-r^2 / 2 \mathrm{width}^2}$.

    Args:
        height: The height of the barrier in the middle, in trap units.
        width: The width of the barrier, in trap units.

    Returns:
        A confinement, for `System`.

    Examples:
        >>> print(fb.Ring(height=3, width=0.7))
        ring:height=3,width=0.7
    """

    height: float
    width: float
    name, lengths, energies = "ring", ("width",), ("height",)

    def __call__(self, x: Array) -> Array:
        r2 = sum(x[d] ** 2 for d in range(len(x)))
        return r2 / 2 + self.height * x.__array_namespace__().exp(-r2 / (2 * self.width**2))


@dataclass(frozen=True, init=False)
class Tabulated(Confinement):
    """A potential on a grid, interpolated by cubic splines that do not ring at a step or a kink.

    The error of every result in such a potential allows for the spacing of the grid.

    Args:
        axes: The rising coordinates along each axis, in trap units. They may be uneven.
        values: The potential, with one index for each axis.

    Returns:
        A confinement, for `System`. `load_potential` reads one from a file.

    Examples:
        >>> import numpy as np
        >>> x = np.linspace(-8, 8, 33)
        >>> dot = fb.System(1, dim=1, confinement=fb.Tabulated([x], x**2 / 2))
        >>> round(fb.thermo(dot, 100).energy, 6)
        0.5
    """

    spline: Spline = field(compare=False, repr=False)
    checksum: str
    tilt: float = 0.0  # a slope along x, about the middle of the table
    name = "table"
    # The given axes and values. They are None if they are just the spline's knots and values.
    points: ClassVar["tuple[list[np.ndarray], np.ndarray] | None"] = None

    def __init__(self, axes: Sequence[Any], values: Any) -> None:
        import numpy as np

        from fermibeads.model.interpolation import knot_counts, lines_of, spline_of

        try:
            axes, values = [np.array(x, float) for x in axes], np.array(values)
            values = values.astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise InputError("A table takes a list of axes and values, all real numbers.") from None
        sizes = tuple(x.size for x in axes)
        if (
            values.shape != sizes
            or not 0 < len(sizes) <= MAX_AXES
            or any(x.ndim != 1 for x in axes)
        ):
            raise InputError(f"The table has the shape {values.shape}, but its axes have {sizes}.")
        if min(sizes) < 4:
            raise InputError("A table takes 4 points an axis or more.")
        check_table_size(values.size)
        if not all(np.isfinite(x).all() and (np.diff(x) > 0).all() for x in axes):
            raise InputError("The coordinates of a table must be finite, and rise along each axis.")
        if len(bad := np.argwhere(~np.isfinite(values))):
            where = ", ".join(f"{x[i]:.4g}" for x, i in zip(axes, bad[0], strict=True))
            raise InputError(f"The table is NaN or infinite at ({where}), in trap units.")
        table = lines_of(axes, values)
        counts = knot_counts(table, int(MAX_VALUES ** (1 / len(axes))))
        vars(self).update(vars(self.of(spline_of(table, counts))))
        if tuple(counts) != sizes or any(lines.is_rough.any() for lines in table):
            vars(self)["points"] = axes, values

    @classmethod
    def of(cls, spline: Spline, tilt: float = 0.0) -> "Tabulated":
        """The potential that is this spline. The checksum ignores rounding below 7 digits."""
        import numpy as np

        rounded = (np.asarray(part, "<f4").tobytes() for part in spline)
        digest = hashlib.sha256(b"".join(rounded)).hexdigest()[:8]
        return unchecked(cls, spline=spline, checksum=digest, tilt=float(tilt))

    def __call__(self, x: Array) -> Array:
        return self.spline(x)[0] + self.wall_and_tilt(x)

    def values(self, x: "np.ndarray") -> "np.ndarray":
        """The potential in NumPy, in parts: each position takes up to 64 coefficients."""
        import numpy as np

        parts = np.array_split(x.reshape(len(x), -1), 1 + x[0].size // 2**13, axis=1)
        return np.concatenate(list(map(self, parts))).reshape(x.shape[1:])

    def wall_and_tilt(self, x: Array) -> Array:
        """The part of the potential that is not its spline."""
        middle = (self.bounds[0][0] + self.bounds[1][0]) / 2
        return self.spline.beyond(x) + self.tilt * (x[0] - middle)

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.spline.bounds

    @cached_property
    def errors(self) -> "Errors":
        from fermibeads.model.interpolation import errors_of, lines_of

        table = lines_of(*self.points or self.spline.at_knots())
        return errors_of(table, self.spline, has_pins=bool(self.points))

    def __str__(self) -> str:
        return f"{self.name}-{self.checksum}" + (f":tilt={self.tilt!r}" if self.tilt else "")

    def _branches(self) -> tuple[str, ...]:
        return "spline", "tilt"


@dataclass(frozen=True)
class OwnConfinement(UserFunction, Confinement):
    """A confinement that the user wrote as a JAX function of one position."""

    name = "function"

    def __str__(self) -> str:
        return f"{self.name}-{checksum(self.recorded)}"

    def _branches(self) -> tuple[str, ...]:
        return ()


CONFINEMENTS: dict[str, type[Confinement]] = {kind.name: kind for kind in (DoubleWell, Ring)}


def check_table_size(count: int) -> None:
    """Refuses a table of more than MAX_VALUES values."""
    if count > MAX_VALUES:
        raise InputError(f"A table takes up to {MAX_VALUES:,} values: crop it, or thin it out.")


def beyond_the_table(share: float) -> str:
    """The warning that this share of the particles lies outside a table."""
    return (
        f"Particles reach the edge of the table, and {share:.1g} of them lie beyond it: widen it."
    )


def as_confinement(given: object, dim: int) -> Confinement:
    """A confinement for this dimension, from a `Confinement` or from a user's function."""
    if dim > MAX_AXES:
        raise InputError(f"With a confinement, dim must be at most {MAX_AXES}.")
    if isinstance(given, OwnConfinement) and given.shape != (dim,):
        given = given.function
    if isinstance(given, Confinement):
        if given.bounds and (count := len(given.bounds[0])) != dim:
            raise InputError(f"The table has {count} axes, but dim is {dim}: give dim = {count}.")
        return given
    if not callable(given) or isinstance(given, type):
        raise InputError(
            "confinement must be such as DoubleWell(1.5), load_potential(path) or a JAX function "
            f"of the position, not {shown(given)}."
        )
    return OwnConfinement.of(given, (dim,))
