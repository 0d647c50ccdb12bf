"""The harmonic trap, V = sum_d stiffness_d x_d^2 / 2."""

from dataclasses import dataclass
from typing import TypeVar

import jax
import numpy as np

from fermibeads.mc.backend.arrays import Bead, Derivatives, by_axis, dot, total
from fermibeads.model import System

A = TypeVar("A")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Trap:
    squares: np.ndarray | None = None  # of the frequencies, unless all are 1

    @classmethod
    def of(cls, system: System) -> "Trap":
        return cls(None if system.has_unit_trap else np.array(system.axes, float) ** 2)

    @property
    def stiffness(self) -> np.ndarray:
        """Of its quadratic part, by axis, or one for all axes."""
        return np.ones(1) if self.squares is None else self.squares

    def gradient(self, x: A) -> A:
        gradient: A = x if self.squares is None else by_axis(self.squares, x)
        return gradient

    def on_bead(self, x: Bead) -> Derivatives:
        """Summed over the particles."""
        gradient = self.gradient(x)
        value = total(dot(x, gradient)) / 2
        laplacian = len(x) if self.squares is None else self.squares.sum()
        return Derivatives(value, gradient, 0 * value + laplacian * x.shape[1])
