"""The command solve."""

from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from fermibeads.cli import options as o
from fermibeads.cli.command import taking
from fermibeads.cli.run_rows import run_printer
from fermibeads.cli.stopping import Work, work_on
from fermibeads.model import System

if TYPE_CHECKING:
    from fermibeads.mc import Goal

app = typer.Typer()


@app.command()
@taking(system=o.system_from, work=work_on)
def solve(
    *,
    tau: Annotated[
        list[str], Option(help="Inverse temperature: 2, or first:last:count. May be repeated.")
    ],
    system: System,
    seconds: Annotated[
        float | None,
        Option(help="All the time for each tau. By default 60, or an hour for a target."),
    ] = None,
    target_error: Annotated[float | None, Option(help="Stop at this total error.")] = None,
    seed: Annotated[int | None, Option(help="By default a random one.")] = None,
    work: Work,
    form: o.Format = "table",
) -> None:
    """The energy of the Hamiltonian at a temperature, with an error that covers the step."""
    show, taus = run_printer(form), o.taus_from(tau)
    options = {"seconds": seconds, "target_error": target_error, "seed": seed}

    def goals() -> "list[Goal]":
        from fermibeads.solving import goal_for

        return [goal_for(system, value, **options) for value in taus]

    work(goals, show)
