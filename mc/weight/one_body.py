"""One electron in a trap with unequal frequencies or a field: the states of Fock and Darwin.

The ground state is exp(-x A x / 2). With s^2 = (omega_x + omega_y)^2 + field^2, the plane has
A_dd = s omega_d / (omega_x + omega_y) and A_xy = i field (A_xx - A_yy) / 2s. The other states are
that times the polynomials of an oscillator in u_d = sqrt(A_dd) x_d, whose quanta the field mixes.
"""

from typing import Annotated, NamedTuple

import numpy as np

from fermibeads.mc.backend.shapes import Numbers
from fermibeads.mc.weight.fillings import lowering
from fermibeads.model import System


class OneBody(NamedTuple):
    """In units of `frequency`, which makes the product of the A_dd 1. The field is not negative."""

    frequency: float
    gaussian: Annotated[Numbers, "axis axis"]  # A
    stiffness: Annotated[Numbers, "axis"]  # with the diamagnetic term
    field: float

    @classmethod
    def of(cls, system: System) -> "OneBody":
        a, field = np.array(system.axes, float), abs(float(system.cyclotron))
        s = np.hypot(a[:2].sum(), field)
        a[:2] *= s / a[:2].sum()
        unit, gaussian = float(a[0] * (a / a[0]).prod() ** (1 / len(a))), np.diag(a + 0j)
        gaussian[0, 1] = gaussian[1, 0] = 1j * field * (a[0] - a[1]) / (2 * s)
        stiffness = np.array(system.stiffnesses, float)
        return cls(unit, gaussian / unit, stiffness / unit**2, np.float64(field / unit))

    @property
    def scales(self) -> Annotated[np.ndarray, "axis"]:
        return np.asarray(self.gaussian.diagonal().real ** 0.5)

    def modes(self, circular: bool) -> tuple[np.ndarray, Annotated[np.ndarray, "axis mode"]]:
        """Their frequencies, and the quanta of each axis in them. Those of y lack their factor i.

        The first mode turns in the sense that the field favours. `circular` ones have a definite
        angular momentum even without a field.
        """
        a = self.scales**2
        h, turn = np.diag(a), np.pi / 4
        h[0, 1] = h[1, 0] = -self.field * np.sqrt(a[0] * a[1]) / a[:2].sum()
        if not circular:
            turn = np.arctan2(-2 * h[0, 1], a[1] - a[0]) / 2 if self.field else 0
        vectors = np.eye(len(a))
        vectors[:2, :2] = [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
        return (vectors.T @ h @ vectors).diagonal(), vectors


def orbitals_of(vectors: np.ndarray, quanta: np.ndarray) -> Annotated[np.ndarray, "state orbital"]:
    """Those with these quanta in each mode, likewise without the factors i."""
    raising = np.einsum("dk,dst->kts", vectors, lowering(quanta.sum(axis=1).max(), len(vectors)))
    columns = []
    for numbers in quanta:
        column = np.eye(raising.shape[1])[0]
        for mode in np.repeat(range(len(numbers)), numbers):
            column = raising[mode] @ column
        columns.append(column / np.linalg.norm(column))
    return np.array(columns).T
