"""The commands for exact numbers: energy, thermo, density and pair-distribution."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Annotated

from typer import Option

from fermibeads.cli import options as o
from fermibeads.cli.command import command, with_help
from fermibeads.cli.output import Printer
from fermibeads.model import InputError, System
from fermibeads.model.arguments import ESTIMATORS, as_xi
from fermibeads.model.quantities import TOTALS, displayed
from fermibeads.model.rows import Row, system_columns
from fermibeads.model.units import Units, check_alike, joules, parse_unit
from fermibeads.support.terminal import tracked

SIGN_BY_DEFAULT = 200  # particles of a species; the permutation sign costs their square
Columns = Mapping[str, Sequence[Fraction]]
SOLVABLE = "Choose the pair force: none, harmonic:strength=0.1 or harmonic:frequency=0.5."
PROPAGATORS = (
    "Choose exact, pa, bb3:t=0.25, bb4, bb5, vb2, vb3:t=0.5,v=1.4, takahashi-imada, "
    "suzuki-chin:alpha=0, chin:t0=0.14,a1=0.33 or a TOML file."
)


@dataclass(frozen=True)
class ExactOptions:
    """The options of an exact path integral, and the digits to print."""

    statistics: o.Statistics = "fermi"
    propagator: Annotated[str, Option(help=PROPAGATORS)] = "exact"
    steps: o.Steps = None
    digits: o.Digits = None

    def arguments(self, system: System) -> Row:
        """The propagator, the steps and the statistics, as the exact functions take them."""
        steps = o.steps_from(self.steps, self.propagator, system)
        chosen = o.propagator_from(self.propagator)
        return {"propagator": chosen, "steps": steps, "statistics": as_xi(self.statistics)}


@with_help(interaction=SOLVABLE)
@command("energy -n 6 --propagator bb3 --steps 2 --tau 12 --digits 30")
def energy(
    *, taus: o.Taus, particles: o.Particles, dot: o.Dot, paths: ExactOptions, show: Printer
) -> None:
    """Compute the exact energies of a discrete path integral."""
    system = o.solvable_from(dot.system(particles))
    values, arguments = taus.of(system), paths.arguments(system)
    from fermibeads.methods.exact import energy_table

    names = (*ESTIMATORS, "error") if system.confinement else ESTIMATORS
    propagator, steps, xi = arguments.values()
    table = energy_table(system, values, propagator, steps, paths.digits, names, xi)
    columns = dict(zip(ESTIMATORS, table, strict=False))
    columns |= {f"{name}_error": table[-1] for name in ESTIMATORS if system.confinement}
    show.rows(exact_rows(system, {"tau": values}, columns, paths.digits), _title(system, arguments))


@with_help(interaction=SOLVABLE)
@command("thermo --up 3 --down 3 --tau 4 --field 0:2:5")
def thermo(
    *,
    given: o.Taus,
    unit: Annotated[
        str, Option(help="With --trap, print energies in meV, K, hartree, mHa or the like.")
    ] = "trap",
    particles: o.Particles,
    dot: o.Dot,
    statistics: o.Statistics = "fermi",
    sign: Annotated[
        bool | None,
        Option(
            help="Print Z(xi)/Z(|xi|), the average sign of permutation sampling. By default it is "
            f"printed for up to {SIGN_BY_DEFAULT} particles of a spin."
        ),
    ] = None,
    digits: o.Digits = None,
    show: Printer,
) -> None:
    """Compute exact thermodynamics, and the ground state."""
    xi, (plain, fields) = as_xi(statistics), dot.by_field(particles)
    plain, taus = o.solvable_from(plain), given.of(plain, rows_each=len(fields) or 1)
    scale = _unit(unit, plain.units)

    from fermibeads.methods import exact
    from fermibeads.numeric.canonical import check_size

    def rows_of(system: System) -> list[Row]:
        if sign and not system.confinement:
            check_size(system, abs(xi))
        found = exact.thermo(system.in_trap_units, taus, statistics=xi, digits=digits)
        names = list(exact.FIELDS if fields else exact.QUANTITIES)
        if sign or (
            sign is None and not system.confinement and max(system.species) <= SIGN_BY_DEFAULT
        ):
            names.append("permutation_sign")
        columns = {name: getattr(found, name).tolist() for name in names}
        for name in ("energy", "free_energy") if system.confinement else ():
            columns[f"{name}_error"] = list(map(float, found.error))  # type: ignore[arg-type]
        with suppress(InputError):  # for some xi there is no ground state
            columns |= {k: [v] * len(taus) for k, v in _ground(system, xi, digits).items()}
        place = {"tau": taus} | ({"field": [system.cyclotron] * len(taus)} if fields else {})
        return exact_rows(system, place, columns, digits, scale)

    systems = [replace(plain, field=field) for field in fields] or [plain]
    rows = [row for system in tracked("Exact values", systems) for row in rows_of(system)]
    show.rows(rows, [system_columns(system, xi) for system in systems])


def _ground(system: System, xi: Fraction, digits: int | None) -> Row:
    """The energy of the ground state and, for fermions and bosons, its degeneracy."""
    from fermibeads.numeric.precision import result
    from fermibeads.symbolic import ground_state
    from fermibeads.symbolic.printing import decimal

    lowest, count = ground_state(system, xi)
    found = {"ground_energy": result(lowest.evalf((digits or 17) + 10, maxn=5000), digits)}
    if abs(xi) == 1:
        found["degeneracy"] = count if count < 2**53 and digits is None else decimal(int(count))
    return found


def _unit(text: str, units: Units) -> tuple[str, Fraction] | None:
    """The name of the unit that --unit asks for, and hbar omega in it. None is the trap's."""
    if text.strip().lower() == "trap":
        return None
    unit = parse_unit("--unit", text)
    return unit, units.quantum(f"--unit {unit}") / joules()[unit]


