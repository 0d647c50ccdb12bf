"""The commands density and pair-distribution."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated, Any

import typer
from typer import Option

from fermibeads.cli import options as o
from fermibeads.cli.command import taking
from fermibeads.cli.output import exact_rows, printer
from fermibeads.model import InputError, System
from fermibeads.model.errors import rational
from fermibeads.model.spelling import parse_list, parse_range

app = typer.Typer()


def values_from(
    tau: o.Tau,
    propagator: o.PropagatorName = "exact",
    steps: o.Steps = None,
    statistics: o.Statistics = "fermi",
    digits: o.Digits = None,
    form: o.Format = "table",
) -> Any:
    """The function that prints a distribution at these options: a row for each tau and place."""
    taus, chosen, show = o.taus_from(tau), o.propagator_from(propagator), printer(form)

    def print_values(name: str, system: System, r: Sequence[Any], axes: Sequence[str]) -> None:
        from fermibeads import distributions

        options = {"statistics": statistics, "steps": o.steps_from(steps, propagator, system)}
        places = [own if isinstance(own, list) else [own] for own in r]
        given = dict(zip(axes, zip(*places, strict=True), strict=True))
        rows = []
        for each in taus:
            found = getattr(distributions, name)(system, each, r, chosen, digits=digits, **options)
            columns = {kind: values.tolist() for kind, values in found.items()}
            rows += exact_rows({"tau": [each] * len(r), **given}, columns, digits)
        show(rows)

    return print_values


@app.command(epilog="density --up 3 --down 2 --tau 3 --propagator pa --steps 3 --r 0:3:7")
@taking(system=o.system_from, values=values_from)
def density(
    *,
    system: System,
    r: Annotated[
        list[str] | None,
        Option("--r", "-r", help="Give a radius, or first:last:count. It may be repeated."),
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(help="Give a point such as 0.5,1 in place of a radius. It may be repeated."),
    ] = None,
    values: Any,
) -> None:
    """Compute the exact density of each spin, in particles per unit volume."""
    if bool(r) == bool(at):
        raise InputError("Give either radii with --r, or points with --at.")
    if system.is_round != bool(r):
        wanted = "round: give radii with --r" if at else "not round: give points with --at"
        raise InputError(f"This trap is {wanted}.")
    points = [parse_list("--at", text) for text in at or []]
    if any(len(point) != system.dim for point in points):
        raise InputError(f"Each --at needs {system.dim} coordinates, between commas.")
    axes = "xyz"[: system.dim] if system.dim <= 3 else [f"x{d + 1}" for d in range(system.dim)]
    values("density", system, points or _radii(r or []), "r" if r else axes)


@app.command(epilog="pair-distribution --up 3 --down 2 --tau 3 --r 0:4:9")
@taking(system=o.system_from, values=values_from)
def pair_distribution(
    *,
    system: System,
    r: Annotated[
        list[str],
        Option("--r", "-r", help="Give a distance, or first:last:count. It may be repeated."),
    ],
    values: Any,
) -> None:
    """Compute the exact number of pairs per unit distance."""
    values("pair_distribution", system, _radii(r), "r")


def _radii(texts: list[str]) -> list[Fraction]:
    return [r for text in texts for r in parse_range("r", text, rational)]
