"""A job's plan as plain data that JSON can hold, and back."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from math import inf
from typing import Any

import numpy as np

from fermibeads.mc import Job, Problem, Run, make_plan, recorded
from fermibeads.methods.solving import unsolved
from fermibeads.model import Harmonic, InputError, PairPotential, Propagator, System
from fermibeads.model.arguments import FERMI, as_xi
from fermibeads.model.options import OPTIONS, options_of
from fermibeads.model.parsing import (
    OWN_POTENTIAL,
    format_interaction,
    format_potential,
    format_statistics,
    format_trap,
    parse_interaction,
    parse_list,
    parse_number,
)
from fermibeads.model.stages import format_number
from fermibeads.support.propagator_files import propagator_from_toml, propagator_toml

Inputs = Mapping[str, Any]
Function = Callable[[Any], Any]


def place(
    system: System, tau: float, propagator: Propagator, steps: int, xi: Fraction
) -> dict[str, Any]:
    """The physical point. A user's own potential is recorded by its values, never as code."""
    own = system.interaction
    return {
        "up": system.up,
        "down": system.down,
        "dim": system.dim,
        **format_trap(system),
        **({"exact_field": format_number(system.cyclotron)} if system.has_field else {}),
        "interaction": format_interaction(own),
        **format_statistics(xi),
        "propagator": str(propagator),
        "steps": steps,
        "tau": tau,
        "propagator_name": propagator.name,
        "propagator_toml": propagator_toml(propagator, {}),
        "potential": recorded(own.function) if isinstance(own, PairPotential) else None,
    }


def is_solved(inputs: Inputs) -> bool:
    """Whether a point is one of `solve`, whose 0 steps stand for their limit."""
    return not inputs["steps"]


def is_solvable(inputs: Inputs) -> bool:
    """Whether the system of a point or of a row has exact answers."""
    force = inputs["interaction"]
    return not force.startswith(OWN_POTENTIAL) and isinstance(
        parse_interaction(force), Harmonic | None
    )


def planned(
    system: System, tau: float, propagator: Propagator, steps: int, xi: Fraction, **options: object
) -> Job:
    """The job for a point, before any work is done. This alone tells the kinds of job apart."""
    if steps:
        return Run(make_plan(system, tau, propagator, steps=steps, **options))
    return unsolved(system, tau, propagator if tau == inf else None, xi, **options)


def inputs_of(plan: Problem) -> dict[str, Any]:
    """Everything that decides a job's numbers."""
    inputs = place(plan.system, plan.tau, plan.propagator, plan.steps, plan.xi)
    if propagator_of(inputs) != plan.propagator:
        raise InputError(f"The propagator {plan.propagator} cannot be stored: give it no name.")
    return inputs | options_of(plan)


def job_of(inputs: Inputs, function: Function | None = None) -> Job:
    """The inverse of `inputs_of`. `function` is the user's own potential, if there was one."""
    options = {name: inputs[name] for name in ("steps", *OPTIONS)}
    point = system_of(inputs, function), inputs["tau"], propagator_of(inputs)
    return planned(*point, xi=xi_of(inputs), **options)


def xi_of(inputs: Inputs) -> Fraction:
    """The stored weight of an exchange."""
    return as_xi(inputs.get("statistics", FERMI))


def frequencies_of(inputs: Inputs) -> str:
    """As a table spells them. Points of the unit trap do not record them."""
    return str(inputs.get("frequencies", ",".join("1" * inputs["dim"])))


def interaction_of(inputs: Inputs) -> str:
    """What a table calls the stored interaction."""
    own = inputs["potential"]
    return str(inputs["interaction"]) if own is None else format_potential(own)


def propagator_of(inputs: Inputs) -> Propagator:
    """The stored propagator. It needs no file."""
    stored, name = propagator_from_toml(inputs["propagator_toml"]), inputs["propagator_name"]
    return stored if stored.name == name else replace(stored, name=name)


def system_of(inputs: Inputs, function: Function | None = None) -> System:
    """The stored system. A user's own potential must be given again, and be the same."""
    particles = inputs["up"], inputs["down"], inputs["dim"]
    axes = parse_list("frequencies", inputs["frequencies"]) if "frequencies" in inputs else None
    if inputs["potential"] is None:
        field = parse_number("field", inputs.get("exact_field", "0"))
        force = parse_interaction(inputs["interaction"])
        return System(*particles, force, frequencies=axes, field=field)
    if function is None:
        raise InputError(
            "This run has a pair potential of your own, and a file holds no code: "
            "continue it from Python, with resume(path, potential=function)."
        )
    if not np.allclose(recorded(function), inputs["potential"], 1e-10, 1e-300, equal_nan=True):
        raise InputError("potential is not the function that this run began with: give that one.")
    return System(*particles, PairPotential(function), frequencies=axes)