def _title(system: System, arguments: Row) -> list[Row]:
    """The inputs of an exact path integral, for the title of its table."""
    path = {"propagator": str(arguments["propagator"]), "steps": arguments["steps"]}
    return [system_columns(system, arguments["statistics"]) | path]


@with_help(interaction=SOLVABLE)
@command("density --up 3 --down 2 --tau 3 --propagator pa --steps 3 --r 0:3:7")
def density(
    *,
    taus: o.Taus,
    particles: o.Particles,
    dot: o.Dot,
    r: Annotated[
        list[str] | None,
        Option(
            "--r",
            "-r",
            help="Give a radius in a round trap, as 0.5 or 10nm, or a range. It may be repeated.",
        ),
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(help="Give a point such as 0.5,1, in any trap. It may be repeated."),
    ] = None,
    paths: ExactOptions,
    show: Printer,
) -> None:
    """Compute the exact density of each spin, in particles per unit volume."""
    system = dot.system(particles)
    if bool(r) == bool(at):
        raise InputError("Give either radii with --r, or points with --at.")
    if r and not system.is_round:
        raise InputError("This trap is not round: give points with --at.")
    points = [system.units.point("--at", text) for text in at or []]
    check_alike("--at", at or [])
    if any(len(point) != system.dim for point in points):
        raise InputError(f"Each --at needs {system.dim} coordinates, between commas.")
    axes = "xyz"[: system.dim] if system.dim <= 3 else [f"x{d + 1}" for d in range(system.dim)]
    given = _radii(system, r) if r else dict(zip(axes, zip(*points, strict=True), strict=True))
    _print_distribution(False, system, taus, given, paths, show)


