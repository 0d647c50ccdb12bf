"""The columns that results share, whether they are in memory, in a file or in a table."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

from fermibeads.model.interactions import Coulomb, Interaction
from fermibeads.model.parsing import with_error

Row = dict[str, Any]  # what JSON can hold, by the name of its column
Rows = Sequence[Row]

SYSTEM = ("up", "down", "dim", "frequencies", "field", "interaction", "statistics")
PLACE = (*SYSTEM, "propagator", "steps", "tau")
USUAL = {"field": 0.0, "statistics": "fermi"}  # a point records these only if it has another value
RESULTS = """
    energy hamiltonian exact_hamiltonian thermodynamic exact_thermodynamic unit energy_hartree
    variational variational_hartree upper_bound hamiltonian_hartree thermodynamic_hartree
    density_sigmas pair_distribution_sigmas sign converged statistical_error step_error
    population_error method beads
""".split()  # noqa: SIM905 - those that a table for people shows


def cell(row: Row, name: str) -> str:
    """A value as such a table shows it. An error joins its value, as in 61.103(2)."""
    value, error = row.get(name), row.get(f"{name}_error") or 0
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if not (isfinite(value) or name == "tau"):
        return "-"
    return f"{value:.2g}" if name.endswith("_error") else with_error(value, error)


def aligned(rows: Rows) -> list[Row]:
    """The rows, of which all have a field or statistics if one has."""
    usual = {name: value for name, value in USUAL.items() if any(name in row for row in rows)}
    filled = ({**usual, **row} for row in rows)
    return [{name: row[name] for name in PLACE if name in row} | row for row in filled]


def hartrees(force: Interaction | None) -> float | None:
    """hbar omega in hartree, for a dot that is given by its trap."""
    return float(force.trap) if isinstance(force, Coulomb) and force.trap is not None else None


def in_hartree(force: Interaction | None, row: Row, names: Sequence[str]) -> dict[str, float]:
    """For such a dot, the columns of these energies and of their errors in hartree."""
    if (scale := hartrees(force)) is None:
        return {}
    return {f"{n}_hartree{end}": row[n + end] * scale for n in names for end in ("", "_error")}
