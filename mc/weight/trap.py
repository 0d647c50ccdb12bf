"""The trap. The terms of the action and the observables ask it for nothing but what is here."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax
import numpy as np
from jax import Array

from fermibeads.mc.backend.arrays import by_axis, dot, total
from fermibeads.mc.backend.shapes import Bead, PerChain
from fermibeads.model import System

Positions = Annotated[Array, "axis ... chain"]


class Derivatives(NamedTuple):
    """A function of one bead's configuration, with its derivatives."""

    value: PerChain
    gradient: Bead
    laplacian: PerChain


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Trap:
    """The harmonic one, V = sum_d stiffness_d x_d^2 / 2. Another overrides what differs."""

    squares: np.ndarray | None = None  # of the frequencies, unless all are 1

    @classmethod
    def of(cls, system: System) -> "Trap":
        return cls(None if system.has_unit_trap else np.array(system.axes, float) ** 2)

    @property
    def stiffness(self) -> np.ndarray:
        """Of its quadratic part, by axis, or one for all axes."""
        return np.ones(1) if self.squares is None else self.squares

    def value(self, x: Positions) -> Array:
        return dot(x, self.gradient(x)) / 2

    def gradient(self, x: Positions) -> Positions:
        return x if self.squares is None else by_axis(self.squares, x)

    def laplacian(self, x: Positions) -> Array | float:
        return len(x) if self.squares is None else self.squares.sum()

    def on_bead(self, x: Bead) -> Derivatives:
        """Summed over the particles."""
        value = self.value(x)
        return Derivatives(total(value), self.gradient(x), total(0 * value + self.laplacian(x)))
