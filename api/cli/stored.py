"""The commands on stored runs: show, resume and study."""

import shlex
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from fermibeads.cli import options as o
from fermibeads.cli.output import Rows, say
from fermibeads.cli.run_rows import run_printer
from fermibeads.model import InputError
from fermibeads.model.errors import shown

if TYPE_CHECKING:
    from fermibeads.runs import Results
    from fermibeads.runs.batch import Batch
    from fermibeads.runs.driver import Control

Sources = Annotated[
    list[Path], Argument(metavar="FILE...", help="Run files, study files or folders of runs.")
]
Only = Annotated[
    list[str] | None, Option(help="Choose points, as in tau=4 or propagator=pa. May be repeated.")
]
CheckpointEvery = Annotated[
    float | None, Option(metavar="SECONDS", help="Time between checkpoints. By default 60.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask scheduler at tcp://HOST:PORT.")
]

app = typer.Typer()


@app.command()
def show(sources: Sources, only: Only = None, form: o.Format = "table") -> None:
    """Print the stored rows of runs or studies, finished or under way."""
    run_printer(form)(chosen(sources, only).rows())


@app.command()
def resume(
    file: Annotated[Path, Argument(metavar="RUN.nc", help="A run file.")],
    sweeps: Annotated[int | None, Option(help="Go on to this many sweeps in all.")] = None,
    seconds: Annotated[float | None, Option(help="Go on to this sampling time in all.")] = None,
    target_error: Annotated[float | None, Option(help="Go on to this error.")] = None,
    checkpoint_every: CheckpointEvery = None,
    scheduler: Scheduler = None,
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
            print_rows(load(file).rows())
        say("Nothing is left to do. To extend the run, give a larger total, as in --sweeps.")


@app.command()
def study(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="A study file.")],
    output: Annotated[
        Path | None, Option(help="The folder for the runs. By default FILE.runs.")
    ] = None,
    checkpoint_every: CheckpointEvery = None,
    scheduler: Scheduler = None,
    form: o.Format = "table",
) -> None:
    """Sample a grid of points. Run it again to continue. Exits 1 if a point fails."""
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


def finish(batch: "Batch", print_rows: Callable[[Rows], None]) -> None:
    """Samples, and prints what there is however that ends."""
    before = list(batch.rows)
    try:
        batch.finish()
    except Exception:
        if any(new["sweeps"] > old["sweeps"] for new, old in zip(batch.rows, before, strict=True)):
            print_rows(batch.rows)
        raise
    print_rows(batch.rows)
    if not all(batch.finished):
        again = f"Continue with: fermibeads resume {shlex.quote(str(batch.path))}"
        say(f"Stopped and saved. {again}" if batch.path else "Stopped. --output would save a run.")


@contextmanager
def stoppable(checkpoint_every: float | None, scheduler: str | None) -> Iterator["Control"]:
    """Within this, Ctrl-C and SIGTERM only ask the work to stop. After it, they set the exit code.

    An exception raised by a handler could be swallowed by a finaliser, or land in a write.
    """
    caught: list[int] = []
    numbers = signal.SIGINT, signal.SIGTERM
    in_main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, lambda n, _: caught.append(n)) for n in numbers if in_main}
    try:
        from fermibeads.runs.driver import Control

        every = Control.checkpoint_every if checkpoint_every is None else checkpoint_every
        yield Control(every, scheduler, lambda: bool(caught), say)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if caught:
        raise typer.Exit(128 + caught[0])