@with_help(interaction=SOLVABLE, confinement=None)
@command("pair-distribution --up 3 --down 2 --tau 3 --r 0:4:9")
def pair_distribution(
    *,
    taus: o.Taus,
    particles: o.Particles,
    dot: o.Dot,
    r: Annotated[
        list[str],
        Option("--r", "-r", help="Give a distance, or first:last:count. It may be repeated."),
    ],
    paths: ExactOptions,
    show: Printer,
) -> None:
    """Compute the exact number of pairs per unit distance."""
    system = dot.system(particles)
    _print_distribution(True, system, taus, _radii(system, r), paths, show)


def _radii(system: System, texts: list[str]) -> Columns:
    """The column of radii that the values of --r give."""
    radii = o.scanned(system.units.lengths("r", text) for text in texts)
    check_alike("--r", texts)
    return {"r": radii}


def _print_distribution(
    pairs: bool, system: System, typed: o.Taus, given: Columns, paths: ExactOptions, show: Printer
) -> None:
    """Prints a row for each tau and place. `given` has the column r, or one for each coordinate."""
    places, arguments = list(zip(*given.values(), strict=True)), paths.arguments(system)
    taus, digits = typed.of(o.solvable_from(system), rows_each=len(places)), paths.digits
    from fermibeads.methods import distributions
    from fermibeads.numeric.precision import as_digits

    if not system.confinement:
        coldest = distributions.ensemble_of(system, max(taus), **arguments)
        coldest.check_time(len(taus) * len(places), pairs, as_digits(digits, system))
    function = distributions.pair_distribution if pairs else distributions.density
    where: Row = dict(given) if "r" in given else {"at": places}
    rows = []
    for tau in tracked("Exact values", taus):
        found: Row = function(system, tau, digits=digits, **arguments, **where)
        columns = {kind: values.tolist() for kind, values in found.items()}
        if system.units.material:
            nm, power = system.units.nanometres(), 1 if pairs else system.dim
            for kind, values in found.items():
                columns[f"{kind}_per_nm{power}"] = [float(x) / nm**power for x in values]
            columns |= {f"{k}_nm": [float(f"{x * nm:.9g}") for x in v] for k, v in given.items()}
        rows += exact_rows(system, {"tau": [tau] * len(places), **given}, columns, digits)
    show.rows(rows, _title(system, arguments))


def exact_rows(
    system: System,
    given: Columns,
    columns: Mapping[str, Sequence[object]],
    digits: int | None,
    unit: tuple[str, Fraction] | None = None,
) -> list[Row]:
    """The rows to print for columns of exact values in trap units, at the `given` places.

    Under --digits every number is text, which no reader will round to a float. `unit` is the name
    of another unit for the energies, with hbar omega in it.
    """
    from fermibeads.numeric.precision import GUARD, context, real

    ctx = context(max(digits or 0, 17) + GUARD)
    number = float if digits is None else partial(real, ctx)

    def written(value: object) -> object:
        if isinstance(value, Fraction):
            return float(value) if digits is None else ctx.nstr(real(ctx, value), max(digits, 17))
        if digits is None or isinstance(value, str | float):
            return value
        text = str(context(digits).nstr(value, digits, strip_zeros=False))
        return text.replace(".e", "e").removesuffix(".")

    table, rows = {**given, **columns}, []
    for cells in zip(*table.values(), strict=True):
        row: Row = dict(zip(table, cells, strict=True), unit="trap")
        row |= {
            k: ctx.mpf(row[k]) for k in (*TOTALS, "log_z", "magnetisation") if digits and k in row
        }
        place = {"up": system.up, "down": system.down, "field": system.cyclotron}
        found = displayed(row | place, system.units)  # a density has its own columns up and down
        row |= {name: value for name, value in found.items() if name not in place}
        row |= {k: number(x) for k, x in row.items() if k not in table and isinstance(x, Fraction)}
        if unit:
            row |= {
                k: row[k] * number(unit[1])
                for k in row
                if k.removesuffix("_error") in (*TOTALS, "zeeman")
            }
            row = {k: v for k, v in row.items() if "_mev" not in k} | {"unit": unit[0]}
        rows.append({name: written(value) for name, value in row.items()})
    return rows
