"""Stored results. Reading them needs no sampler."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import isclose, nan
from typing import Any

import numpy as np

from fermibeads.mc import Arrays, Distribution, Findings, Job, Outcome, Stored, estimated, label
from fermibeads.model import InputError
from fermibeads.model.arguments import any_propagator, as_xi
from fermibeads.model.errors import one_of, rational, shown
from fermibeads.model.parsing import (
    OWN_POTENTIAL,
    as_number,
    is_endless,
    parse_interaction,
    parse_list,
)
from fermibeads.model.potential_files import confinements_from
from fermibeads.model.rows import PLACE, USUAL, Row, aligned
from fermibeads.model.units import Material, Units, split_quantity
from fermibeads.runs.inputs import (
    Inputs,
    frequencies_of,
    inputs_of,
    interaction_of,
    is_solved,
    planned,
    point_of,
)
from fermibeads.runs.migrations import Outdated
from fermibeads.support.notebook import Table, Tabular

PRINTED = 1e-11  # A table prints twelve digits, so a value that is copied from one is this close.
MAX_CHOICES = 20  # A refusal lists no more of the values that are present.


@dataclass(frozen=True, repr=False, eq=False)
class Result(Findings):
    """One stored point.

    Attributes:
        energy: The `Estimate` that `solve` found, with its total error. Like the other estimates
            it is in units of hbar omega, and NaN where the method gives none.
        variational: The energy of the trial state of `solve` at zero temperature.
        free_energy: The free energy, as a `Solution` has it. So are `entropy`, `heat_capacity`,
            `magnetisation`, `superfluid_fraction` and `conditional_density`.
        hamiltonian: The Hamiltonian energy, as a `Run` has it. So are `kinetic`, `potential`,
            `thermodynamic`, `sign` and `fermion_sign`.
        density: A `Distribution` for "up" and "down".
        density_map: The density in the plane for each spin, unless the trap is round.
        pair_distribution: A `Distribution` for each pair of spins.
        warnings: Reasons to distrust the result.
        inputs: The system, the method and the options that were asked for.
        finished: Whether the work on the point is done.
        failure: The reason why a study could not finish the point, or None.

    Examples:
        >>> grid = fb.Grid(fb.System(3), tau=[2, 4], steps=4, seed=1, sweeps=128)
        >>> result = fb.study(grid, "scan")[0]
        >>> result.inputs["tau"], result.finished
        (2.0, True)
    """

    inputs: Inputs
    _values: Row
    finished: bool = False
    _arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    failure: str | None = None
    _outdated: tuple[Outdated, ...] = ()  # the faults that it may have from an earlier release

    energy, variational, sign = estimated("energy"), estimated("variational"), estimated("sign")
    hamiltonian, thermodynamic = estimated("hamiltonian"), estimated("thermodynamic")
    kinetic, potential = estimated("kinetic"), estimated("potential")
    free_energy, entropy = estimated("free_energy"), estimated("entropy")
    heat_capacity, magnetisation = estimated("heat_capacity"), estimated("magnetisation")
    superfluid_fraction, fermion_sign = estimated("superfluid_fraction"), estimated("fermion_sign")

    @property
    def values(self) -> Row:
        failed = [f"Failed: {self.failure}"] if self.failure else []
        return self._values | {"warnings": [*failed, *self._values["warnings"]]}

    @property
    def sweeps(self) -> int:
        """The number of measured sweeps of each chain."""
        return int(self._values["sweeps"])

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result. A sound one has none."""
        return [*map(str, self._outdated), *self.values["warnings"]]

    @property
    def _is_exact(self) -> bool:
        return self._values.get("method") == Outcome.EXACT

    @cached_property
    def _closed_form(self) -> Job | None:
        """The point solved anew, if closed forms can give the distributions that a file lacks."""
        has_one = self._is_exact and "confinement" not in self.inputs
        return planned(point_of(self.inputs)) if has_one else None

    @property
    def pair_distribution(self) -> dict[str, Distribution]:
        solved = self._closed_form
        return solved.pair_distribution if solved else super().pair_distribution

    @cached_property
    def _distributions(self) -> Mapping[str, Distribution]:
        if not self._arrays and self._closed_form:
            return self._closed_form._distributions
        stored = (name.removesuffix("_edges") for name in self._arrays if name.endswith("_edges"))
        parts = (name.partition("_") for name in stored)
        kinds = (kind.replace("_", "-" if what == "pairs" else " ") for what, _, kind in parts)
        return {kind: Distribution(*map(self._arrays.__getitem__, _names(kind))) for kind in kinds}


