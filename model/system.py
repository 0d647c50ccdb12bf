"""The particles, their trap and the force between them."""

import dataclasses
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, cast

from fermibeads.model.confinements import Confinement, as_confinement
from fermibeads.model.errors import InputError, require, shown, traceable, whole
from fermibeads.model.interactions import Function, Harmonic, Interaction
from fermibeads.model.motions import Motion
from fermibeads.model.tracing import Scalar, Tree, floated, holds_tracer, is_traced

if TYPE_CHECKING:
    from fermibeads.model.landscape import Landscape

MAX_PARTICLES = 100_000  # of one species; each method states its own, lower limit
MAX_DIM = 100
MAX_AXES = 6  # of a trap with frequencies or a field
NO_FIELD = Fraction(0)


@dataclass(frozen=True)
class System(Tree):
    r"""Particles of two spins in a trap, with $\hbar = m = 1$.

    Args:
        up: The number of particles with spin up.
        down: The number with spin down.
        dim: The dimension of space.
        interaction: The pair force, or None.
        frequencies: One for each axis, in the unit omega of all frequencies. By default all 1.
        field: The cyclotron frequency $B$ of a magnetic field along z, in that unit. Each particle
            gains $B^2 (x^2 + y^2) / 8 - B L_z / 2$. There is no Zeeman term.
        confinement: In place of the harmonic trap: a `DoubleWell`, a `Ring`, a `Tabulated`, or a
            JAX function of one position of the shape (dim,).

    Returns:
        A frozen value, and a JAX tree of its frequencies, field and harmonic coupling.

    Examples:
        >>> fb.System(up=3, down=2, frequencies=(1, 1.5), field=0.8).n
        5
    """

    up: int = 0
    down: int = 0
    dim: int = 2
    interaction: Interaction | None = None
    _: KW_ONLY
    frequencies: Scalar = dataclasses.field(default=None, repr=False)
    field: Scalar = dataclasses.field(default=NO_FIELD, repr=False)
    confinement: Confinement | Function | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "down", whole("down", self.down, 0, MAX_PARTICLES))
        up_name = "up" if self.down else "n (or up)"
        least = 0 if self.down else 1
        object.__setattr__(self, "up", whole(up_name, self.up, least, MAX_PARTICLES))
        object.__setattr__(self, "dim", whole("dim", self.dim, 1, MAX_DIM))
        if not isinstance(self.interaction, Interaction | None):
            raise InputError(
                "interaction must be Harmonic, Coulomb, Dipolar, PairPotential or None, "
                f"not {shown(self.interaction)}."
            )
        if self.frequencies is not None:
            object.__setattr__(self, "frequencies", _listed(self.frequencies, self.dim))
        object.__setattr__(self, "field", _plain(self.field))
        if self.confinement is not None:
            if self.frequencies is not None:
                raise InputError("A confinement replaces the harmonic trap: give no frequencies.")
            object.__setattr__(self, "confinement", as_confinement(self.confinement, self.dim))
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
        return f"System({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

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
        """Whether it has closed forms, with a harmonic trap and a harmonic pair force or none."""
        return isinstance(self.interaction, Harmonic | None) and not self.confinement

    @property
    def landscape(self) -> "Landscape | None":
        """The survey of its confinement, if it has one."""
        if self.confinement is None:
            return None
        from fermibeads.model.landscape import surveyed

        return surveyed(self.confinement, self.dim)

    @property
    def axes(self) -> tuple[Scalar, ...]:
        """The frequencies of the trap, or of its quadratic part: exact fractions, or tracers."""
        if landscape := self.landscape:
            return landscape.frequencies
        if self.frequencies is None:
            return (Fraction(1),) * self.dim
        return tuple(map(_frequency, self.frequencies))

    @property
    def cyclotron(self) -> Scalar:
        """The field: an exact fraction, or a tracer."""
        return _one("field", self.field)

    @property
    def stiffnesses(self) -> tuple[Fraction, ...]:
        """The frequency^2 of each axis, with the diamagnetic term."""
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
        """1 + 2 n strength. The relative motion's frequency^2 is the trap's plus this, less 1.

        It is a tracer if the coupling or the trap is one, and then NaN unless all axes are bound.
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

        valid = require(
            is_bound,
            lambda: (
                f"This repulsion unbinds the trap: for {self.n} particles the harmonic "
                f"strength must be above -{shown(min(self.axes) ** 2)}/{2 * self.n}."
            ),
        )
        return cast(Fraction, (squared if holds_tracer(axes) else numbers[0]) * valid)

    @property
    def motions(self) -> tuple[Motion, Motion]:
        """The modes of the centre of mass, and those of the relative motion."""
        centre, relative = (
            Motion(tuple(axis**2 + shift for axis in self.axes), self.cyclotron)
            for shift in (0, self.frequency_squared - 1)
        )
        return centre, relative

    def _trap_names(self) -> tuple[str, ...]:
        """Those of frequencies and field that were given."""
        no_field = isinstance(self.field, Fraction) and not self.field
        names = () if self.frequencies is None else ("frequencies",)
        return names if no_field else (*names, "field")

    def _branches(self) -> tuple[str, ...]:
        names = self._trap_names()
        return ("interaction", *names) if isinstance(self.interaction, Harmonic) else names


def _listed(frequencies: Scalar, dim: int) -> tuple[Scalar, ...]:
    if not isinstance(frequencies, list | tuple) and getattr(frequencies, "ndim", 0) != 1:
        raise InputError(f"frequencies must be a list such as (1, 1.5), not {shown(frequencies)}.")
    if (count := len(frequencies)) != dim:
        other = f", or dim = {count}" if count else ""
        raise InputError(f"dim = {dim} needs {dim} frequencies, not {count}: give {dim}{other}.")
    return tuple(map(_plain, frequencies))


def _plain(value: Scalar) -> Scalar:
    """An array of one number as that number, so that the system can be hashed."""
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
