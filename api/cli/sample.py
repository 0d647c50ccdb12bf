"""The commands that sample: sample and check."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from fermibeads.cli import options as o
from fermibeads.cli.output import say
from fermibeads.cli.run_rows import run_printer
from fermibeads.cli.stored import CheckpointEvery, Scheduler, finish, stoppable
from fermibeads.model import InputError, System
from fermibeads.model.arguments import solvable

if TYPE_CHECKING:
    from fermibeads.mc import Run
    from fermibeads.mc.chains.plan import Plan

Seed = Annotated[int | None, Option(help="By default a random one, which the result reports.")]
Sweeps = Annotated[int | None, Option(help="Stop after this many sweeps of each chain.")]
Seconds = Annotated[float | None, Option(help="Stop after sampling this long, for each tau.")]
TargetError = Annotated[
    float | None,
    Option(help="Stop at this error of the Hamiltonian energy, in trap units."),
]
Chains = Annotated[int | None, Option(help="Number of chains. More of them use more cores.")]
Warmup = Annotated[int | None, Option(help="The most sweeps that the warm-up may take.")]

app = typer.Typer()


@app.command()
def sample(
    tau: o.Tau = [],  # noqa: B006 - never changed
    n: o.N = None,
    up: o.Up = None,
    down: o.Down = None,
    dim: o.Dim = 2,
    interaction: o.InteractionName = "none",
    propagator: o.PropagatorName = "pa",
    steps: o.Steps = None,
    seed: Seed = None,
    sweeps: Sweeps = None,
    seconds: Seconds = None,
    target_error: TargetError = None,
    chains: Chains = None,
    warmup: Warmup = None,
    plain: Annotated[bool, Option("--plain", help="Use no control variates.")] = False,
    output: Annotated[
        Path | None, Option(metavar="RUN.nc", help="Save the run here, with checkpoints.")
    ] = None,
    overwrite: o.Overwrite = False,
    checkpoint_every: CheckpointEvery = None,
    scheduler: Scheduler = None,
    form: o.Format = "table",
) -> None:
    """Energies by path-integral Monte Carlo. Without a rule to stop, 1000 sweeps."""
    system, show = o.system_from(n, up, down, dim, interaction), run_printer(form)
    stop, path = (sweeps, seconds, target_error), output and output.expanduser()
    if path is None and checkpoint_every is not None:
        raise InputError("--checkpoint-every needs --output, the file for the checkpoints.")
    with stoppable(checkpoint_every, scheduler) as control, o.output_kept(path, overwrite):
        with control.planning():
            plans = _plans(system, tau, propagator, steps, seed, stop, chains, warmup, not plain)
        from fermibeads.mc import Run
        from fermibeads.runs import netcdf
        from fermibeads.runs.batch import Batch

        runs = [Run(plan) for plan in plans]
        if path is not None:
            netcdf.write(path, runs, overwrite)
        finish(Batch(runs, path, control), show)


@app.command()
def check(
    tau: o.Tau = ["4"],  # noqa: B006 - never changed
    n: o.N = None,
    up: o.Up = None,
    down: o.Down = None,
    dim: o.Dim = 2,
    interaction: o.InteractionName = "none",
    propagator: o.PropagatorName = "pa",
    steps: o.Steps = None,
    seed: Seed = None,
    sweeps: Sweeps = None,
    seconds: Seconds = None,
    target_error: TargetError = None,
    chains: Chains = None,
    warmup: Warmup = None,
    form: o.Format = "table",
) -> None:
    """Sample with the plain estimators, by default for -n 3, and compare with the exact energies.

    Exits 1 unless both agree within 4 standard errors.
    """
    n = 3 if (n, up, down) == (None, None, None) else n
    system, show = solvable(o.system_from(n, up, down, dim, interaction)), run_printer(form)
    stop = sweeps, seconds, target_error
    plans = _plans(system, tau, propagator, steps, seed, stop, chains, warmup, False)
    from fermibeads.crosscheck import TOLERANCE, Comparison, exact_energies

    answers = [exact_energies(plan) for plan in plans]
    comparisons = [Comparison(_finish(p), exact) for p, exact in zip(plans, answers, strict=True)]
    show([comparison.row() for comparison in comparisons])
    failed = ", ".join(f"{c.run.plan.tau:g}" for c in comparisons if not c.agrees)
    if failed:
        say(f"FAILED: no agreement within {TOLERANCE} standard errors at tau = {failed}.")
        raise typer.Exit(1)
    say(f"Sampled and exact energies agree within {TOLERANCE} standard errors.")


def _plans(
    system: System,
    tau: list[str],
    propagator: str,
    steps: int | None,
    seed: int | None,
    stop: tuple[int | None, float | None, float | None],
    chains: int | None,
    warmup: int | None,
    control_variates: bool,
) -> "list[Plan]":
    """One plan for each tau. All are checked before the first is run."""
    taus: list[Any] = o.taus_from(tau) or [None]  # a dressed propagator has its own
    chosen, steps = o.propagator_from(propagator), o.steps_from(steps, propagator, system)
    from fermibeads.mc.chains.plan import make_plan

    return [
        make_plan(
            system,
            value,
            chosen,
            steps=steps,
            seed=seed,
            sweeps=stop[0],
            seconds=stop[1],
            target_error=stop[2],
            chains=chains,
            warmup=warmup,
            control_variates=control_variates,
        )
        for value in taus
    ]


def _finish(plan: "Plan") -> "Run":
    from fermibeads.mc import Run
    from fermibeads.mc.chains.sampler import to_the_end

    return to_the_end(Run(plan))
