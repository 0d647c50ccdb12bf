"""Rows of results as HTML, for Jupyter."""

from collections.abc import Sequence
from html import escape

from fermibeads.model.rows import PLACE, RESULTS, Row, Rows, cell


def runs_html(rows: Rows) -> str:
    """The main columns of Monte Carlo runs, and their warnings."""
    return table_html(rows, [*PLACE, *RESULTS, "sweeps", "warnings"])


def table_html(rows: Rows, columns: Sequence[str]) -> str:
    """Those of the columns that some row fills."""
    names = [name for name in columns if any(row.get(name, []) != [] for row in rows)]
    head = "".join(f"<th>{escape(name)}</th>" for name in names)
    lines = ("".join(f"<td>{escape(_cell(row, name))}</td>" for name in names) for row in rows)
    body = "".join(f"<tr>{line}</tr>\n" for line in lines)
    return f"<table>\n<thead><tr>{head}</tr></thead>\n<tbody>\n{body}</tbody>\n</table>"


def _cell(row: Row, name: str) -> str:
    return " ".join(row[name]) if name == "warnings" else cell(row, name)
