"""The exact density and pair distribution, for users and for the curves of pictures."""

import warnings
from fractions import Fraction

import numpy as np

from fermibeads.methods.exact import ideal_gases, is_confined
from fermibeads.model import InputError, System
from fermibeads.model.arguments import (
    Statistics,
    Temperature,
    as_steps,
    as_xi,
    inverse_temperature,
    propagator_for,
    solvable,
)
from fermibeads.model.errors import positive, rational, shown, untraced
from fermibeads.numeric.distributions import HarmonicEnsemble
from fermibeads.numeric.precision import (
    FLOAT_DIGITS,
    Given,
    Real,
    Time,
    Times,
    Values,
    as_digits,
    result,
)

PATIENCE = 60  # the most seconds that a picture or a check waits for its exact curves
MAX_RADIUS = 10**6  # in trap units. Farther out, every density is far below the range of a float.
Places = tuple[tuple[int, ...], list[list[Fraction]]]  # the shape of a result, and its points


def density(
    system: System,
    tau: Time | None = None,
    r: Times | None = None,
    propagator: Given = None,
    *,
    temperature: Temperature = None,
    at: Times | None = None,
    steps: int = 1,
    statistics: Statistics = "fermi",
    digits: int | None = None,
) -> dict[str, Values]:
    """The exact density of a solvable system, on the beads where two steps join.

    It takes up to 1000 particles of a spin. For fermions the sums cancel by more digits as tau
    grows, and a value that would take over ten minutes is refused.

    Args:
        system: A system with no pair force, or with a harmonic one in a harmonic trap.
        tau: The inverse temperature, in units of 1 / (hbar omega).
        temperature: A temperature such as "4K" in place of tau, for a system with a `trap`.
        r: Radii, in units of sqrt(hbar / m omega). They need a round trap.
        propagator: The short-time propagator, by default the exact one.
        at: Points in place of radii, in any trap. The last axis holds their coordinates.
        steps: How often the propagator repeats.
        statistics: "fermi", "bose" or a number xi.
        digits: If given, the results are mpmath numbers with this many right digits.

    Returns:
        Particles per unit volume for "up" and "down", a value for each radius or point.

    Examples:
        >>> fb.density(fb.System(3, 2), 3, [0, 1], fb.pa(), steps=3)["up"].round(4)
        array([0.3845, 0.3532])
        >>> round(fb.density(fb.System(1, frequencies=(1, 4)), 50, at=[0, 0])["up"], 4)
        0.6366
    """
    tau = inverse_temperature(system, tau, temperature)
    if is_confined(system):
        if at is None or r is not None:
            raise InputError("A confinement is not round: give points as at, and no radii.")
        shape, points = _places("at", at, system.dim)
        taus, xi = [positive("tau", tau)], as_xi(statistics)
        (gas,) = ideal_gases(system, taus, xi, propagator, steps, digits)
        values = gas.density(float(tau), np.array(points, float).reshape(-1, system.dim).T)
        return {kind: part.reshape(shape)[()] for kind, part in values.items()}
    ensemble = ensemble_of(system, tau, propagator, steps, statistics)
    if (r is None) == (at is None):
        raise InputError("Give either radii as r, or points as at.")
    if at is None and not system.is_round:
        untraced("r", r)
        if np.asarray(r, dtype=object).shape[-1:] != (system.dim,):
            raise InputError(
                f"This trap is not round: in place of radii, give points of {system.dim} "
                "coordinates as at."
            )
        message = "This trap is not round, so r is read as points, not as radii: give them as at."
        warnings.warn(message, stacklevel=2)
        at = r
    if at is not None:
        return _values(ensemble, _places("at", at, system.dim), False, digits)
    return _values(ensemble, _places("r", r, signed=system.dim == 1), False, digits)


