"""The plan of a path-integral run: its defaults, and the refusal of runs that cannot work."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np

from fermibeads.mc.backend import check_room
from fermibeads.mc.chains import stream_of
from fermibeads.mc.hamiltonian.forces import meet_on_a_line
from fermibeads.mc.job import Point, seed_of
from fermibeads.mc.pimc.action import Action, Shape, build_action
from fermibeads.mc.pimc.matched import as_matched
from fermibeads.mc.pimc.step_errors import resolves
from fermibeads.model import Coulomb, Dipolar, InputError, Propagator, System, bb3, exact, matched
from fermibeads.model.arguments import (
    FERMI,
    Statistics,
    any_propagator,
    as_steps,
    as_xi,
    default_propagator,
    own_tau,
    sampled,
)
from fermibeads.model.errors import positive
from fermibeads.model.options import MIN_CHAINS, Options, options_of
from fermibeads.model.rows import Row, format_statistics

DEFAULT_SWEEPS = 1000
TARGET_SWEEPS = 1_000_000  # This caps the way to a target error, unless the user gives a cap.
# The default steps are in units of the fastest motion. Longer ones err, and shorter ones cost sign.
DEFAULT_STEPS = {"matched": 0.5, "bb3": 1.5, "exact": 0.2}
# A group has enough chains that the fixed cost of an operation is small beside its work. A path of
# up to SMALL_PATH beads times particles does little work, and so gets the larger group.
GROUP, LARGE_GROUP, SMALL_PATH = 64, 256, 24
# Beyond these limits the memory or the range of floats runs out, and a run is refused.
MAX_PARTICLES, MAX_BEADS = 2000, 4096
MAX_STRENGTH, MAX_FREQUENCY = 10**16, 1000
MIN_STEP, MAX_EXACT_STEP = 1e-6, 100


@dataclass(frozen=True, kw_only=True)
class Plan(Point):
    """A point at a fixed number of beads, with every choice of the sampler filled in."""

    propagator: Propagator
    steps: int
    seed: int
    chains: int
    warmup: int
    largest_group: int = LARGE_GROUP
    warmup_seconds: float = math.inf  # After so long a warm-up ends, whether it has settled or not.

    @cached_property
    def action(self) -> Action:
        """The action, whose exponential weighs a path."""
        return build_action(self.system, self.propagator, self.tau, self.steps, self.xi)

    @property
    def step(self) -> float:
        """The imaginary time of one step."""
        return self.tau / self.steps

    @property
    def has_inertia(self) -> bool:
        """Whether the run measures the moment of inertia. See `_rotates_exactly` for its steps."""
        is_short = self.step * fastest(self.system) < 1.001 * DEFAULT_STEPS["exact"]
        is_right = _rotates_exactly(self.system) or is_short or not self.propagator.is_exact
        return self.xi != FERMI and self.system.dim > 1 and is_right

    @property
    def jumps(self) -> np.ndarray:
        """The displacements from each well of a confinement to the others."""
        return landscape.jumps if (landscape := self.system.landscape) else np.empty(0)

    @property
    def group_size(self) -> int:
        """The number of chains that advance together on one core, device or worker."""
        return min(_full_group(self.action.shape), self.chains // 2, self.largest_group)

    @property
    def groups(self) -> int:
        """The number of groups of chains."""
        return self.chains // self.group_size

    def with_groups(self, groups: int) -> Self:
        """The plan with this number of groups."""
        return replace(self, chains=groups * self.group_size)

    def check_memory(self, groups: int) -> None:
        """Refuses so many groups, if they need more than half of the memory.

        A chain at work holds its matrices and vectors, and one at rest only its path and records.
        """
        shape, bytes_per_number = self.action.shape, 8 * groups * self.group_size
        links = shape.capacity if shape.is_shared else shape.links
        matrices = (4 * len(shape.species) * links + 8 * shape.sides) * max(shape.species) ** 2
        matrices = 8 * shape.n**2 if shape.is_permuted else matrices
        matrices *= 2 if shape.is_complex else 1
        vectors = (10 * shape.capacity + 30) * (shape.dim + 1) * shape.n + 100 * shape.beads
        paths, records = shape.beads * shape.dim * shape.n, 12_000
        at_work, at_rest = matrices + vectors + records, paths + records
        check_room(bytes_per_number * at_work, bytes_per_number * at_rest)

    def stream(self, *labels: int) -> np.random.SeedSequence:
        """The source of random numbers that these labels have within the run."""
        return stream_of(self.seed, self.system, self._path, labels)

    @cached_property
    def _path(self) -> tuple[object, ...]:
        return str(self.propagator), self.tau, self.steps, *format_statistics(self.xi).values()


def make_plan(
    system: System,
    tau: float | None = None,
    propagator: Propagator | str | None = None,
    *,
    steps: int | None = None,
    statistics: Statistics = "fermi",
    **options: Any,
) -> Plan:
    """The plan for the arguments of `sample`. It refuses a run that cannot work."""
    system = sampled(system, xi := as_xi(statistics))
    propagator, steps = propagator_and_steps(system, tau, propagator, steps, xi)
    propagator.check(system, steps)
    if xi != FERMI and not propagator.is_thermal:
        raise InputError(f"The {propagator.name} propagator is for fermions: choose another.")
    tau = own_tau(propagator) if tau is None else float(positive("tau", tau))
    _check_size(system, propagator, tau, steps)
    action, given = build_action(system, propagator, tau, steps, xi), Options(**options)
    chosen: Row = options_of(given) | {
        "seed": seed_of(given),
        "chains": _chains(given.chains, _full_group(action.shape)),
        "warmup": given.warmup or _longest_warmup(action.shape),
    }
    if given.sweeps is None and given.seconds is None:
        chosen["sweeps"] = DEFAULT_SWEEPS if given.target_error is None else TARGET_SWEEPS
    plan = Plan(system=system, tau=tau, xi=xi, propagator=propagator, steps=steps, **chosen)
    plan.check_memory(plan.groups)
    _check_normalisable(plan)
    return plan


def propagator_and_steps(
    system: System, tau: float | None, propagator: object, steps: object, xi: Fraction
) -> tuple[Propagator, int]:
    """The given propagator and steps, with a default for one that is None, or a good pair."""
    if propagator is None and steps is None and tau is not None:
        return _good_pair(system, float(positive("tau", tau)), xi)
    chosen = any_propagator(default_propagator(system) if propagator is None else propagator)
    return chosen, 1 if steps is None else as_steps(steps)


def fastest(system: System) -> float:
    """The highest frequency of a system, but at least 1. It refuses one past the limits."""
    if not Fraction(1, MAX_FREQUENCY) <= min(system.axes) <= max(system.axes) <= MAX_FREQUENCY:
        raise InputError(
            f"For sampling, each frequency must be from {1 / MAX_FREQUENCY:g} to {MAX_FREQUENCY}."
        )
    if abs(system.cyclotron) > MAX_FREQUENCY:
        raise InputError(f"For sampling, the field must be at most {MAX_FREQUENCY}.")
    shift = max(system.frequency_squared, Fraction(1)) - 1 if system.solvable else 0
    if shift > MAX_STRENGTH:
        raise InputError(
            f"For sampling, the pairs' frequency must be at most {MAX_STRENGTH**0.5:g}."
        )
    sharpest = landscape.fastest if (landscape := system.landscape) else 1
    return math.sqrt(max(float(max(system.stiffnesses) + shift), sharpest**2, 1))


def mixing_sweeps(shape: Shape) -> int:
    """The sweeps that two spin species need to mix, from their random places at the start.

    The Coulomb force evens out the charge at once, but an excess of one spin must diffuse across
    the cloud, by about one spacing of the particles in a sweep. It shows in no quantity that the
    warm-up watches, and yet raises the energy. For 110 electrons it decays in some 130 sweeps.
    """
    return round(4 * shape.n ** (2 / max(shape.dim, 2))) if len(shape.species) == 2 else 0


def _good_pair(system: System, tau: float, xi: Fraction) -> tuple[Propagator, int]:
    """A propagator with few beads that leave a small step error, since each bead costs sign.

    For a solvable system one exact step has neither a step error nor a sign. Where `matched` is
    not needed, `bb3` is of fourth order. A field takes only `exact` then, which is of second order
    in a confinement.
    """
    has_pairs = system.interaction and system.n > 1
    is_exact = system.solvable or not (has_pairs or system.confinement)
    if is_exact and (xi == FERMI or _rotates_exactly(system)):
        propagator, steps = exact(), math.ceil(tau / MAX_EXACT_STEP)
    else:
        unmatched = exact() if system.has_field or is_exact else bb3()
        propagator = matched() if has_pairs and not is_exact else unmatched
        steps = max(math.ceil(tau * fastest(system) / DEFAULT_STEPS[propagator.name]), 2)
    if propagator == matched():
        system, xi = as_matched(system, xi)
        while steps <= MAX_BEADS and system.n > 2 and not resolves(system, tau, steps, xi):
            steps += steps // 2
    if steps * propagator.beads > MAX_BEADS:
        raise InputError(
            f"So low a temperature needs over {MAX_BEADS} beads with these forces: lower tau, or "
            "give propagator and steps."
        )
    return propagator, steps


def _rotates_exactly(system: System) -> bool:
    """Whether a rotation about z commutes with the exact links. If not, it needs short steps."""
    return len(set(system.axes[:2])) == 1 and not system.confinement


def _full_group(shape: Shape) -> int:
    """The number of chains in a group, if there are enough for two such groups."""
    return LARGE_GROUP if shape.n * shape.beads <= SMALL_PATH else GROUP


def _chains(chains: int | None, group: int) -> int:
    """The number of chains: by default two full groups, and always a whole number of groups."""
    if chains is None:
        return 2 * group
    unit = MIN_CHAINS if chains < 2 * group else group
    if chains % unit:
        raise InputError(f"chains must be a multiple of {unit} here, not {chains}.")
    return chains


def _longest_warmup(shape: Shape) -> int:
    """The default limit of a warm-up in sweeps: a few minutes of work, or what the spins need."""
    minutes = min(2**15, 5 * 10**8 // (shape.beads * shape.n * (shape.n + 50) * 8))
    return max(512, minutes, 2 * mixing_sweeps(shape))


def _check_size(system: System, propagator: Propagator, tau: float, steps: int) -> None:
    """Refuses a run that lies past the sampler's limits."""
    if system.n > MAX_PARTICLES:
        raise InputError(f"n must be at most {MAX_PARTICLES} for sampling, not {system.n}.")
    if steps * propagator.beads > MAX_BEADS:
        most = MAX_BEADS // propagator.beads
        raise InputError(
            f"steps must be at most {most} for sampling, which takes {MAX_BEADS} beads."
        )
    force = system.interaction
    strength = force.coupling(system.n) if isinstance(force, Coulomb | Dipolar) else 0
    if not -MAX_STRENGTH <= strength <= MAX_STRENGTH:
        raise InputError(f"For sampling, the strength must be at most {MAX_STRENGTH:g}.")
    longest = MAX_EXACT_STEP if propagator.is_exact else propagator.max_step
    low, high = MIN_STEP, longest / fastest(system)
    if not low <= tau / steps <= high:
        raise InputError(
            f"tau / steps must be from {low:g} to {high:g} for sampling, not {tau / steps:g}."
        )


