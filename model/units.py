"""Laboratory units. Each is an energy: a kelvin is k_B K, a hertz is h Hz, and 1/cm is h c / cm."""

import re
from fractions import Fraction
from functools import cache

from fermibeads.model import InputError
from fermibeads.model.errors import positive, rational, shown
from fermibeads.model.parsing import parse_number, parse_range

_PREFIXES = {"p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}
_ALIASES = {
    "ha": "hartree",
    "eh": "hartree",
    "millihartree": "mHa",
    "ry": "rydberg",
    "kelvin": "K",
    "1/cm": "cm-1",
}
_QUANTITY = re.compile(r"\s*([-+\N{MINUS SIGN}]?[\d.,]+(?:[eE][-+]?\d+|/\d+)?)\s*(.*)", re.S)


@cache
def joules() -> dict[str, Fraction]:
    """The size of each unit. All are exact in the SI but the hartree and the rydberg."""
    from scipy import constants

    e, k, h, c = (rational(name, getattr(constants, name)) for name in "ekhc")
    hartree = rational("hartree", constants.value("Hartree energy"))
    return {
        prefix + name: size * Fraction(10) ** power
        for name, size in (("eV", e), ("K", k), ("Hz", h))
        for prefix, power in _PREFIXES.items()
    } | {
        "hartree": hartree,
        "mHa": hartree / 1000,
        "rydberg": hartree / 2,
        "J": Fraction(1),
        "cm-1": 100 * h * c,
    }


def parse_unit(name: str, text: str) -> str:
    """A unit's proper spelling. Any letter case will do, unless it matters, as in meV and MeV."""
    typed = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", text.strip())
    typed = _ALIASES.get(typed.lower(), typed)
    if typed in joules():
        return typed
    alike = [unit for unit in joules() if unit.lower() == typed.lower()]
    if len(alike) > 1:
        raise InputError(f"{name} has the unit {shown(text)}: write {' or '.join(alike)}.")
    if not alike:
        raise InputError(
            f"{name} has the unknown unit {shown(text)}: choose eV, K or Hz, with a prefix as in "
            "meV, or hartree, mHa, rydberg, J or cm-1."
        )
    return alike[0]


def parse_energy(name: str, text: str) -> Fraction:
    """A positive quantity such as `3meV` or `30 K`, in joules."""
    found = _QUANTITY.fullmatch(text)
    if not found or not found[2].strip():
        raise InputError(f"{name} needs a number and a unit, as in 3meV or 30K, not {shown(text)}.")
    return positive(name, parse_number(name, found[1])) * joules()[parse_unit(name, found[2])]


def parse_energies(name: str, text: str) -> list[Fraction]:
    """One quantity, or a range such as `10K:30K:5`, in joules."""
    parts = text.split(":")
    if len(parts) == 1:
        return [parse_energy(name, text)]
    if len(parts) != 3:
        raise InputError(f"A range of {name} is first:last:count, as in 10K:30K:5.")
    first, last = (parse_energy(name, part) for part in parts[:2])
    return parse_range(name, f"{first}:{last}:{parts[2]}")
