"""Long work that Ctrl-C or a queue may stop, with nothing lost."""

import shlex
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from fermibeads.cli import options as o
from fermibeads.cli.output import Rows, say
from fermibeads.model import InputError

if TYPE_CHECKING:
    from fermibeads.mc import Goal, Plan
    from fermibeads.runs.batch import Batch
    from fermibeads.runs.driver import Control

Work = Callable[..., None]


def work_on(
    output: Annotated[
        Path | None, Option(metavar="RUN.nc", help="Save the run here, with checkpoints.")
    ] = None,
    overwrite: o.Overwrite = False,
    checkpoint_every: o.CheckpointEvery = None,
    scheduler: o.Scheduler = None,
) -> Work:
    """The function that makes new plans, works them off as these options say, and prints them."""
    path = output and output.expanduser()
    if path is None and checkpoint_every is not None:
        raise InputError("--checkpoint-every needs --output, the file for the checkpoints.")

    def work(plans: "Callable[[], Sequence[Plan | Goal]]", show: Callable[[Rows], None]) -> None:
        with stoppable(checkpoint_every, scheduler) as control, o.output_kept(path, overwrite):
            from fermibeads.runs import netcdf
            from fermibeads.runs.batch import Batch
            from fermibeads.runs.inputs import begun

            with control.planning():
                runs = list(map(begun, plans()))
            if path is not None:
                netcdf.write(path, runs, overwrite)
            finish(Batch(runs, path, control), show)

    return work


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
