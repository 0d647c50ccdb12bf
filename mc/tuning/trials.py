"""Tuning a trial wave function, in rounds that can each be stored.

psi is linear in the amplitudes of the fillings, so among those the flow in imaginary time has no
false minimum: from a random sum it comes to the lowest state.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from fermibeads.mc.backend import CheckCancelled, Workers
from fermibeads.mc.chains import START, TUNING, WalkPlan, starting_paths, timed
from fermibeads.mc.sweep import diffuse
from fermibeads.mc.tuning.descent import AVERAGED, Descent, dressing_of, numbers_of
from fermibeads.mc.weight import Trial, Wave, backflow_scores, build_action, scores, spin_states
from fermibeads.model import Dressed, Dressing

ROUND = 32  # steps of the parameters
WALK = 4  # steps of the walkers between them
FIRST_STEP, LONGEST_STEP = 0.02, 0.25
ACCEPTANCE = 0.7
LEAST_TRAP = 0.05  # which keeps psi normalisable
FILLING_RATE = 6  # times the common rate, as the levels of an open shell lie close together
TOLERANCE = 2e-5  # of the energy: rounds that gain less are the last


@dataclass(frozen=True, eq=False)
class Tuning:
    """A trial state and walkers that sample it."""

    trial: Trial
    x: Annotated[np.ndarray, "group axis particle walker"]
    step: float  # at which the walkers accept ACCEPTANCE of their moves
    energies: Annotated[np.ndarray, "round mean-or-error"]  # in the second half of each round

    @classmethod
    def first(cls, plan: WalkPlan, start: Any) -> "Tuning":
        """From the U of a dressed propagator."""
        system, rng = plan.system, np.random.default_rng(plan.stream(START))
        action = build_action(system, Dressed(), Dressed.tau, 1)
        x = [starting_paths(action, plan.walkers, rng)[0] for _ in range(plan.groups)]
        return cls(Trial.first(system, start.outer, rng), np.array(x), FIRST_STEP, np.zeros((0, 2)))

    @property
    def has_converged(self) -> bool:
        """Whether the last two rounds gained nothing that can be seen, or that matters."""
        if len(self.energies) < 3:
            return False
        (before, _), _, (last, error) = self.energies[-3:]
        return bool(abs(before - last) < TOLERANCE * last + 2 * error)


def tune_round(
    plan: WalkPlan, tuning: Tuning, workers: Workers, backflow: bool = True
) -> tuple[Tuning, float]:
    """The average over the later of ROUND more steps, and the seconds spent compiling."""
    system, trial, xs, step = plan.system, tuning.trial, tuple(tuning.x), tuning.step
    states = spin_states(system.species, system.dim)
    descent, kept, energies, compiling = None, [], [], 0.0
    for number in range(ROUND):
        observe = partial(_observe, trial.wave(system), trial.outer, backflow)
        labels = TUNING, len(tuning.energies), number
        tasks = [
            partial(observe, x, step, plan.stream(*labels, group), group)
            for group, x in enumerate(xs)
        ]
        results, waited, _ = timed(workers, tasks)
        (xs, parts), compiling = zip(*results, strict=True), compiling + waited
        accepted, mean, energy, *rest = np.hstack(parts)
        step = min(step * np.exp(accepted.mean() - ACCEPTANCE), LONGEST_STEP)
        products = states.T @ rest[-len(states) :]
        slopes = np.vstack([rest[: -len(states)], 2 * products])
        descent, late = descent or Descent(slopes), number >= AVERAGED * ROUND
        change = descent.step(energy, slopes, late).copy()
        change[-len(products) :] *= FILLING_RATE
        trial = _trial(trial, states, _numbers(trial, states) + change)
        if late:
            kept.append(_numbers(trial, states))
            energies.append(mean)
    by_walker = np.mean(energies, axis=0)
    found = by_walker.mean(), by_walker.std() / len(by_walker) ** 0.5
    trial = _trial(trial, states, np.mean(kept, axis=0))
    return Tuning(trial, np.array(xs), float(step), np.vstack([tuning.energies, found])), compiling


def _observe(
    wave: Wave,
    outer: Dressing,
    backflow: bool,
    x: np.ndarray,
    step: float,
    stream: np.random.SeedSequence,
    device: int,
    check_cancelled: CheckCancelled,
) -> tuple[np.ndarray, np.ndarray]:
    """The walkers a little later, and rows of what each found, with its scores."""
    walked = diffuse(wave, x, step, WALK, False, np.random.default_rng(stream), device)
    end, up = walked.end, wave.action.shape.species[0]
    found = walked.accepted.mean(axis=0), walked.energies[1:].mean(axis=0), end.energy
    slopes = -2 * scores(outer, end.x, up), 2 * backflow * backflow_scores(end.x, end.pull, up)
    return end.x, np.vstack([*found, *slopes, end.products])


def _numbers(trial: Trial, states: np.ndarray) -> np.ndarray:
    return np.concatenate([numbers_of(trial.outer), trial.backflow, states.T @ trial.amplitudes])


def _trial(old: Trial, states: np.ndarray, numbers: np.ndarray) -> Trial:
    outer, backflow, own = np.split(
        numbers, [-states.shape[1] - len(old.backflow), -states.shape[1]]
    )
    outer[0] = max(outer[0], LEAST_TRAP)
    amplitudes = states @ own / np.linalg.norm(own)
    return replace(old, outer=dressing_of(outer), backflow=backflow, amplitudes=amplitudes)
