"""The types of the numbers that the exact side takes and gives. Naming them imports no JAX."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
from mpmath import mpf
from numpy.typing import NDArray

from fermibeads.model import Propagator

if TYPE_CHECKING:
    import jax

Time: TypeAlias = float | Fraction | Decimal | np.integer[Any] | np.floating[Any]
Times: TypeAlias = Union[Time, NDArray[Any], "jax.Array", Sequence["Times"]]
Given: TypeAlias = Propagator | str | None
Floats: TypeAlias = Union[float, NDArray[np.float64], "jax.Array"]  # as tau and JAX's mode decide
Values: TypeAlias = Floats | mpf | NDArray[np.object_]  # pyright: ignore[reportInvalidTypeForm]
Kernel: TypeAlias = Callable[[Times], Floats]
