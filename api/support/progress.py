"""A progress bar on standard error, for work that turns out to be long, on a terminal only."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 0.5
_terminal = threading.Lock()


@contextmanager
def progress(description: str, known: bool = True) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the fraction of the work that is done.

    If the length of the work is not `known`, the bar shows at once and only pulses. While one
    bar is open, others stay silent.
    """
    if sys.stderr is None or not sys.stderr.isatty() or not _terminal.acquire(blocking=False):
        yield lambda fraction: None
        return
    try:
        yield from _bar(description, known)
    finally:
        _terminal.release()


def _bar(description: str, known: bool) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, start = bar.add_task(escape(description), total=1 if known else None), time.monotonic()
    if not known:
        bar.start()

    def report(fraction: float) -> None:
        bar.update(task, completed=fraction)
        if time.monotonic() - start > QUIET_SECONDS:
            bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
