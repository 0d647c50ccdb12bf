"""Reads the columns of a table from a text, NumPy or netCDF file.

Each column is returned under its heading, which may end with its unit.
"""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from math import prod
from pathlib import Path

import numpy as np

from fermibeads.model.confinements import check_table_size
from fermibeads.model.errors import InputError, shown
from fermibeads.model.parsing import read_text

Columns = dict[str, np.ndarray]
Choice = Callable[[Sequence[str]], list[str]]  # picks the headings to read from all that a file has

MAX_BYTES = 110_000_000  # of a text file: 100 for each value of the largest table
MAX_CELLS = 200  # in a row; pandas pads every row to the widest, which could exhaust the memory
ONE_POINT = "each row is one point, under headings such as x (nm),y (nm),potential (meV)"
_NUMBER = r"[-+]?[.,]?\d[\d.,]*(?:[eEdD][-+]?\d+)?"
_ROW = re.compile(rf"""(?:^|[\s,;"]){_NUMBER}"?[\s,;]+"?[-+]?[.,]?\d""")  # two numbers in turn
_HEADINGS = re.compile(r"""(?i)(?:^|[\s,;"#%])(?!(?<=\d )x \d)x(?:\b|_)""")  # not "11 x 9"
_ARGUMENTS = re.compile(r"(?i)(?<=\w)\([xyz](?:, ?[xyz])*\)")  # as in V(x,y)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_UNIT = r"[(\[][^)\]]*[)\]]"
# Headings with only spaces between them are single words, or far apart, or each ends with its unit.
_SPACED = rf'"[^"]*"|[^\s(\[]+(?:\s*{_UNIT})*', r"\S+(?: \S+)*", rf".+?{_UNIT}"


def from_text(path: Path, chosen: Choice) -> Columns:
    """The columns of a text file with a row for each point.

    The headings may be a comment, as NumPy and COMSOL write them.
    """
    text = read_text(path, MAX_BYTES).replace("\N{MINUS SIGN}", "-").replace("\xa0", " ")
    lines = {n: line.strip(" ") for n, line in enumerate(text.split("\n"), 1)}
    lines = {n: line for n, line in lines.items() if line.strip(' \t,;"')}
    top, first = _start(lines)
    rows = {n: line for n, line in lines.items() if n > top and line.lstrip('"')[0] not in "#%"}
    check_table_size(len(rows))
    mark = _separator(lines[first])
    headings = _ARGUMENTS.sub("", lines[top].lstrip("#% "))
    names = _headings(headings, mark, len(_cells(lines[first], mark)))
    if len(names) > 4 and all(re.fullmatch(_NUMBER, name) for name in names[1:]):
        raise InputError(f"It is laid out as a matrix, but in a table {ONE_POINT}.")
    above = "\n".join(line for n, line in lines.items() if n < top)
    if stated := re.search(r"(?i)length unit\W+(\w+)", above):  # COMSOL's coordinates are bare
        names = [re.sub(r"(?i)^[xyz]$", rf"\g<0> ({stated[1]})", name) for name in names]
    wanted = chosen(names)
    numbers = _numbers(rows, mark, len(names), [names.index(name) for name in wanted])
    return dict(zip(wanted, numbers, strict=True))


