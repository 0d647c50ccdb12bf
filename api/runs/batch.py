"""The points of one run file, sampled with checkpoints."""

import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fermibeads.mc import Run, Solution, is_done
from fermibeads.model import InputError
from fermibeads.model.options import RULE, options_of
from fermibeads.runs import netcdf
from fermibeads.runs.driver import Checkpoints, Control, Job, WriteError, drive
from fermibeads.runs.inputs import Function, planned


class Batch:
    """Runs, and the file that they may replace. Without a file only their rows are kept."""

    def __init__(self, runs: Sequence[Run | Solution], path: Path | None, control: Control) -> None:
        self.runs, self.path, self.control = list(runs), path, control
        self.rows = [run.row() for run in runs]
        self.finished = [run.finished for run in runs]
        self._lock, self._changed, self._saved_at = threading.RLock(), False, time.monotonic()

    @classmethod
    def resumed(
        cls, path: Path, rule: Mapping[str, Any], control: Control, potential: Function | None
    ) -> "Batch":
        """The runs of a file. A new rule to stop, if there is one, is stored at once."""
        given = any(value is not None for value in rule.values())
        with control.planning():
            stored = netcdf.read_runs(path, potential)
            runs = [_with_rule(run, rule) for run in stored] if given else stored
        batch = cls(runs, path, control)
        batch._changed = any(new is not old for new, old in zip(batch.runs, stored, strict=True))
        batch.save()
        return batch

    def finish(self) -> None:
        """Samples until every run is finished or stopped. Whatever happens, what there is stays."""
        jobs = [
            Job(run.plan.groups, partial(self.work, number))
            for number, run in enumerate(self.runs)
            if not run.finished
        ]
        try:
            failures = drive(jobs, self.control)
        finally:
            self.save()
        if failures:
            raise failures[min(failures)]

    def work(self, number: int, checkpoints: Checkpoints) -> None:
        """Takes one run through its checkpoints, with a checkpoint whenever one is due."""
        run = self.runs[number]
        try:
            for run in checkpoints(self.runs[number]):
                if self.path is not None:
                    self._keep(number, run)
        finally:
            self.rows[number], self.finished[number] = run.row(), run.finished

    def save(self) -> None:
        """Writes the file, if anything is new."""
        with self._lock:
            if self.path is None or not self._changed:
                return
            try:
                netcdf.write(self.path, self.runs, overwrite=True)
            except InputError as error:
                cause = str(error).removesuffix(".")
                raise WriteError(f"{cause}; the last good checkpoint is untouched.") from None
            self._changed, self._saved_at = False, time.monotonic()

    def _keep(self, number: int, run: Run | Solution) -> None:
        with self._lock:
            self.runs[number], self._changed = run, True
            if time.monotonic() - self._saved_at >= self.control.checkpoint_every:
                self.save()


def _with_rule(run: Any, rule: Mapping[str, Any]) -> Any:
    """The run with another rule to stop. It counts what has been done already."""
    old = run.plan
    options = options_of(old) | dict(rule)
    plan = planned(old.system, old.tau, old.propagator, old.steps, **options)
    if all(getattr(plan, name) == getattr(old, name) for name in RULE):
        return run
    run = replace(run, plan=plan, finished=False)
    return replace(run, finished=run.sweeps > 0 and is_done(run))
