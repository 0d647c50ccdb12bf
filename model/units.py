"""Laboratory units: a material and a trap fix meV, tesla, kelvin and nanometres.

All methods compute in trap units. This module reads quantities with units into them, and
`quantities` converts results back. A temperature, a frequency and a wave number count as energies:
a kelvin is k_B K, a hertz is h Hz, and 1/cm is h c / cm.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, lru_cache, partial

from fermibeads.model.errors import Converted, InputError, one_of, positive, rational, shown
from fermibeads.model.interactions import Coulomb, Interaction
from fermibeads.model.parsing import (
    Check,
    build,
    format_interaction,
    format_number,
    parse_number,
    parse_range,
)

# CODATA 2022, fixed here because the names of stored points depend on them.
ELECTRON_MASS, PERMITTIVITY = 9.1093837139e-31, 8.8541878188e-12
CHARGE, HBAR = 1.602176634e-19, 6.62607015e-34 / (2 * math.pi)
MATERIALS = {  # the manual has the sources
    "gaas": ("0.067", "12.4", "-0.44"),
    "si": ("0.19", "11.7", "2"),
    "inas": ("0.0229", "15.15", "-14.9"),
    "insb": ("0.0139", "16.8", "-51.56"),
}
FIELDS = {"T": 1, "tesla": 1, "mT": 1e-3, "uT": 1e-6, "kG": 0.1, "G": 1e-4, "gauss": 1e-4}
LENGTHS = {"nm": 1, "um": 1e3, "m": 1e9, "pm": 1e-3, "angstrom": 0.1}
TRAP = "--trap, the trap's hbar omega, such as 3meV"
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
    """The size of each unit of energy in joules. All but the hartree and the rydberg are exact."""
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


def split_quantity(text: str) -> tuple[str, str]:
    """The number and the unit of a text such as `3 meV`. Any other text comes back whole, with no
    unit.
    """
    found = _QUANTITY.fullmatch(re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", text))
    return (found[1], found[2].strip()) if found else (text, "")


def parse_unit(name: str, text: str) -> str:
    """The proper spelling of a unit of energy that is typed in any letter case.

    The spellings mhz and MEV could mean either of two sizes, and are refused.
    """
    typed = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", text.strip())
    typed = _ALIASES.get(typed.lower(), typed)
    if typed in joules():
        return typed
    alike = [unit for unit in joules() if unit.lower() == typed.lower()]
    alike = [unit for unit in alike if unit[0] == typed[0] == "m" and unit != "mHz"] or alike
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
    number, unit = split_quantity(text)
    if not unit:
        raise InputError(f"{name} needs a number and a unit, as in 3meV or 30K, not {shown(text)}.")
    size = positive(name, Converted.of(parse_number(name, number), text))
    return size * joules()[parse_unit(name, unit)]


@dataclass(frozen=True)
class Material:
    """A semiconductor: its effective mass over the electron's, dielectric constant and g factor."""

    mass: Fraction
    dielectric: Fraction | None = None
    g: Fraction | None = None

    def __post_init__(self) -> None:
        for name in "mass", "dielectric":
            if (value := getattr(self, name)) is not None and not 1e-6 <= value <= 1e9:
                raise InputError(f"{name} must be from 1e-6 to 1e9, not {shown(value)}.")

    @classmethod
    @lru_cache
    def parse(cls, text: str) -> "Material":
        """The material that `gaas`, `gaas:g=0` or `mass=0.067,dielectric=12.4,g=-0.44` names."""
        if "=" in text and ":" not in text:
            return build("material", {"material": cls}, f"material:{text}")
        known = {
            name: partial(cls, **dict(zip(cls.__annotations__, map(Fraction, values), strict=True)))
            for name, values in MATERIALS.items()
        }
        return build("material", known, text)

    def __str__(self) -> str:
        given = (f"{k}={format_number(v)}" for k, v in vars(self).items() if v is not None)
        return next((name for name in MATERIALS if self.parse(name) == self), ",".join(given))


