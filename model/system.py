"""The system that every method takes: the particles, their trap, their force and their units."""

from dataclasses import dataclass, replace
from fractions import Fraction
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, cast

from fermibeads.model.confinements import Confinement, as_confinement
from fermibeads.model.errors import InputError, rational, require, shown, traceable, whole
from fermibeads.model.interactions import Function, Harmonic, Interaction
from fermibeads.model.motions import Motion
from fermibeads.model.parsing import format_number, parse_interaction, parse_list
from fermibeads.model.potential_files import confinements_from
from fermibeads.model.tracing import (
    Scalar,
    T,
    Tree,
    floated,
    holds_tracer,
    is_symbolic,
    is_traced,
    symbols_in,
)
from fermibeads.model.units import Units

if TYPE_CHECKING:
    from fermibeads.model.landscape import Landscape

MAX_PARTICLES = 100_000  # of one species; each method states its own, lower limit
MAX_DIM = 100
MAX_AXES = 6  # of a trap with frequencies or a field
NO_FIELD = Fraction(0)
OF_THE_MATERIAL = "auto"


@dataclass(frozen=True, init=False)
class System(Tree):
    r"""Particles of two spins in a trap, with $\hbar = m = 1$.

    A text means what the flag of the same name means on the command line, and may have a unit.
    The attributes, and all results, are in trap units. For `fermibeads.symbolic` the numbers of
    particles, `dim`, the frequencies, the field and a harmonic coupling may be SymPy symbols.

    `dim` goes up to 100, to 6 with frequencies or a field, and to 3 with a confinement. A field
    needs two dimensions or more.

    An energy may be in eV, J, K, Hz, cm-1, hartree or rydberg, and eV, K and Hz take the SI
    prefixes. Hz stands for h times the frequency, and the hartree is that of the free electron.

    Args:
        up: The number of particles with spin up.
        down: The number with spin down.
        dim: The dimension of space.
        interaction: The pair force, a text such as "coulomb:strength=2", or None. By default it is
            the Coulomb force of the material, and without a material there is none.
        frequencies: One for each axis, in the unit omega of all frequencies. By default all 1.
        field: The cyclotron frequency $B$ of a magnetic field along z, in that unit, or with a
            material a text such as "1T". Each particle gains $B^2 (x^2 + y^2) / 8 - B L_z / 2$.
        confinement: In place of the harmonic trap: a `DoubleWell`, a `Ring`, a `Tabulated`, a JAX
            function of one position of the shape (dim,), a text such as "double-well:a=30nm", or
            the name of a file with a table.
        material: Such as "gaas" or "mass=0.067,dielectric=12.4,g=-0.44". If it has a g factor,
            total energies include the Zeeman energy.
        trap: $\hbar\omega$, such as "3meV". Rows then have columns in laboratory units, and a
            `temperature` may take the place of tau.
        units: The `units` of another system, in place of `material` and `trap`.

    Returns:
        A frozen value, and a JAX tree of its frequencies, field and harmonic coupling.

    Examples:
        >>> fb.System(up=3, down=2, frequencies=(1, 1.5), field=0.8).n
        5
        >>> dot = fb.System(1, 1, material="gaas", trap="3meV", field="1T")
        >>> round(float(dot.field), 4), round(float(dot.interaction.strength), 4)
        (0.576, 1.9881)
    """

    up: int
    down: int
    dim: int
    interaction: Interaction | None
    frequencies: Scalar
    field: Scalar
    confinement: Confinement | None
    units: Units

    def __init__(
        self,
        up: int = 0,
        down: int = 0,
        dim: int = 2,
        interaction: Interaction | str | None = OF_THE_MATERIAL,
        *,
        frequencies: Scalar = None,
        field: Scalar = NO_FIELD,
        confinement: Confinement | Function | str | PathLike[str] | None = None,
        material: str | None = None,
        trap: str | None = None,
        units: Units | None = None,
    ) -> None:
        if units is not None and (material, trap) != (None, None):
            raise InputError("The force and the field depend on material and trap: build anew.")
        if not isinstance(units, Units | None):
            raise InputError(
                f"units takes those of a system: give {shown(units)} as material or trap."
            )
        units = units or Units.parse(trap, material)
        down, dim = _count("down", down, 0, MAX_PARTICLES), _count("dim", dim, 1, MAX_DIM)
        up = _count("up" if down else "n (or up)", up, 0 if down else 1, MAX_PARTICLES)
        if isinstance(interaction, str):
            is_named = interaction != OF_THE_MATERIAL
            interaction = parse_interaction(interaction) if is_named else units.coulomb
        if isinstance(field, str) or material is not None:
            text = field if isinstance(field, str) else format_number(rational("field", field))
            field = _single("field", units.fields(text))
        if isinstance(confinement, str | PathLike):
            confinement = _single("confinement", confinements_from(fspath(confinement), units))
        if is_symbolic(dim) and (confinement is not None or frequencies is not None or field != 0):
            raise InputError(f"The symbol {dim} for dim is for the round unit trap, with no field.")
        if confinement is not None and frequencies is not None:
            raise InputError("A confinement replaces the harmonic trap: give no frequencies.")
        vars(self).update(
            up=up,
            down=down,
            dim=dim,
            interaction=interaction,
            frequencies=None if frequencies is None else _listed(frequencies, dim),
            field=_plain(field),
            confinement=None if confinement is None else as_confinement(confinement, dim),
            units=units.beside(interaction),
        )
        if not isinstance(self.interaction, Interaction | None):
            raise InputError(
                "interaction must be Harmonic, Coulomb, Dipolar, Gaussian, PairPotential or None, "
                f"not {shown(self.interaction)}."
            )
        _ = self.axes  # refuses a frequency that is not positive, or what does not confine
        if self.has_field and self.dim == 1:
            raise InputError("A field needs the axes x and y: give dim = 2 or more, or no field.")
        if not self.has_unit_trap and self.dim > MAX_AXES:
            raise InputError(f"With frequencies or a field, dim must be at most {MAX_AXES}.")
        if self.solvable:
            _ = self.frequency_squared  # refuses a repulsion that unbinds

    def __repr__(self) -> str:
        names = "up", "down", "dim", "interaction", *self._trap_names()
        names += ("confinement",) if self.confinement else ()
        given, units = {name: getattr(self, name) for name in names}, self.units
        given |= {"trap": f"{float(units.trap):.12g}meV"} if units.trap else {}
        if units.material:
            is_number = not (self.symbols or is_traced(self.field))
            given |= {"field": f"{units.in_tesla(self.field):g}T"} if is_number else {}
            given["material"] = str(units.material)
        return f"System({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    @property
    def in_trap_units(self) -> "System":
        """The system with no laboratory units, and so with no Zeeman energy."""
        return replace(self, units=Units())

    @property
    def symbols(self) -> set[Any]:
        """The SymPy symbols among the parameters."""
        force = vars(self.interaction).values() if isinstance(self.interaction, Harmonic) else ()
        return symbols_in(self.up, self.down, self.dim, self.field, *force, *self.frequencies or ())

    @property
    def n(self) -> int:
        """The number of particles."""
        return self.up + self.down

    @property
    def species(self) -> tuple[int, ...]:
        """The sizes of the spin species that are present."""
        return tuple(size for size in (self.up, self.down) if size)

    @property
    def solvable(self) -> bool:
        """Whether the system has closed forms, which needs a harmonic trap and force."""
        return isinstance(self.interaction, Harmonic | None) and not self.confinement

    @property
    def landscape(self) -> "Landscape | None":
        """The minima and the extent of the confinement, if the system has one."""
        if self.confinement is None:
            return None
        from fermibeads.model.landscape import surveyed

        return surveyed(self.confinement, self.dim)

    @property
    def axes(self) -> tuple[Scalar, ...]:
        """The frequencies of the trap or of its quadratic part, as fractions, symbols or
        tracers.
        """
        if landscape := self.landscape:
            return landscape.frequencies
        if self.frequencies is None:
            return (Fraction(1),) * (1 if is_symbolic(self.dim) else self.dim)
        return tuple(map(_frequency, self.frequencies))

    @property
    def cyclotron(self) -> Scalar:
        """The cyclotron frequency of the field, as an exact fraction, a symbol or a tracer."""
        return _one("field", self.field)

    @property
    def stiffnesses(self) -> tuple[Fraction, ...]:
        """The squared frequency of each axis, with the diamagnetic term B^2 / 4 on x and y."""
        return tuple(
            f**2 + (self.cyclotron**2 / 4 if d < 2 else 0) for d, f in enumerate(self.axes)
        )

    @property
    def has_field(self) -> bool:
        """Whether the field is traced or not zero."""
        return is_traced(self.cyclotron) or self.cyclotron != 0

    @property
    def has_unit_trap(self) -> bool:
        """Whether every frequency is 1, and there is no field."""
        is_other = self.confinement or self.has_field or holds_tracer(self.axes)
        return not is_other and set(self.axes) == {1}

    @property
    def is_round(self) -> bool:
        """Whether the density depends on the radius alone."""
        is_even = len(set(self.axes)) == 1 and not self.confinement
        return is_even and (self.dim == 2 or not self.has_field)

    @property
    def frequency_squared(self) -> Fraction:
        """1 + 2 n strength, the squared frequency of the relative motion in the unit trap.

        Along an axis of frequency f it is this plus f^2 - 1. Under a JAX transformation it is a
        tracer, which is NaN unless all axes are bound.
        """
        if self.confinement:
            raise InputError(
                "A confinement has no closed form and no kernel: with no pair force thermo, energy "
                "and density take it, and otherwise sample and solve."
            )
        if self.interaction is None:
            return Fraction(1)
        if not isinstance(self.interaction, Harmonic):
            raise InputError(
                f"A {type(self.interaction).__name__} interaction has no exact answer: "
                "use a harmonic interaction or none, or sample this system."
            )
        numbers = [self.interaction.frequency_squared(self.n), *self.axes[:MAX_AXES]]
        squared, *axes = floated(numbers) if holds_tracer(numbers) else numbers
        is_bound = True
        for axis in axes:
            is_bound &= squared > 1 - axis**2

        numeric = (axis for axis in self.axes if not is_symbolic(axis))
        valid = require(
            is_bound,
            lambda: (
                f"This repulsion unbinds the trap: for {self.n} particles the harmonic "
                f"strength must be above -{shown(min(numeric, default=1) ** 2)}/{2 * self.n}."
            ),
        )
        return cast(Fraction, (squared if holds_tracer(axes) else numbers[0]) * valid)

    @property
    def motions(self) -> tuple[Motion, Motion]:
        """The modes of the centre of mass, and those of the relative motion."""
        copies = self.dim if is_symbolic(self.dim) else 1
        centre, relative = (
            Motion(tuple(axis**2 + shift for axis in self.axes), self.cyclotron, copies)
            for shift in (0, self.frequency_squared - 1)
        )
        return centre, relative

    def _trap_names(self) -> tuple[str, ...]:
        """Which of `frequencies` and `field` were given."""
        no_field = isinstance(self.field, Fraction) and not self.field
        names = () if self.frequencies is None else ("frequencies",)
        return names if no_field else (*names, "field")

    def _branches(self) -> tuple[str, ...]:
        names = self._trap_names()
        return ("interaction", *names) if isinstance(self.interaction, Harmonic) else names


