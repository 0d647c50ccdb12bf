"""Sharing the time of `solve` among numbers of beads, and storing how far it has come."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fermibeads.mc.analysis import Extrapolation
from fermibeads.mc.backend import Workers, on_this_machine
from fermibeads.mc.chains import (
    MIN_SWEEPS,
    Arrays,
    Run,
    checkpoints,
    fraction_done,
    is_done,
    run_of,
    state_of,
)
from fermibeads.mc.solving.goal import Goal
from fermibeads.mc.solving.solution import CLEAR_SIGN, LEAST_RUNS, Solution
from fermibeads.model import InputError

FIRST_SPELL = 1 / 60  # of the budget or of a minute, whichever is less, for a new number of beads
GROWTH = 0.25  # a later spell, as a part of the sampling so far
LONGEST_SPELL = 10  # seconds, which an interruption may lose
HORIZON = 1 / 3  # of the time that is left, for which each choice is tried in thought
SLOWER = 2  # at least: the seconds that a rung needs for some error, over those of the one before
HOPELESS = 4  # times the cap that a target must need before the work is given up early


@checkpoints.register
def _checkpoints(
    solution: Solution, workers: Workers = on_this_machine, seconds: float = 0.5
) -> Iterator[Solution]:
    while not solution.finished:
        clock, before = time.perf_counter(), solution
        for run in [] if is_done(solution) else _spell(solution, workers, seconds):
            others = [other for other in before.runs if other.plan.steps != run.plan.steps]
            runs = sorted([*others, run], key=lambda run: run.plan.steps)
            solution = Solution(
                before.plan,
                tuple(runs),
                sum(run.compile_seconds for run in runs),
                before.sampling_seconds + time.perf_counter() - clock,
            )
        finished = is_done(solution)  # which takes time too
        spent = before.sampling_seconds + time.perf_counter() - clock
        yield (solution := replace(solution, sampling_seconds=spent, finished=finished))


@is_done.register
def _is_done(solution: Solution) -> bool:
    goal, spent = solution.plan, solution.sampling_seconds
    if goal.exact is not None or spent >= goal.seconds:
        return True
    if goal.target_error is None or solution.verdict.method != "extrapolated":
        return False
    ratio = solution.energy.error / goal.target_error
    return ratio <= 1 or (spent > 60 and spent * ratio**2 > HOPELESS**2 * goal.seconds)


@fraction_done.register
def _fraction_done(solution: Solution) -> float:
    return solution.sampling_seconds / solution.plan.seconds


def _spell(solution: Solution, workers: Workers, seconds: float) -> Iterator[Run]:
    """The run that gains most, as it advances for a while."""
    goal, run = solution.plan, _choice(solution)
    left = goal.seconds - solution.sampling_seconds
    sampled = sum(other.sampling_seconds for other in solution.runs)
    length = max(FIRST_SPELL * min(goal.seconds, 60), GROWTH * sampled if run.sweeps else 0)
    start, since = time.perf_counter(), run.sampling_seconds
    length = min(length, LONGEST_SPELL)
    for later in checkpoints(run, workers, min(seconds, length / 2)):
        if not later.sweeps and solution.runs:  # the same bins, for the limit of the density
            for group in later.groups:
                group.histograms.width = solution.runs[0].groups[0].histograms.width
        yield later
        enough = later.sampling_seconds - since >= length and later.sweeps >= MIN_SWEEPS
        if enough or time.perf_counter() - start >= left:
            return


def _choice(solution: Solution) -> Run:
    """A run that there is, or a new one on the next rung of the ladder."""
    goal, runs, usable, fit = solution.plan, solution.runs, solution.usable, solution.fit
    if len(usable) < len(runs):  # more time may clear its sign
        run = next(run for run in runs if all(run is not other for other in usable))
        needed = (CLEAR_SIGN * run.sign.error / max(run.sign.mean, run.sign.error)) ** 2
        left = goal.seconds - solution.sampling_seconds
        if fit is None or not needed * run.sampling_seconds > HORIZON * left:
            return run
    following = _following(solution) if len(usable) == len(runs) else None
    if fit is None or (following and len(usable) < LEAST_RUNS):
        return following or runs[0]
    more = HORIZON * (goal.seconds - solution.sampling_seconds)
    times = np.array([run.sampling_seconds for run in usable])
    choices = [
        (replace(fit, errors=fit.errors / np.sqrt(1 + more / times * own)).error, run)
        for own, run in zip(np.eye(len(usable)), usable, strict=True)
    ]
    if following and (rest := more - SLOWER * usable[-1].warmup_seconds) > 0:
        before, last = (fit.errors**2 * times)[-2:]
        error = np.sqrt(last * max(last / before, SLOWER) / rest)
        step = np.array([goal.tau / following.plan.steps])
        steps, values = np.append(fit.steps, step), np.append(fit.values, fit.curve(step))
        choices.append(
            (Extrapolation(steps, values, np.append(fit.errors, error)).error, following)
        )
    return min(choices, key=lambda choice: choice[0])[1]


def _following(solution: Solution) -> Run | None:
    try:
        return Run(solution.plan.plan(solution.plan.ladder[len(solution.runs)]))
    except (IndexError, InputError):  # the ladder ends, or the memory does
        return None


@state_of.register
def _state_of(solution: Solution) -> tuple[dict[str, Any], Arrays]:
    facts: dict[str, Any] = {"seconds": solution.sampling_seconds, "finished": solution.finished}
    facts["runs"], arrays = {}, {}
    for run in solution.runs:
        beads = run.plan.steps
        facts["runs"][beads], own = state_of(run)
        for name, (axes, values) in own.items():
            arrays[f"{name}_{beads}"] = tuple(f"{axis}_{beads}" for axis in axes), values
    return facts, arrays


def solution_of(goal: Goal, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Solution:
    """The solution as it was stored."""
    runs = []
    for beads, own in facts["runs"].items():
        end = f"_{beads}"
        parts = {name.removesuffix(end): x for name, x in arrays.items() if name.endswith(end)}
        plan = goal.plan(int(beads), groups=len(parts["trace_sweeps"]))
        runs.append(run_of(plan, own, parts))
    compiling = sum(run.compile_seconds for run in runs)
    return Solution(goal, tuple(runs), compiling, facts["seconds"], facts["finished"])
