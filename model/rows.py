"""The columns that results share, whether they are in memory, in a file or in a table."""

from collections.abc import Mapping, Sequence
from typing import Any

from fermibeads.model.interactions import Coulomb, Interaction

Row = Mapping[str, Any]
Rows = Sequence[Row]

SYSTEM = ("up", "down", "dim", "frequencies", "field", "interaction", "statistics")
PLACE = (*SYSTEM, "propagator", "steps", "tau")
USUAL = {"field": 0.0, "statistics": "fermi"}  # a point records these only if it has another value


def aligned(rows: Rows) -> list[dict[str, Any]]:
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
