"""Checks of the arguments that several methods share."""

from collections.abc import Sequence
from fractions import Fraction
from math import inf
from typing import Any

from fermibeads.model.errors import InputError, one_of, rational, shown, untraced, whole
from fermibeads.model.parsing import Reader, build, parse_number, parse_parameters
from fermibeads.model.propagators import PROPAGATORS, exact
from fermibeads.model.stages import Propagator, rebuilt, weights_of
from fermibeads.model.system import System
from fermibeads.model.tracing import Scalar

Statistics = str | float | Fraction  # "fermi", "bose", "xi=0.3", or the number xi
Temperature = str | Sequence[str] | None  # "4K", a range "1K:4K:7", or a list of these

ESTIMATORS = ("hamiltonian", "thermodynamic")
MAX_STEPS = 10**9
MAX_ANGULAR_MOMENTUM = 1000
FERMI, BOSE = Fraction(-1), Fraction(1)


def as_system(system: object, *, traced: bool = False, symbolic: bool = False) -> System:
    """The system, if it is a `System` of plain numbers, or `traced` or `symbolic` where allowed."""
    if not isinstance(system, System):
        raise InputError(f"system must be a System, such as System(6), not {shown(system)}.")
    if (symbols := system.symbols) and not symbolic:
        raise InputError(
            f"This method needs a number for the symbol {shown(min(map(str, symbols)))}: the "
            "functions of fermibeads.symbolic take symbols."
        )
    if not traced:
        untraced("The trap", system.axes, system.cyclotron)
        untraced("The harmonic coupling", system.solvable and system.frequency_squared)
    return system


def numbers_of(system: System) -> tuple[Scalar, ...]:
    """All the numbers of a solvable system that JAX can trace."""
    return system.frequency_squared, *system.axes, system.cyclotron


def sampled(system: object, xi: Fraction = FERMI) -> System:
    """The system, if Monte Carlo can take this weight of an exchange."""
    checked = as_system(system)
    if xi != FERMI and checked.has_field:
        raise InputError(
            "In a field only fermions can be sampled: leave out the field or the statistics, or "
            "use solve or thermo with harmonic pairs or none."
        )
    return checked


def solvable(system: object, *, traced: bool = False, symbolic: bool = False) -> System:
    """The system, if its energies are known exactly. Only the kernels can take a `traced` one."""
    checked = as_system(system, traced=traced, symbolic=symbolic)
    _ = checked.frequency_squared  # refuses any other force
    return checked


def as_propagator(propagator: object, *, traced: bool = False) -> Propagator:
    """The propagator of this name or value, if the exact methods can take it."""
    chosen = any_propagator(propagator, traced=traced)
    if not chosen.is_solvable:
        raise InputError(f"The {chosen.name} propagator has no exact energy: sample it.")
    return chosen


def propagator_for(system: System, propagator: object, *, traced: bool = False) -> Propagator:
    """The propagator, if the exact methods can take it for this system. A field allows no
    stages.
    """
    chosen = as_propagator(propagator, traced=traced)
    if system.has_field and not chosen.is_exact:
        raise InputError(f"In a field only the exact propagator is defined, not {chosen.name}.")
    return chosen


def any_propagator(propagator: object, *, traced: bool = False) -> Propagator:
    """A `Propagator` from itself or its name. None stands for the exact one."""
    if isinstance(propagator, str):
        return parse_propagator(propagator)
    if not isinstance(propagator, Propagator | None):
        raise InputError(f"propagator must be one such as pa() or bb3(), not {shown(propagator)}.")
    chosen = rebuilt(propagator or exact())
    if not traced:
        untraced("The propagator", weights_of(chosen))
    return chosen


def default_propagator(system: System) -> str:
    """The name of the propagator for sampling when only the steps are given."""
    return "exact" if system.has_field else "pa"


def own_tau(propagator: Propagator) -> float:
    """The tau that a dressed propagator was tuned for, which is used when none is given."""
    if not hasattr(propagator, "tau"):
        raise InputError(f"Give tau: the propagator {propagator} has none of its own.")
    return float(propagator.tau)


def as_steps(steps: object) -> int:
    """The checked number of times that the propagator repeats."""
    return whole("steps", steps, 1, MAX_STEPS)


def as_angular_momentum(angular_momentum: object) -> int:
    """A checked angular momentum, in units of hbar."""
    return whole("angular_momentum", angular_momentum, -MAX_ANGULAR_MOMENTUM, MAX_ANGULAR_MOMENTUM)


def as_spin(spin: object) -> Fraction:
    """A total spin, from a number or a text such as "3/2"."""
    value = parse_number("spin", spin) if isinstance(spin, str) else rational("spin", spin)
    if value < 0 or (2 * value).denominator != 1:
        raise InputError(f"spin must be one of 0, 1/2, 1, 3/2 and so on, not {shown(spin)}.")
    return value


def as_estimator(estimator: object) -> str:
    """The checked name of an estimator of the energy."""
    return one_of("estimator", estimator, ESTIMATORS)


def as_xi(statistics: object) -> Fraction:
    """The weight of an exchange, from "fermi", "bose", "xi=0.3" or a number."""
    if not isinstance(statistics, str):
        xi = rational("statistics", statistics)
    elif any(map(str.isdigit, statistics)):
        name, _, number = statistics.rpartition("=")
        xi = parse_number(one_of("parameter of statistics", name or "xi", ["xi"]), number)
    else:
        name = one_of("statistics", statistics, ("fermi", "bose", "xi=NUMBER"))
        xi = {"fermi": FERMI, "bose": BOSE}.get(name) or parse_number("xi", statistics)
    if abs(xi) > 1:
        raise InputError(f"statistics must have xi from -1 to 1, not {shown(xi)}.")
    return xi


def parse_propagator(text: str, read: Reader = parse_number) -> Propagator:
    """A propagator from text such as `bb3:t=0.25`."""
    return build("propagator", PROPAGATORS, text, read)


def parse_family(text: str) -> tuple[str, dict[str, Fraction]]:
    """The name of a propagator, and those of its parameters that the text gives."""
    return parse_parameters("propagator", PROPAGATORS, text)


def inverse_temperatures(
    system: System, tau: Any, temperature: Temperature, cold: bool = False
) -> Any:
    """`tau`, or the tau of a temperature such as "4K", or a list for a range or a list of them.

    Zero temperature is refused unless the method takes it, which `cold` says.
    """
    if temperature is None:
        return tau
    if tau is not None:
        raise InputError("Give either tau or temperature.")
    units = as_system(system, traced=True).units
    texts = temperature if isinstance(temperature, list | tuple) else [temperature]
    taus = [tau for text in texts for tau in units.taus(str(text))]
    if inf in taus and not cold:
        raise InputError("--temperature must be positive here: solve takes 0K.")
    return taus[0] if len(taus) == 1 and isinstance(temperature, str) else taus


def inverse_temperature(
    system: System, tau: Any, temperature: Temperature, cold: bool = False
) -> Any:
    """`tau`, or the tau of one temperature such as "4K"."""
    found = inverse_temperatures(system, tau, temperature, cold)
    if temperature is not None and isinstance(found, list):
        raise InputError("This takes one temperature: for several use a study, or a loop.")
    return found
