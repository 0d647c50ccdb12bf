"""Driving groups of chains side by side until the run is done."""

import time
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, singledispatch
from typing import Any, TypeVar

from fermibeads.mc.backend import CheckCancelled, Task, Workers, on_this_machine, seconds_compiling
from fermibeads.mc.chains.diagnostics import MAX_R_HAT, sign_is_resolved
from fermibeads.mc.chains.plan import Plan, make_plan
from fermibeads.mc.chains.populations import WalkPlan
from fermibeads.mc.chains.run import AnyRun, Run
from fermibeads.mc.sweep import MAX_BLOCK
from fermibeads.model import Propagator, System
from fermibeads.model.progress import progress

R = TypeVar("R", bound=AnyRun)
FIRST_LOOK = 128  # sweeps before the error is first compared with its target
HOPELESS = 4  # times the cap that a target must need before the run gives up early
SIGN_PATIENCE = 16_384  # sweeps spent on a target while the sign is still unresolved


class SamplingWarning(UserWarning):
    """One of a run's `warnings`.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=fb.mc.SamplingWarning):
        ...     run = fb.sample(fb.System(3), tau=4, steps=4, sweeps=8)
        >>> "too short" in " ".join(run.warnings)
        True
    """


def sample(
    system: System,
    tau: float | None = None,
    propagator: Propagator | str | None = None,
    *,
    steps: int = 1,
    seed: int | None = None,
    sweeps: int | None = None,
    seconds: float | None = None,
    target_error: float | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    control_variates: bool = True,
) -> Run:
    """Path-integral Monte Carlo at a fixed number of beads.

    It stops at the first rule that is met, by default after 1000 sweeps. The same seed, chains and
    sweeps give the same result.

    Args:
        system: With any pair force and frequencies, but no field.
        tau: The inverse temperature, in units of 1 / (hbar omega). A dressed propagator has its
            own.
        propagator: By default `pa`.
        steps: How often it repeats.
        seed: By default a random one, which the result reports.
        sweeps: Stop after so many sweeps of each chain.
        seconds: Stop after sampling so long.
        target_error: Stop at this error of the Hamiltonian energy, in units of hbar omega.
        chains: How many. More use more cores.
        warmup: The most sweeps that the warm-up may take.
        control_variates: False gives the plain estimators.

    Returns:
        A `Run`, with energies in units of hbar omega. Their errors leave out the step: see `solve`.

    Examples:
        >>> run = fb.sample(fb.System(3), tau=4, steps=4, seed=1, sweeps=128)
        >>> round(run.hamiltonian.mean, 1)
        5.2
    """
    run = to_the_end(Run(make_plan(**locals())))
    for message in run.warnings:
        warnings.warn(message, SamplingWarning, stacklevel=2)
    return run


def to_the_end(run: R) -> R:
    """The finished run."""
    return deque(with_progress(run), maxlen=1)[0]


def with_progress(run: R, workers: Workers = on_this_machine) -> Iterator[R]:
    """`checkpoints`, with a progress bar on a terminal."""
    name, ahead = f"tau = {run.plan.tau:g}", checkpoints(run, workers)
    if not run.is_warm:
        with progress(f"{name}: compiling and warming up", known=False):
            first = next(ahead)
        yield first
    with progress(f"{name}: sampling") as report:
        for later in ahead:
            report(fraction_done(later))
            yield later


# `solving` registers its own versions of the three functions marked so.
@singledispatch
def checkpoints(
    run: AnyRun, workers: Workers = on_this_machine, seconds: float = 0.5
) -> Iterator[AnyRun]:
    """The run after its warm-up and then about every `seconds`, until it is finished.

    Any of them can be stored and continued: the final numbers do not depend on the breaks.
    """
    if not run.is_warm:
        yield (run := _warmed_up(run, workers))
    while not run.finished:
        groups, compiling, working = timed(
            workers, run.plan, run.advances(_next_stop(run, seconds))
        )
        run = replace(
            run,
            groups=groups,
            compile_seconds=run.compile_seconds + compiling,
            sampling_seconds=run.sampling_seconds + working,
        )
        yield (run := replace(run, finished=is_done(run)))


@singledispatch
def is_done(run: AnyRun) -> bool:
    """Whether a rule of the plan says to stop."""
    plan = run.plan
    if plan.sweeps is not None and run.sweeps >= plan.sweeps:
        return True
    if plan.seconds is not None and run.sampling_seconds >= plan.seconds:
        return True
    if plan.target_error is None or run.sweeps != _next_look(run.sweeps - 1):
        return False
    if not sign_is_resolved(run.sign):
        return plan.seconds is None and run.sweeps >= SIGN_PATIENCE
    ratio = run.hamiltonian.error / plan.target_error
    if plan.sweeps is not None and ratio > (HOPELESS * plan.sweeps / run.sweeps) ** 0.5:
        return True
    return bool(ratio <= 1 and run.hamiltonian.r_hat <= MAX_R_HAT)


def _warmed_up(run: AnyRun, workers: Workers) -> AnyRun:
    groups, compiling, working = timed(workers, run.plan, run.warm_ups())
    return replace(
        run,
        groups=groups,
        compile_seconds=run.compile_seconds + compiling,
        warmup_seconds=run.warmup_seconds + working,
    )


def timed(
    workers: Workers, plan: Plan | WalkPlan, tasks: Sequence[Task]
) -> tuple[tuple[Any, ...], float, float]:
    """What the tasks give, the wall time spent compiling, and the rest of it."""
    start = time.perf_counter()
    groups, waits = zip(*workers([partial(_with_wait, plan, task) for task in tasks]), strict=True)
    return groups, max(waits), time.perf_counter() - start - max(waits)


def _with_wait(
    plan: Plan | WalkPlan, task: Task, check_cancelled: CheckCancelled
) -> tuple[Any, float]:
    plan.check_memory(1)  # this may be another machine than the one that planned
    before = seconds_compiling()
    return task(check_cancelled), seconds_compiling() - before


def _next_stop(run: Run, seconds: float) -> int:
    """The count of sweeps, in whole blocks, that about `seconds` more would reach."""
    plan, block = run.plan, max(group.block for group in run.groups)
    if plan.seconds is not None:
        seconds = min(seconds, plan.seconds - run.sampling_seconds)
    more = min(seconds * run.sweeps / run.sampling_seconds, 8 * run.sweeps) if run.sweeps else 0
    stop = (int(run.sweeps + max(more, 0)) // block + 1) * block
    if plan.target_error is not None:
        stop = min(stop, _next_look(run.sweeps))
    return min(stop, plan.sweeps or stop)


def _next_look(sweeps: int) -> int:
    """The error is compared with its target at fixed counts, so that timing decides nothing."""
    look = FIRST_LOOK
    while look <= sweeps:
        look += look // 4 // MAX_BLOCK * MAX_BLOCK
    return look


@singledispatch
def fraction_done(run: AnyRun) -> float:
    """For a progress bar."""
    plan, fractions = run.plan, [0.0]
    if plan.sweeps is not None:
        fractions.append(run.sweeps / plan.sweeps)
    if plan.seconds is not None:
        fractions.append(run.sampling_seconds / plan.seconds)
    if plan.target_error is not None and run.hamiltonian.error > 0:
        fractions.append(min(plan.target_error / run.hamiltonian.error, 1) ** 2)
    return max(fractions)