def _check_normalisable(plan: Plan) -> None:
    """Refuses a weight whose integral diverges, at contact or far away."""
    system, propagator, action, force = plan.system, plan.propagator, plan.action, plan.action.force
    singular, growth = force.law.extremes(meet_on_a_line(system, plan.xi))
    # Far away, the pair force shifts the squared frequency of the relative motion.
    shifts = [0.0, 2 * system.n * force.coupling * growth]
    if singular and force.coupling < 0:
        raise InputError(
            "An attractive singular force collapses the paths: make strength positive."
        )
    if singular and not (action.is_bounded or _repels(action)):
        raise InputError(
            f"The propagator {propagator} cannot be normalised with a singular repulsion: it "
            "must have no negative weight (for bb3, t from 0.21133 on)."
        )
    if not system.solvable and min(system.axes) ** 2 + min(shifts) <= 0:
        raise InputError("This pair potential unbinds the trap: it falls as fast as -r^2 / 2n.")
    if not all(_confines(action, shift) for shift in shifts):
        raise InputError(
            f"The propagator {propagator} cannot be normalised at this tau, as its negative "
            "weights undo the trap: use more steps or other parameters."
        )


def _repels(action: Action) -> bool:
    """Whether the action draws two particles together on no bead."""
    unit, r = replace(action, force=replace(action.force, coupling=1.0)), np.array([1e-12])
    with np.errstate(all="ignore"):
        beads = [unit.at_contact(m, r, True) for m in range(action.shape.beads_per_step)]
    return not any(bead.value < -1e-9 for bead in beads)


def _confines(action: Action, shift: float) -> bool:
    """Whether the Gaussian part is positive definite. The softest mode repeats with each step."""
    curvature = action.curvature(shift)
    form = action.precision(curvature[: action.shape.beads_per_step])
    return bool(curvature.min() >= 0 or np.linalg.eigvalsh(form).min() > 0)
