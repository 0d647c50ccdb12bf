"""The options that commands share, and the model objects they name."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from inspect import Parameter, Signature
from itertools import chain, islice
from math import inf
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Option

from fermibeads.model import Coulomb, InputError, System
from fermibeads.model.arguments import as_steps, solvable
from fermibeads.model.combinations import Combinations
from fermibeads.model.options import OPTIONS
from fermibeads.model.parsing import parse_range, parse_tau
from fermibeads.model.potential_files import MAX_RANGE, confinements_from
from fermibeads.model.rows import Row
from fermibeads.model.units import Units
from fermibeads.support.files import reserved
from fermibeads.support.propagator_files import names_a_file as names_a_file
from fermibeads.support.propagator_files import propagator_from as propagator_from
from fermibeads.support.propagator_files import steps_for
from fermibeads.support.terminal import say

T = TypeVar("T")
MAX_ROWS = 250_000  # of exact values
INTERACTIONS = (
    "Choose the pair force: none, harmonic:frequency=0.5, harmonic:strength=0.1, "
    "coulomb:strength=8, coulomb:trap=0.1, dipolar:strength=3 or gaussian:strength=3,width=0.5."
)
PROPAGATORS = (
    "Choose exact, pa, matched, bb3:t=0.25, bb4, bb5, vb2, vb3:t=0.5,v=1.4, takahashi-imada, "
    "suzuki-chin:alpha=0, chin:t0=0.14,a1=0.33 or a TOML file."
)
FIELD = (
    "Set a field along z, as its cyclotron frequency or, with a material, as in 2T. For thermo, "
    "levels, addition and gap it may be first:last:count."
)
CONFINEMENTS = (
    "Replace the harmonic trap by double-well:a=1.5,tilt=0.3, by ring:height=3,width=0.7, or by a "
    "table in a CSV, NumPy or netCDF file. Units that the file lacks follow its name, as in "
    "dot.npz:length=nm,energy=meV, and so may column=NAME and order=yx."
)
MATERIALS = (
    "Choose gaas, si, inas, insb or mass=0.067,dielectric=12.4,g=-0.44. With --trap it fixes the "
    "units and the Coulomb force."
)

Dim = Annotated[int, Option(help="Set the dimension of space.")]
Steps = Annotated[
    int | None,
    Option(
        help="Divide tau into this many steps. More steps give a smaller step error. With a "
        "--propagator the default is 1, or what its file records."
    ),
]
Statistics = Annotated[
    str, Option(help="Choose fermi, bose, or the weight of an exchange as in xi=0.3.")
]
Digits = Annotated[int | None, Option(help="Print this many digits, every one of them right.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output file if it exists.")]
Plot = Annotated[Path | None, Option(help="Draw the result to this .png, .pdf or .svg file.")]
Detuning = Annotated[
    str | None, Option(help="Raise the right well over the left one, as in 0:4meV:9.")
]
CheckpointEvery = Annotated[
    float | None, Option(metavar="SECONDS", help="Save this often. The default is 60.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask scheduler at tcp://HOST:PORT.")
]


@dataclass(frozen=True)
class Particles:
    """The options that give the numbers of particles."""

    n: Annotated[int | None, Option("-n", help="Take this many particles, all of one spin.")] = None
    up: Annotated[int | None, Option(help="Take this many with spin up, in place of -n.")] = None
    down: Annotated[int | None, Option(help="Take this many with spin down.")] = None

    @property
    def spins(self) -> tuple[int, int]:
        """The numbers with spin up and with spin down."""
        if (self.n is None) == (self.up is None and self.down is None):
            raise InputError("Give the particles either as -n, or as --up and --down.")
        return self.n or self.up or 0, self.down or 0


@dataclass(frozen=True)
class Dot:
    """The options that describe a system, apart from its numbers of particles."""

    dim: Dim = 2
    frequencies: Annotated[
        str | None, Option(help="Give the trap a frequency for each axis, as in 1,1.5.")
    ] = None
    confinement: Annotated[str | None, Option(help=CONFINEMENTS)] = None
    field: Annotated[str | None, Option(help=FIELD)] = None
    interaction: Annotated[str | None, Option(help=INTERACTIONS)] = None
    material: Annotated[str | None, Option(help=MATERIALS)] = None
    trap: Annotated[
        str | None, Option(help="Give the trap's hbar omega, as in 3meV, 0.1hartree or 2kHz.")
    ] = None

    def system(self, particles: Particles, **replaced: Any) -> System:
        """The one system that the options describe, with some of them `replaced`."""
        given = {k: value for k, value in (vars(self) | replaced).items() if value is not None}
        return System(*particles.spins, **given)

    def systems(self, particles: Particles) -> Combinations[System]:
        """A system for each value of the ranges in the confinement and the field."""
        units, well = Units.parse(self.trap, self.material), self.confinement
        wells = [None] if well is None else confinements_from(well, units)
        fields = units.fields("0" if self.field is None else self.field)
        if len(wells) * len(fields) > MAX_RANGE:
            raise InputError(f"Ranges may make {MAX_RANGE} systems here: lower their counts.")
        system = partial(self.system, particles, material=None, trap=None, units=units)
        return Combinations(lambda c, b: system(confinement=c, field=b), wells, fields)

    def by_field(self, particles: Particles) -> tuple[System, list[Fraction]]:
        """The system without its field, and each field of a range, if any was given."""
        system = self.system(particles, field=None)
        fields = [] if self.field is None else system.units.fields(self.field)
        return system, list(dict.fromkeys(fields))


def solvable_from(system: System) -> System:
    """The system, if it has an exact answer. A material brings a force that nobody typed."""
    if isinstance(system.interaction, Coulomb) and system.units.material:
        raise InputError(
            "A material brings the Coulomb force, which has no exact answer: add --interaction "
            "none or a harmonic one, or use solve."
        )
    return system if system.confinement else solvable(system, symbolic=True)


@dataclass(frozen=True)
class Taus:
    """The options that give inverse temperatures, or temperatures."""

    tau: Annotated[
        list[str] | None,
        Option(help="Give the inverse temperature, or first:last:count. It may be repeated."),
    ] = None
    temperature: Annotated[
        list[str] | None,
        Option(help="With --trap, give 4K or 1K:4K:7 in place of --tau. It may be repeated."),
    ] = None

    def of(
        self, system: System, default: str | None = None, rows_each: int = 1, cold: bool = False
    ) -> list[Any]:
        """Every tau in order, as a fraction. Zero temperature is refused unless `cold` is set."""
        if (self.tau and self.temperature) or not (self.tau or self.temperature or default):
            raise InputError("Give either --tau, or --temperature with --trap.")
        if self.temperature:
            found = scanned(map(system.units.taus, self.temperature), rows_each)
            if inf in found and not cold:
                raise InputError("--temperature must be positive here: solve takes 0K.")
            return found
        read = parse_tau if cold else partial(parse_range, "tau")
        return scanned(map(read, self.tau or [str(default)]), rows_each)


def sampler_options(**given: object) -> Row:
    """The sampler's numerical options, whose names and help come from `Options`."""
    return given