@dataclass(frozen=True)
class Units:
    """The size of the trap's units in the laboratory, as far as it is known.

    The methods that read text return trap units, and take a bare number to be in them already.

    Attributes:
        trap: hbar omega in meV.
        material: It fixes the units of length and of the field.
        hartree: hbar omega in hartree, for a dot whose Coulomb force is given by its trap.
    """

    trap: Fraction | None = None
    material: Material | None = None
    hartree: Fraction | None = None

    @classmethod
    def parse(cls, trap: str | None, material: str | None) -> "Units":
        """The units that texts such as "3meV" and "gaas" describe."""
        if trap is None and material is not None:
            raise InputError(f"--material needs {TRAP}.")
        if trap is None:
            return cls()
        mev = Converted.of(parse_energy("--trap", str(trap)) / joules()["meV"], str(trap))
        return cls(mev, None if material is None else Material.parse(str(material)))

    @classmethod
    def of(cls, columns: Mapping[str, object]) -> "Units":
        """The units of the system that a row or a stored point is for."""
        trap, material = columns.get("trap_mev"), columns.get("material")
        hartree = str(columns.get("interaction")).partition("coulomb:trap=")[2]
        return cls(
            None if trap is None else rational("trap", trap),
            None if material is None else Material.parse(str(material)),
            Fraction(hartree) if hartree else None,
        )

    def columns(self) -> dict[str, float | str]:
        """The columns that record these units in a row or a file."""
        trap = {"trap_mev": float(self.trap)} if self.trap else {}
        return {**trap, **({"material": str(self.material)} if self.material else {})}

    def quantum(self, what: str) -> Fraction:
        """hbar omega in joules. If that is unknown, the refusal says that `what` needs it."""
        if self.trap is None:
            raise InputError(f"{what} needs {TRAP}.")
        return self.trap * joules()["meV"]

    def tesla(self, what: str = "A field in tesla") -> float:
        """The unit of the field in tesla, m omega / e, whose cyclotron frequency is omega."""
        return self._mass(what) * float(self.quantum(what)) / (HBAR * CHARGE)

    def nanometres(self, what: str = "A length with a unit") -> float:
        """The unit of length in nm, sqrt(hbar / m omega)."""
        return 1e9 * HBAR / math.sqrt(self._mass(what) * self.quantum(what))

    @property
    def coulomb(self) -> Coulomb | None:
        """The material's Coulomb force, of strength e^2 / (4 pi eps eps0 length hbar omega)."""
        if self.material is None:
            return None
        if self.material.dielectric is None:
            raise InputError("The Coulomb force needs dielectric= in --material, or --interaction.")
        energy = 1e9 * CHARGE**2 / (4 * math.pi * PERMITTIVITY * self.nanometres())
        return Coulomb(rounded(energy / (self.material.dielectric * self.quantum(""))))

    def beside(self, force: Interaction | None) -> "Units":
        """These units, with the hartree that a force states. The two must name the same trap."""
        hartree = force.trap if isinstance(force, Coulomb) else None
        if hartree is None:
            return replace(self, hartree=None)
        if self.trap and not math.isclose(
            hartree, self.quantum("") / joules()["hartree"], rel_tol=1e-9
        ):
            raise InputError(
                f"The interaction {shown(format_interaction(force))} has another trap than --trap "
                f"{shown(self.trap)}: make them equal, or give the force by its strength."
            )
        return replace(self, hartree=rational("trap", hartree))

    def zeeman(self, up: int, down: int) -> Fraction | None:
        """The Zeeman energy over |field|, -|g| mass (up - down) / 4, or None if g is unknown.

        Up is the spin that the field favours, whichever way it points.
        """
        if self.material is None or self.material.g is None:
            return None
        return -abs(self.material.g) * self.material.mass * (up - down) / 4

    def in_tesla(self, field: float) -> float:
        """A field in tesla, rounded so that one typed in tesla comes back as it was typed."""
        return float(f"{field * self.tesla():.9g}")

    def fields(self, text: str) -> list[Fraction]:
        """The fields in `0.8`, `2T` or `0:8T:33`. With a material, only 0 needs no unit."""
        found = _range("field", text, rational, partial(self._in, FIELDS, self.tesla))
        if self.material and (bare := _bare("field", text.split(":")[:2])):
            raise InputError(
                f"With a material the field needs a unit, as in {bare[0].strip()}T, not "
                f"{shown(text)}."
            )
        return found

    def lengths(self, name: str, text: str) -> list[Fraction]:
        """The lengths in `0.5`, `20nm` or `0:60nm:7`."""
        return _range(name, text, rational, partial(self._in, LENGTHS, self.nanometres))

    def point(self, name: str, text: str) -> list[Fraction]:
        """The coordinates in `0.5,1` or `20nm,0`."""
        found = [x for part in text.split(",") for x in self.lengths(name, part)]
        check_alike(name, [text])
        return found

    def energies(self, name: str, text: str, check: Check = rational) -> list[Fraction]:
        """The energies in `0.3`, `1meV` or `0:2meV:5`."""

        def converted(name: str, value: Fraction, unit: str) -> Fraction:
            return value * joules()[parse_unit(name, unit)] / self.quantum(f"{name} in {unit}")

        return _range(name, text, check, converted)

    def taus(self, temperature: str) -> Sequence[Fraction | float]:
        """The inverse temperatures in `4K`, `100mK`, `0K` or `1K:4K:4`."""
        name = "--temperature"
        self.quantum(name)
        if not any(split_quantity(part)[1] for part in temperature.split(":")):
            raise InputError(
                f"{name} needs a number and a unit, as in 30K, not {shown(temperature)}."
            )
        return [
            1 / kt if kt else math.inf for kt in self.energies(name, temperature, _not_negative)
        ]

    def _mass(self, what: str) -> float:
        if self.material is None:
            trap = "" if self.trap else f", and {TRAP}"
            raise InputError(f"{what} needs --material, such as gaas or mass=0.067{trap}.")
        return float(self.material.mass) * ELECTRON_MASS

    def _in(
        self,
        sizes: Mapping[str, float],
        unit_of_trap: Callable[[], float],
        name: str,
        x: Fraction,
        unit: str,
    ) -> Fraction:
        size = sizes[one_of(f"unit of {name}", unit, sizes)]
        return x * rational(name, size) * rounded(1 / unit_of_trap())


