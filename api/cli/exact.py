"""The commands energy and thermo."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import wraps
from typing import Annotated, Any

from typer import Option

from fermibeads.cli import options as o
from fermibeads.cli.command import command
from fermibeads.cli.output import exact_rows, printer, scanned
from fermibeads.model import InputError, System
from fermibeads.model.arguments import ESTIMATORS, as_xi, solvable
from fermibeads.model.errors import rational
from fermibeads.model.parsing import parse_range
from fermibeads.model.rows import Row
from fermibeads.model.units import joules, parse_energies, parse_energy, parse_unit
from fermibeads.support.progress import tracked

SIGN_BY_DEFAULT = 200  # particles of a species; the permutation sign costs their square


@command("energy -n 6 --propagator bb3 --steps 2 --tau 12 --digits 30", system=o.system_from)
def energy(
    *,
    tau: o.Tau,
    system: System,
    statistics: o.Statistics = "fermi",
    propagator: o.PropagatorName = "exact",
    steps: o.Steps = None,
    digits: o.Digits = None,
    form: o.Format = "table",
) -> None:
    """Compute the exact energies of a discrete path integral."""
    system, xi = solvable(system), as_xi(statistics)
    taus = scanned(parse_range("tau", text) for text in tau)
    chosen, show = o.propagator_from(propagator), printer(form)
    steps = o.steps_from(steps, propagator, system)
    from fermibeads.methods.energies import energy_table

    table = energy_table(system, taus, chosen, steps, digits, ESTIMATORS, xi)
    show(exact_rows({"tau": taus}, dict(zip(ESTIMATORS, table, strict=True)), digits))


@wraps(o.system_from)
def _by_field(field: str | None, **given: Any) -> tuple[System, list[Fraction | None]]:
    """The system without its field, and each field."""
    fields = [None] if field is None else parse_range("field", field, rational)
    return solvable(o.system_from(**given)), list(dict.fromkeys(fields))


@command("thermo --up 3 --down 3 --tau 4 --field 0:2:5", systems=_by_field)
def thermo(
    *,
    tau: Annotated[
        list[str] | None,
        Option(help="Give the inverse temperature, or first:last:count. It may be repeated."),
    ] = None,
    temperature: Annotated[
        list[str] | None,
        Option(help="With --trap, give 30K or 10K:30K:5 in place of --tau. It may be repeated."),
    ] = None,
    trap: Annotated[
        str | None, Option(help="Give the trap's hbar omega, as in 3meV, 0.1hartree or 2kHz.")
    ] = None,
    unit: Annotated[
        str, Option(help="With --trap, print energies in meV, K, hartree, mHa or the like.")
    ] = "trap",
    systems: tuple[System, list[Fraction | None]],
    statistics: o.Statistics = "fermi",
    sign: Annotated[
        bool | None,
        Option(
            help="Add the permutation sign Z(xi)/Z(|xi|), as is the default up to "
            f"{SIGN_BY_DEFAULT} particles of a spin."
        ),
    ] = None,
    digits: o.Digits = None,
    form: o.Format = "table",
) -> None:
    """Compute exact thermodynamics, and the ground state."""
    show, xi, (plain, fields) = printer(form), as_xi(statistics), systems
    quantum = None if trap is None else parse_energy("--trap", trap)
    taus = scanned(_inverse_temperatures(tau, temperature, quantum), len(fields))
    unit, scale = _unit(unit, quantum)
    from fermibeads.methods import thermodynamics
    from fermibeads.numeric.canonical import check_size
    from fermibeads.numeric.precision import FLOAT_DIGITS, GUARD, context, real, result

    def rows_at(field: Fraction | None) -> list[Row]:
        system = replace(plain, field=field or plain.field)
        if sign:
            check_size(system, abs(xi))
        found = thermodynamics.thermo(system, taus, statistics=xi, digits=digits)
        names = list(thermodynamics.QUANTITIES if field is None else thermodynamics.FIELDS)
        if sign or (sign is None and max(system.species) <= SIGN_BY_DEFAULT):
            names.append("permutation_sign")
        columns = {name: getattr(found, name).tolist() for name in names}
        with suppress(InputError):  # for some xi there is no ground state
            columns |= {k: [v] * len(taus) for k, v in _ground(system, xi, digits).items()}
        if quantum is not None:
            ctx = context((digits or FLOAT_DIGITS) + GUARD)
            for name in {"energy", "free_energy", "ground_energy"} & set(columns):
                columns[name] = [
                    result(ctx.mpf(e) * real(ctx, scale), digits) for e in columns[name]
                ]
            kelvins = [result(real(ctx, quantum / joules()["K"] / one), digits) for one in taus]
            columns = {"temperature_kelvin": kelvins, **columns}
        given = {"tau": taus} | ({} if field is None else {"field": [field] * len(taus)})
        return exact_rows(given, columns, digits, unit)

    show([row for field in tracked("Exact values", fields) for row in rows_at(field)])


def _ground(system: System, xi: Fraction, digits: int | None) -> Row:
    """Its energy, and for fermions and bosons the number of states."""
    from fermibeads.numeric.precision import result
    from fermibeads.symbolic import ground_state
    from fermibeads.symbolic.text import decimal

    lowest, count = ground_state(system, xi)
    found = {"ground_energy": result(lowest.evalf((digits or 17) + 10, maxn=5000), digits)}
    if abs(xi) == 1:
        found["degeneracy"] = count if count < 2**53 and digits is None else decimal(int(count))
    return found


def _inverse_temperatures(
    tau: list[str] | None, temperature: list[str] | None, quantum: Fraction | None
) -> Iterator[list[Fraction]]:
    """tau = hbar omega / k_B T, where the trap's `quantum` is hbar omega in joules."""
    if bool(tau) == bool(temperature):
        raise InputError("Give either --tau, or --temperature with --trap.")
    if not temperature:
        return (parse_range("tau", text) for text in tau or [])
    if quantum is None:
        raise InputError("--temperature needs --trap, the trap's hbar omega, such as 3meV.")
    return ([quantum / kt for kt in parse_energies("--temperature", text)] for text in temperature)


def _unit(text: str, quantum: Fraction | None) -> tuple[str, Fraction]:
    """The name of the unit, and one trap unit in it."""
    if text.strip().lower() == "trap":
        return "trap", Fraction(1)
    unit = parse_unit("--unit", text)
    if quantum is None:
        raise InputError(f"--unit {unit} needs --trap, the trap's hbar omega, such as 3meV.")
    return unit, quantum / joules()[unit]
