"""Grids of points, and the names of the files in which a study stores them."""

import hashlib
import json
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass
from functools import cached_property
from itertools import product
from math import inf, prod
from typing import Any

from fermibeads.mc import Point, propagator_and_steps
from fermibeads.methods.solvable import to_solve
from fermibeads.methods.solving import check_extras
from fermibeads.model import Dressed, InputError, Propagator, System, pa
from fermibeads.model.arguments import (
    Temperature,
    any_propagator,
    as_angular_momentum,
    as_spin,
    as_steps,
    as_system,
    as_xi,
    inverse_temperatures,
    own_tau,
    sampled,
)
from fermibeads.model.errors import one_of, shown
from fermibeads.model.options import Options, options_of
from fermibeads.model.parsing import parse_tau
from fermibeads.model.rows import PLACE, UNITS, Row, format_statistics, format_trap
from fermibeads.runs.inputs import JOBS, interaction_of, place

MAX_POINTS = 10_000  # All points are planned in memory before the first is run.
# These inputs enter the name of a point's file, in this order, if the point has them.
_IN_FILE_NAMES = *UNITS, "angular_momentum", "thermodynamics", "fix_at", "spin"
# These functions check each value of an argument of a grid.
_READERS: dict[str, Callable[[Any], object]] = {
    "system": as_system,
    "statistics": as_xi,
    "propagator": any_propagator,
    "angular_momentum": as_angular_momentum,
    "spin": lambda spin: float(as_spin(spin)),
    "steps": as_steps,
}


@dataclass(frozen=True)
class Grid(Options):
    """Every combination of these systems, statistics, propagators, steps and tau.

    The random numbers of a point depend only on the seed and the point. Points that differ only in
    a `PairPotential` share them, so give their grids different seeds.

    Args:
        system: One system or several.
        tau: The inverse temperature, in units of 1 / (hbar omega). One, several, or a range such as
            "1:10:19". None stands for a propagator's own.
        temperature: Such as "4K" or "1K:4K:7", in place of tau, for systems with one `trap`.
        propagator: One propagator or several. The default is that of `sample`.
        steps: One number of steps or several. The default is that of `sample`.
        method: "sample", or "solve", which takes no steps, and no propagator but a dressed start at
            tau = inf. Of the options below it takes seed, seconds and target_error.
        statistics: One or several of "fermi", "bose" and numbers xi.
        angular_momentum: One angular momentum or several, for "solve" at tau = inf.
        spin: One total spin or several, for "solve" at tau = inf.
        thermodynamics: Whether "solve" finds the free energy and its derivatives too.
        fix_at: The one position at which "solve" fixes a particle, for the conditional density.
        seed: The seed of the random numbers. By default one is drawn, and each row reports it.
        sweeps: Stop after so many sweeps of each chain.
        seconds: Stop after sampling so long, or for "solve" after so long in all.
        target_error: Stop at this error of the Hamiltonian energy, in units of hbar omega.
        chains: The number of Markov chains. More of them use more cores.
        warmup: The most sweeps that the warm-up may take.
        control_variates: False gives the plain estimators.

    Returns:
        The points for `study`.

    Examples:
        >>> fb.Grid(fb.System(3), tau="1:4:4", steps=[4, 8]).size
        8
    """

    system: System | Sequence[System]
    tau: Any = None
    propagator: Propagator | str | Sequence[Propagator | str | None] | None = None
    _: KW_ONLY
    temperature: InitVar[Temperature] = None
    steps: int | Sequence[int] | None = None
    method: str = "sample"
    statistics: Any = "fermi"
    angular_momentum: int | Sequence[int] | None = None
    spin: Any = None
    thermodynamics: bool = False
    fix_at: Sequence[float] | None = None

    def __post_init__(self, temperature: Temperature) -> None:
        axes: Row = {}
        for name, read in _READERS.items():
            is_optional = name not in ("system", "statistics")
            given = listed(name, getattr(self, name))
            axes[name] = tuple(x if x is None and is_optional else read(x) for x in given)
        if temperature is not None and len({system.units.trap for system in axes["system"]}) > 1:
            raise InputError("With a temperature the systems of a grid need the same trap.")
        tau = inverse_temperatures(axes["system"][0], self.tau, temperature, True)
        axes["tau"] = None if tau is None else tuple(_taus(tau))
        for name, values in axes.items():
            object.__setattr__(self, name, values)
        check_count(self.size)
        super().__post_init__()
        object.__setattr__(self, "method", one_of("method", self.method, JOBS))
        systems, xis, propagators, steps, taus, turnings, spins = self._axes
        starts = set(taus) == {inf} and all(isinstance(start, Dressed) for start in propagators)
        if self.method == "sample" and inf in taus:
            raise InputError('tau = inf needs method = "solve": a sampled tau must be finite.')
        if self.method == "solve" and (
            self.tau is None
            or set(steps) - {None, 1}
            or not (starts or set(propagators) <= {None, pa()})
        ):
            raise InputError("solve takes a tau, but chooses the propagator and the steps itself.")
        if {*turnings, *spins} != {None} and set(taus) != {inf}:
            raise InputError("spin and angular_momentum are for tau = inf.")
        if self.method != "solve" and (self.thermodynamics or self.fix_at is not None):
            raise InputError('thermodynamics and fix_at need method = "solve".')
        for system in systems:
            point = check_extras(system, max(taus), self.thermodynamics, self.fix_at)
            object.__setattr__(self, "fix_at", point)
        coldest = max(taus)
        for system, xi in product(systems, xis):
            _ = to_solve(system, coldest, xi) if self.method == "solve" else sampled(system, xi)

    @property
    def size(self) -> int:
        """The number of points."""
        return prod(map(len, self._axes))

    @property
    def _axes(self) -> list[Any]:
        """The values along each axis, of which the last varies fastest."""
        names = "system", "statistics", "propagator", "steps", "tau", "angular_momentum", "spin"
        return [getattr(self, name) or [None] for name in names]


