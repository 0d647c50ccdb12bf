"""What a job found, under the same names whether it is in memory or was read from a file."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import fields
from math import nan
from typing import cast

from fermibeads.mc.analysis.distributions import Distribution
from fermibeads.mc.analysis.statistics import Estimate
from fermibeads.model.rows import Row
from fermibeads.support.notebook import runs_html


def estimated(name: str) -> Estimate:
    """An attribute of `Findings`: the estimate of this name."""
    return cast(Estimate, property(lambda self: self._estimate(name)))


class Findings(ABC):
    """Estimates in trap units, distributions, and a row. What is not known is NaN."""

    @abstractmethod
    def row(self) -> Row:
        """The inputs and results as one flat row of a table."""

    @property
    def _distributions(self) -> Mapping[str, Distribution]:
        return {}

    def _estimate(self, name: str) -> Estimate:
        keys = (f"{name}_{part.name}".removesuffix("_mean") for part in fields(Estimate))
        return Estimate(*map(self.row().get, keys, [nan] * 5))

    @property
    def density(self) -> dict[str, Distribution]:
        """Particles per unit volume against radius, for "up" and "down"."""
        return {kind: part for kind, part in self._distributions.items() if kind in ("up", "down")}

    @property
    def density_map(self) -> dict[str, Distribution]:
        """Particles per unit area of the plane, for "up" and "down", unless the trap is round."""
        return self._ending(" map")

    @property
    def conditional_density(self) -> dict[str, Distribution]:
        """The same for the other particles, while one is at the point `fix_at` of `solve`."""
        return self._ending(" conditional")

    def _ending(self, end: str) -> dict[str, Distribution]:
        parts = self._distributions.items()
        return {kind.removesuffix(end): part for kind, part in parts if kind.endswith(end)}

    @property
    def pair_distribution(self) -> dict[str, Distribution]:
        """Pairs per unit distance, for "up-up", "up-down" and "down-down"."""
        return {kind: part for kind, part in self._distributions.items() if "-" in kind}

    def __repr__(self) -> str:
        row = self.row()
        names = (
            ["energy"] if "energy" in row else ["hamiltonian", "thermodynamic", "sign", "sweeps"]
        )
        names += ["free_energy", "entropy", "heat_capacity"] if "free_energy" in row else []
        shown = (f"{name}={getattr(self, name)}" for name in (*names, "warnings"))
        return f"{type(self).__name__}(tau={row['tau']:g}, {', '.join(shown)})"

    def _repr_html_(self) -> str:
        return runs_html([self.row()])
