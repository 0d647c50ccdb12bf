"""A dot in the laboratory: its material and its trap fix meV, tesla, kelvin and nanometres."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

from fermibeads.model.errors import InputError, one_of, positive, rational, shown
from fermibeads.model.interactions import Coulomb
from fermibeads.model.parsing import Check, build, parse_number, parse_range
from fermibeads.model.stages import format_number
from fermibeads.model.system import System
from fermibeads.model.units import joules, parse_energy, parse_unit, split_quantity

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


@dataclass(frozen=True)
class Material:
    """The effective mass over the electron's, the dielectric constant, and the g factor."""

    mass: Fraction
    dielectric: Fraction | None = None
    g: Fraction | None = None

    def __post_init__(self) -> None:
        for name in "mass", "dielectric":
            if (value := getattr(self, name)) is not None and not 1e-6 <= value <= 1e9:
                raise InputError(f"{name} must be from 1e-6 to 1e9, not {shown(value)}.")

    @classmethod
    def parse(cls, text: str) -> "Material":
        """`gaas`, `gaas:g=0` or `mass=0.067,dielectric=12.4,g=-0.44`."""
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
    """What is known of them. Each reader gives trap units, which a bare number already has."""

    trap: Fraction | None = None  # hbar omega in meV
    material: Material | None = None

    @classmethod
    def parse(cls, trap: str | None, material: str | None) -> "Units":
        if trap is None and material is not None:
            raise InputError(f"--material needs {TRAP}.")
        mev = None if trap is None else parse_energy("--trap", trap) / joules()["meV"]
        return cls(mev, None if material is None else Material.parse(material))

    @classmethod
    def of(cls, columns: Mapping[str, object]) -> "Units":
        """The inverse of `columns`."""
        trap, material = columns.get("trap_mev"), columns.get("material")
        known = None if material is None else Material.parse(str(material))
        return cls(None if trap is None else rational("trap", trap), known)

    def columns(self) -> dict[str, float | str]:
        trap = {"trap_mev": float(self.trap)} if self.trap else {}
        return {**trap, **({"material": str(self.material)} if self.material else {})}

    def quantum(self, what: str) -> Fraction:
        """hbar omega in joules. `what` needs it."""
        if self.trap is None:
            raise InputError(f"{what} needs {TRAP}.")
        return self.trap * joules()["meV"]

    def tesla(self, what: str = "A field in tesla") -> float:
        """The field whose cyclotron frequency is omega."""
        return self._mass(what) * float(self.quantum(what)) / (HBAR * CHARGE)

    def nanometres(self, what: str = "A length in nm") -> float:
        """sqrt(hbar / m omega)."""
        return 1e9 * HBAR / math.sqrt(self._mass(what) * self.quantum(what))

    @property
    def coulomb(self) -> Coulomb | None:
        """The force between the electrons of the material, if there is one."""
        if self.material is None:
            return None
        if self.material.dielectric is None:
            raise InputError("The Coulomb force needs dielectric= in --material, or --interaction.")
        energy = 1e9 * CHARGE**2 / (4 * math.pi * PERMITTIVITY * self.nanometres())
        return Coulomb(rounded(energy / (self.material.dielectric * self.quantum(""))))

    def zeeman(self, up: int, down: int) -> Fraction | None:
        """The Zeeman energy at a field of 1, if g is known. Up is the spin that it favours."""
        if self.material is None or self.material.g is None:
            return None
        return -abs(self.material.g) * self.material.mass * (up - down) / 4

    def fields(self, text: str) -> list[Fraction]:
        """From `0.8`, `2T`, `500 mT` or `0:8T:33`."""
        return _range("field", text, rational, partial(self._in, FIELDS, self.tesla))

    def lengths(self, name: str, text: str) -> list[Fraction]:
        """From `0.5`, `20nm` or `0:60nm:7`."""
        return _range(name, text, rational, partial(self._in, LENGTHS, self.nanometres))

    def point(self, name: str, text: str) -> list[Fraction]:
        """From `0.5,1` or `20nm,0`."""
        return [x for part in text.split(",") for x in self.lengths(name, part)]

    def energies(self, name: str, text: str, check: Check = rational) -> list[Fraction]:
        """From `0.3`, `1meV` or `0:2meV:5`."""

        def converted(name: str, value: Fraction, unit: str) -> Fraction:
            return value * joules()[parse_unit(name, unit)] / self.quantum(f"{name} in {unit}")

        return _range(name, text, check, converted)

    def taus(self, temperature: str) -> Sequence[Fraction | float]:
        """From `4K`, `100mK`, `0K` or `1K:4K:4`."""
        name = "--temperature"
        self.quantum(name)
        if not any(split_quantity(part)[1] for part in temperature.split(":")):
            raise InputError(
                f"{name} needs a number and a unit, as in 30K, not {shown(temperature)}."
            )
        return [
            1 / positive(name, kt) if kt else math.inf for kt in self.energies(name, temperature)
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


@dataclass(frozen=True, repr=False)
class LabSystem(System):
    """One whose rows have laboratory units, and the Zeeman energy. No method looks at them."""

    units: Units = field(default=Units(), kw_only=True)


def in_units(system: System, units: Units) -> System:
    """The system with these units, if there are any."""
    return LabSystem(**vars(system), units=units) if units.trap else system


def units_of(system: System) -> Units:
    return system.units if isinstance(system, LabSystem) else Units()


def rounded(value: float) -> Fraction:
    """To the digits that the constants have."""
    return Fraction(f"{value:.11g}")


def _range(
    name: str, text: str, check: Check, converted: Callable[[str, Fraction, str], Fraction]
) -> list[Fraction]:
    """The ends of a range have a unit both or neither, but 0 needs none."""
    parts = text.split(":")
    ends = [(parse_number(name, x), unit) for x, unit in map(split_quantity, parts[:2])]
    if len({bool(unit) for x, unit in ends if x}) > 1:
        raise InputError(f"In the range {shown(text)} give both ends a unit, or neither.")
    values = [converted(name, x, unit) if unit else x for x, unit in ends]
    if len(parts) not in (1, 3) or any(split_quantity(count)[1] for count in parts[2:]):
        raise InputError(f"A range of {name} is first:last:count, not {shown(text)}.")
    return parse_range(name, ":".join([*map(str, values), *parts[2:]]), check)
