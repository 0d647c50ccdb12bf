"""The types of the numbers that the exact side takes and gives. Naming them imports no JAX."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, Union, overload

import numpy as np
from mpmath import mpf
from numpy.typing import NDArray

from fermibeads.model import Propagator

if TYPE_CHECKING:
    import jax

Precise: TypeAlias = mpf  # pyright: ignore[reportInvalidTypeForm]
Floats: TypeAlias = NDArray[np.float64]
PreciseArray: TypeAlias = NDArray[np.object_]
Values: TypeAlias = Union[float, Floats, "jax.Array"]  # where the input or JAX's mode decides

Time: TypeAlias = float | Fraction | Decimal | np.integer[Any] | np.floating[Any]
Times: TypeAlias = NDArray[Any] | Sequence["Time | Times"]
AnyTimes: TypeAlias = Union[Time, NDArray[Any], "jax.Array", Sequence["AnyTimes"]]


class Kernel(Protocol):
    """A function of w, value by value."""

    @overload
    def __call__(self, w: "jax.Array") -> "jax.Array": ...
    @overload
    def __call__(self, w: AnyTimes) -> Values: ...


class DiscreteKernel(Protocol):
    """A function of tau, value by value, and of a propagator."""

    @overload
    def __call__(self, tau: "jax.Array", propagator: Propagator | str | None) -> "jax.Array": ...
    @overload
    def __call__(self, tau: AnyTimes, propagator: Propagator | str | None) -> Values: ...
