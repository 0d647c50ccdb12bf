"""Pair forces. Each adds sum_{i<j} phi(r_ij) to the trap's sum_i r_i^2 / 2."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import pi
from typing import TYPE_CHECKING, Any, ClassVar

from fermibeads.model.errors import InputError, positive, rational, require, shown, traceable
from fermibeads.model.tracing import Scalar, Tree, is_traced

if TYPE_CHECKING:
    import jax

Number = float | Fraction
Function = Callable[[Any], Any]  # a user's function of JAX arrays
MAX_GAUSSIAN, MAX_WIDTH = 1e6, 500  # These keep the height of a Gaussian a float in any dimension.


@dataclass(frozen=True, kw_only=True)
class Harmonic(Tree):
    r"""$\phi = \lambda r^2$, or the `strength` $\lambda$ that gives the pairs this `frequency`.

    The frequency of the relative motion is $\sqrt{1 + 2 n \lambda}$. Either argument may be a
    JAX tracer or a SymPy symbol.

    Args:
        strength: The coefficient of $r^2$, in units of $m \omega^2$.
        frequency: The frequency of the relative motion, in units of omega. Give one of the two.

    Returns:
        A pair force, for `System`.

    Examples:
        >>> fb.System(6, interaction=fb.Harmonic(frequency=0.5)).frequency_squared
        Fraction(1, 4)
    """

    strength: "Number | jax.Array | None" = None
    frequency: "Number | jax.Array | None" = None
    power: ClassVar[int] = 2

    def __post_init__(self) -> None:
        if (self.strength is None) == (self.frequency is None):
            raise InputError("A harmonic interaction takes one of strength and frequency.")
        self.frequency_squared(1)

    def coupling(self, n: int) -> Fraction:
        """The coefficient of r^power for n particles."""
        if self.frequency is None:
            return rational("strength", self.strength)
        return (positive("frequency", self.frequency) ** 2 - 1) / (2 * n)

    def frequency_squared(self, n: int) -> Scalar:
        """The frequency^2 of the relative motion, 1 + 2 n strength, as a Fraction or a tracer."""
        name, given = self._given
        if is_traced(given) and given.ndim:
            raise InputError(f"{name} must be one number, not an array: use vmap for several.")
        value = traceable(name, given)
        if name == "strength":
            return 1 + 2 * n * value
        valid = require(value > 0, lambda: f"frequency must be positive, not {shown(given)}.")
        return (value * valid) ** 2

    @property
    def _given(self) -> tuple[str, Scalar]:
        name = "strength" if self.frequency is None else "frequency"
        return name, getattr(self, name)

    def _branches(self) -> tuple[str, ...]:
        return "strength", "frequency"


@dataclass(frozen=True)
class Coulomb:
    r"""$\phi = \lambda / r$, or a quantum dot whose confinement is `trap` hartree.

    Then $\lambda = \mathrm{trap}^{-1/2}$, and a trap unit of energy is `trap` hartree.

    Args:
        strength: The coupling $\lambda$, in trap units.
        trap: The trap's hbar omega in hartree. Give one of the two.

    Returns:
        A pair force, for `System`.

    Examples:
        >>> fb.Coulomb(trap=0.25).coupling(6)
        2.0
    """

    strength: Number | None = None
    trap: Number | None = None
    power: ClassVar[int] = -1

    def __post_init__(self) -> None:
        if (self.strength is None) == (self.trap is None):
            raise InputError("A Coulomb interaction takes one of strength and trap.")
        self.coupling(1)

    def coupling(self, n: int) -> Number:
        """The coefficient of r^power for n particles."""
        if self.trap is None:
            return rational("strength", self.strength)
        return float(float(positive("trap", self.trap)) ** -0.5)


@dataclass(frozen=True)
class Dipolar:
    r"""$\phi = \lambda / r^3$.

    Args:
        strength: The coupling $\lambda$, in trap units.

    Returns:
        A pair force, for `System`.

    Examples:
        >>> fb.System(4, interaction=fb.Dipolar(3)).solvable
        False
    """

    strength: Number
    power: ClassVar[int] = -3

    def __post_init__(self) -> None:
        self.coupling(1)

    def coupling(self, n: int) -> Fraction:
        """The coefficient of r^power for n particles."""
        return rational("strength", self.strength)


@dataclass(frozen=True)
class Gaussian:
    r"""$\phi = \lambda \exp(-r^2 / s^2) / (\pi s^2)^{D/2}$ in $D$ dimensions.

    Args:
        strength: The integral $\lambda$ of the potential, in trap units. It is negative for an
            attraction.
        width: The range $s$, in units of sqrt(hbar / m omega).

    Returns:
        A pair force, for `System`.

    Examples:
        >>> round(fb.Gaussian(strength=3, width=0.5).height(2), 4)
        3.8197
    """

    strength: Number
    width: Number

    def __post_init__(self) -> None:
        if abs(rational("strength", self.strength)) > MAX_GAUSSIAN:
            raise InputError(f"The strength of a Gaussian must be within {MAX_GAUSSIAN:g} of 0.")
        if not Fraction(1, MAX_WIDTH) <= positive("width", self.width) <= MAX_WIDTH:
            raise InputError(f"width must be from {1 / MAX_WIDTH:g} to {MAX_WIDTH:g}.")

    def height(self, dim: int) -> float:
        """The value at contact."""
        return float(float(self.strength) * (pi * float(self.width) ** 2) ** (-dim / 2))


@dataclass(frozen=True)
class PairPotential:
    r"""Your own JAX function $\phi(r)$ of one distance, twice differentiable.

    Args:
        function: A function from a distance to an energy, both in trap units.

    Returns:
        A pair force, for `System`.

    Examples:
        >>> import jax.numpy as jnp
        >>> yukawa = fb.PairPotential(lambda r: jnp.exp(-r) / r)
    """

    function: Function

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"function must be a function of r, not {shown(self.function)}.")


Interaction = Harmonic | Coulomb | Dipolar | Gaussian | PairPotential

INTERACTIONS: dict[str, Callable[..., Interaction]] = {
    "harmonic": Harmonic,
    "coulomb": Coulomb,
    "dipolar": Dipolar,
    "gaussian": Gaussian,
}
