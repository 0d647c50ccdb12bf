"""The commands solve and addition."""

from math import inf
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from fermibeads.cli import options as o
from fermibeads.cli.command import command
from fermibeads.cli.run_rows import addition_printer, run_printer
from fermibeads.cli.stopping import Work, work_on
from fermibeads.model import System
from fermibeads.model.errors import whole
from fermibeads.model.parsing import parse_interaction, parse_tau
from fermibeads.model.rows import Row
from fermibeads.model.system import MAX_DIM

if TYPE_CHECKING:
    from fermibeads.mc import Solution

Seconds = Annotated[
    float | None,
    Option(help="Spend this long on each point: by default 60, or an hour for a target."),
]
TargetError = Annotated[float | None, Option(help="Stop at this total error, in trap units.")]
Seed = Annotated[int | None, Option(help="Seed the random numbers. By default a seed is drawn.")]

MAX_ELECTRONS = 300


def budget(seconds: Seconds = None, target_error: TargetError = None, seed: Seed = None) -> Row:
    """The options of a goal."""
    return {"seconds": seconds, "target_error": target_error, "seed": seed}


@command(
    "solve --up 3 --down 3 --interaction coulomb:trap=0.28 --tau 2 --output dot.nc",
    system=o.system_from,
    options=budget,
    work=work_on,
)
def solve(
    *,
    tau: Annotated[
        list[str],
        Option(help="Give the inverse temperature, first:last:count or inf. It may be repeated."),
    ],
    system: System,
    start: Annotated[
        str | None, Option(metavar="FILE", help="At tau = inf, tune from this dressed propagator.")
    ] = None,
    statistics: o.Statistics = "fermi",
    options: Row,
    work: Work,
    form: o.Format = "table",
) -> None:
    """Find the true energy at a temperature or in the ground state, with its error."""
    show, taus = run_printer(form), [value for text in tau for value in parse_tau(text)]
    work(taus, lambda value: _unsolved(system, value, start, statistics, **options), show)


@command(
    "addition --electrons 7 --interaction coulomb:trap=0.28 --target-error 0.003",
    options=budget,
    work=work_on,
)
def addition(
    *,
    electrons: Annotated[int, Option(help="Go up to this many electrons.")],
    fewest: Annotated[int, Option(help="Start at this many electrons.")] = 1,
    interaction: Annotated[str, Option(help="Choose the dot, as in coulomb:trap=0.28.")],
    dim: o.Dim = 2,
    extra_spins: Annotated[int, Option(help="Try at least so many spins above Hund's rule.")] = 1,
    options: Row,
    work: Work,
    form: o.Format = "table",
) -> None:
    """Find the addition spectrum of a dot, from the spin of least energy at each size."""
    show, force = addition_printer(form), parse_interaction(interaction)
    last = whole("electrons", electrons, 1, MAX_ELECTRONS)
    sizes = range(whole("fewest", fewest, 1, last), last + 1)
    beyond = whole("extra-spins", extra_spins, 0, MAX_ELECTRONS)
    from fermibeads.runs.addition import spins_to_try

    dim = whole("dim", dim, 1, MAX_DIM)
    spins = [pair for n in sizes for pair in spins_to_try(n, dim, beyond)]
    work(spins, lambda n: _unsolved(System(n[0], n[1], dim, force), inf, **options), show, True)


def _unsolved(*point: Any, **options: Any) -> "Solution":
    from fermibeads.methods.solving import unsolved

    return unsolved(*point, **options)