def rounded(value: float) -> Fraction:
    """A number rounded to the 11 digits that the physical constants have."""
    return Fraction(f"{value:.11g}")


def check_alike(name: str, texts: Iterable[str]) -> None:
    """Refuses numbers of which only some have a unit. A bare 0 goes with any.

    Each text is a number, a range, or several of them between commas.
    """
    ends = [end for text in texts for part in text.split(",") for end in part.split(":")[:2]]
    with_unit, bare = [end for end in ends if split_quantity(end)[1]], _bare(name, ends)
    if with_unit and bare:
        raise InputError(
            f"{name} has a unit in {shown(with_unit[0])} but none in {shown(bare[0])}: give both "
            "ends of a range, and all of a list, a unit or none."
        )


def _bare(name: str, texts: Iterable[str]) -> list[str]:
    """The texts that are numbers other than 0 with no unit."""
    return [text for text in texts if not split_quantity(text)[1] and parse_number(name, text)]


def _range(
    name: str, text: str, check: Check, converted: Callable[[str, Fraction, str], Fraction]
) -> list[Fraction]:
    """One number or `first:last:count`, in trap units. `converted` takes a number with a unit."""

    def read(name: str, end: str) -> Fraction:
        number, unit = split_quantity(end)
        value = parse_number(name, number)
        return Converted.of(converted(name, value, unit), end) if unit else value

    values = parse_range(name, text, check, read)
    check_alike(name, [text])
    return values


def _not_negative(name: str, value: Fraction) -> Fraction:
    return value and positive(name, value)
