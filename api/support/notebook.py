"""Rows of results as HTML, for Jupyter."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from fermibeads.model.parsing import with_error
from fermibeads.model.rows import PLACE, Rows

_ENERGIES = (
    "energy",
    "hamiltonian",
    "thermodynamic",
    "unit",
    "energy_hartree",
    "variational",
    "upper_bound",
)
_OF_RUNS = (*_ENERGIES, "hamiltonian_hartree", "method", "sign", "sweeps")


def runs_html(rows: Rows) -> str:
    """The main columns of Monte Carlo runs, and their warnings."""
    return table_html(rows, [*PLACE, *_OF_RUNS, "warnings"])


def table_html(rows: Rows, columns: Sequence[str]) -> str:
    """Those of the columns that some row fills. An error joins its value, as in 61.103(2)."""
    names = [name for name in columns if any(row.get(name, []) != [] for row in rows)]
    head = "".join(f"<th>{escape(name)}</th>" for name in names)
    lines = ("".join(f"<td>{escape(_cell(row, name))}</td>" for name in names) for row in rows)
    body = "".join(f"<tr>{line}</tr>\n" for line in lines)
    return f"<table>\n<thead><tr>{head}</tr></thead>\n<tbody>\n{body}</tbody>\n</table>"


def _cell(row: Mapping[str, Any], name: str) -> str:
    value = row.get(name, math.nan)
    if isinstance(value, float):
        return "-" if math.isnan(value) else with_error(value, row.get(f"{name}_error", 0))
    return " ".join(value) if isinstance(value, list) else str(value)
