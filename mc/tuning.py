"""Lowering the Hamiltonian energy by sampling, within a budget of wall time."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from fermibeads.mc.evolution import Point, evolve
from fermibeads.mc.plan import Plan, make_plan
from fermibeads.mc.reconfiguration import reconfigure
from fermibeads.mc.run import Run
from fermibeads.mc.sampler import with_progress
from fermibeads.mc.warmup import Walker
from fermibeads.model import Propagator, System
from fermibeads.model.dressings import Dressed
from fermibeads.model.progress import progress

TUNING = 0.55  # of the time that compilation leaves; the rest is for the final run
# In a large dot the plain determinant holds tau so low that it costs energy. The final run then
# takes the limit of large tau, if there is time for the stable form: that of so many tuning steps.
SMALL_TAU, STABLE_STEPS, STABLE_COMPILE_SECONDS = 15, 240, 40


def tune_dressed(
    system: System, start: Dressed, steps: int, seed: int | None, deadline: float
) -> Run:
    """A fresh run of the best dressed propagator found from `start`."""
    plan = make_plan(system, None, start, steps=steps, seed=seed)
    seconds = _tuning_seconds(plan, deadline)
    best, limit, count = reconfigure(plan, start, _clock(seconds))
    needed = STABLE_COMPILE_SECONDS + STABLE_STEPS * seconds / max(count, 1)
    if best.tau < SMALL_TAU and count and deadline - time.monotonic() > needed:
        best = limit
    return _fresh_run(make_plan(system, None, best, seed=plan.seed), deadline)


def tune_family(
    system: System,
    family: Callable[..., Propagator],
    start: Point,
    bounds: Mapping[str, tuple[float, float]],
    steps: int,
    seed: int | None,
    deadline: float,
) -> Run:
    """A fresh run at the best tau and parameters found from `start`."""

    def plan_at(point: Point) -> Plan:
        propagator = family(**{name: value for name, value in point.items() if name != "tau"})
        return make_plan(system, point["tau"], propagator, steps=steps, seed=seed)

    first = plan_at(start)
    seed, seconds = first.seed, _tuning_seconds(first, deadline)
    return _fresh_run(plan_at(evolve(plan_at, start, bounds, _clock(seconds), seconds)), deadline)


def _tuning_seconds(plan: Plan, deadline: float) -> float:
    with progress("Compiling", known=False):
        Walker(plan, 0).walk(plan.action, 1, lambda: None)
    return TUNING * (deadline - time.monotonic())


def _clock(seconds: float) -> Iterator[float]:
    """The fraction of `seconds` that is gone, until all of it is."""
    start = time.monotonic()
    with progress("Tuning") as report:
        while (gone := time.monotonic() - start) < seconds:
            report(gone / seconds)
            yield gone / seconds


def _fresh_run(plan: Plan, deadline: float) -> Run:
    """New chains on new random streams, so that the luck of the tuning is not in the result."""
    warm = next(with_progress(Run(plan)))
    timed = replace(plan, sweeps=None, seconds=max(deadline - time.monotonic(), 1))
    return deque(with_progress(replace(warm, plan=timed)), maxlen=1)[0]
