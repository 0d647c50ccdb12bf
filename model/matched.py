"""The matched propagator: the trap's exact links, and a pair action fitted to two particles."""

from dataclasses import dataclass, field

from fermibeads.model.errors import InputError
from fermibeads.model.links import Dual
from fermibeads.model.stages import Factor, Propagator, Stage
from fermibeads.model.system import System


@dataclass(frozen=True)
class Matched(Propagator):
    """One bead a step. It is right for the trace, so its thermodynamic energy is the one to use."""

    stages: tuple[Stage, ...] = field(default=(), init=False, repr=False)
    name: str = field(default="matched", init=False, repr=False)
    is_solvable = False
    max_step = 4
    capacities = 16, 64

    def __post_init__(self) -> None:
        """It has no stages to check."""

    def __repr__(self) -> str:
        return "matched()"

    def check(self, system: System, steps: int) -> None:
        if system.solvable:
            raise InputError("With no pair force or a harmonic one, use the exact propagator.")
        if system.dim == 1 and len(system.species) == 2 and system.interaction:
            raise InputError("The matched propagator takes one spin species in one dimension.")
        if steps < 2:
            raise InputError("The matched propagator takes steps = 2 or more.")

    def factors(self, system: System, e: float, omega: float = 1, axis: int = 0) -> list[Factor]:
        ((weights, link, _),) = Propagator((), "exact").factors(system, e, omega, axis)
        pairs = {"matched pair": Dual(e, 1), "matched gradient": Dual(e * e * e / 24, e * e / 8)}
        one_body = {name: weight for name, weight in weights.items() if name != "pair"}
        return [Factor(one_body | pairs, link)]


def matched() -> Propagator:
    """The propagator of `solve`, for any pair force that is not harmonic.

    Returns:
        A `Propagator` of one bead, which can only be sampled, with two steps or more.

    Examples:
        >>> fb.matched().beads
        1
    """
    return Matched()