class Results(tuple[Result, ...], Tabular):
    """The points of a file or a study, in order: a tuple of `Result`.

    Examples:
        >>> grid = fb.Grid(fb.System(3), tau=[2, 4], steps=4, seed=1, sweeps=128)
        >>> len(fb.study(grid, "scan").where(tau=4))
        1
    """

    def rows(self) -> list[Row]:
        """One flat row for each point."""
        return aligned([result.row() for result in self])

    @property
    def values(self) -> list[Row]:
        """The `values` of each point, which are in trap units and have no Zeeman energy."""
        return [result.values for result in self]

    def where(self, /, **wanted: object) -> "Results":
        """The points with these values of `n`, or of the columns from `up` to `tau`."""
        chosen = list(self)
        for typed, value in wanted.items():
            name = one_of("column", typed, ("n", *PLACE, "spin", "angular_momentum", "detuning"))
            present = [_value(result, name) for result in chosen]
            value = _force_label(value) if name == "interaction" else value
            matches = [
                found is not None and _matches(name, found, value, Units.of(result.inputs))
                for result, found in zip(chosen, present, strict=True)
            ]
            chosen = [result for result, match in zip(chosen, matches, strict=True) if match]
            if not chosen:
                choices = ", ".join(map(str, list(dict.fromkeys(present))[:MAX_CHOICES]))
                raise InputError(f"No point has {name} = {value}: choose from {choices}.")
        return Results(chosen)


Points = Job | Result | Table | Iterable[Job | Result]


def as_results(points: Points) -> Results:
    """The `Results` of one job or stored result, or of several."""
    if isinstance(points, Table):
        return Results(points.results)
    several = list(points) if isinstance(points, Iterable) else [points]
    if not several or not all(isinstance(point, Job | Result) for point in several):
        raise InputError(f"Expected what sample, solve, load or study return, not {shown(points)}.")
    return Results(point if isinstance(point, Result) else _result_of(point) for point in several)


def outdated_summary(results: Results) -> list[str]:
    """A sentence for each fault that some of the results may have from an earlier release."""
    counts = Counter(fault for result in results for fault in result._outdated)
    return [f"{k} of {len(results)} points may be wrong. {fault}" for fault, k in counts.items()]


def not_begun(place: Inputs) -> Result:
    """The result of a point that has no file yet."""
    values = {name: place[name] for name in PLACE if name in place}
    for name in ("energy",) if is_solved(place) else ("hamiltonian", "thermodynamic", "sign"):
        values |= {name: nan, f"{name}_error": nan}
    values |= {"interaction": interaction_of(place), "unit": "trap", "sweeps": 0}
    return Result(place, values | {"sampling_seconds": 0.0, "warnings": ["The run has not begun."]})


