"""The commands for a path integral with a given propagator: sample, check and optimize."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from fermibeads.cli import options as o
from fermibeads.cli.command import command, with_help
from fermibeads.cli.exact import PROPAGATORS as EXACT_PROPAGATORS
from fermibeads.cli.exact import SOLVABLE
from fermibeads.cli.output import Printer
from fermibeads.cli.stopping import Work
from fermibeads.model import InputError, System
from fermibeads.model.arguments import FERMI, parse_family
from fermibeads.model.errors import shown
from fermibeads.model.options import Options
from fermibeads.model.parsing import format_interaction, parse_number
from fermibeads.model.propagators import PROPAGATORS
from fermibeads.model.quantities import in_other_units
from fermibeads.model.rows import Row, format_trap, system_columns
from fermibeads.support.files import write_text
from fermibeads.support.propagator_files import propagator_toml
from fermibeads.support.terminal import say

if TYPE_CHECKING:
    from fermibeads.mc import Run

    Planner = Callable[[Any], Run]

Sampled = Annotated[
    str | None,
    Option(
        help=f"{o.PROPAGATORS} If --steps is left out too, both are chosen for a small step "
        "error. With --steps alone it is pa, or exact in a field."
    ),
]


@command("sample -n 3 --steps 4 --tau 2:6:3 --output run.nc", options=o.sampler_options)
def sample(
    *,
    taus: o.Taus,
    particles: o.Particles,
    dot: o.Dot,
    propagator: Sampled = None,
    steps: o.Steps = None,
    statistics: o.Statistics = "fermi",
    options: Row,
    plain: Annotated[bool, Option("--plain", help="Use no control variates.")] = False,
    work: Work,
    show: Printer,
) -> None:
    """Sample a path integral at a fixed number of beads.

    Without a rule to stop, it makes 1000 sweeps.
    """
    options |= {"control_variates": not plain, "statistics": statistics}
    system = dot.system(particles)
    values = [None] if taus == o.Taus() else taus.of(system)  # None is the propagator's own tau
    work(values, _planner(system, propagator, steps, options), show)


@with_help(interaction=SOLVABLE, propagator=f"{EXACT_PROPAGATORS} The default is that of sample.")
@command("check -n 3 --steps 4 --tau 4", options=o.sampler_options)
def check(
    *,
    taus: o.Taus,
    particles: o.Particles,
    dot: o.Dot,
    propagator: Sampled = None,
    steps: o.Steps = None,
    statistics: o.Statistics = "fermi",
    options: Row,
    show: Printer,
) -> None:
    """Check the sampler against the exact energies and distributions.

    It uses the plain estimators, and by default -n 3 --tau 4. It exits 1 unless every mean
    agrees within 4 standard errors, and every bin of the histograms within 5.5.
    """
    system = o.solvable_from(
        dot.system(o.Particles(3) if particles == o.Particles() else particles)
    )
    options |= {"control_variates": False, "statistics": statistics}
    values, plan = taus.of(system, "4"), _planner(system, propagator, steps, options)
    from fermibeads.methods.crosscheck import (
        BIN_TOLERANCE,
        TOLERANCE,
        agrees,
        compared,
        exact_means,
    )
    from fermibeads.runs.batch import plans_for

    runs = plans_for(values, plan)
    show.runs(rows := list(map(compared, runs, [exact_means(run.plan) for run in runs])))
    if failed := ", ".join(f"{row['tau']:g}" for row in rows if not agrees(row)):
        limits = f"{TOLERANCE} standard errors, or {BIN_TOLERANCE} for a histogram,"
        say(f"FAILED: no agreement within {limits} at tau = {failed}.")
        raise typer.Exit(1)
    say(f"Sampled and exact values agree within {TOLERANCE} standard errors.")


def _planner(system: System, propagator: str | None, steps: int | None, options: Row) -> "Planner":
    """The function from a tau to its run, before any work is done."""
    chosen = None
    if propagator is not None:
        chosen, steps = o.propagator_from(propagator), o.steps_from(steps, propagator, system)
    options = options | {"steps": steps}

    def plan(tau: float | None) -> "Run":
        from fermibeads.mc import Run, make_plan

        return Run(make_plan(system, tau, chosen, **options))

    return plan


@with_help(field=None)
@command("optimize -n 6 --propagator bb3 --output best.toml")
def optimize(
    *,
    context: typer.Context,
    propagator: Annotated[
        str,
        Option(
            help="Choose a family such as bb5 or dressed. Parameters given, as in bb3:t=0.25, "
            "stay fixed. With a file only tau varies, but a dressed file is a starting point."
        ),
    ],
    particles: o.Particles,
    dot: o.Dot,
    steps: o.Steps = None,
    tau: Annotated[str | None, Option(help="Bound tau as low:high, or fix it.")] = None,
    bound: Annotated[
        list[str] | None, Option(help="Bound a parameter, as in t=0.2:0.3. It may be repeated.")
    ] = None,
    negative_weights: Annotated[
        bool, Option("--negative-weights", help="Allow negative potential and gradient weights.")
    ] = False,
    seconds: Annotated[float, Option(help="Spend this long at most.")] = 60,
    seed: Annotated[int | None, Option(help="Seed the sampling, where there is any.")] = None,
    output: Annotated[Path | None, Option(help="Save the propagator, for --propagator.")] = None,
    overwrite: o.Overwrite = False,
    show: Printer,
) -> None:
    """Find the tau and parameters of least Hamiltonian energy."""
    system, seed = dot.system(particles), Options(seed=seed).seed
    context.with_resource(o.output_kept(output, overwrite))
    steps = o.steps_from(steps, propagator, system)
    o.no_effect("--seed", seed is not None and system.solvable, "where nothing is sampled")
    o.no_effect(
        "--negative-weights", negative_weights and _is_fixed(propagator), "on fixed weights"
    )
    from fermibeads.methods import optimum

    with warnings.catch_warnings():  # those of the run are printed with its row
        warnings.filterwarnings("ignore", category=UserWarning)
        best = optimum.optimize(
            system,
            o.propagator_from(propagator) if o.names_a_file(propagator) else propagator,
            steps=steps,
            bounds=_bounds([*(bound or []), *([] if tau is None else [f"tau={tau}"])]),
            negative_weights=negative_weights,
            seconds=seconds,
            seed=seed,
        )
    found: Row = {
        "tau": best.tau,
        "steps": best.steps,
        "hamiltonian": best.hamiltonian,
        "hamiltonian_error": best.hamiltonian_error,
        "unit": "trap",
    }
    verdict = {"converged": best.converged, "warnings": best.warnings}
    if best.run is None:
        row = in_other_units({"propagator": str(best.propagator), **found, **verdict}, system.units)
        show.rows([row], [system_columns(system, FERMI)])
        for message in best.warnings:
            say(f"Warning: {message}")
    else:
        show.runs([best.run.row() | verdict])
    if output is not None:
        found |= {"up": system.up, "down": system.down, "dim": system.dim} | format_trap(system)
        found["interaction"] = format_interaction(system.interaction)
        write_text(output, propagator_toml(best.propagator, found | verdict), overwrite)


def _is_fixed(propagator: str) -> bool:
    """Whether no weight of a stage is left to vary."""
    if o.names_a_file(propagator):
        return True
    name, given = parse_family(propagator)
    return set(getattr(PROPAGATORS[name], "bounds", ())) <= set(given)


def _bounds(texts: list[str]) -> dict[str, tuple[float, float]]:
    """The lower and upper bound of each parameter, from texts such as `t=0.2:0.3`."""
    bounds = {}
    for text in texts:
        typed, equals, values = text.partition("=")
        name = typed.strip().lower()
        if not equals or values.count(":") > 1:
            raise InputError(f"Write bounds as name=low:high, not {shown(text)}.")
        if name in bounds:
            raise InputError(f"The bounds of {name} are given twice.")
        ends = [float(parse_number(name, value)) for value in values.split(":")]
        bounds[name] = ends[0], ends[-1]
    return bounds
