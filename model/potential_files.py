"""Reads a confinement from the text that names it: its parameters, or a file with a table.

This module finds the potential among the columns of a file, converts its units and puts its points
on a grid. `table_formats` reads the columns. Nothing is evaluated.
"""

import csv
import os
import re
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations, product
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

from fermibeads.model.confinements import CONFINEMENTS, Confinement, Tabulated, check_table_size
from fermibeads.model.errors import InputError, one_of, rational, shown
from fermibeads.model.parsing import parse_parameters, parse_range, unreadable
from fermibeads.model.units import Units, check_alike

if TYPE_CHECKING:
    import numpy as np

    from fermibeads.model.table_formats import Columns

TEXT, NUMPY, NETCDF = (".csv", ".tsv", ".txt", ".dat"), (".npy", ".npz"), (".nc", ".nc4", ".cdf")
VALUES = {"potential", "v", "u", "energy", "phi"}  # words in the heading of the potential
VOLTS = {"v": "eV", "mv": "meV"}  # an electron has the energy -e V
TRAP_UNITS = "", "trap"
MAX_RANGE = 1000  # confinements from one text, since each must be surveyed
_DAMAGE = OSError, ValueError, TypeError, EOFError, csv.Error, zipfile.error, zlib.error
_FILE = re.compile(rf"(?is)(.*(?:{'|'.join(map(re.escape, TEXT + NUMPY + NETCDF))}))(?::(.*))?")
_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^(\[]*)[)\]](?:\s*@.*)?")  # COMSOL adds @ t=0
_SUFFIX = re.compile(r"(?i)([^\s_/]*(?:[\s_](?:potential|energy|coordinate|position))*)[\s_/]*(.*)")


