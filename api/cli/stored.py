"""The commands on stored runs: show, resume and study."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from fermibeads.cli import options as o
from fermibeads.cli.command import command
from fermibeads.cli.run_rows import addition_printer, gap_printer, run_printer
from fermibeads.cli.stopping import finish, stoppable
from fermibeads.model import InputError
from fermibeads.model.errors import shown
from fermibeads.support.messages import say

if TYPE_CHECKING:
    from fermibeads.runs import Results

Sources = Annotated[
    list[Path], Argument(metavar="FILE...", help="Name run files, study files or folders of runs.")
]
Only = Annotated[
    list[str] | None,
    Option(help="Choose points, as in tau=4 or propagator=pa. It may be repeated."),
]


@command("study examples/first-study.toml")
def study(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="Name a study file.")],
    output: Annotated[
        Path | None, Option(help="Keep the runs in this folder, not in FILE.runs.")
    ] = None,
    checkpoint_every: o.CheckpointEvery = None,
    scheduler: o.Scheduler = None,
    form: o.Format = "table",
) -> None:
    """Sample or solve a grid of points.

    Run it again to continue. It exits 1 if a point fails.
    """
    print_rows = run_printer(form)
    with stoppable(checkpoint_every, scheduler) as control:
        from fermibeads.runs.verbs import controlled_study

        results = controlled_study(file, output, control)
        print_rows(results.rows())
        if control.stopped():
            done = sum(result.finished for result in results)
            say(f"Stopped with {done} of {len(results)} points finished: run again to continue.")
    if failed := sum(result.failure is not None for result in results):
        say(f"FAILED: {failed} of {len(results)} points; their warnings say why.")
        raise typer.Exit(1)


@command("show run.nc --format csv")
def show(
    sources: Sources,
    only: Only = None,
    addition: Annotated[
        bool, Option("--addition", help="Print the addition spectrum of these ground states.")
    ] = False,
    gap: Annotated[bool, Option("--gap", help="Print their singlet-triplet gaps.")] = False,
    form: o.Format = "table",
) -> None:
    """Print the stored rows of runs or studies, finished or under way."""
    if addition and gap:
        raise InputError("Give either --addition or --gap.")
    (addition_printer if addition else gap_printer if gap else run_printer)(form)(
        chosen(sources, only).rows()
    )


@command("resume run.nc --sweeps 4000")
def resume(
    file: Annotated[Path, Argument(metavar="RUN.nc", help="Name a run file.")],
    sweeps: Annotated[int | None, Option(help="Go on to this many sweeps in all.")] = None,
    seconds: Annotated[float | None, Option(help="Go on to this sampling time in all.")] = None,
    target_error: Annotated[float | None, Option(help="Go on to this error.")] = None,
    checkpoint_every: o.CheckpointEvery = None,
    scheduler: o.Scheduler = None,
    form: o.Format = "table",
) -> None:
    """Finish an interrupted run, or extend one with a new rule to stop."""
    print_rows = run_printer(form)
    with stoppable(checkpoint_every, scheduler) as control:
        from fermibeads.runs.verbs import load, unfinished

        rule = {"sweeps": sweeps, "seconds": seconds, "target_error": target_error}
        with unfinished(file.expanduser(), rule, control) as batch:
            if batch:
                return finish(batch, print_rows)
            print_rows(rows := load(file).rows())
        methods = {row.get("method") for row in rows}
        total = "--sweeps" if methods == {None} else "--seconds"
        extend = f" To extend the run, give a larger total, as in {total}."
        say("Nothing is left to do." + ("" if methods == {"exact"} else extend))


def chosen(sources: list[Path], only: list[str] | None) -> "Results":
    """The stored points that every --only allows."""
    from fermibeads.runs import Results, load

    results = Results(result for source in sources for result in load(source))
    for text in only or []:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"Write --only as name=value, such as tau=4, not {shown(text)}.")
        results = results.where(**{name: value})
    return results
