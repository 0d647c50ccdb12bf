"""What a run found, under the same names whether it is in memory or was read from a file."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fermibeads.mc.analysis.distributions import Distribution
from fermibeads.mc.analysis.statistics import Estimate
from fermibeads.support.notebook import runs_html

ESTIMATES = ("hamiltonian", "thermodynamic", "sign", "kinetic", "potential")


class Findings:
    """Estimates in trap units. They are NaN while the sign cannot be told from zero."""

    if TYPE_CHECKING:

        def row(self) -> dict[str, Any]: ...
        def _estimate(self, name: str) -> Estimate: ...
        @property
        def _distributions(self) -> Mapping[str, Distribution]: ...

    @property
    def sign(self) -> Estimate:
        """The average sign of the weight."""
        return self._estimate("sign")

    @property
    def hamiltonian(self) -> Estimate:
        """The expectation of H: an upper bound to the ground state, for any propagator."""
        return self._estimate("hamiltonian")

    @property
    def thermodynamic(self) -> Estimate:
        """-d log Z / d tau at a fixed number of steps. NaN for a dressed propagator."""
        return self._estimate("thermodynamic")

    @property
    def kinetic(self) -> Estimate:
        """The kinetic part of the Hamiltonian energy."""
        return self._estimate("kinetic")

    @property
    def potential(self) -> Estimate:
        """The part of the Hamiltonian energy from the trap and the pair force."""
        return self._estimate("potential")

    @property
    def density(self) -> dict[str, Distribution]:
        """Particles per unit volume against radius, for "up" and "down"."""
        return {kind: part for kind, part in self._distributions.items() if "-" not in kind}

    @property
    def pair_distribution(self) -> dict[str, Distribution]:
        """Pairs per unit distance, for "up-up", "up-down" and "down-down"."""
        return {kind: part for kind, part in self._distributions.items() if "-" in kind}

    def __repr__(self) -> str:
        shown = (f"{name}={getattr(self, name)}" for name in (*ESTIMATES[:3], "sweeps", "warnings"))
        return f"{type(self).__name__}(tau={self.row()['tau']:g}, {', '.join(shown)})"

    def _repr_html_(self) -> str:
        return runs_html([self.row()])