vars(sampler_options)["__signature__"] = Signature(
    [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[o.type, help])
        for name, o in OPTIONS.items()
        if o.metadata and (help := Option(help=o.metadata["help"]))
    ]
)


def steps_from(steps: int | None, propagator: str, system: System) -> int:
    """The value of --steps, or else the steps that the propagator's file records, or 1."""
    return steps_for(propagator, [] if steps is None else [as_steps(steps)], [system])[0]


@contextmanager
def output_kept(output: Path | None, overwrite: bool) -> Iterator[None]:
    """Reserves the file of --output, so that no other command writes to it meanwhile."""
    no_effect("--overwrite", overwrite and output is None, "without --output")
    with reserved(output, overwrite):
        yield


def no_effect(option: str, applies: bool, when: str) -> None:
    """Tells the user that an option was given in vain, if that `applies`."""
    if applies:
        say(f"{option} has no effect {when}.")


def scanned(ranges: Iterable[Iterable[T]], rows_each: int = 1) -> list[T]:
    """The values of all ranges of an option, unless they would make too many rows."""
    values = list(islice(chain.from_iterable(ranges), MAX_ROWS // rows_each + 1))
    if len(values) * rows_each > MAX_ROWS:
        raise InputError(
            f"These ranges make over {MAX_ROWS:,} rows, which is the limit: lower their counts."
        )
    return values
