"""The particles, their trap and the force between them."""

from dataclasses import dataclass
from fractions import Fraction

from fermibeads.model.errors import InputError, require, shown, whole
from fermibeads.model.interactions import Harmonic, Interaction
from fermibeads.model.tracing import Tree

MAX_PARTICLES = 100_000  # of one species; each method states its own, lower limit
MAX_DIM = 100


@dataclass(frozen=True)
class System(Tree):
    """`up` and `down` fermions in an isotropic harmonic trap, with hbar = m = omega = 1."""

    up: int = 0
    down: int = 0
    dim: int = 2
    interaction: Interaction | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "down", whole("down", self.down, 0, MAX_PARTICLES))
        up_name = "up" if self.down else "n (or up)"
        least = 0 if self.down else 1
        object.__setattr__(self, "up", whole(up_name, self.up, least, MAX_PARTICLES))
        object.__setattr__(self, "dim", whole("dim", self.dim, 1, MAX_DIM))
        if not isinstance(self.interaction, Interaction | None):
            raise InputError(
                "interaction must be Harmonic, Coulomb, Dipolar, PairPotential or None, "
                f"not {shown(self.interaction)}."
            )
        if self.solvable:
            _ = self.frequency_squared  # refuses a repulsion that unbinds

    @property
    def n(self) -> int:
        """The number of particles."""
        return self.up + self.down

    @property
    def species(self) -> tuple[int, ...]:
        """The sizes of the spin species that are present."""
        return tuple(size for size in (self.up, self.down) if size)

    @property
    def solvable(self) -> bool:
        """Whether the energies are known exactly: no pair force, or a harmonic one."""
        return isinstance(self.interaction, Harmonic | None)

    @property
    def frequency_squared(self) -> Fraction:
        """omega^2 = 1 + 2 n strength of the relative motion; the centre of mass keeps 1.

        It is a tracer if the coupling is one, and then NaN unless it is positive.
        """
        if self.interaction is None:
            return Fraction(1)
        if not isinstance(self.interaction, Harmonic):
            raise InputError(
                f"A {type(self.interaction).__name__} interaction has no exact answer: "
                "use a harmonic interaction or none, or sample this system."
            )
        squared = self.interaction.frequency_squared(self.n)
        bound: Fraction = squared * require(
            squared > 0,
            lambda: (
                f"This repulsion unbinds the trap: for {self.n} particles the harmonic strength "
                f"must be above -1/{2 * self.n}."
            ),
        )
        return bound

    def _branches(self) -> tuple[str, ...]:
        return ("interaction",) if isinstance(self.interaction, Harmonic) else ()
