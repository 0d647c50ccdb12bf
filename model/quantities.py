"""The table of the quantities that results hold, and their conversion for output.

Every method computes in trap units and leaves out the Zeeman energy, which only shifts all energies
of given numbers of each spin. `displayed` adds the Zeeman energy and the columns in other units.
"""

from fractions import Fraction
from itertools import product
from math import inf
from typing import Any

from fermibeads.model.rows import Row
from fermibeads.model.tracing import Scalar
from fermibeads.model.units import Units, joules

# These energies include the Zeeman energy of their row.
TOTALS = "energy", "free_energy", "ground_energy", "variational", "hamiltonian", "thermodynamic"
_SPLITTINGS = "chemical_potential", "addition", "gap", "spin_gap", "excitation"
_ENERGIES = *TOTALS, "detuning", "height", "singlet", "triplet", *_SPLITTINGS, "zeeman"
QUANTITIES = {  # those that each unit measures
    "hartree": _ENERGIES,
    "mev": _ENERGIES,
    "tesla": ("field", "transition"),
    "nm": ("a", "width"),
    "bohr": ("magnetisation",),
}


def displayed(values: Row, units: Units) -> Row:
    """The row that users see: the values with the Zeeman energy, and in the other known units."""
    row = with_zeeman(values, units)
    if units.material:
        field = units.in_tesla(float(values.get("field", 0)))
        row = _inserted(row, {"field_tesla": field, "length_nm": units.nanometres()})
    return in_other_units(row, units)


def with_zeeman(values: Row, units: Units) -> Row:
    """The values with the Zeeman energy of their `up`, `down` and `field`, if g is known.

    With E_Z = slope |B|, each total energy gains E_Z, log Z gains -tau E_Z, and the magnetisation
    -dF/dB gains -slope sign(B). The column `zeeman` holds E_Z.
    """
    if (slope := units.zeeman(values["up"], values["down"])) is None:
        return values
    field = values.get("field", 0)
    shift = _times(abs(field), slope) + 0  # adding 0 turns a float's -0 into 0
    shifts = dict.fromkeys((*TOTALS, "potential"), shift)
    shifts["magnetisation"] = _like(field, slope) * (1 * (field < 0) - 1 * (field > 0))
    shifts |= {"log_z": -_times(values["tau"], shift)} if "log_z" in values else {}
    shifted = {k: values[k] + _like(values[k], x) for k, x in shifts.items() if k in values}
    return _inserted(values | shifted, {"zeeman": shift})


def in_other_units(row: Row, units: Units) -> Row:
    """The row with a column for each of its quantities in each known laboratory unit."""
    scales: Row = {"hartree": units.hartree, "mev": units.trap}
    if units.material:  # The moment e hbar / m is 2 m_e / m Bohr magnetons.
        scales.update(tesla=units.tesla(), nm=units.nanometres(), bohr=2 / units.material.mass)
    added = {
        f"{name}_{unit}{end}": _times(row[name + end], scale)
        for unit, scale in scales.items()
        for name, end in product(QUANTITIES[unit], ("", "_error"))
        if scale and row.get(name + end) is not None
    }
    added |= {k: float(f"{x:.9g}") for k, x in added.items() if k.endswith("_nm")}  # as typed
    if "field_tesla" in added:
        added["field_tesla"] = units.in_tesla(float(row["field"]))
    if units.trap and "tau" in row:
        kelvin, tau = units.quantum("") / joules()["K"], row["tau"]
        added["temperature_kelvin"] = _like(tau, 0 if tau == inf else kelvin / Fraction(tau))
    return _inserted(row, added)


def _inserted(row: Row, columns: Row) -> Row:
    """The row with more columns, which follow the column `unit`."""
    last = 1 + [*row, "unit"].index("unit")
    return dict(list(row.items())[:last]) | columns | row


def _times(value: Scalar, factor: Scalar) -> Scalar:
    """A product with a factor that may be an exact fraction."""
    return value * _like(value, factor)


def _like(value: Any, number: Scalar) -> Scalar:
    """An int or a fraction in the arithmetic of `value`. Any other number is returned as it is."""
    if isinstance(value, Fraction) or not isinstance(number, Fraction | int):
        return number
    if hasattr(value, "context"):
        return value.context.mpf(number.numerator) / number.denominator
    return float(number)
