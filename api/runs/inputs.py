"""The one codec between a `Point` and its inputs, which are the plain data that a file stores."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from math import inf
from typing import NamedTuple

import numpy as np

from fermibeads.mc import Job, Point, Run, make_plan, recorded
from fermibeads.methods.solving import solution_for
from fermibeads.model import (
    Dressed,
    Harmonic,
    InputError,
    PairPotential,
    Propagator,
    System,
    matched,
    parsing,
)
from fermibeads.model.arguments import FERMI, as_xi
from fermibeads.model.confinements import Confinement, OwnConfinement, Tabulated, as_confinement
from fermibeads.model.errors import one_of
from fermibeads.model.interactions import Function as Function
from fermibeads.model.options import OPTIONS, options_of
from fermibeads.model.potential_files import confinements_from
from fermibeads.model.rows import Row
from fermibeads.model.splines import Spline
from fermibeads.model.units import Units
from fermibeads.support.propagator_files import propagator_from_toml, propagator_toml

Inputs = Row
# These fields of a point are among its inputs only if they differ from their defaults.
_OPTIONAL = (
    *("angular_momentum", "ground_method", "backflow", "extra_spins"),
    *("fields", "thermodynamics", "fix_at"),
)
ANY = "any"  # This is the input `spin` of a ground state whose total spin is free.


class Code(NamedTuple):
    """The user's own functions. No file holds them, so they must be given again to resume it."""

    potential: Function | None = None
    confinement: Function | None = None


NO_CODE = Code()


def _sampling(point: Point) -> Job:
    where = point.system, point.tau, point.propagator
    return Run(make_plan(*where, steps=point.steps, statistics=point.xi, **options_of(point)))


JOBS: dict[str, Callable[[Point], Job]] = {"sample": _sampling, "solve": solution_for}


def planned(point: Point) -> Job:
    """The job for a point, before any work is done."""
    return JOBS[one_of("method", point.method, JOBS)](point)


def place(point: Point) -> Inputs:
    """The inputs of a point without its options. A user's function is recorded by its values.

    All points have the same required keys, so one of `solve` is written with 0 steps of the
    propagator that its method uses.
    """
    system, force = point.system, point.system.interaction
    propagator = point.propagator or point.start or (Dressed() if point.tau == inf else matched())
    given = {k: x for k in _OPTIONAL if (x := getattr(point, k)) != getattr(Point, k)}
    return {
        **point.columns(),
        **({"exact_field": parsing.format_number(system.cyclotron)} if system.has_field else {}),
        "interaction": parsing.format_interaction(force),
        "propagator": str(propagator),
        "steps": point.steps or 0,
        "tau": point.tau,
        "method": point.method,
        **{name: list(x) if isinstance(x, tuple) else x for name, x in given.items()},
        **_spin(point),
        "propagator_name": propagator.name,
        "propagator_toml": propagator_toml(propagator, {}),
        "potential": recorded(force.function) if isinstance(force, PairPotential) else None,
        **_confinement(system.confinement),
    }


def inputs_of(point: Point) -> Inputs:
    """Everything that decides the numbers of a point, as data that JSON can hold."""
    inputs, given = place(point), point.propagator or point.start
    if given and propagator_of(inputs) != given:
        raise InputError(f"The propagator {given} cannot be stored: give it no name.")
    return inputs | options_of(point)


def point_of(inputs: Inputs, code: Code = NO_CODE) -> Point:
    """The point whose inputs these are."""
    names = "tau", "method", "detuning", *_OPTIONAL, *OPTIONS
    given = {name: inputs[name] for name in names if name in inputs}
    given |= {name: tuple(x) for name, x in given.items() if isinstance(x, list)}
    if inputs["steps"]:
        given |= {"propagator": propagator_of(inputs), "steps": inputs["steps"]}
    elif inputs["tau"] == inf and xi_of(inputs) == FERMI:
        spin = inputs.get("spin", abs(inputs["up"] - inputs["down"]) / 2)
        given |= {"spin": None if spin == ANY else spin, "start": propagator_of(inputs)}
    return Point(system=system_of(inputs, code), xi=xi_of(inputs), **given)