def pair_distribution(
    system: System,
    tau: Time | None = None,
    r: Times | None = None,
    propagator: Given = None,
    *,
    temperature: Temperature = None,
    steps: int = 1,
    statistics: Statistics = "fermi",
    digits: int | None = None,
) -> dict[str, Values]:
    """The exact distribution of the distance between two particles, in any harmonic trap and field.

    In a trap that is not round it is averaged over the directions. The limits are those of
    `density`.

    Args:
        system: A system with no pair force or a harmonic one.
        tau: The inverse temperature, in units of 1 / (hbar omega).
        temperature: A temperature such as "4K" in place of tau, for a system with a `trap`.
        r: Distances, in units of sqrt(hbar / m omega).
        propagator: The short-time propagator, by default the exact one.
        steps: How often the propagator repeats.
        statistics: "fermi", "bose" or a number xi.
        digits: If given, the results are mpmath numbers with this many right digits.

    Returns:
        Pairs per unit distance for those of "up-up", "up-down" and "down-down" that exist. Each
        integrates to its number of pairs.

    Examples:
        >>> round(fb.pair_distribution(fb.System(1, 1), 50, 1)["up-down"], 4)
        0.6065
    """
    tau = inverse_temperature(system, tau, temperature)
    ensemble = ensemble_of(system, tau, propagator, steps, statistics)
    if system.n == 1:
        raise InputError("The pair distribution needs two particles or more.")
    return _values(ensemble, _places("r", r, signed=False), True, digits)


def ensemble_of(
    system: System, tau: Time, propagator: Given, steps: int, statistics: Statistics = "fermi"
) -> HarmonicEnsemble:
    """The ensemble of paths for a user's arguments. Refuses a system that is not solvable."""
    chosen = propagator_for(system := solvable(system), propagator)
    time, steps, xi = positive("tau", tau), as_steps(steps), as_xi(statistics)
    return HarmonicEnsemble(system, time, chosen, steps, xi)


def curves(
    ensemble: HarmonicEnsemble, r: np.ndarray, pairs: bool, patience: float = PATIENCE
) -> dict[str, Real]:
    """The exact densities at these radii, or with `pairs` the pair distributions.

    A run's histograms should follow them. Work that would take over `patience` seconds is refused.
    """
    seconds = ensemble.seconds(pairs, FLOAT_DIGITS) * (1 if pairs else ensemble.directions)
    if len(r) * len(ensemble.kinds(pairs)) * seconds > patience:
        raise InputError("The exact curve would take minutes: ask density or pair-distribution.")
    return _values(ensemble, _places("r", r), pairs, None) if ensemble.kinds(pairs) else {}


def over_bins(
    ensemble: HarmonicEnsemble, edges: np.ndarray, pairs: bool, patience: float = PATIENCE
) -> dict[str, np.ndarray]:
    """The exact `curves`, averaged over each of these equal bins by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    r = (edges[:-1] + edges[1:])[:, None] / 2 + nodes * edges[1] / 2
    weights = weights * r ** (0 if pairs else ensemble.system.dim - 1)
    found = curves(ensemble, r.ravel(), pairs, patience)
    return {kind: np.average(x.reshape(r.shape), 1, weights) for kind, x in found.items()}


def _values(
    ensemble: HarmonicEnsemble, places: Places, pairs: bool, digits: int | None
) -> dict[str, Real]:
    """Each distribution at the places, as users get it: in their shape, and with their digits."""
    shape, points = places
    found = ensemble.values(points, pairs, as_digits(digits, ensemble.system))
    columns = {kind: [result(x, digits) for x in values] for kind, values in found.items()}
    return {k: np.array(x).reshape(shape) if shape else x[0] for k, x in columns.items()}


def _places(name: str, values: object, dim: int | None = None, signed: bool = True) -> Places:
    """Checks a user's points of `dim` coordinates, or radii if there is no `dim`.

    `name` is that of the argument. Its numbers may be negative only if `signed`.
    """
    untraced(name, values)
    given, least = np.asarray(values, dtype=object), -MAX_RADIUS if signed else 0
    if dim is None:
        given = given[..., None]
    elif given.shape[-1:] != (dim,):
        raise InputError(f"{name} must be points of {dim} coordinates, not {shown(values)}.")
    if outside := [x for x in given.flat if not least <= rational(name, x) <= MAX_RADIUS]:
        limits = f"from {least:,} to {MAX_RADIUS:,} in trap units"
        raise InputError(f"{name} must be {limits}, not {shown(outside[0])}.")
    points = given.reshape(-1, given.shape[-1])
    return given.shape[:-1], [[rational(name, x) for x in point] for point in points]
