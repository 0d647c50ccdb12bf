"""Rows of results: the columns that they share, and how a value is written for people."""

import re
from collections.abc import Sequence
from fractions import Fraction
from math import floor, inf, isfinite, log10
from typing import Any

from fermibeads.model.parsing import format_interaction, format_number
from fermibeads.model.system import System
from fermibeads.model.tracing import is_symbolic

Row = dict[str, Any]  # what JSON can hold, by the name of its column
Rows = Sequence[Row]

UNITS = ("trap_mev", "material")
SYSTEM = (
    "up",
    "down",
    "dim",
    "frequencies",
    "confinement",
    "field",
    "interaction",
    "statistics",
    *UNITS,
)
INPUTS = (*SYSTEM, "propagator", "steps")
PLACE = (*INPUTS, "tau")
USUAL = {"field": 0.0, "statistics": "fermi"}  # a point records these only if it has another value
RESULTS = """
    temperature_kelvin field_tesla
    energy free_energy entropy heat_capacity hamiltonian exact_hamiltonian thermodynamic
    exact_thermodynamic magnetisation superfluid_fraction exact_superfluid_fraction
    unit magnetisation_bohr energy_hartree free_energy_hartree energy_mev
    free_energy_mev zeeman_mev spin angular_momentum next_angular_momentum gap gap_mev variational
    variational_hartree variational_mev upper_bound backflow hamiltonian_hartree
    thermodynamic_hartree hamiltonian_mev thermodynamic_mev density_sigmas pair_distribution_sigmas
    sign exact_sign converged statistical_error step_error population_error basis_error
    spacing_error method beads
""".split()  # noqa: SIM905 - the results that a table of runs shows


def cell(row: Row, name: str) -> str:
    """A value as a table for people shows it. An error joins its value, as in 61.103(2)."""
    value, error = row.get(name), row.get(f"{name}_error") or 0
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if not (isfinite(value) or name == "tau"):
        return "-"
    return f"{value:.2g}" if name.endswith("_error") else with_error(value, error)


def columns_of(rows: Rows) -> list[str]:
    """The names of the columns that any of the rows has, in order."""
    return list(dict.fromkeys(name for row in rows for name in row))


def system_columns(system: System, xi: Fraction) -> Row:
    """The columns that say which system a result is for."""
    row = {"up": system.up, "down": system.down, "dim": system.dim} | format_trap(system)
    row |= {"interaction": format_interaction(system.interaction)} | format_statistics(xi)
    if (units := system.units).material:
        row["field_tesla"] = units.in_tesla(system.cyclotron)
    return row | units.columns()


def aligned(rows: Rows) -> list[Row]:
    """The rows with their inputs first. If one has a field or statistics, all get that column."""
    usual = {name: value for name, value in USUAL.items() if any(name in row for row in rows)}
    filled = ({**usual, **row} for row in rows)
    return [{name: row[name] for name in PLACE if name in row} | row for row in filled]


def with_shared_confinement(rows: Rows) -> Rows:
    """The rows, with only the kind of their confinement and the parameters that they all share."""
    parts = [re.split("[:,]", row.get("confinement", "")) for row in rows]
    if len({part[0] for part in parts}) > 1 or not parts[0][0]:
        return rows
    kind, *shared = (item for item in parts[0] if all(item in part for part in parts))
    return [row | {"confinement": f"{kind}:{','.join(shared)}".rstrip(":")} for row in rows]


def allowance(row: Row) -> float:
    """The error allowed for the fixed nodes or phase of an upper bound.

    It is the larger of `node_allowance` and of the variational less the diffusion energy.
    """
    gain = row["variational"] - row["energy"] if row.get("upper_bound") else 0
    return float(max(gain, row.get("node_allowance", 0)))


def format_trap(system: System) -> dict[str, Any]:
    """The columns for a system's confinement or frequencies, and its field, unless they are the
    usual.
    """
    listed = ",".join(map(format_number, system.axes))
    axes: dict[str, Any] = {} if set(system.axes) == {1} else {"frequencies": listed}
    axes = {"confinement": str(system.confinement)} if system.confinement else axes
    return axes | ({"field": float(system.cyclotron)} if system.has_field else {})


def format_statistics(xi: Fraction) -> dict[str, str]:
    """The column for the weight of an exchange, unless the particles are fermions."""
    return {} if xi == -1 else {"statistics": "bose" if xi == 1 else f"xi={format_number(xi)}"}


def described(system: System, xi: object = -1) -> str:
    """A solvable system in words, for a caption."""
    kind = "fermion" if xi == -1 else "boson" if xi == 1 else "particle"
    words = [f"{' + '.join(map(str, system.species))} {kind}{'' if system.n == 1 else 's'}"]
    words[0] += f" in a {system.dim}{'-' * is_symbolic(system.dim)}D harmonic trap"
    if isinstance(xi, Fraction) and abs(xi) != 1:
        words.append(f"with xi = {format_number(xi)}")
    if set(system.axes) != {1}:
        words.append(f"with frequencies {','.join(map(format_number, system.axes))}")
    if system.has_field:
        words.append(f"with field {format_number(system.cyclotron)}")
    if system.interaction:
        words.append(f"with pair force {format_interaction(system.interaction)}")
    return ", ".join(words)


def with_error(mean: float, error: float) -> str:
    """A mean with two digits of its error, as in 61.1032(21)."""
    if not (isfinite(mean) and 0 < error < inf):
        return f"{mean:.12g}"
    decimals = max(0, 1 - floor(log10(float(f"{error:.2g}"))))
    digits = f"{error:.1f}" if decimals == 1 else str(round(error * 10**decimals))
    return f"{mean:.{decimals}f}({digits})"


def without(rows: Rows, *names: str) -> list[Row]:
    """The rows without these columns."""
    return [{name: value for name, value in row.items() if name not in names} for row in rows]
