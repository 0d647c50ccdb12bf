"""Sharing the time of `solve` among its runs."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fermibeads.mc.backend import Workers, on_this_machine
from fermibeads.mc.chains import MAX_R_HAT, MIN_SWEEPS, checkpoints, fraction_done, is_done
from fermibeads.mc.solving.goal import LEAST_RUNS
from fermibeads.mc.solving.ground import GroundState
from fermibeads.mc.solving.solution import CLEAR_SIGN, Solution
from fermibeads.mc.tuning import Tuning, tune_round

FIRST_SPELL = 1 / 60  # of the budget or of a minute, whichever is less, for a new run
GROWTH = 0.25  # a later spell, as a part of the sampling so far
LONGEST_SPELL = 10  # seconds, which an interruption may lose
HORIZON = 1 / 3  # of the time that is left, for which each choice is tried in thought
SLOWER = 2  # at least: the seconds that a rung needs for some error, over those of the one before
HOPELESS = 4  # times the cap that a target must need before the work is given up early
TUNING = 0.45  # of the budget, after which a trial state begins no new round
VARIATIONAL = 0.08  # of the sampling, for the energy of that state


@checkpoints.register
def _checkpoints(
    solution: Solution, workers: Workers = on_this_machine, seconds: float = 0.5
) -> Iterator[Solution]:
    while not solution.finished:
        began = time.perf_counter() - solution.sampling_seconds
        if not is_done(solution):
            if isinstance(solution, GroundState) and _is_tuning(solution):
                solution = _tuned_further(solution, workers)
            else:
                solution = _after_a_spell(solution, workers, seconds)
        finished = is_done(replace(solution, sampling_seconds=time.perf_counter() - began))
        spent = time.perf_counter() - began  # judging takes time too
        yield (solution := replace(solution, sampling_seconds=spent, finished=finished))


@is_done.register
def _is_done(solution: Solution) -> bool:
    goal, spent = solution.plan, solution.sampling_seconds
    if goal.exact is not None or spent >= goal.seconds:
        return True
    if goal.target_error is None or not solution.verdict.is_limit or _too_short(solution):
        return False
    ratio = solution.energy.error / goal.target_error
    sampled = sum(run.sampling_seconds for run in solution.runs)
    return ratio <= 1 or (sampled > 60 and sampled * ratio**2 > HOPELESS**2 * goal.seconds)


@fraction_done.register
def _fraction_done(solution: Solution) -> float:
    goal, reached = solution.plan, 0.0
    if goal.target_error and solution.verdict.is_limit:
        reached = (goal.target_error / solution.energy.error) ** 2
    return min(max(reached, solution.sampling_seconds / goal.seconds), 1)


def _is_tuning(state: GroundState) -> bool:
    if state.tuning is None:
        return True
    is_late = state.sampling_seconds - state.compile_seconds > TUNING * state.plan.seconds
    return not (state.runs or state.tuning.has_converged or is_late)


def _tuned_further(state: GroundState, workers: Workers) -> GroundState:
    goal = state.plan
    plan = goal.walk(state.tuning)
    tuning, compiling = tune_round(
        plan, state.tuning or Tuning.first(plan, goal.propagator), workers, goal.has_backflow
    )
    return replace(state, tuning=tuning, compile_seconds=state.compile_seconds + compiling)


def _after_a_spell(solution: Solution, workers: Workers, seconds: float) -> Solution:
    """The run that gains most advances for a while."""
    goal, start = solution.plan, time.perf_counter()
    run = later = _walk(solution) if isinstance(solution, GroundState) else _run(solution)
    sampled = sum(other.sampling_seconds for other in solution.runs)
    length = max(FIRST_SPELL * min(goal.seconds, 60), GROWTH * sampled if run.sweeps else 0)
    length, left = min(length, LONGEST_SPELL), goal.seconds - solution.sampling_seconds
    for later in checkpoints(run, workers, min(seconds, length / 2)):
        if not later.sweeps and solution.runs:  # the same bins, for the limit of the density
            for group in later.groups:
                group.histograms.width = solution.runs[0].groups[0].histograms.width
        enough = later.sampling_seconds - run.sampling_seconds >= length
        if (enough and later.sweeps >= MIN_SWEEPS) or time.perf_counter() - start >= left:
            break
    others = [other for other in solution.runs if other.plan.steps != run.plan.steps]
    return replace(
        solution,
        runs=tuple(sorted([*others, later], key=lambda run: run.plan.steps)),
        compile_seconds=solution.compile_seconds + later.compile_seconds - run.compile_seconds,
    )


def _run(solution: Solution) -> Any:
    """At a temperature: a run that there is, or a new one on the next rung of the ladder."""
    goal, runs, usable = solution.plan, solution._on_ladder, solution.usable
    if len(usable) == len(runs):
        following = solution.following()
        return following if following and len(runs) < LEAST_RUNS else _best(solution, following)
    # More time may clear its sign. While there is no limit without it, it gets every chance.
    run = next(run for run in runs if all(run is not other for other in usable))
    sign, left = run.sign, goal.seconds - solution.sampling_seconds
    if len(usable) < LEAST_RUNS:
        hoped = max(sign.mean, 0) + 2 * sign.error
    else:
        hoped, left = max(sign.mean, sign.error), HORIZON * left
    needed = run.sampling_seconds * (CLEAR_SIGN * sign.error / hoped) ** 2 if hoped else 0
    return _best(solution, None) if usable and needed > left else run


def _walk(state: GroundState) -> Any:
    """At zero temperature: the same, once there is a limit and every walk is long enough."""
    runs = state.runs
    if runs and runs[-1].sweeps < MIN_SWEEPS:
        return runs[-1]
    if len(state.usable) < LEAST_RUNS:
        return state.following()
    if runs[0].sampling_seconds < VARIATIONAL * sum(run.sampling_seconds for run in runs):
        return runs[0]
    return next(iter(_too_short(state)), None) or _best(state, state.following())


def _too_short(solution: Solution) -> list[Any]:
    """The walks that are not yet long beside their autocorrelation."""
    walks = solution.usable if isinstance(solution, GroundState) else []
    return [walk for walk in walks if walk.energy.r_hat > MAX_R_HAT]


def _best(solution: Solution, following: Any) -> Any:
    """The run, old or new, with which some more time would leave the least error."""
    usable, fit = solution.usable, solution.fit
    if fit is None:
        return solution._on_ladder[0]
    more = HORIZON * (solution.plan.seconds - solution.sampling_seconds)
    times = np.array([run.sampling_seconds for run in usable])
    if target := solution.plan.target_error:  # no more than it will take
        more = min(more, times.sum() * max((fit.error / target) ** 2 - 1, GROWTH))
    choices = [
        (replace(fit, errors=fit.errors / np.sqrt(1 + more / times * own)).error, run)
        for own, run in zip(np.eye(len(usable)), usable, strict=True)
    ]
    if following and (rest := more - SLOWER * usable[-1].warmup_seconds) > 0:
        before, last = (fit.errors**2 * times)[-2:]
        error = np.sqrt(last * max(last / before, SLOWER) / rest)
        step = np.array([following.plan.step])
        steps, values = np.append(fit.steps, step), np.append(fit.values, fit.curve(step))
        known = solution._known_errors([run.plan.steps for run in (*usable, following)])
        errors = np.append(fit.errors, error)
        longer = replace(fit, steps=steps, values=values, errors=errors, known=known)
        choices.append((longer.error, following))
    return min(choices, key=lambda choice: choice[0])[1]
