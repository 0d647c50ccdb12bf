"""Runs that cannot work, and why."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import jax.numpy as jnp
import numpy as np

from fermibeads.mc.backend import check_room
from fermibeads.mc.backend.arrays import float64
from fermibeads.mc.weight import Action, Force, Shape
from fermibeads.model import Coulomb, Dipolar, InputError, Propagator, System

MAX_PARTICLES = 2000
MAX_ELECTRONS = 300  # of a ground state
MAX_GROUND_STRENGTH = 100  # likewise, in the units of its trap
MAX_STRENGTH = 10**16
MAX_BEADS = 4096
MAX_FREQUENCY = 1000
MIN_STEP = 1e-6
MAX_EXACT_STEP = 100


def fastest(system: System) -> float:
    """The highest frequency, or 1."""
    if not Fraction(1, MAX_FREQUENCY) <= min(system.axes) <= max(system.axes) <= MAX_FREQUENCY:
        raise InputError(
            f"For sampling, each frequency must be from {1 / MAX_FREQUENCY:g} to {MAX_FREQUENCY}."
        )
    shift: Any = max(system.frequency_squared - 1, 0) if system.solvable else 0
    if shift > MAX_STRENGTH:
        raise InputError(
            f"For sampling, the pairs' frequency must be at most {MAX_STRENGTH**0.5:g}."
        )
    return math.sqrt(max(max(system.axes) ** 2 + shift, 1))


def check_size(system: System, propagator: Propagator, tau: float, steps: int) -> None:
    """Refuses what lies past the sampler's limits."""
    if system.n > MAX_PARTICLES:
        raise InputError(f"n must be at most {MAX_PARTICLES} for sampling, not {system.n}.")
    if steps * propagator.beads > MAX_BEADS:
        most = MAX_BEADS // propagator.beads
        raise InputError(
            f"steps must be at most {most} for sampling, which takes {MAX_BEADS} beads."
        )
    force = system.interaction
    strength: Any = force.coupling(system.n) if isinstance(force, Coulomb | Dipolar) else 0
    if abs(strength) > MAX_STRENGTH:
        raise InputError(f"For sampling, the strength must be at most {MAX_STRENGTH:g}.")
    longest = MAX_EXACT_STEP if propagator.is_exact else propagator.max_step
    low, high = MIN_STEP, longest / fastest(system)
    if not low <= tau / steps <= high:
        raise InputError(
            f"tau / steps must be from {low:g} to {high:g} for sampling, not {tau / steps:g}."
        )


def check_memory(shape: Shape, chains: int) -> None:
    """Refuses a run that would need more than half of the memory that it may use."""
    matrices = (
        4 * len(shape.species) * (shape.capacity if shape.is_shared else shape.links)
        + 8 * shape.sides
    ) * max(shape.species) ** 2
    vectors = (10 * shape.capacity + 30) * (shape.dim + 1) * shape.n + 100 * shape.beads
    paths = shape.beads * shape.dim * shape.n
    check_room(8 * chains * (matrices + vectors + 12_000), 8 * chains * (paths + 12_000))


def check_ground(system: System) -> None:
    """Refuses a system whose ground state cannot be projected."""
    if not isinstance(force := system.interaction, Coulomb) or system.dim not in (2, 3):
        raise InputError(
            "At tau = inf solve takes Coulomb dots in two or three dimensions, and solvable "
            "systems: give this one a finite tau."
        )
    if not system.is_round:
        raise InputError(
            "At tau = inf a dot must be round: give equal frequencies, or a finite tau."
        )
    fastest(system)  # refuses a frequency past the limits
    most = MAX_GROUND_STRENGTH * float(system.axes[0]) ** 0.5
    if not 0 < (strength := force.coupling(system.n)) <= most:
        raise InputError(
            f"At tau = inf the Coulomb strength must be from 0 to {most:g}, not "
            f"{float(strength):g}."
        )
    if system.n > MAX_ELECTRONS:
        raise InputError(f"n must be at most {MAX_ELECTRONS} at tau = inf, not {system.n}.")


def check_normalisable(system: System, propagator: Propagator, action: Action) -> None:
    """Refuses a weight whose integral diverges, at contact or far away."""
    force = action.force
    shifts = [0.0, float(system.frequency_squared - 1)] if system.solvable else [0.0]
    if callable(force.law):
        singular, growth = _probe(force, system)
        shifts.append(2 * system.n * growth)
    else:
        singular = force.law is not None and force.law < 0
    if singular and force.coupling < 0:
        raise InputError(
            "An attractive singular force collapses the paths: make strength positive."
        )
    if singular and not (action.is_bounded or _repels(action)):
        raise InputError(
            f"The propagator {propagator} cannot be normalised with a singular repulsion: its "
            "end weight must be positive and no other negative (for bb3, t above 0.2114)."
        )
    if callable(force.law) and min(system.axes) ** 2 + min(shifts) <= 0:
        raise InputError("This pair potential unbinds the trap: it falls as fast as -r^2 / 2n.")
    if not all(_confines(action, shift) for shift in shifts):
        raise InputError(
            f"The propagator {propagator} cannot be normalised at this tau, as its negative "
            "weights undo the trap: use more steps or other parameters."
        )


def _repels(action: Action) -> bool:
    """Whether the action keeps two particles apart where H is measured, and draws them nowhere."""
    unit, r = replace(action, force=replace(action.force, coupling=1.0)), np.array([1e-12])
    with np.errstate(all="ignore"):
        beads = [unit.at_contact(m, r, True) for m in range(action.shape.beads_per_step)]
    return not (beads[0].gradient >= 0 or any(bead.value < -1e-9 for bead in beads))


def _confines(action: Action, shift: float) -> bool:
    """Whether the Gaussian part is positive definite. The softest mode repeats with each step."""
    curvature = action.curvature(shift)
    form = action.precision(curvature[: action.shape.beads_per_step])
    return bool(curvature.min() >= 0 or np.linalg.eigvalsh(form).min() > 0)


def _probe(force: Force, system: System) -> tuple[bool, float]:
    """Whether a user's pair potential is singular at contact, and its limit of phi / r^2."""
    r = np.geomspace(1e-6, 1e3, 200_001)
    with float64():
        value, slope, curvature = map(np.asarray, force(jnp.asarray(r**2)))
    first = slope * r
    if not np.isfinite(value + first + curvature)[r > 1e-3].all():
        raise InputError("The pair potential and two derivatives must be finite at r > 0.")
    for part, derivative in ((value, first), (first, curvature)):
        missed = np.abs(np.diff(part) - np.diff(r) * (derivative[1:] + derivative[:-1]) / 2)
        if any(missed > 1e-3 * (np.abs(part[1:]) + np.abs(part[:-1])) + 1e-6):
            raise InputError(
                "The pair potential has a step or a kink: make it twice differentiable."
            )
    singular = not abs(first[0] * r[0]) < 1e-3 * (1 + abs(value[0]))
    if singular and first[0] > 0:
        raise InputError("An attractive singular force collapses the paths: soften it at r = 0.")
    if not singular and abs(first[0]) > 1e-2 and system.dim == 1 and len(system.species) == 2:
        raise InputError(
            "In one dimension two species need a pair potential that is flat at r = 0."
        )
    return singular, float(value[-1] / r[-1] ** 2)