def _count(name: str, value: Scalar, least: int, most: int) -> Any:
    """A whole number within these limits, or an expression in symbols."""
    return value if is_symbolic(value) else whole(name, value, least, most)


def _single(name: str, values: list[T]) -> T:
    """The one value that a text stands for. A range is refused."""
    if len(values) > 1:
        raise InputError(f"{name} takes one value here, not a range: for several use a study.")
    return values[0]


def _listed(frequencies: Scalar, dim: int) -> tuple[Scalar, ...]:
    """The frequencies as a tuple, with one for each axis."""
    if isinstance(frequencies, str):
        frequencies = parse_list("Each frequency", frequencies)
    if not isinstance(frequencies, list | tuple) and getattr(frequencies, "ndim", 0) != 1:
        raise InputError(f"frequencies must be a list such as (1, 1.5), not {shown(frequencies)}.")
    if (count := len(frequencies)) != dim:
        other = f", or dim = {count}" if count else ""
        raise InputError(f"dim = {dim} needs {dim} frequencies, not {count}: give {dim}{other}.")
    return tuple(map(_plain, frequencies))


def _plain(value: Scalar) -> Scalar:
    """A plain number in place of an array of no dimensions, so that the system can be hashed."""
    is_array = getattr(value, "shape", None) == () and not is_traced(value)
    return value.item() if is_array else value


def _one(name: str, value: Scalar) -> Scalar:
    if is_traced(value) and value.ndim:
        raise InputError(f"{name} must be one number, not an array: use vmap for several.")
    return traceable(name, value)


def _frequency(given: object) -> Scalar:
    value = _one("Each frequency", given)
    return value * require(
        value > 0, lambda: f"Each frequency must be positive, not {shown(given)}."
    )
