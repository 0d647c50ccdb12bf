"""Tables for people: a title that names the system, and aligned columns that fit the terminal."""

import re
import shutil
from collections.abc import Callable, Sequence

from fermibeads.model.rows import INPUTS, Row, Rows, cell, columns_of, with_shared_confinement

Columns = list[list[str]]  # each has its heading first, and its cells are padded to one width

PAGE = 100, 24  # the columns and lines to assume where there is no terminal
_KEYS = "tau", "field", "detuning", "r", "x", "y", "z"  # the columns up to these tell rows apart
_LABORATORY = re.compile(r"_(mev|tesla|bohr|nm|per_nm\d+)$")
# These belong with the columns in trap units, though they have no twin in the laboratory's.
_TRAILING = re.compile(r"unit|length_nm|exact_.*|.*_error|.*_hartree")


def print_table(rows: Rows, points: Rows) -> None:
    """Prints the rows, never cut short, under the inputs that all these points share.

    What is too wide for the page is turned on its side. If that does not help, it loses the
    columns that it also has in laboratory units, and then is printed a few columns at a time.
    """
    page, names = shutil.get_terminal_size(PAGE).columns, columns_of(rows)
    names = [n for n in names if not (n.endswith("_error") and n.removesuffix("_error") in names)]
    print(_title(with_shared_confinement(points), page))
    for chosen in _choices(rows, names):
        lines = [chosen, *([_cell(row, name) for name in chosen] for row in rows)]
        columns = [_padded(cells, str.rjust) for cells in zip(*lines, strict=True)]
        turned = [_padded(line, str.ljust) for line in lines]
        if _width(columns) <= page:
            return _print(columns)
        if _width(turned) <= page or len(rows) == 1:
            return _print(turned)
    _print_in_blocks(columns, page)


def _title(points: Rows, page: int) -> str:
    """The inputs that all points share, as name = value. A line breaks only between two of them."""
    first, lines = points[0], [""]
    in_tesla = {"field": "field_tesla"} if "field_tesla" in first else {}
    names = (in_tesla.get(name, name) for name in ("electrons", *INPUTS) if name in first)
    for name in (k for k in names if all(point.get(k) == first[k] for point in points)):
        item = f"{name} = {cell(first, name)}, "
        if lines[-1] and len(lines[-1] + item) - 1 > page:
            lines.append("")
        lines[-1] += item
    return "\n".join(line.rstrip() for line in lines).removesuffix(",")


def _choices(rows: Rows, names: list[str]) -> list[list[str]]:
    """Two sets of columns: all of them, and those left when laboratory units replace the trap's."""
    twins = {plain: name for name in names if (plain := _in_trap_units(name)) != name}
    twins = {k: v for k, v in twins.items() if all(v in row for row in rows if k in row)}
    has_results = bool(set(twins) - {*_KEYS, "length"})
    others = [k for k in names if k in twins or (has_results and _TRAILING.fullmatch(k))]
    leading = [k for k in dict.fromkeys(twins.get(k, k) for k in names) if k not in others]
    return [leading + others, leading]


def _in_trap_units(name: str) -> str:
    """The column that holds the same quantity in trap units."""
    return "tau" if name == "temperature_kelvin" else _LABORATORY.sub("", name)


def _print_in_blocks(columns: Columns, page: int) -> None:
    """Prints a few columns at a time, each time with those that tell the rows apart."""
    names = [_in_trap_units(column[0].strip()) for column in columns]
    first = 1 + max((i for i, name in enumerate(names[:-1]) if name in _KEYS), default=0)
    keys = [cells for cells in columns[:first] if len(set(cells[1:])) > 1]
    block = columns[:1]
    for column in columns[1:]:
        if _width([*block, column]) > page:
            _print(block, end="\n")
            block = list(keys if _width([*keys, column]) <= page else [])
        block.append(column)
    _print(block)


def _padded(cells: Sequence[str], pad: Callable[[str, int], str]) -> list[str]:
    width = max(map(len, cells))
    return [pad(cell, width) for cell in cells]


def _width(columns: Columns) -> int:
    return sum(len(column[0]) + 2 for column in columns) - 2


def _print(columns: Columns, end: str = "") -> None:
    print("\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True)) + end)


def _cell(row: Row, name: str) -> str:
    return str(len(row[name])) if isinstance(row.get(name), list) else cell(row, name)
