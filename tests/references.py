"""The tables in tests/reference, as lists of rows of text."""

import csv
from pathlib import Path


def table(name):
    with (Path(__file__).parent / "reference" / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def label(row):
    """A test id from the leading cells of a row."""
    return "-".join(cell[:18] for cell in list(row.values())[:8] if len(cell) < 19)
