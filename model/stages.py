"""A propagator as data: a left-right symmetric list of stages."""

import zlib
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

from fermibeads.model.errors import InputError, rational, shown

Weight = Any  # a Fraction, a SymPy expression or a JAX tracer
MAX_STAGES = 1000
ROUNDING = Fraction(1, 10**12)  # what weights typed as floats may miss an identity by


def weight(name: str, value: Any) -> Weight:
    """Numbers become exact fractions; SymPy expressions and JAX tracers pass through."""
    if getattr(value, "is_Number", False) and not value.is_Rational:
        value = Decimal(str(value)) if value.is_Float else float(value)
    algebraic = _symbolic(value) and not value.is_Rational and value.is_real is not False
    return value if algebraic or is_traced(value) else rational(name, value)


def is_traced(value: Any) -> bool:
    """Whether a value is a JAX tracer, found without importing JAX."""
    return any(base.__name__ == "Tracer" for base in type(value).__mro__)


@dataclass(frozen=True)
class Stage:
    """exp(-kinetic e T) exp(-potential e V - gradient e^3 |grad V|^2), for a step e."""

    kinetic: Weight
    potential: Weight
    gradient: Weight = 0

    def __post_init__(self) -> None:
        for name in ("kinetic", "potential", "gradient"):
            object.__setattr__(self, name, weight(name, getattr(self, name)))


@dataclass(frozen=True)
class Propagator:
    """One step e = tau / steps of imaginary time, as the product of its stages.

    The product starts and ends with a potential factor, so the first stage has kinetic = 0. It
    reads the same backwards, and its kinetic and its potential weights each sum to 1. The ends,
    where the Hamiltonian is measured, carry no gradient term.
    """

    stages: tuple[Stage, ...]
    name: str = "custom"
    parameters: tuple[tuple[str, Weight], ...] = ()

    def __post_init__(self) -> None:
        stages = self.stages
        if not isinstance(stages, list | tuple) or not all(isinstance(s, Stage) for s in stages):
            raise InputError(f"stages must be a list of Stage, not {shown(stages)}.")
        object.__setattr__(self, "stages", tuple(stages))
        if not self.is_exact:
            _check(self.stages)

    @property
    def is_exact(self) -> bool:
        """Whether this is the exact propagator, whose weights depend on the step."""
        return self.name == "exact" and not self.stages

    @property
    def beads(self) -> int:
        """The number of kinetic factors in one step."""
        return max(len(self.stages) - 1, 1)

    def __str__(self) -> str:
        """The spelling on the command line, such as `vb3:t=0.5,v=1.4`."""
        if self.name == "custom":  # a checksum tells stage lists apart, in tables and in seeds
            weights = [str(w) for stage in self.stages for w in vars(stage).values()]
            return f"custom-{zlib.crc32(' '.join(weights).encode()):08x}"
        values = ",".join(f"{name}={spelt(value)}" for name, value in self.parameters)
        return f"{self.name}:{values}" if values else self.name

    def __repr__(self) -> str:
        if self.name == "custom":
            return f"Propagator({self.stages})"
        values = ", ".join(f"{name}={spelt(value)}" for name, value in self.parameters)
        return f"{self.name}({values})"


def spelt(value: Any) -> str:
    """A number as text that reads back exactly: a decimal if it has a short one, else p/q."""
    if isinstance(value, Fraction) and Fraction(Decimal(repr(float(value)))) == value:
        return repr(float(value)).removesuffix(".0")
    return str(value)


def differs(a: Weight, b: Weight) -> bool:
    """Whether two weights are known to differ. Tracers never are."""
    difference: Any = a - b if type(a) is type(b) or _symbolic(a) or _symbolic(b) else Fraction(0)
    if _symbolic(difference):
        difference = difference.cancel()
        return bool(difference.free_symbols or abs(difference) > ROUNDING)
    return isinstance(difference, Fraction) and abs(difference) > ROUNDING


def _symbolic(value: Weight) -> bool:
    return hasattr(value, "is_Rational")


def _check(stages: tuple[Stage, ...]) -> None:
    if not 2 <= len(stages) <= MAX_STAGES:
        raise InputError(f"A propagator has 2 to {MAX_STAGES} stages, not {len(stages)}.")
    if differs(stages[0].kinetic, Fraction(0)):
        raise InputError("The first stage must have kinetic = 0: a step starts with a potential.")
    if differs(stages[0].gradient, Fraction(0)):
        raise InputError("The first and last stage must have gradient = 0: H is measured there.")
    for name, part in (("kinetic", stages[1:]), ("potential", stages), ("gradient", stages)):
        weights = [getattr(stage, name) for stage in part]
        if any(map(differs, weights, reversed(weights))):
            raise InputError(f"The {name} weights must read the same backwards.")
        if name == "kinetic" and any(isinstance(t, Fraction) and t <= 0 for t in weights):
            raise InputError("Every kinetic weight after the first must be positive.")
        exact = all(isinstance(w, Fraction) or _symbolic(w) for w in weights)
        if name != "gradient" and exact and differs(sum(weights), Fraction(1)):
            raise InputError(f"The {name} weights must sum to 1, not {shown(sum(weights))}.")
