"""Rows of results on standard output, and messages on standard error."""

import csv
import json
import math
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from fermibeads.messages import say as say
from fermibeads.model.errors import one_of
from fermibeads.model.spelling import with_error

Rows = Sequence[Mapping[str, Any]]


def printer(name: str) -> Callable[[Rows], None]:
    """The function that prints rows in this --format. Ask before the work, to refuse at once."""
    printers = {"table": _table, "csv": _csv, "json": _json}
    return printers[one_of("format", name, printers)]


def exact_rows(
    given: Mapping[str, Sequence[Fraction]],
    columns: Mapping[str, Sequence[Any]],
    digits: int | None,
    unit: str = "trap",
) -> list[dict[str, Any]]:
    """Under --digits every number is text, which no reader will round to a float."""
    from fermibeads.numeric.precision import GUARD, context, real

    def cell(value: Any) -> Any:
        if isinstance(value, Fraction):
            ctx = context(max(digits or 0, 17) + GUARD)
            return float(value) if digits is None else ctx.nstr(real(ctx, value), max(digits, 17))
        if digits is None or isinstance(value, str):
            return value
        text = str(context(digits).nstr(value, digits, strip_zeros=False))
        return text.replace(".e", "e").removesuffix(".")

    table = {**given, **columns}
    cells = zip(*(map(cell, column) for column in table.values()), strict=True)
    return [dict(zip(table, row, strict=True), unit=unit) for row in cells]


def _json(rows: Rows) -> None:
    strict = [{key: _known(value) for key, value in _spelt(row).items()} for row in rows]
    print(json.dumps(strict, indent=2, allow_nan=False))


def _csv(rows: Rows) -> None:
    writer = csv.DictWriter(sys.stdout, _columns(rows), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _csv_cell(value) for key, value in _spelt(row).items()} for row in rows)


def _csv_cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""
    text = "; ".join(value) if isinstance(value, list) else _known(value)
    formula = isinstance(text, str) and re.match(r"(?![-+][\d.]+(e[-+]?\d+)?\Z)[-+=@\t\r]", text)
    return f"'{text}" if formula else text


def _table(rows: Rows) -> None:
    """Aligned columns, never cut short. An error joins its value, as in 61.103(2)."""
    names = _columns(rows)
    names = [n for n in names if not (n.endswith("_error") and n[: -len("_error")] in names)]
    lines = [names, *([_table_cell(_spelt(row), name) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)))


def _table_cell(row: Mapping[str, Any], name: str) -> str:
    value, error = _known(row.get(name)), _known(row.get(f"{name}_error"))
    if value is None:
        return "-"
    if isinstance(value, list):
        return str(len(value))
    if error:
        return with_error(value, error)
    digits = 2 if name.endswith("_error") else 12
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def _columns(rows: Rows) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _spelt(row: Mapping[str, Any]) -> Mapping[str, Any]:
    """JSON has no infinite number, so zero temperature is the text "inf"."""
    return {**row, "tau": "inf"} if row.get("tau") == math.inf else row


def _known(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
