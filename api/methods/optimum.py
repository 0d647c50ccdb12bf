"""`optimize` finds the tau and the parameters at which a propagator gives the least energy.

A solvable system is searched with its exact energy, and any other by sampling.
"""

import inspect
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

from fermibeads import mc
from fermibeads.methods.exact import energy
from fermibeads.model import InputError, Propagator, System
from fermibeads.model.arguments import as_steps, as_system, parse_family
from fermibeads.model.dressings import Dressed
from fermibeads.model.errors import flag, one_of, positive, rational, shown
from fermibeads.model.options import Options
from fermibeads.model.propagators import PROPAGATORS

Family = Callable[..., Propagator]
Bounds = dict[str, tuple[float, float]]  # the least and the most of tau and of each parameter

# The default bounds of tau, over the frequency: from a classical gas to steps in each of which
# every excited state has died out.
HOTTEST, LONGEST_STEP = 0.1, 30
NOT_CONVERGED = (
    "The search has not converged, so this energy is right for its propagator but may not be the "
    "least: give it more seconds, or narrower bounds."
)


@dataclass(frozen=True)
class Optimum:
    """The best propagator found. An exact energy has error 0; a sampled one has its `run`."""

    propagator: Propagator
    tau: float
    steps: int
    hamiltonian: float
    hamiltonian_error: float
    run: mc.Run | None = field(default=None, repr=False)
    converged: bool = True

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the search or its run. Empty for a sound result."""
        found = self.run.warnings if self.run else []
        return found if self.converged else [NOT_CONVERGED, *found]


def optimize(
    system: System,
    family: str | Family | Propagator,
    *,
    steps: int = 1,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    negative_weights: bool = False,
    seconds: float = 60,
    seed: int | None = None,
) -> Optimum:
    """Minimises the Hamiltonian energy, which is an upper bound to the ground state.

    A solvable system is searched by differential evolution, and its energy is exact. Any other is
    searched by CMA-ES on short runs, which finds a local minimum, and a fresh run then gives the
    energy. A dressed propagator is tuned by stochastic reconfiguration. It needs a repulsive
    Coulomb force in the round unit trap.

    By default tau goes from 0.1 over the highest frequency to 30 times `steps` over the lowest, and
    the result may lie on a bound. Compilation and a first round always run, so a budget of a few
    seconds is overrun.

    Args:
        system: Any system. One with no exact answer is sampled.
        family: A name or function such as "bb5". Parameters given, as in "bb5:share=1", stay
            fixed, and a `Propagator` leaves only tau to vary. For a Coulomb dot it may be
            "dressed", or a tuned dressed propagator to start from.
        steps: How often the propagator repeats.
        bounds: Maps "tau" or a parameter to (low, high).
        negative_weights: Whether potential and gradient weights may go negative.
        seconds: The most time to spend.
        seed: The seed of the sampling, where there is any.

    Returns:
        The best `propagator`, its `tau` and `steps`, its `hamiltonian` energy and
        `hamiltonian_error` in units of hbar omega, any sampled `run`, whether it has `converged`,
        and `warnings`.

    Examples:
        >>> best = fb.optimize(fb.System(6), "bb3:t=0.26")
        >>> round(best.tau, 2), round(best.hamiltonian, 5)
        (8.85, 14.00326)
    """
    deadline = time.monotonic() + float(positive("seconds", seconds))
    system, steps = as_system(system), as_steps(steps)
    seed, negative_weights = Options(seed=seed).seed, flag("negative_weights", negative_weights)
    build, free = _family(family)
    if not free and isinstance(start := build(), Dressed):
        if bounds:
            raise InputError("The dressed propagator takes no bounds: leave them out.")
        best = _sampled(*mc.tune_dressed(system, start, steps, seed, deadline))
    elif system.solvable:
        if system.has_field:
            raise InputError(
                "In a field only the exact propagator is defined: leave the field out."
            )
        modes = [float(f) for motion in system.motions for f in motion.rounded(20)]
        taus = HOTTEST / max(modes), LONGEST_STEP * steps / min(modes)
        limits = _narrowed({"tau": taus, **free}, bounds, build)
        best = _exactly(system, build, limits, steps, negative_weights, deadline)
    else:
        limits = _narrowed({"tau": (HOTTEST, LONGEST_STEP * steps), **free}, bounds, build)
        point = _starting_point(build, limits, steps)
        if free and not negative_weights:
            build = partial(_non_negative, build)
        best = _sampled(*mc.tune_family(system, build, point, limits, steps, seed, deadline))
    return mc.warned(best)


def _exactly(
    system: System, build: Family, bounds: Bounds, steps: int, negative: bool, deadline: float
) -> Optimum:
    """The optimum of a solvable system. It is sought in floats, and rounded to nine digits.

    Its energy is then evaluated exactly.
    """
    from fermibeads.numeric.optimisation import least_energy

    best, converged = least_energy(system, build, bounds, steps, negative, deadline)
    if best is None:
        also = "" if negative or len(bounds) == 1 else ", or allow negative weights"
        raise InputError(f"No valid propagator lies within these bounds: widen them{also}.")
    best = {k: min(max(float(f"{x:.9g}"), bounds[k][0]), bounds[k][1]) for k, x in best.items()}
    tau = best.pop("tau")
    propagator = build(**best)
    least = energy(system, tau, propagator, steps=steps)
    return Optimum(propagator, tau, steps, least, 0.0, converged=converged)


def _starting_point(build: Family, bounds: Bounds, steps: int) -> dict[str, float]:
    """The family's defaults, with a unit of tau for each bead, moved into the bounds."""
    defaults = {name: value.default for name, value in inspect.signature(build).parameters.items()}
    point = {k: min(max(defaults.get(k, 0), low), high) for k, (low, high) in bounds.items()}
    beads = steps * build(**{name: x for name, x in point.items() if name != "tau"}).beads
    return point | {"tau": min(max(beads, bounds["tau"][0]), bounds["tau"][1])}