def from_numpy(path: Path, chosen: Choice) -> Columns:
    """The named arrays of a NumPy file, or the columns x, y, z and potential of a single array."""
    found = np.load(path, "r", allow_pickle=False)
    if not isinstance(found, np.ndarray):
        with found:
            wanted = chosen(found.files)
            for name in wanted:  # before it is unpacked: a value takes up to 16 bytes
                check_table_size(found.zip.getinfo(f"{name}.npy").file_size // 17)
            return {name: found[name] for name in wanted}
    if found.dtype.names:
        return {name: found[name] for name in chosen(found.dtype.names)}
    if found.ndim != 2 or not 2 <= found.shape[1] <= 4:
        raise InputError(
            f"An array of the shape {found.shape} has no coordinates: give it the columns x, y and "
            "potential, or use numpy.savez(path, x=x, y=y, potential=values)."
        )
    columns = dict(zip([*"xyz"[: found.shape[1] - 1], "potential"], found.T, strict=True))
    return {name: columns[name] for name in chosen(list(columns))}


def from_netcdf(path: Path, chosen: Choice) -> Columns:
    """The variables of a netCDF file, each over all dimensions, so that no order is guessed."""
    import xarray as xr

    with xr.open_dataset(path, decode_times=False) as data:
        variables = {
            f"{name} ({unit})" if (unit := part.attrs.get("units")) else str(name): data[name]
            for name, part in data.variables.items()
        }
        wanted = chosen(list(variables))
        dimensions = {d for name in wanted for d in variables[name].dims}
        check_table_size(prod(data.sizes[d] for d in dimensions))
        arrays = xr.broadcast(*(variables[name] for name in wanted))
        return {name: array.values.ravel() for name, array in zip(wanted, arrays, strict=True)}


def _start(lines: dict[int, str]) -> tuple[int, int]:
    """The numbers of the line of headings, which has an x, and of the first row of numbers."""
    top = 0
    for n, line in lines.items():
        if _HEADINGS.search(line) and not (top and _ROW.search(line)):
            top = n
        elif top and line.lstrip('"')[0] not in "#%" and _ROW.search(line):
            return top, n
    raise InputError(f"It has no heading x over rows of numbers: in a table {ONE_POINT}.")


def _separator(row: str) -> str:
    """The mark between the cells of a row. If spaces part numbers, a comma is a decimal one."""
    if mark := next((mark for mark in ";\t" if mark in row), None):
        return mark
    return "," if " " not in row or re.search(r"(?<!\d),|,(?!\d)", row) else " "


def _cells(line: str, mark: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _headings(line: str, mark: str, count: int) -> list[str]:
    """The headings above rows of `count` cells. They may have another separator than the rows."""
    if own := next((m for m in (mark.strip(" "), *";\t,") if m and m in line), None):
        return _cells(line, own)
    ways = [[name.strip('" ') for name in re.findall(way, line)] for way in _SPACED]
    return next((names for names in ways if len(names) == count), ways[0])


def _numbers(rows: dict[int, str], mark: str, count: int, wanted: list[int]) -> np.ndarray:
    """The `wanted` columns of rows under `count` headings, or a refusal that names a bad line."""
    import pandas as pd

    text = re.sub(r"[dD](?=[-+]\d)", "e", "\n".join(rows.values()))  # Fortran writes 1.0D+02.
    widest = max(len(row.split(mark.strip(" ") or None)) for row in rows.values())
    if widest > MAX_CELLS:
        raise InputError(f"It has rows of {widest} cells, but in a table {ONE_POINT}.")
    decimal = "," if re.search(r'"[-+]?\d+,\d' if mark == "," else r"\d,\d", text) else "."
    table = pd.read_csv(
        io.StringIO(text),
        sep=mark,
        names=range(max(widest, count)),
        decimal=decimal,
        skipinitialspace=True,
        low_memory=False,
    )
    marks = str.maketrans(",.", ".,") if decimal == "," else {}
    found = np.array(
        [
            cells
            if cells.dtype.kind in "if"
            else pd.to_numeric(cells.str.translate(marks), "coerce")
            for cells in map(table.__getitem__, wanted)
        ],
        float,
    )
    is_bad = np.isnan(found).any(axis=0) | table.iloc[:, count:].notna().any(axis=1).to_numpy()
    if is_bad.any():
        number, line = list(rows.items())[is_bad.argmax()]
        comma = ", with decimal commas and no thousands separators" if decimal == "," else ""
        raise InputError(
            f"Line {number} needs a number under each of {count} headings{comma}: {shown(line)}."
        )
    if decimal in text:
        _check_thousands(rows.values(), mark, decimal, wanted)
    return found


def _check_thousands(rows: Iterable[str], mark: str, decimal: str, wanted: list[int]) -> None:
    """Refuses a table in which every decimal mark could separate thousands, as in 1,350.

    Three fixed decimals pass, if their mark is the usual one beside this separator of cells.
    """
    points, seen = csv.reader(rows, delimiter=mark, skipinitialspace=True), set[tuple[int, bool]]()
    for column, cell in ((i, cells[i].strip()) for cells in points for i in wanted):
        if decimal in cell and not _THOUSANDS.fullmatch(cell):
            return
        seen.add((column, decimal in cell))
    marked, is_usual = {i for i, has in seen if has}, (decimal == ",") == (mark == ";")
    if any((i, False) in seen or not is_usual for i in marked):
        raise InputError(
            f"Its numbers are written like 1{decimal}350, which could mean 1350 or 1.35: save them "
            "with no thousands separators, or with more decimals."
        )
