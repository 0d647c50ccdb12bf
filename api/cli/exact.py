"""The commands that need no sampling: derive, energy and thermo."""

from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from fermibeads.cli import options as o
from fermibeads.cli.command import taking
from fermibeads.cli.output import printer
from fermibeads.files import writable, write_text
from fermibeads.model import InputError, System
from fermibeads.model.arguments import ESTIMATORS, as_estimator, solvable
from fermibeads.model.errors import one_of
from fermibeads.model.spelling import spell_interaction
from fermibeads.units import joules, parse_energies, parse_energy, parse_unit

SIGN_BY_DEFAULT = 200  # particles of a species; Z_F/Z_B costs their square

Form = Annotated[
    str,
    Option(
        "--format",
        help="text (SymPy reads it back), latex, document (compiles as it is) or python (JAX).",
    ),
]
Output = Annotated[Path | None, Option(help="Write to this file, not to standard output.")]

app = typer.Typer()
derive = typer.Typer(help="Derive a closed form.", rich_markup_mode=None)
app.add_typer(derive, name="derive")


@derive.command("energy")
@taking(system=o.system_from)
def derive_energy(
    *,
    system: System,
    propagator: Annotated[
        str | None, Option(help="Derive this propagator's discrete energy, in tau.")
    ] = None,
    steps: o.Steps = None,
    estimator: Annotated[str, Option(help="hamiltonian or thermodynamic.")] = "hamiltonian",
    form: Form = "text",
    output: Output = None,
    overwrite: o.Overwrite = False,
) -> None:
    """E_n(w), or with a propagator, two species or harmonic pairs the energy in tau."""
    system = solvable(system)
    form, estimator = _form(form, output, overwrite), as_estimator(estimator)
    steps = o.steps_from(steps, propagator or "exact", system)
    if steps > 1 and propagator is None:
        raise InputError("--steps needs a --propagator, such as pa.")
    from fermibeads import numeric, symbolic

    if propagator is None and len(system.species) == 1 and system.interaction is None:
        if form == "python":
            return _emit(numeric.kernel_source(system.n, system.dim), output, overwrite)
        closed, name = symbolic.energy(system.n, system.dim), f"E_{system.n}"
        caption = f"Energy of {_described(system)}."
    elif form == "python":
        raise InputError(
            "--format python writes E_n(w) for -n free fermions only: "
            "for other cases call fermibeads.numeric.discrete_kernel."
        )
    else:
        chosen = o.propagator_from(propagator or "exact")
        closed = symbolic.discrete_energy(system, chosen, steps=steps, estimator=estimator)
        name = f"E_{system.n}^{estimator[0].upper()}"
        caption = f"{estimator.title()} energy of {_described(system)}. "
        caption += f"Propagator: {chosen}. Steps: {steps}."
    _emit(_written(closed, form, name, caption), output, overwrite)