class GridPoint(Point):
    """A point of a study, with the name of its file."""

    @cached_property
    def place(self) -> Row:
        """The inputs of the point, without its options."""
        return place(self)

    @cached_property
    def file_name(self) -> str:
        """A name that depends on the physical point alone, so that a grid can grow or change."""
        here, table = self.place, tomllib.loads(self.place["propagator_toml"])
        identity = [
            [here[name] for name in ("up", "down", "dim", "interaction", "steps", "tau")],
            {name: part for name, part in table.items() if name not in ("version", "optimum")},
            [f"{value:.10g}" for value in here["potential"] or []],
            *format_trap(self.system).values(),
            *format_statistics(self.xi).values(),
            *([name, here[name]] for name in _IN_FILE_NAMES if name in here),
        ]
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        particles = "+".join(map(str, self.system.species))
        name = re.sub(r"\W", "", here["propagator_name"], flags=re.ASCII)[:20]
        return f"n{particles}_{name}_steps{here['steps']}_tau{self.tau:g}_{digest[:12]}.nc"

    def __str__(self) -> str:
        here = self.place | {"interaction": interaction_of(self.place), "tau": f"{self.tau:g}"}
        return ", ".join(f"{name} = {here[name]}" for name in PLACE if name in here)


def points_of(grids: object) -> list[GridPoint]:
    """The points of one grid or several, in order. A point that two of them share counts once."""
    grids = listed("A study", grids)
    if not all(isinstance(grid, Grid) for grid in grids):
        raise InputError(f"A study is a file, a Grid or a list of them, not {shown(grids)}.")
    check_count(sum(grid.size for grid in grids))
    points: dict[str, GridPoint] = {}
    for grid in grids:
        options = options_of(grid)
        shared: Row = {
            k: getattr(grid, k) for k in ("method", "thermodynamics", "fix_at", *options)
        }
        for system, xi, propagator, steps, tau, turning, spin in product(*grid._axes):
            given: Row = {"xi": xi, "angular_momentum": turning, "spin": spin}
            if grid.method == "solve":
                given["start"] = propagator if isinstance(propagator, Dressed) else None
            else:
                propagator, steps = propagator_and_steps(system, tau, propagator, steps, xi)
                given |= {"propagator": propagator, "steps": steps}
            point = GridPoint(system=system, tau=tau or own_tau(propagator), **given, **shared)
            if options_of(points.setdefault(point.file_name, point)) != options:
                raise InputError(f"Two grids hold the point {point} with other settings: keep one.")
    return list(points.values())


def check_count(points: int) -> None:
    """Refuses a study that is too large, before its points are made."""
    if points > MAX_POINTS:
        raise InputError(
            f"A study may have {MAX_POINTS:,} points, and this has at least {points:,}: "
            "use a coarser grid, or several studies."
        )


def listed(name: str, value: object) -> list[Any]:
    """A list of the one value, or the several values, that the argument `name` was given."""
    single = isinstance(value, str | dict) or getattr(value, "ndim", None) == 0
    if single or not isinstance(value, Iterable):
        return [value]
    values = []
    for item in value:
        values.append(item)
        check_count(len(values))
    if not values:
        raise InputError(f"{name} is an empty list: give at least one value.")
    return values


def _taus(values: object) -> Iterator[float]:
    """Every tau in some numbers and ranges."""
    for count, tau in enumerate(tau for value in listed("tau", values) for tau in parse_tau(value)):
        check_count(count + 1)
        yield float(tau)