def findings_of(job: Job, seconds: float = 0) -> tuple[Stored, Arrays]:
    """The facts and the arrays that a file stores of a job. An exact density may take `seconds`."""
    (parts, arrays), system = job.curves(seconds), job.plan.system
    for kind, part in parts.items():
        (edges, mean, error), is_map = _names(kind), part.edges.ndim > 1
        axes = tuple(f"{mean}_{d}" for d in ("xy"[: part.mean.ndim] if is_map else ["bin"]))
        arrays[edges] = (f"{mean}_axis", f"{mean}_edge")[not is_map :], part.edges
        arrays[mean], arrays[error] = (axes, part.mean), (axes, part.error)
        if is_map and system.landscape:
            arrays[f"{mean}_potential"] = axes, system.landscape.in_the_plane(list(part.r))
        if system.units.material:
            nm = system.units.nanometres()
            power = part.mean.ndim if is_map or "-" in kind else system.dim
            arrays[f"{edges}_nm"] = arrays[edges][0], part.edges * nm
            for name in mean, error:
                arrays[f"{name}_per_nm{power}"] = axes, arrays[name][1] / nm**power
    return {"inputs": inputs_of(job.plan), "values": job.values, "finished": job.finished}, arrays


def result_from(facts: Stored, arrays: Mapping[str, np.ndarray]) -> Result:
    """The `Result` whose facts and arrays `findings_of` gave."""
    outdated = tuple(Outdated[name] for name in facts.get("outdated", ()))
    return Result(facts["inputs"], facts["values"], facts["finished"], arrays, None, outdated)


def _result_of(job: Job) -> Result:
    facts, arrays = findings_of(job)
    return result_from(facts, {name: values for name, (_, values) in arrays.items()})


def _names(kind: str) -> tuple[str, str, str]:
    """The names under which the edges, the means and the errors of a distribution are stored."""
    name = f"pairs_{kind.replace('-', '_')}" if "-" in kind else f"density_{kind.replace(' ', '_')}"
    return f"{name}_edges", name, f"{name}_error"


def _force_label(force: Any) -> str:
    """The name that a table gives to a force, which may be an object or a text."""
    if not isinstance(force, str):
        return label(force)
    typed = force.strip().lower()
    return typed if typed.startswith(OWN_POTENTIAL) else label(parse_interaction(force))


def _value(result: Result, name: str) -> Any:
    """The value of a result in a column by which it can be chosen, or None."""
    if name == "interaction":
        return interaction_of(result.inputs)
    if name == "frequencies":
        return frequencies_of(result.inputs)
    if name == "spin":
        return result.values.get(name)
    if name == "n":
        return result.inputs["up"] + result.inputs["down"]
    return result.inputs.get(name, result.values.get(name, USUAL.get(name)))


def _matches(name: str, found: Any, wanted: Any, units: Units) -> bool:
    """Whether the value `found` in a column is the one that the user has typed or given."""
    if name == "confinement":
        by_checksum = re.fullmatch(r"\w+-[0-9a-f]{8}.*", text := str(wanted))
        return found in ([text] if by_checksum else map(str, confinements_from(text, units)))
    if name == "material":
        return Material.parse(found) == Material.parse(str(wanted))
    if name in ("field", "detuning") and isinstance(wanted, str):
        units = units if any(split_quantity(x)[1] for x in wanted.split(":")) else Units()
        values = units.fields(wanted) if name == "field" else units.energies(name, wanted)
        return any(isclose(found, value, rel_tol=PRINTED) for value in values)
    if name == "propagator":
        by_checksum = re.fullmatch(r"\w+-[0-9a-f]{8}", str(wanted))
        return bool(found == str(wanted if by_checksum else any_propagator(wanted)))
    if name == "interaction":
        return bool(found == wanted or (wanted == OWN_POTENTIAL and found.startswith(wanted)))
    if name == "frequencies":
        given = parse_list(name, wanted) if isinstance(wanted, str) else np.ravel(wanted)
        return parse_list(name, found) == [rational(name, value) for value in given]
    if name == "statistics":
        return isclose(as_xi(found), as_xi(wanted), rel_tol=PRINTED)
    if name == "tau" and is_endless(wanted):
        return is_endless(found)
    return isclose(found, as_number(name, wanted), rel_tol=PRINTED)