@derive.command("partition-function")
def derive_partition_function(
    n: Annotated[int, Option("-n", help="Number of spin-polarised fermions.")],
    dim: o.Dim = 2,
    hyperbolic: Annotated[bool, Option("--hyperbolic", help="In cosh and sinh of w.")] = False,
    form: Form = "text",
    output: Output = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Z_n of free fermions, in b = exp(-w)."""
    system, form = System(n, dim=dim), _form(form, output, overwrite)
    from fermibeads import numeric, symbolic

    if form == "python":
        o.no_effect("--hyperbolic", hyperbolic, "with --format python")
        return _emit(numeric.kernel_source(n, dim), output, overwrite)
    closed = symbolic.partition_function(n, dim, hyperbolic=hyperbolic)
    caption = f"Partition function of {_described(system)}."
    caption += "" if hyperbolic else " Here b = exp(-w)."
    _emit(_written(closed, form, f"Z_{n}", caption), output, overwrite)


@app.command()
@taking(system=o.system_from)
def energy(
    *,
    tau: o.Tau,
    system: System,
    propagator: o.PropagatorName = "exact",
    steps: o.Steps = None,
    digits: o.Digits = None,
    form: o.Format = "table",
) -> None:
    """Exact Hamiltonian and thermodynamic energies of a discrete path integral."""
    system, taus = solvable(system), o.taus_from(tau)
    chosen, show = o.propagator_from(propagator), printer(form)
    steps = o.steps_from(steps, propagator, system)
    from fermibeads.energies import energy_table

    table = energy_table(system, taus, chosen, steps, digits, ESTIMATORS)
    show(_rows(taus, dict(zip(ESTIMATORS, table, strict=True)), digits))


@app.command()
@taking(system=o.system_from)
def thermo(
    *,
    tau: Annotated[
        list[str] | None,
        Option(help="Inverse temperature in trap units: 4, or first:last:count. May be repeated."),
    ] = None,
    temperature: Annotated[
        list[str] | None,
        Option(help="In place of --tau, with --trap: 30K, or 10K:30K:5. May be repeated."),
    ] = None,
    trap: Annotated[
        str | None, Option(help="The trap's hbar omega, as in 3meV, 0.1hartree or 2kHz.")
    ] = None,
    unit: Annotated[
        str, Option(help="Of the energies: trap, or with --trap meV, K, hartree and the like.")
    ] = "trap",
    system: System,
    statistics: Annotated[str, Option(help="fermi or bose.")] = "fermi",
    sign: Annotated[
        bool | None,
        Option(help=f"Add Z_F/Z_B. By default up to {SIGN_BY_DEFAULT} particles of a species."),
    ] = None,
    digits: o.Digits = None,
    form: o.Format = "table",
) -> None:
    """Exact thermodynamics at inverse temperature tau, and the ground state."""
    system, show = solvable(system), printer(form)
    quantum = None if trap is None else parse_energy("--trap", trap)
    taus, (unit, scale) = _inverse_temperatures(tau, temperature, quantum), _unit(unit, quantum)
    from fermibeads import thermodynamics
    from fermibeads.numeric.precision import FLOAT_DIGITS, GUARD, context, real, result
    from fermibeads.numeric.thermal import check_bosons
    from fermibeads.symbolic import ground_state
    from fermibeads.symbolic.text import decimal

    if sign:
        check_bosons(system)
    found = thermodynamics.thermo(system, taus, statistics=statistics, digits=digits)
    names = list(thermodynamics.QUANTITIES)
    if sign or (sign is None and max(system.species) <= SIGN_BY_DEFAULT):
        names.append("permutation_sign")
    columns = {name: getattr(found, name).tolist() for name in names}
    lowest, count = ground_state(system, statistics)
    columns["ground_energy"] = [result(lowest.evalf((digits or 17) + 10), digits)] * len(taus)
    degeneracy = count if count < 2**53 and digits is None else decimal(count)
    columns["degeneracy"] = [degeneracy] * len(taus)
    if quantum is not None:
        ctx = context((digits or FLOAT_DIGITS) + GUARD)
        for name in ("energy", "free_energy", "ground_energy"):
            columns[name] = [result(ctx.mpf(e) * real(ctx, scale), digits) for e in columns[name]]
        kelvins = [result(real(ctx, quantum / joules()["K"] / each), digits) for each in taus]
        columns = {"temperature_kelvin": kelvins, **columns}
    show(_rows(taus, columns, digits, unit))


def _inverse_temperatures(
    tau: list[str] | None, temperature: list[str] | None, quantum: Fraction | None
) -> list[Fraction]:
    """tau = hbar omega / k_B T, where the trap's `quantum` is hbar omega in joules."""
    if bool(tau) == bool(temperature):
        raise InputError("Give either --tau, or --temperature with --trap.")
    if not temperature:
        return o.taus_from(tau or [])
    if quantum is None:
        raise InputError("--temperature needs --trap, the trap's hbar omega, such as 3meV.")
    return [quantum / kt for text in temperature for kt in parse_energies("--temperature", text)]


def _unit(text: str, quantum: Fraction | None) -> tuple[str, Fraction]:
    """The name of the unit, and one trap unit in it."""
    if text.strip().lower() == "trap":
        return "trap", Fraction(1)
    unit = parse_unit("--unit", text)
    if quantum is None:
        raise InputError(f"--unit {unit} needs --trap, the trap's hbar omega, such as 3meV.")
    return unit, quantum / joules()[unit]


def _rows(
    taus: list[Fraction], columns: dict[str, list[Any]], digits: int | None, unit: str = "trap"
) -> list[dict[str, Any]]:
    """Under --digits every number is text, which no reader will round to a float."""
    from fermibeads.numeric.precision import GUARD, context, real

    def cell(value: Any) -> Any:
        if digits is None or isinstance(value, str):
            return value
        text = str(context(digits).nstr(value, digits, strip_zeros=False))
        return text.replace(".e", "e").removesuffix(".")

    def time(tau: Fraction) -> Any:
        if digits is None:
            return float(tau)
        ctx = context(max(digits, 17) + GUARD)
        return ctx.nstr(real(ctx, tau), max(digits, 17))

    return [
        {"tau": time(tau), **{k: cell(column[i]) for k, column in columns.items()}, "unit": unit}
        for i, tau in enumerate(taus)
    ]


def _form(form: str, output: Path | None, overwrite: bool) -> str:
    form = one_of("format", form, ("text", "latex", "document", "python"))
    if output is not None:
        writable(output, overwrite)
    return form


def _written(closed: Any, form: str, name: str, caption: str) -> str:
    from fermibeads.symbolic import latex
    from fermibeads.symbolic.text import text

    if form == "document":
        return latex(closed, name, document=True, caption=caption) + "\n"
    return (latex(closed, name) if form == "latex" else text(closed)) + "\n"


def _emit(text: str, output: Path | None, overwrite: bool) -> None:
    with o.output_kept(output, overwrite):
        if output is None:
            print(text, end="")
        else:
            write_text(output, text, overwrite)


def _described(system: System) -> str:
    particles = " + ".join(map(str, system.species)) + (" fermions" if system.n > 1 else " fermion")
    pairs = f", with pair force {spell_interaction(system.interaction)}"
    return f"{particles} in a {system.dim}D harmonic trap{pairs if system.interaction else ''}"
