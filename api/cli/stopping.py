"""Long work that Ctrl-C or a queue may stop, with nothing lost."""

import shlex
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from fermibeads.cli.output import Rows, say

if TYPE_CHECKING:
    from fermibeads.runs.batch import Batch
    from fermibeads.runs.driver import Control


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