def system_of(inputs: Inputs, code: Code = NO_CODE) -> System:
    """The stored system. A user's own functions must be given again, and be the same."""
    force, axes = inputs["interaction"], inputs.get("frequencies")
    if inputs["potential"] is not None:
        function = _given_again("potential", "a pair potential", code.potential)
        _check_values("potential", recorded(function), inputs["potential"])
        force = PairPotential(function)
    return System(
        inputs["up"],
        inputs["down"],
        inputs["dim"],
        force,
        frequencies=axes and parsing.parse_list("frequencies", axes),
        field=parsing.parse_number("field", inputs.get("exact_field", "0")),
        confinement=_confinement_of(inputs, code),
        units=Units.of(inputs),
    )


def propagator_of(inputs: Inputs) -> Propagator:
    """The stored propagator, which needs no file of its own."""
    stored, name = propagator_from_toml(inputs["propagator_toml"]), inputs["propagator_name"]
    return stored if stored.name == name else replace(stored, name=name)


def xi_of(inputs: Inputs) -> Fraction:
    """The stored weight of an exchange."""
    return as_xi(inputs.get("statistics", FERMI))


def frequencies_of(inputs: Inputs) -> str:
    """The frequencies as a table writes them. A point in the unit trap does not record them."""
    return str(inputs.get("frequencies", ",".join("1" * inputs["dim"])))


def interaction_of(inputs: Inputs) -> str:
    """The name that a table gives to the stored interaction."""
    values = inputs["potential"]
    return str(inputs["interaction"]) if values is None else parsing.format_potential(values)


def is_solved(inputs: Inputs) -> bool:
    """Whether the point is one of `solve`."""
    return bool(inputs["method"] == "solve")


def is_solvable(inputs: Inputs) -> bool:
    """Whether the system of a point or of a row has closed forms."""
    force = inputs["interaction"]
    return (
        "confinement" not in inputs
        and not force.startswith(parsing.OWN_POTENTIAL)
        and isinstance(parsing.parse_interaction(force), Harmonic | None)
    )


def _spin(point: Point) -> Inputs:
    """The input `spin`. It is left out where it is the least that the electrons allow."""
    system, spin = point.system, point.spin
    if spin is None:
        has_choice = len(system.species) == 2 and system.interaction and not system.solvable
        return {"spin": ANY} if point.tau == inf and has_choice else {}
    return {"spin": spin} if 2 * spin != abs(system.up - system.down) else {}


def _confinement(confinement: object) -> Inputs:
    """The inputs that say what the name of a confinement does not."""
    if isinstance(confinement, Tabulated) and confinement.points:
        axes, values = confinement.points
        return {"table_points": [[x.tolist() for x in axes], values.tolist(), confinement.tilt]}
    if isinstance(confinement, Tabulated):
        return {"table": [*(part.tolist() for part in confinement.spline), confinement.tilt]}
    if isinstance(confinement, OwnConfinement):
        return {"confinement_values": confinement.recorded}
    return {}


def _confinement_of(inputs: Inputs, code: Code) -> Confinement | None:
    """The stored confinement. Its parameters are in trap units, whatever the system's units."""
    if "table_points" in inputs:
        *points, tilt = inputs["table_points"]
        return Tabulated(*points).tilted(tilt)
    if "table" in inputs:
        *spline, tilt = inputs["table"]
        return Tabulated.of(Spline(*map(np.array, spline)), tilt)
    if "confinement_values" in inputs:
        function = _given_again("confinement", "a confinement", code.confinement)
        own = as_confinement(function, inputs["dim"])
        _check_values("confinement", getattr(own, "recorded", np.nan), inputs["confinement_values"])
        return own
    return confinements_from(inputs["confinement"], Units())[0] if "confinement" in inputs else None


def _given_again(name: str, what: str, function: Function | None) -> Function:
    """The user's function for the argument `name` of `resume`, which must not be missing."""
    if function is None:
        raise InputError(
            f"This run has {what} of your own, and a file holds no code: "
            f"continue it from Python, with resume(path, {name}=function)."
        )
    return function


def _check_values(name: str, values: list[float] | float, stored: list[float]) -> None:
    """Refuses a function whose values differ from the stored ones by more than rounding."""
    if not np.allclose(values, stored, 1e-10, 1e-300, equal_nan=True):
        raise InputError(f"{name} is not the function that this run began with: give that one.")