def load_potential(
    path: str | os.PathLike[str], *, trap: str | None = None, material: str | None = None
) -> Tabulated:
    """A confinement from a table in a CSV, NumPy or netCDF file.

    A heading names its unit as "x (nm)", "x [nm]", "x_nm" or "x/nm", and COMSOL's line "Length
    unit" counts too. Commas, semicolons, tabs or spaces may separate the columns, and the rows may
    be in any order. A coordinate that is constant is left out. A table has up to 1,100,000 values,
    and its edge must be higher than 1.5 times the zero-point energy.

    Args:
        path: A file with `x`, `y` and `potential`, and their units. What it does not say
            follows its name, as in "dot.npz:length=nm,energy=meV,column=Gamma,order=yx".
        trap: The unit hbar omega of the result, such as "3meV", for a table in other units.
        material: A material such as "gaas", for coordinates in nm.

    Returns:
        A `Tabulated`, in trap units.

    Examples:
        >>> import numpy as np
        >>> x = np.linspace(-8, 8, 33)
        >>> np.savez("well.npz", x=x, y=x, potential=np.add.outer(x**2, 4 * x**2) / 2)
        >>> well = fb.load_potential("well.npz:order=xy")
        >>> round(fb.thermo(fb.System(1, confinement=well), 100).energy, 6)
        1.5
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the name of a file, not {shown(path)}.")
    if not (named := _FILE.fullmatch(os.fspath(path))):
        kinds = ", ".join((*TEXT, *NUMPY, *NETCDF))
        raise InputError(f"Unknown kind of file {shown(os.fspath(path))}: choose from {kinds}.")
    return _table(Path(), named[1], named[2], Units.parse(trap, material))


def confinements_from(text: str, units: Units, folder: Path = Path()) -> list[Confinement]:
    """The confinements that a text names. A range of a parameter gives several.

    The text is the name of a file in `folder`, or such as `double-well:a=30nm,tilt=0:1:5`.
    """
    if named := _FILE.fullmatch(text.strip()):
        return [_table(folder, named[1], named[2], units)]
    name, given = parse_parameters("confinement", CONFINEMENTS, text, lambda _, value: value)
    kind, ranges = CONFINEMENTS[name], {}
    for key, value in given.items():
        has_units = key in (*kind.lengths, *kind.energies)
        read = units.lengths if key in kind.lengths else units.energies
        ranges[key] = read(key, value) if has_units else parse_range(key, value, rational)
    check_alike(name, [given[key] for key in (*kind.lengths, *kind.energies) if key in given])
    if prod(map(len, ranges.values())) > MAX_RANGE:
        raise InputError(f"These ranges make over {MAX_RANGE} confinements: lower their counts.")
    return [kind(**dict(zip(ranges, values, strict=True))) for values in product(*ranges.values())]


def _table(folder: Path, name: str, options: str | None, units: Units) -> Tabulated:
    """The potential in a file. `options` is the text that follows its name, if any."""
    from fermibeads.model.table_formats import from_netcdf, from_numpy, from_text

    path = folder / Path(name).expanduser()
    text = f"table:{options or ''}"
    _, given = parse_parameters("file", {"table": _Reading}, text, lambda _, value: value.strip())
    reading, suffix = _Reading(**given), path.suffix.lower()
    read = from_text if suffix in TEXT else from_numpy if suffix in NUMPY else from_netcdf
    try:
        path.open("rb").close()
    except OSError as error:
        raise unreadable(path, error) from None
    try:
        return reading.table(read(path, reading.chosen), units)
    except _Unsaid as error:
        cause, example = error.args
        fuller = f"{name}:{options},{example}" if options else f"{name}:{example}"
        raise InputError(f"{path}: {cause}, as in {fuller}.") from None
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, or holds more than real numbers.") from error


class _Unsaid(Exception):
    """A file leaves something open. The arguments are the cause, and the option to add."""


@dataclass(frozen=True)
class _Reading:
    """The options that follow a file's name. A unit here overrides one that the file states."""

    length: str = ""
    energy: str = ""
    column: str = ""
    order: str = ""

    def chosen(self, headings: Sequence[str]) -> list[str]:
        """The headings of the coordinates in the order x, y, z, and then that of the potential."""
        listed, wanted = ", ".join(filter(None, headings[:12])), self.column.lower()
        others = [text for text in headings if text and _words(text)[0] not in ("x", "y", "z")]
        if wanted:
            found = [text for text in headings if text.lower() == wanted]
            found = found or [text for text in headings if _split(text)[0].lower() == wanted]
        else:
            found = [text for text in others if VALUES & set(_words(text))]
        axes = sorted((h for h in headings if h and h not in (*others, *found)), key=_words)
        if not axes or len({_words(text)[0] for text in axes}) < len(axes):
            rule = "The headings of the coordinates begin with x, y and z, at most once each"
            raise InputError(f"{rule}, but this table has {listed}.")
        if len(found) != 1 and wanted:
            raise InputError(f"column must name one of {listed}, not {shown(self.column)}.")
        if not (found or others) and len(axes) < 3:
            raise InputError(f"A table needs a column for the potential, but has only {listed}.")
        if len(found) != 1:
            cause = f"Its columns are {listed}: say which is the potential"
            first, *rest = found or others or axes[-1:]
            is_shared = (name := _split(first)[0]) in (_split(text)[0] for text in rest)
            raise _Unsaid(cause, f"column={repr(first) if is_shared else name}")
        return [*axes, *found]

    def table(self, columns: "Columns", units: Units) -> Tabulated:
        """The potential from the `chosen` columns. A constant coordinate is left out."""
        *coordinates, last = columns
        check_table_size(max(array.size for array in columns.values()))
        columns = {k: array.astype(float, casting="same_kind") for k, array in columns.items()}
        axes = [name for name in coordinates if (columns[name] != columns[name].ravel()[:1]).any()]
        stated = {name: self.length or _split(name)[1] for name in axes}
        stated[last] = self.energy or _split(last)[1]
        bare = [name for name, unit in stated.items() if not unit]
        if bare and (units.material or set(stated.values()) - set(TRAP_UNITS)):
            example = dict.fromkeys("energy=meV" if k == last else "length=nm" for k in bare)
            cause = f"It states no unit for {' and '.join(bare)}: give one, or trap for trap units"
            raise _Unsaid(cause, ",".join(example))
        given = [_length(name, stated[name], units) * columns[name].squeeze() for name in axes]
        values = _energy(last, stated[last], units) * columns[last].squeeze()
        if values.ndim > 1 and all(x.ndim == 1 for x in given):
            sizes = {_words(name)[0]: len(x) for name, x in zip(axes, given, strict=True)}
            values = self._ordered(values, sizes)
        return _on_a_grid(given, values)

    def _ordered(self, values: "np.ndarray", sizes: dict[str, int]) -> "np.ndarray":
        """The array with its indices in the order of `sizes`, or a refusal if that is ambiguous."""
        import numpy as np

        orders = ["".join(order) for order in permutations(sizes)]
        orders = [one_of("order", self.order, orders)] if self.order else orders
        found = [
            values.transpose([order.index(axis) for axis in sizes])
            for order in orders
            if values.shape == tuple(map(sizes.get, order))
        ]
        if not found:
            lengths = " and ".join(f"{axis} has {sizes[axis]} points" for axis in orders[0])
            raise InputError(f"The potential has the shape {values.shape}, but {lengths}.")
        if not all(np.allclose(other, found[0], 1e-12, 0, equal_nan=True) for other in found):
            plain, swapped = orders[0], orders[0][1::-1] + orders[0][2:]
            cause = (
                "Its array does not show which index is which axis: give their order, which is "
                f"{plain} from numpy.mgrid and {swapped} from numpy.meshgrid"
            )
            raise _Unsaid(cause, f"order={swapped}")
        return found[0]