def _non_negative(build: Family, /, **parameters: float) -> Propagator:
    """Builds a propagator, and refuses it if a potential or a gradient weight is negative."""
    propagator = build(**parameters)
    if any(min(stage.potential, stage.gradient) < 0 for stage in propagator.stages):
        raise InputError(f"{propagator} has a negative weight: change the bounds, or allow that.")
    return propagator


def _sampled(run: mc.Run, converged: bool) -> Optimum:
    """The optimum that a sampled run stands for."""
    plan, energy = run.plan, run.hamiltonian
    return Optimum(plan.propagator, plan.tau, plan.steps, energy.mean, energy.error, run, converged)


def _family(family: object) -> tuple[Family, Bounds]:
    """The function that builds a propagator, and the default bounds of what it leaves free."""
    if isinstance(family, Propagator):
        return lambda: family, {}
    family = next((name for name, known in PROPAGATORS.items() if known is family), family)
    if not isinstance(family, str):
        raise InputError(f"family must be a name such as 'bb5', not {shown(family)}.")
    name, fixed = parse_family(family)
    parameters = inspect.signature(PROPAGATORS[name]).parameters
    free = {key: vars(PROPAGATORS[name])["bounds"][key] for key in parameters if key not in fixed}
    return partial(PROPAGATORS[name], **fixed), free


def _narrowed(defaults: Bounds, given: object, build: Family) -> Bounds:
    """The default bounds, with those given in their place."""
    if not isinstance(given := given or {}, Mapping):
        raise InputError(f"bounds must be such as {{'tau': (1, 20)}}, not {shown(given)}.")
    bounds = dict(defaults)
    for typed, pair in given.items():
        name = one_of("free parameter", typed, defaults)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"The bounds of {name} must be (low, high), not {shown(pair)}.")
        number: Callable[[str, object], Fraction] = positive if name == "tau" else rational
        low, high = (float(number(name, value)) for value in pair)
        if low > high:
            raise InputError(
                f"The bounds of {name} must be in rising order, not {low:g}, {high:g}."
            )
        bounds[name] = low, high
    # The family refuses a value that it can never take, whatever the others are.
    lowest = {name: low for name, (low, _) in bounds.items() if name != "tau"}
    build(**lowest)
    return bounds