def _split(heading: str) -> tuple[str, str]:
    """The name and the unit in a heading such as `x`, `x_nm`, `x (nm)`, `x [nm]` or `x/nm`.

    `V_trap`, `V_1` and `V (1)` state no unit, since their numbers could be in any.
    """
    if found := _BRACKETS.fullmatch(heading):
        return found[1], "" if (unit := found[2].strip()) == "1" else unit
    if (found := _SUFFIX.fullmatch(heading)) and not re.fullmatch(r"(?i)trap|\d+", found[2]):
        return found[1], found[2].strip()
    return heading, ""


def _words(heading: str) -> list[str]:
    """The words of the name in a heading, in lower case. There is at least one."""
    return re.findall(r"[^\W_]+", _split(heading)[0].lower()) or [""]


def _length(name: str, unit: str, units: Units) -> float:
    """The size in trap units of the unit of a coordinate."""
    is_trap = unit.lower() in TRAP_UNITS
    return 1.0 if is_trap else float(units.lengths(_split(name)[0], f"1 {unit}")[0])


def _energy(name: str, unit: str, units: Units) -> float:
    """The size in trap units of the unit of the potential, as an electron's energy."""
    if unit.lower() in TRAP_UNITS:
        return 1.0
    text = f"-1 {VOLTS[unit.lower()]}" if unit.lower() in VOLTS else f"1 {unit}"
    return float(units.energies(_split(name)[0], text)[0])


def _on_a_grid(given: list["np.ndarray"], values: "np.ndarray") -> Tabulated:
    """The potential from points in any order, or from an array with an index for each axis."""
    import numpy as np

    if values.ndim > 1 and all(x.ndim == 1 for x in given):
        given = list(np.meshgrid(*given, indexing="ij"))
    if any(x.shape != values.shape for x in given) or not np.isfinite(given).all():
        raise InputError("Each value of the potential needs its finite coordinates.")
    if not given or values.size < 4 ** len(given):
        raise InputError("A table takes 4 points an axis or more.")
    axes, places = [], []
    for x in (x.ravel() for x in given):  # rounding may have moved a coordinate a little
        rising = np.sort(x)
        axes.append(rising[np.diff(rising, prepend=-np.inf) > 1e-8 * np.ptp(x)])
        places.append(np.searchsorted(axes[-1], x, "right") - 1)
    shape = tuple(map(len, axes))
    if prod(shape) != values.size or np.bincount(np.ravel_multi_index(places, shape)).max() > 1:
        raise InputError(
            f"Its {values.size} points do not fill a grid of {' by '.join(map(str, shape))} once "
            "each: export it on a regular grid."
        )
    grid = np.empty(shape)
    grid[*places] = values.ravel()
    return Tabulated(axes, grid)
